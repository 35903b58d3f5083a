"""How far the numbers that come from a search may move, when other rounding ends it elsewhere."""

from typing import Any, NamedTuple

from reproduce.report.check.leeway import OF_A_COST, Leeway, relative_move, side_by_side
from reproduce.report.check.uncertainty import OF_A_MARGIN, is_number, rounding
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
# A run ends where its error is nearly flat, so a grid's rounding alone moved one by 6e-6.
_OF_A_LENGTH = 1e-4
# No cost, batch size or error changes faster than this power of the step or the friction.
_STEEPEST = 3
# Between two runs of a sampler, in sds of one. Its own check allows as many.
_DEVIATIONS = 6
# That sd is itself estimated from two dozen simulations, as is the prediction.
_OF_A_NOISE = 1.0
_PREDICTED_DEVIATIONS = 2


def _add_search(leeway: Leeway, old: Row, new: Row, search: _Search) -> None:
    friction = relative_move(old, new, "friction")
    move = relative_move(old, new, search.sought)
    is_within = move <= search.precision + friction and friction <= _OF_THE_BEST_FRICTION
    if not (is_within and (move or friction)):
        return
    leeway.pairs.add((old[search.sought], new[search.sought]))
    leeway.allow(old, new, "friction", _OF_THE_BEST_FRICTION)
    leeway.allow(old, new, "k", _STEEPEST * move, more=1)
    # A run has whole steps, so the least move can add one.
    one_step = 1 / new["n_steps"] if new.get("n_steps") else 0.0
    share = min(_STEEPEST * (move + friction) + _OF_A_LENGTH, OF_A_COST) + one_step
    for name in search.costs:
        more = _of_an_interval(new) if name == "least_calls" else 0.0
        is_allowed = leeway.allow(old, new, name, share, more)
        if is_allowed and abs(old[name] - new[name]) > rounding(new[name]):
            leeway.pass_on(relative_move(old, new, name))


def _of_an_interval(run: Row) -> float:
    """Where the calls are an estimate, the least ones are an end of its interval."""
    if not (is_number(run.get("least_calls")) and run["limited_by"] == "bias"):
        return 0.0
    return float(OF_A_MARGIN * (run["grad_calls"] - run["least_calls"]))


def _add_kernel_checks(leeway: Leeway, old: Row, new: Row) -> None:
    """A check is seeded by its run's settings, so after any change it has other draws."""
    moves = {
        now["epsilon"]: min(relative_move(before, now, "step_size"), _OF_THE_BEST_STEP)
        for before, now in side_by_side(old.get("points"), new["points"])
        if as_for_a_seed(before) != as_for_a_seed(now)
    }
    for before, now in side_by_side(old.get("checks"), new["checks"]):
        if (move := moves.get(now["epsilon"])) is not None:
            share = _STEEPEST * move + OF_A_COST
            leeway.allow(before, now, "measured", share, _DEVIATIONS * now["noise"])
            leeway.allow(before, now, "predicted", share, _PREDICTED_DEVIATIONS * now["noise"])
            leeway.allow(before, now, "noise", _OF_A_NOISE)
            leeway.allow(before, now, "p_value", 0.0, more=1)
            for name in ("exact", "grad_calls", "n_chains"):
                leeway.allow(before, now, name, share)


def add_searches(leeway: Leeway, old: Any, new: Any) -> None:
    """From the stored and the recomputed measurements."""
    for before, now in side_by_side(old, new):
        for search in _SEARCHES:
            if search.mark in now:
                _add_search(leeway, before, now, search)
        if {"points", "checks"} <= now.keys():
            _add_kernel_checks(leeway, before, now)
