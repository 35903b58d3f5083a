"""How far the numbers beside an estimated distance may move, when other rounding moves it.

A step size that differs in its last digit can give some of a coupled run's chains other noise.
"""

from typing import Any

from reproduce.report.check.leeway import Leeway, relative_move, side_by_side
from reproduce.report.check.uncertainty import OF_A_MARGIN, is_number, rounding, widths
from reproduce.report.records import Row

_OF_AN_ESTIMATE = ("value", "low", "high", "floor")
# A grid's rounding, as a share of the least distances that costs are derived from.
_OF_A_LAW = 1e-4
# A stationary law sums the rounding of about 1/η steps.
_ROUNDING_A_STEP = 1e-15
# A floor or a width comes from the spread of 16 groups, and two such differ by a quarter in sd.
_OF_A_SPREAD = 0.5
# Where one method passes another is found among ten values of ε a decade.
_OF_A_CROSSING = 0.26


def _has_moved_within_its_interval(old: Row, new: Row) -> bool:
    # An unresolved value may be 0 on both sides.
    name = "value" if new["value"] else "high"
    move = abs(old[name] - new[name])
    return bool(rounding(new[name]) < move <= (new["high"] - new["low"]) / 2)


def _allow_width(leeway: Leeway, old: Row, new: Row, most: float) -> None:
    for _, before, now, _ in widths(old, new):
        if abs(before - now) <= most:
            leeway.pairs.add((before, now))


def add_estimates(leeway: Leeway, old: Any, new: Any) -> None:
    """From the stored and the recomputed measurements."""
    for before, now in side_by_side(old, new):
        if not all(is_number(each.get(name)) for each in (before, now) for name in _OF_AN_ESTIMATE):
            continue
        move = relative_move(before, now, "value")
        # Only a simulation has a floor.
        if not now["floor"]:
            leeway.pass_on(min(move, _OF_A_LAW))
        elif _has_moved_within_its_interval(before, now):
            leeway.allow(before, now, "floor", _OF_A_SPREAD)
            _allow_width(leeway, before, now, _OF_A_SPREAD * (now["high"] - now["low"]))
            leeway.pass_on(move)
        else:
            leeway.allow(before, now, "floor", OF_A_MARGIN)


def add_tiny_steps(leeway: Leeway, old: Any, new: Any) -> None:
    """There the width of an exact law's interval is rounding alone, so its size is chance."""
    for before, now in side_by_side(old, new):
        step = now.get("step_size", 0.0)
        if is_number(step) and step > 0:
            for was, distance in side_by_side(before, now):
                if distance.get("bound") == "exact" and not distance.get("floor"):
                    _allow_width(leeway, was, distance, _ROUNDING_A_STEP / step)


def add_crossings(leeway: Leeway, old: Any, new: Any) -> None:
    """From the two sides' tables, once the estimates have been added."""
    for before, now in side_by_side(old, new):
        if leeway.of_derived and "below ε" in now:
            for name in ("below ε", "low", "high"):
                leeway.allow(before, now, name, _OF_A_CROSSING)
            _allow_width(leeway, before, now, _OF_A_CROSSING * (now["high"] or 0.0))
