"""A model formula, as formulaic reads it, and the columns that it needs."""

import re
from collections.abc import Collection
from typing import Any


def _pattern(name: str) -> str:
    return rf"(?<![\w.]){re.escape(name)}(?![\w.(])"


class Formula:
    def __init__(self, text: str) -> None:
        label, _, self._right = (part.strip() for part in text.partition("~"))
        if not (label and self._right):
            raise ValueError(f"--formula {text!r} must have the form 'outcome ~ a + b'")
        self.label = label.strip("`")

    def mentions(self, name: str) -> bool:
        return bool(re.search(_pattern(name), self._right))

    def codes(self, name: str) -> bool:
        return bool(re.search(rf"\bC\(\s*`?{_pattern(name)}", self._right))

    def terms(self, names: Collection[str]) -> Any:
        import formulaic

        # Inside a function's brackets, Python would take R's dotted names for attributes.
        right = re.sub(
            r"`[^`]*`|'[^']*'|\"[^\"]*\"|[\w.]+",
            lambda word: f"`{word[0]}`" if "." in word[0] and word[0] in names else word[0],
            self._right,
        )
        try:
            context = {"__formulaic_variables_available__": list(names)}
            terms = formulaic.Formula.from_spec(right, context=context)
        except (formulaic.errors.FormulaicError, SyntaxError) as error:
            raise ValueError(f"--formula: {str(error).splitlines()[0]}") from None
        if not isinstance(terms, formulaic.SimpleFormula):
            raise ValueError("--formula takes one ~ and no |: there are no random effects")
        return terms

    def columns(self, names: Collection[str]) -> list[str]:
        factors = {factor.expr for term in self.terms(names) for factor in term.factors}
        calls = " ".join(factors.difference(names))
        return [name for name in names if name in factors or re.search(_pattern(name), calls)]
