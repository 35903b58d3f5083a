"""A model formula, as formulaic reads it, and the columns that it needs."""

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from reproduce.regression.datafile.messages import quoted
from reproduce.regression.formula.names import Aliases

_SIDES = re.compile(r"(\s*`[^`]*`\s*|[^~]*)~(.*)", re.DOTALL)


class Model(NamedTuple):
    terms: Any
    """Formulaic's, with aliases for the columns."""
    aliases: Aliases
    columns: set[str]
    notes: list[str]


class Formula:
    def __init__(self, text: str) -> None:
        sides = _SIDES.fullmatch(text)
        if not (sides and sides[1].strip() and sides[2].strip()):
            raise ValueError(f"--formula {text!r} must have the form 'outcome ~ a + b'")
        self.label = sides[1].strip().strip("`")
        self._right = sides[2].strip()

    def mentioned(self, names: Collection[str]) -> set[str]:
        return {each.name for each in Aliases(names).references(self._right)}

    def categorical(self, names: Collection[str]) -> set[str]:
        """The columns that C() starts with, which may hold any text."""
        return {each.name for each in Aliases(names).references(self._right) if each.opens_c}

    def coded(self, names: Collection[str]) -> set[str]:
        """The columns that stand alone in C()."""
        return {each.name for each in Aliases(names).references(self._right) if each.as_levels}

    def model(self, offered: Sequence[str], withheld: Sequence[str]) -> Model:
        """`.` stands for the columns offered; the file's other columns may only be removed."""
        from reproduce.regression.formula.operators import term_name

        aliases = Aliases([*offered, *withheld])
        notes: list[str] = []
        terms, not_removed = self._parse(aliases, offered, notes)
        columns = {name for term in terms for name in _columns_of(term, aliases)}
        if unusable := sorted(columns.difference(offered)):
            raise ValueError(
                f"--formula: {quoted(unusable[0])} cannot be a predictor: it is the outcome, or "
                "is left out by --drop, as a row index or as empty"
            )
        for term in not_removed:
            name = quoted(term_name(term, aliases))
            if term in terms:
                raise ValueError(
                    f"--formula: {name} stays in the model, as a minus sign removes only from "
                    "the terms before it; move the removal to the end"
                )
            if set(_columns_of(term, aliases)).issubset(offered):
                notes.append(
                    f"the formula has no term {name} to remove; a difference is written I(a - b)"
                )
        return Model(terms, aliases, columns, notes)

    def _parse(
        self, aliases: Aliases, offered: Sequence[str], notes: list[str]
    ) -> tuple[Any, list[Any]]:
        """The terms, and those that a minus sign failed to remove."""
        import formulaic
        from formulaic.parser import DefaultFormulaParser

        from reproduce.regression.formula.code import check_code
        from reproduce.regression.formula.operators import CheckedOperators

        text = aliases.hide(self._right)
        operators = CheckedOperators(aliases)
        parser = DefaultFormulaParser(operator_resolver=operators)
        context = {"__formulaic_variables_available__": [*map(aliases.of, offered)]}
        try:
            check_code(text, aliases, offered, notes)
            terms = formulaic.Formula.from_spec(text, parser=parser, context=context)
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            raise ValueError(f"--formula: {aliases.show(str(error).splitlines()[0])}") from None
        if not isinstance(terms, formulaic.SimpleFormula):
            raise ValueError("--formula takes one ~ and no |: there are no random effects")
        return terms, operators.not_removed


def _columns_of(term: Any, aliases: Aliases) -> list[str]:
    return [name for factor in term.factors for name in aliases.columns_in(factor.expr)]
