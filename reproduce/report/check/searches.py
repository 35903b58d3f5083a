"""How far the numbers that come from a search may move, when other rounding ends it elsewhere.

What follows from a searched number is excused only if that number has itself moved.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from reproduce.report.check.uncertainty import is_number, rounding
from reproduce.report.records import Row
from reproduce.runner.identity import as_for_a_seed


class _Search(NamedTuple):
    mark: str
    """A field that only its records have."""
    sought: str
    precision: float
    """Relative, as are all that follow."""
    costs: tuple[str, ...]


# `cheapest_run` finds how far the best step lies below the largest to a quarter of that gap, which
# is about a tenth of the step.
_OF_THE_BEST_STEP = 0.025
_SEARCHES = (
    _Search("limited_by", "step_size", _OF_THE_BEST_STEP, ("n_steps", "grad_calls", "least_calls")),
    _Search("unit_k", "best_step_constant", _OF_THE_BEST_STEP, ("best_length_constant",)),
    # Each of two roots is found to 1e-3.
    _Search("bulk", "steps_to_relax", 2e-3, ("steps_to_relax",)),
)
_OF_THE_BEST_FRICTION = 0.1
# The cost is flat at its least.
_OF_A_COST = 0.01
# No cost, batch size or error changes faster than this power of the step or the friction.
_STEEPEST = 3
# Between two runs of a sampler, in sds of one. Its own check allows as many.
_DEVIATIONS = 6
# That sd is itself estimated from two dozen simulations, as is the prediction.
_OF_A_NOISE = 1.0
_PREDICTED_DEVIATIONS = 2


def _side_by_side(old: Any, new: Any) -> Iterator[tuple[Row, Row]]:
    """All records, at any depth."""
    if isinstance(old, dict) and isinstance(new, dict):
        yield old, new
        for name in old.keys() & new.keys():
            yield from _side_by_side(old[name], new[name])
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for pair in zip(old, new, strict=True):
            yield from _side_by_side(*pair)


def _move(old: Row, new: Row, name: str) -> float:
    """Relative; 0 unless there are two numbers."""
    before, now = old.get(name, ""), new.get(name, "")
    return float(abs(before / now - 1)) if is_number(before) and is_number(now) and now else 0.0


@dataclass
class Leeway:
    pairs: set[tuple[float, float]] = field(default_factory=set)
    """Stored and recomputed numbers that agree, wherever the report repeats them."""
    of_derived: float = 0.0
    """The share by which a ratio of two costs may have moved."""

    def _allow(self, old: Row, new: Row, name: str, share: float, more: float = 0.0) -> bool:
        before, now = old.get(name, ""), new.get(name, "")
        within = is_number(before) and is_number(now)
        within = within and abs(before - now) <= share * abs(now) + more
        if within:
            self.pairs.add((before, now))
        return within

    def add_search(self, old: Row, new: Row, search: _Search) -> None:
        friction = _move(old, new, "friction")
        move = _move(old, new, search.sought)
        is_within = move <= search.precision + friction and friction <= _OF_THE_BEST_FRICTION
        if not (is_within and (move or friction)):
            return
        self.pairs.add((old[search.sought], new[search.sought]))
        self._allow(old, new, "friction", _OF_THE_BEST_FRICTION)
        self._allow(old, new, "k", _STEEPEST * move, more=1)
        # A run has whole steps, so the least move can add one.
        one_step = 1 / new["n_steps"] if new.get("n_steps") else 0.0
        share = min(_STEEPEST * (move + friction), _OF_A_COST) + one_step
        for name in search.costs:
            if self._allow(old, new, name, share) and (
                abs(old[name] - new[name]) > rounding(new[name])
            ):
                moved = min(_move(old, new, name), _OF_A_COST)
                self.of_derived = max(self.of_derived, 2 * moved)

    def add_kernel_checks(self, old: Row, new: Row) -> None:
        """A check is seeded by its run's settings, so after any change it has other draws."""
        moves = {
            now["epsilon"]: min(_move(before, now, "step_size"), _OF_THE_BEST_STEP)
            for before, now in _side_by_side(old.get("points"), new["points"])
            if as_for_a_seed(before) != as_for_a_seed(now)
        }
        for before, now in _side_by_side(old.get("checks"), new["checks"]):
            if (move := moves.get(now["epsilon"])) is not None:
                share = _STEEPEST * move + _OF_A_COST
                self._allow(before, now, "measured", share, _DEVIATIONS * now["noise"])
                self._allow(before, now, "predicted", share, _PREDICTED_DEVIATIONS * now["noise"])
                self._allow(before, now, "noise", _OF_A_NOISE)
                self._allow(before, now, "p_value", 0.0, more=1)
                for name in ("exact", "grad_calls", "n_chains"):
                    self._allow(before, now, name, share)


def leeway(old: Any, new: Any) -> Leeway:
    """From the stored and the recomputed measurements."""
    found = Leeway()
    records = list(_side_by_side(old, new))
    for before, now in records:
        for search in _SEARCHES:
            if search.mark in now:
                found.add_search(before, now, search)
    for before, now in records:
        if {"points", "checks"} <= now.keys():
            found.add_kernel_checks(before, now)
    return found
