"""Turn a column of two classes into zeros and ones."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reproduce.regression.datafile.messages import listing, quoted
from reproduce.regression.datafile.numerals import Column, parse_number

POSITIVE_WORDS = frozenset(
    {"yes", "y", "true", "t", "positive", "pos", "+", "present", "success", "pass", "case", "on"}
    | {"ja", "oui", "si", "sí", "sim", "wahr", "vrai"}
)
NEGATIVE_WORDS = frozenset(
    {"no", "n", "false", "f", "negative", "neg", "-", "absent", "failure", "fail", "control"}
    | {"off", "none", "nein", "non", "não", "falsch", "faux"}
)
NEGATIONS = ("not ", "not_", "not-", "no ", "no_", "no-", "non-", "non_", "non", "un")


class Labels(NamedTuple):
    y: NDArray[np.float64]
    positive: str
    negative: str


def encode_labels(column: Column, positive: str | None, decimal: str, notes: list[str]) -> Labels:
    class_of = {cell: _class_of(cell, decimal) for cell in dict.fromkeys(column.cells)}
    spelling: dict[float | str, str] = {}
    for cell, value in class_of.items():
        if value in (math.inf, -math.inf):
            raise ValueError(f"{column.place(column.cells.index(cell))}: the label is not finite")
        spelling.setdefault(value, cell.strip())
    values = [class_of[cell] for cell in column.cells]
    _require_two_classes(column, values, spelling)

    first, second = spelling
    if positive is None:
        chosen, reason = _default_positive(first, second)
    else:
        chosen = _class_of(positive, decimal)
        reason = "as given"
        if chosen not in spelling:
            raise ValueError(
                f"--positive {quoted(positive)} is not a class of {column.title}; "
                f"give {quoted(spelling[first])} or {quoted(spelling[second])}"
            )
    notes.append(f"positive class: {quoted(spelling[chosen])} ({reason})")
    y = np.array([value == chosen for value in values], dtype=np.float64)
    return Labels(y, spelling[chosen], spelling[second if chosen == first else first])


def _class_of(cell: str, decimal: str) -> float | str:
    """Make one class of 1, +1 and 1.0, and one of Yes and yes."""
    number = parse_number(cell, decimal)
    return " ".join(cell.split()).casefold() if number is None else number


def _require_two_classes(
    column: Column, values: list[float | str], spelling: dict[float | str, str]
) -> None:
    if len(spelling) == 1:
        raise ValueError(
            f"{column.title} has only the class {quoted(spelling[values[0]])}; "
            "check --label, or add rows of the other class"
        )
    common = [value for value, _ in Counter(values).most_common(2)]
    if len(spelling) > 2:
        row = next(row for row, value in enumerate(values) if value not in common)
        classes = listing([quoted(spelling[value]) for value in common])
        raise ValueError(
            f"{column.place(row)}: {quoted(spelling[values[row]])} is a third class beside "
            f"{classes} ({len(spelling):,} in all); correct it or check --label"
            + (", or give --header if the line names the columns" if column.lines[row] == 1 else "")
        )
    # A header or a typing error above a single class must not pass for the other class.
    if isinstance(common[0], float) and isinstance(common[1], str) and values.count(common[1]) == 1:
        raise ValueError(
            f"{column.place(values.index(common[1]))}: {quoted(spelling[common[1]])} is text "
            "among numeric labels; correct it or check --label"
        )


def _default_positive(first: float | str, second: float | str) -> tuple[float | str, str]:
    if isinstance(first, float) and isinstance(second, float):
        return max(first, second), "the larger number"
    if _leaning(first, second) != _leaning(second, first):
        chosen = first if _leaning(first, second) > _leaning(second, first) else second
        return chosen, "by convention; --positive changes it"
    return max(first, second, key=str), "last in alphabetical order; --positive changes it"


def _leaning(word: float | str, other: float | str) -> int:
    negates_other = any(word == f"{prefix}{other}" for prefix in NEGATIONS)
    return (word in POSITIVE_WORDS) - (word in NEGATIVE_WORDS or negates_other)
