"""Formulaic's operators, with a word where one would do nothing, and a limit on what they make."""

from collections.abc import Collection
from functools import partial
from itertools import product
from typing import Any

from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import Factor, Operator, OrderedSet

from reproduce.regression.datafile import limits
from reproduce.regression.datafile.messages import quoted
from reproduce.regression.formula.names import Aliases


def term_name(term: Any, aliases: Aliases) -> str:
    return ":".join(aliases.show(factor.expr) for factor in term.factors)


def _is_one_written_term(terms: Collection[Any]) -> bool:
    """The factors that `.` stands for have no token."""
    return len(terms) == 1 and all(
        factor.token and factor.eval_method is not Factor.EvalMethod.LITERAL
        for term in terms
        for factor in term.factors
    )


class CheckedOperators(DefaultOperatorResolver):
    def __init__(self, aliases: Aliases) -> None:
        super().__init__()
        self._aliases = aliases
        self.not_removed: list[Any] = []
        """The terms after each minus sign that removed nothing."""

    @property
    def operators(self) -> list[Operator]:
        return [self._checked(operator) for operator in super().operators]

    def _checked(self, operator: Operator) -> Operator:
        actions: dict[str, Any] = {
            "-": partial(self._remove, operator),
            ":": partial(self._cross, operator),
            "*": partial(self._cross, operator),
            "^": self._power,
            "**": self._power,
        }
        if operator.symbol not in actions:
            return operator
        return Operator(
            operator.symbol,
            arity=operator.arity,
            precedence=operator.precedence,
            associativity=operator.associativity,
            fixity=operator.fixity,
            to_terms=actions[operator.symbol],
        )

    def _remove(self, operator: Operator, *operands: Any) -> Any:
        present = operands[0] if operator.arity == 2 else ()
        unwanted = operands[-1]
        if not any(term in present for term in unwanted):
            self.not_removed += [term for term in unwanted if term.degree]
        return operator.to_terms(*operands)

    def _cross(self, operator: Operator, left: Any, right: Any) -> Any:
        if _is_one_written_term(left) and _is_one_written_term(right):
            [first], [second] = left, right
            if set(first.factors) == set(second.factors):
                raise self._crossed_with_itself(first)
        # At most half of the pairs are repeats, as b:a is of a:b.
        limits.check(len(left) * len(right) // 2, limits.MAX_COLUMNS, "columns")
        return operator.to_terms(left, right)

    def _power(self, base: Any, exponent: Any) -> Any:
        written = "+".join(map(str, exponent))
        if not written.isdecimal() or int(written) < 1:
            raise ValueError(
                "--formula: ^ and ** cross terms, and take a whole number from 1; "
                "write a power inside I(), as in I(a**0.5)"
            )
        if int(written) > 1 and _is_one_written_term(base):
            raise self._crossed_with_itself(*base)
        # One order at a time, so that the limit is met before the memory is full.
        terms = dict.fromkeys(base)
        for _ in range(min(int(written), len(base)) - 1):
            pairs = product(terms, base)
            terms = {}
            for first, second in pairs:
                terms[first * second] = None
                limits.check(len(terms), limits.MAX_COLUMNS, "columns")
        return OrderedSet(terms)

    def _crossed_with_itself(self, term: Any) -> ValueError:
        return ValueError(
            f"--formula: {quoted(term_name(term, self._aliases))} is crossed with itself, which "
            "adds nothing; write a power inside I(), as in I(a**2)"
        )
