"""Lengthen a run, or begin again with a smaller step, until the stated error meets the aim."""

import math
import time

import numpy as np

from plmc_numba._errors import NUMERICAL_ERRORS, Interrupted
from plmc_numba._sampling.result import Result
from plmc_numba._sampling.sampler import Resources, Sampler
from plmc_numba._sampling.tuner import report, step
from plmc_numba._sampling.tuner.attempt import Attempt
from plmc_numba._sampling.tuner.budget import Budget, Forecast, growth
from plmc_numba._sampling.tuner.error import Assessment
from plmc_numba._sampling.tuner.preparation import prepare
from plmc_numba._sampling.tuner.request import Request
from plmc_numba._schemes.mala import acceptance_rate
from plmc_numba._schemes.method import Method
from plmc_numba._targets.base import BaseTarget

# In relaxation times: the burn-in after the warm-up, and the gap between draws.
_BURN_IN, _GAP = 3, 0.5
# The first look at a step comes after about this many independent draws, and at least this many
# draws a chain. It takes at most this share of the calls that are left.
_FIRST_LOOK, _LEAST_DRAWS, _FIRST_SHARE = 1500, 16, 0.25
# A rescued companion hides a little of the bias, so it may diverge only this often for each
# independent draw. The run's own chains may not diverge at all.
_MOST_RESCUES = 0.004
# Divergences shrink the step by this, so many times at most. After that the cause is a funnel.
_SHRINK, _MOST_SHRINKS = 0.6, 6
# The companion stops once the bias is known to this share of the aim.
_BIAS_KNOWN = 0.07
# Without a tolerance or a budget of the caller's, a run that cannot come within the first factor
# of its aim stops at the second share of the budget.
_HOPELESS, _HOPELESS_SHARE = 3.0, 0.25
# MALA's step is set by this many short runs, each of this many proposals.
_PILOTS, _PILOT_PROPOSALS = 4, 500


class _Restart(Exception):
    def __init__(self, shrink: float) -> None:
        self.shrink = shrink


class _Tuner:
    def __init__(
        self, target: BaseTarget, request: Request, rng: np.random.Generator, resources: Resources
    ) -> None:
        self.target, self.request, self.rng, self.resources = target, request, rng, resources
        self.budget = Budget(request.most_calls)
        self.prepared = prepare(target, request, self.budget, rng, resources)
        self.shrinks = 0
        # With both a start and a burn-in, the caller has said where the chains begin.
        self.from_starts = request.starts is not None and request.burn_in is not None

    def _relaxation(self, method: Method) -> float:
        return step.relaxation_steps(method, self.prepared.shape.widest) * self.prepared.memory

    def _first_method(self) -> Method:
        method = step.first_method(self.request, self.prepared.shape)
        for _ in range(_PILOTS if method.scheme._adjusted else 0):
            pilot = Sampler.start(self.prepared.space, method, self.prepared.states, self.rng)
            n_steps = math.ceil(_PILOT_PROPOSALS / self.request.n_chains)
            if pilot.advance(n_steps, self.resources)[1].interrupted_at is not None:
                raise Interrupted
            self.budget.warm_up_calls += int(pilot.chains.grad_calls.sum())
            method = step.towards_acceptance(method, acceptance_rate(pilot.chains.memory, n_steps))
        return method

    def _begin(self, method: Method) -> tuple[Attempt, int]:
        """An attempt, and the steps until the first look at it."""
        request, (space, states, shape, memory, _) = self.request, self.prepared
        relaxation = self._relaxation(method)
        # No method takes more than 3 calls a step with its twin, nor RLMC more than 8 beside it.
        calls = request.n_chains * (3 if method.bias_order else 11)
        most = max(_FIRST_SHARE * self.budget.left / calls, 1.0)
        gap = min(_GAP * relaxation / memory, most / _LEAST_DRAWS)
        thin = request.thin or (1 if request.n_steps else max(1, round(gap)))
        burn_in = 2 * math.ceil(min(_BURN_IN * relaxation, most) / 2)
        plan = {"thin": thin, "burn_in": burn_in if request.burn_in is None else request.burn_in}
        if request.starts is not None and self.from_starts:
            states = space.by.whiten(request.starts)
        sampler = Sampler.start(space, method, states, self.rng, **plan)
        attempt = Attempt(sampler, math.sqrt(shape.widest), self.rng, self.resources)
        length = min(_FIRST_LOOK * relaxation / request.n_chains, most)
        return attempt, self._rounded(attempt, max(length, _LEAST_DRAWS * thin))

    def _rounded(self, attempt: Attempt, n_steps: float) -> int:
        """To whole draws and whole steps of the twin, within the caller's length or the memory."""
        request, unit = self.request, math.lcm(2, attempt.sampler.thin)
        wanted = attempt.n_steps + unit * math.ceil(n_steps / unit)
        while not (request.n_steps or request.thin):
            if wanted <= attempt.steps_that_fit(request.most_floats):
                break
            attempt.thin_out()
        longest = request.n_steps or attempt.steps_that_fit(request.most_floats)
        return min(wanted, longest) - attempt.n_steps

    def _judge_step(self, attempt: Attempt, forecast: Forecast, done: bool) -> None:
        request, calls = self.request, sum(attempt.grad_calls)
        left, (ours, theirs) = self.budget.left - calls, attempt.divergences
        if request.n_steps:
            whole = calls * request.n_steps / attempt.n_steps
            shrink = forecast.shrink_for_length(request.aim, whole) if whole < left else None
        else:
            shrink = None if done else forecast.better_shrink(request.aim, left)
        draws = attempt.n_steps * request.n_chains / self._relaxation(attempt.sampler.method)
        diverges = ours or theirs > _MOST_RESCUES * max(draws, _FIRST_LOOK)
        if diverges and self.shrinks < _MOST_SHRINKS and left > calls / _SHRINK:
            self.shrinks, self.from_starts = self.shrinks + 1, False
            raise _Restart(min(shrink or 1.0, _SHRINK))
        if shrink:
            raise _Restart(shrink)

    def _calls_worth_spending(self, attempt: Attempt, forecast: Forecast) -> float:
        request, left = self.request, self.budget.left
        in_reach = forecast.error(1.0, left) < _HOPELESS * request.aim
        if request.tolerance or request.max_grad_calls or (in_reach and not attempt.divergences[0]):
            return left - sum(attempt.grad_calls)
        return left - (1 - _HOPELESS_SHARE) * self.budget.limit - sum(attempt.grad_calls)

    def _pursue(self, attempt: Attempt, first_look: int) -> tuple[Assessment, str | None]:
        """The last assessment, and what kept it from the aim. Raises _Restart."""
        request, sampler = self.request, attempt.sampler
        attempt.advance(sampler.burn_in + first_look, falling=self.from_starts)
        while True:
            state = report.assess(attempt, self.target)
            done = state.meets(request.aim) and not request.n_steps
            if done:
                state = report.assess_in_full(state, attempt, self.target, request, self.resources)
                done = state.meets(request.aim)
            calls = sum(attempt.grad_calls)
            forecast = state.forecast(sampler.method.bias_order, calls)
            self._judge_step(attempt, forecast, done)
            if done:
                return state, None

            if not any(attempt.divergences) and state.knows_bias(_BIAS_KNOWN * request.aim):
                attempt.accompanied = False
            needed = max(forecast.calls_for(request.aim, 1.0) / calls, state.lengthening_to_mix)
            cost = (calls if attempt.accompanied else attempt.grad_calls[0]) / sampler.steps_done
            affordable = self._calls_worth_spending(attempt, forecast) / cost
            wanted = min((growth(needed) - 1) * attempt.n_steps, affordable)
            more = self._rounded(attempt, request.n_steps or max(wanted, 0.0))
            if more <= (0 if request.n_steps else attempt.n_steps // 20):
                state = report.assess_in_full(state, attempt, self.target, request, self.resources)
                return state, "memory" if more < wanted else "gradient calls (max_grad_calls)"
            attempt.advance(more)

    def run(self, faults: list[str]) -> Result:
        method = self._first_method()
        budget, started = self.budget, time.perf_counter()
        while True:
            attempt, first_look = self._begin(method)
            try:
                state, limit = self._pursue(attempt, first_look)
                run = report.Finished(attempt, state, limit, time.perf_counter() - started)
                return report.result(run, self.request, self.prepared, budget, faults, self.rng)
            except Interrupted:
                raise
            except KeyboardInterrupt:
                raise Interrupted(attempt.so_far(in_step=True)) from None
            except NUMERICAL_ERRORS:
                self.shrinks, self.from_starts, shrink = self.shrinks + 1, False, _SHRINK
                budget.divergences += 1
                if self.shrinks > _MOST_SHRINKS:
                    raise
            except _Restart as restart:
                shrink = restart.shrink
            budget.discard(sum(attempt.grad_calls), attempt.divergences[0])
            method = method._replace(step_size=shrink * method.step_size)


def tune(
    target: BaseTarget,
    request: Request,
    rng: np.random.Generator,
    resources: Resources,
    faults: list[str],
) -> Result:
    """`faults` are the complaints about the gradient from before the run."""
    try:
        tuner = _Tuner(target, request, rng, resources)
    except KeyboardInterrupt:
        raise Interrupted from None
    return tuner.run(faults)
