"""The moves that another CPU's rounding explains, beyond a number's own uncertainty.

What follows from a searched or a simulated number is excused only if that number has itself moved.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from reproduce.report.check.uncertainty import is_number
from reproduce.report.records import Row

# The cost is flat at its least.
OF_A_COST = 0.01


def side_by_side(old: Any, new: Any) -> Iterator[tuple[Row, Row]]:
    """All records, at any depth."""
    if isinstance(old, dict) and isinstance(new, dict):
        yield old, new
        for name in old.keys() & new.keys():
            yield from side_by_side(old[name], new[name])
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for pair in zip(old, new, strict=True):
            yield from side_by_side(*pair)


def relative_move(old: Row, new: Row, name: str) -> float:
    """0 unless there are two numbers."""
    before, now = old.get(name, ""), new.get(name, "")
    return float(abs(before / now - 1)) if is_number(before) and is_number(now) and now else 0.0


@dataclass
class Leeway:
    pairs: set[tuple[float, float]] = field(default_factory=set)
    """Stored and recomputed numbers that agree, wherever the report repeats them."""
    of_derived: float = 0.0
    """The share by which a ratio of two costs may have moved."""

    def allow(self, old: Row, new: Row, name: str, share: float, more: float = 0.0) -> bool:
        before, now = old.get(name, ""), new.get(name, "")
        within = is_number(before) and is_number(now)
        within = within and abs(before - now) <= share * abs(now) + more
        if within:
            self.pairs.add((before, now))
        return within

    def pass_on(self, move: float) -> None:
        """To what is derived from a number that has moved by this share."""
        self.of_derived = max(self.of_derived, 2 * min(move, OF_A_COST))
