"""The length of a run at the step that a search on a grid chose, from laws at full accuracy."""

import contextlib
import math
from functools import cache, partial

from plmc_numba._analysis.grid.solver import Goal
from plmc_numba._analysis.search.bracketing import Bracket
from plmc_numba._analysis.search.criterion import FOREVER, SEARCH_TOLERANCE, Criterion
from plmc_numba._analysis.search.run_length import CheapestRun, last_crossing, run_of
from plmc_numba._errors import Unresolved
from plmc_numba._schemes.configured import ConfiguredScheme

# If a finer grid puts the limit just outside ε, the step shrinks by one of these, so many times.
_SHRINK_IF_ACCURATE = 0.995
_SHRINK_IF_BOUND = 0.97
_MOST_SHRINKS = 8
# And if it puts the length just too short, these factors on it are tried, with so many more steps.
_LONGER = ((1, 0), (1.02, 1), (1.5, 2))


def _checked_length(criterion: Criterion, method: ConfiguredScheme, goal: Goal) -> int | None:
    to_the_limit = criterion.problem.resolve(method, FOREVER, goal).solution
    steps = criterion.steps(to_the_limit, method.step_size)
    del to_the_limit
    if math.isinf(steps):
        return None
    # The transient may need another grid than the limit does, which need not serve a long run.
    solution = criterion.problem.resolve(method, math.ceil(steps), goal).solution
    error = cache(partial(criterion.error_after, solution))
    lengths = (math.ceil(steps * factor) + more for factor, more in _LONGER)
    within = next((n for n in lengths if error(n) <= criterion.epsilon), None)
    if within is None:
        return None
    period = criterion.period(method.step_size)
    return math.ceil(last_crossing(error, criterion.epsilon, within, period))


def _first_run(
    criterion: Criterion, eta: float, limit: str, goal: Goal, shrink: float
) -> CheapestRun:
    """At this step, or a little below if a finer grid puts its limit just outside ε."""
    for attempt in range(_MOST_SHRINKS):
        method = criterion.method_at(eta * shrink**attempt)
        if (n_steps := _checked_length(criterion, method, goal)) is not None:
            return run_of(method, n_steps, limit)
    raise Unresolved(f"no step was found whose error stays within {criterion.epsilon:g}")


def checked_run(criterion: Criterion, eta: float, limit: str, bracket: Bracket) -> CheapestRun:
    goals = criterion.strict_goals(bracket.approximation(criterion.method_at(eta)))
    for goal in goals if limit != "range" else ():
        with contextlib.suppress(Unresolved):
            return _first_run(criterion, eta, limit, goal, _SHRINK_IF_ACCURATE)
    # What is left is an upper bound, so a margin can take the place of a costly accuracy.
    within = criterion._replace(epsilon=criterion.epsilon * (1 - SEARCH_TOLERANCE))
    loose = goals[-1]._replace(tolerance=SEARCH_TOLERANCE)
    return _first_run(within, eta, "range", loose, _SHRINK_IF_BOUND)
