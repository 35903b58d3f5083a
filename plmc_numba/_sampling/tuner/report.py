"""From the last attempt to a result: the slower checks, the warnings and the counts."""

import math
from typing import NamedTuple

import numpy as np

from plmc_numba._engine.blas import one_blas_thread
from plmc_numba._sampling.accuracy import Accuracy, Effort, Moments
from plmc_numba._sampling.audit import audit
from plmc_numba._sampling.diagnostics import Diagnostics, screened_on_ranks
from plmc_numba._sampling.own_scheme import noise_complaints
from plmc_numba._sampling.result import Result
from plmc_numba._sampling.sampler import Resources
from plmc_numba._sampling.tuner.attempt import Attempt
from plmc_numba._sampling.tuner.budget import Budget
from plmc_numba._sampling.tuner.error import Assessment, transient
from plmc_numba._sampling.tuner.modes import finds_another_mode
from plmc_numba._sampling.tuner.preparation import Prepared
from plmc_numba._sampling.tuner.request import Request
from plmc_numba._targets.base import BaseTarget
from plmc_numba._targets.mode import DENSE_LIMIT
from plmc_numba._targets.preconditioned import Preconditioned

# A run of a given length has no aim, but is warned of above this error.
_POOR_ERROR = 0.1
# If the whole budget leaves R-hat above this, the chains' spread says nothing about their error.
_CHAINS_APART = 1.1
# The search for other modes compares them with about this many draws.
_DRAWS_SEEN = 2000


class Finished(NamedTuple):
    attempt: Attempt
    state: Assessment
    limit: str | None
    """What ran out before the aim was met."""
    seconds: float


def assess(attempt: Attempt, target: BaseTarget) -> Assessment:
    with np.errstate(all="ignore"):
        return Assessment(attempt.estimates(), target)


def assess_in_full(
    state: Assessment, attempt: Attempt, target: BaseTarget, request: Request, resources: Resources
) -> Assessment:
    """With the checks that need the draws, and are too slow to make at every look."""
    parts, estimates, threads = attempt.kept(), state.estimates, resources.threads
    with np.errstate(all="ignore"):
        cut_short = request.burn_in is not None and parts[0].shape[1] > 1
        pulls = transient(np.concatenate(parts, axis=2), threads) if cut_short else None
        columns = np.split(np.array(estimates.found), [target.dim], axis=1)
        screened = [
            screened_on_ranks(Diagnostics(*some), part, threads)
            for some, part in zip(columns, parts, strict=True)
        ]
        found = Diagnostics(*np.hstack(screened))
        return Assessment(estimates._replace(found=found), target, pulls)


def _shortfall(run: Finished, request: Request, calls: int) -> list[str]:
    error = run.state.error
    if not error > (_POOR_ERROR if request.n_steps else request.aim):
        return []
    if request.n_steps:
        return [f"bias and Monte Carlo error may reach {error:.2g} sd: raise n_steps, or omit it"]
    if request.tolerance:
        return [
            f"the budget of {run.limit} ran out before tolerance={request.aim:g} was met: the "
            f"error is {error:.3g} sd after {calls:.3g} calls"
        ]
    advice = "raise thin, to save memory" if run.limit == "memory" else "raise max_grad_calls"
    return [
        f"the estimated error is {error:.3g} sd, above the aim of {request.aim:g}, after "
        f"{calls:.3g} calls, and the budget will not do: {advice}, or reparametrise"
    ]


def _funnel(count: int, where: str) -> str:
    return (
        f"there were divergences {where} ({count:,}), so the draws may miss a part of the target. "
        "That is typical of a funnel: reparametrise, for instance in the non-centred form"
    )


def _verdict(run: Finished, request: Request, budget: Budget) -> tuple[list[str], float]:
    """The complaints about the chains, and the error, which is infinite if none can be stated."""
    attempt, state = run.attempt, run.state
    complaints = _shortfall(run, request, budget.spent + sum(attempt.grad_calls))
    if attempt.divergences[0]:
        return [_funnel(attempt.divergences[0], "among the draws"), *state.complaints()], math.inf
    if run.limit and not request.n_steps and budget.divergences:
        complaints.append(_funnel(budget.divergences, "at larger steps"))
    apart = state.r_hat > _CHAINS_APART and not request.n_steps
    return complaints + state.complaints(), math.inf if apart else state.error


def _has_another_mode(
    attempt: Attempt, request: Request, prepared: Prepared, budget: Budget, rng: np.random.Generator
) -> bool:
    target, by = prepared.space.inner, prepared.learnt
    if target.alpha or target.dim > DENSE_LIMIT:
        return False
    draws = attempt.kept()[0]
    some = draws[:, :: max(1, draws[:, :, 0].size // _DRAWS_SEEN)].reshape(-1, target.dim)
    gradient = budget.counting(Preconditioned(target, by)._evaluator())
    with one_blas_thread():
        given = None if request.starts is None else by.whiten(request.starts)
        return finds_another_mode(gradient, by.whiten(some), given, rng)


def result(
    run: Finished,
    request: Request,
    prepared: Prepared,
    budget: Budget,
    faults: list[str],
    rng: np.random.Generator,
) -> Result:
    attempt, state, sampler = run.attempt, run.state, run.attempt.sampler
    dim, bias_calls = sampler.target.dim, attempt.grad_calls[1]
    complaints, error = _verdict(run, request, budget)
    faults = [*faults, *noise_complaints(sampler.method, dim)]
    if faults := faults + audit(sampler, sampler.chains.x, 1, attempt.kept()[0], run.seconds):
        # The other complaints would be mere symptoms, and no error can be stated.
        complaints, error = faults, math.inf
    elif _has_another_mode(attempt, request, prepared, budget, rng):
        complaints.append("the target has another mode, which the draws may miss or misweigh")
        error = math.inf
    moments = None
    if attempt.stride > 1:
        of_draws = state.error_of(attempt.kept()) if math.isfinite(error) else error
        moments = Moments(attempt.n_states, of_draws, *state.estimates.found[:5])
    effort = Effort(
        budget.search_calls,
        budget.warm_up_calls,
        bias_calls,
        budget.discarded_calls,
        budget.restarts,
        budget.divergences + attempt.divergences[0],
        attempt.divergences[1],
    )
    tuning, bias = budget.spent + bias_calls, state.estimates.bias
    return attempt.result(Accuracy(bias, error, tuning, tuple(complaints), effort, moments))
