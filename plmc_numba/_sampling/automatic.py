"""Choose the step, friction, burn-in and length, so that the stated error meets a tolerance."""

import math
import time
from dataclasses import dataclass

import numpy as np

from plmc_numba._errors import DivergenceError, Interrupted
from plmc_numba._sampling import geometry
from plmc_numba._sampling.assessment import Assessment, critical_value, transient
from plmc_numba._sampling.audit import audit
from plmc_numba._sampling.bias import BiasMeter
from plmc_numba._sampling.diagnostics import Diagnostics, from_moments, screened_on_ranks
from plmc_numba._sampling.own_scheme import noise_complaints
from plmc_numba._sampling.result import Result, result_of
from plmc_numba._sampling.sampler import Resources, Sampler
from plmc_numba._sampling.storage import Accuracy
from plmc_numba._schemes import stability
from plmc_numba._schemes.method import Method
from plmc_numba._schemes.scheme import Scheme
from plmc_numba._simd.linking import Array
from plmc_numba._targets.preconditioned import Preconditioned

DEFAULT_TOLERANCE = 0.03
_BIAS_SHARE = 0.35
_MAX_DIVERGENCES = 8


@dataclass(frozen=True)
class Request:
    """What the caller fixed; None leaves it to the tuner."""

    scheme: Scheme
    k: float
    friction: float | None
    n_chains: int
    n_steps: int | None
    burn_in: int | None
    thin: int | None
    init: Array | None
    tolerance: float | None
    max_grad_calls: int | None


class _StepTooLarge(Exception):
    def __init__(self, shrink: float) -> None:
        self.shrink = shrink


class Tuner:
    def __init__(
        self,
        target: Preconditioned,
        request: Request,
        rng: np.random.Generator,
        resources: Resources,
        complaints: list[str],
    ) -> None:
        self.complaints, self.started = complaints, time.perf_counter()
        self.target, self.request, self.rng, self.resources = target, request, rng, resources
        strict = request.tolerance is not None
        self.tolerance = request.tolerance or DEFAULT_TOLERANCE
        self.budget = request.max_grad_calls or (10**8 if strict else 2 * 10**7)
        self.max_floats = 2**27 if strict else 2**25
        self.flattest, self.stiffest = geometry.curvature_range(target, rng)
        self.spent = 0
        self.sampler: Sampler | None = None
        self.meter: BiasMeter | None = None
        self.draws = np.empty(0)

    def _first_method(self) -> Method:
        scheme, k, friction = self.request.scheme, self.request.k, 0.0
        step = 0.5 / self.stiffest
        if scheme.dynamics == "underdamped":
            friction = self.request.friction or math.sqrt(self.flattest)
            step = 0.5 * self.stiffest**-0.5
        if scheme._moments is not None:
            step = 0.5 * stability.step_limit(
                scheme._moments, np.array([self.stiffest]), friction, k, precision=0.01
            )
        return Method(scheme, step, friction, k)

    def _relaxation(self, method: Method) -> int:
        """Steps in which the flattest direction forgets its state, if the target is Gaussian."""
        gamma = method.friction
        span = gamma / self.flattest + 1 / gamma if gamma else 1 / self.flattest
        return math.ceil(span / method.step_size)

    def _used(self) -> int:
        running = int(self.sampler.chains.grad_calls.sum()) if self.sampler else 0
        return self.spent + running + (self.meter.grad_calls if self.meter else 0)

    def _affordable(self, calls_per_step: float) -> int:
        return int((self.budget - self._used()) / calls_per_step)

    def run(self) -> Result:
        method, x = self._first_method(), self.request.init
        if x is None:
            x = self.rng.standard_normal((self.request.n_chains, self.target.dim))
            x *= self.stiffest**-0.5
        divergences = 0
        while True:
            self.spent, self.meter, self.draws = self._used(), None, np.empty(0)
            self.sampler = sampler = Sampler.start(self.target, method, x, self.rng)
            try:
                return self._run_at_this_step(sampler)
            except Interrupted:
                raise
            except KeyboardInterrupt:
                so_far = result_of(sampler, self.draws) if self.draws.size else None
                raise Interrupted(so_far) from None
            except DivergenceError as error:
                error._hint = self.target.inner._hint()
                divergences += 1
                if divergences > _MAX_DIVERGENCES or self._used() > self.budget:
                    raise
                shrink = 0.5
            except _StepTooLarge as verdict:
                shrink = verdict.shrink
            method = method._replace(step_size=shrink * method.step_size)

    def _warm_up(self, sampler: Sampler, n_steps: int, thin: int) -> Array:
        sampler.burn_in, sampler.thin = sampler.steps_done, thin
        draws, outcome = sampler.advance(n_steps, self.resources)
        if outcome.interrupted_at is not None:
            raise Interrupted
        return draws

    def _burn_in(self, sampler: Sampler) -> int:
        """Discard stretches of doubling length until one has mixed; return its correlation time."""
        relaxation = self._relaxation(sampler.method)
        if self.request.burn_in is not None:
            self._warm_up(sampler, self.request.burn_in, 2**62)
            return relaxation
        most = max(16, self._affordable(2 * self.request.n_chains) // 8)
        length = min(32 * relaxation, most)
        self._warm_up(sampler, length // 4, 2**62)
        while True:
            thin = max(1, length // 64)
            draws = self._warm_up(sampler, length, thin)
            found = from_moments(draws, self.resources.threads)
            if np.median(found.r_hat) < 1.05 and found.r_hat.max() < 1.2:
                span = thin * draws[:, :, 0].size / np.quantile(found.ess, 0.1)
                return max(relaxation, math.ceil(span / 2)) if span > 2 * thin else relaxation
            if 2 * length > most:
                return min(max(relaxation, length // 16), max(1, most // 16))
            length *= 2

    def _run_at_this_step(self, sampler: Sampler) -> Result:
        """Lengthen the run or the bias measurement, whichever helps more, until done."""
        request, relaxation = self.request, self._burn_in(sampler)
        calls = sampler.chains.grad_calls.mean() / sampler.steps_done if sampler.steps_done else 2
        run_cost, meter_cost = request.n_chains * calls, BiasMeter.calls_per_step(calls)
        # A short first look can reject the step before much is spent on it.
        glance = self._affordable(meter_cost) // 8
        relaxation = min(relaxation, max(1, glance // 8))
        self.meter = meter = BiasMeter(sampler, relaxation, self.rng)
        meter.extend(min(64 * relaxation, glance), self.resources)

        thin = request.thin or (1 if request.n_steps else relaxation)
        sampler.burn_in, sampler.thin = sampler.steps_done, thin
        longest = thin * max(16, self.max_floats // (request.n_chains * self.target.dim))
        first = request.n_steps or min(max(16 * thin, min(128 * relaxation, glance)), longest)
        diagnostics = self._draw_more(sampler, first)
        while True:
            with np.errstate(all="ignore"):
                state = Assessment(diagnostics, meter.estimate())
            self._judge_step(state, meter_cost * meter.steps)
            if state.error <= self.tolerance and state.mixed:
                state = self._in_full(state)
                if state.error <= self.tolerance and state.mixed:
                    return self._result(sampler, state, None)

            steps = sampler.steps_done - sampler.burn_in
            noise, doubt = state.noise[state.worst], state.bias_noise[state.worst]
            bias = min(state.bias_size[state.worst], _BIAS_SHARE * self.tolerance)
            room = (self.tolerance - bias) / critical_value(self.target.dim)
            # Variance removed by a gradient call. Noise in the bias also inflates its size.
            meter_helps_more = 4 * doubt**2 / (meter_cost * meter.steps) > noise**2 / (
                run_cost * steps
            )
            more = min(_growth(meter.steps, doubt, 0.5 * room), self._affordable(meter_cost))
            if state.mixed and meter_helps_more and doubt > 0.2 * room and more > meter.steps // 20:
                if meter.steps * (doubt / room) ** 2 > self._affordable(meter_cost):
                    # The pairs drift too far apart to measure; a smaller step holds them together.
                    self._shrink_if_affordable(0.5, meter_cost * meter.steps)
                meter.extend(more, self.resources)
                continue
            spare = self._affordable(run_cost)
            more = min(_growth(steps, noise, 0.6 * room), spare, longest - steps)
            if request.n_steps or more < max(thin, steps // 20):
                limit = "memory" if longest - steps < spare else "gradient calls (max_grad_calls)"
                return self._result(sampler, self._in_full(state), limit)
            diagnostics = self._draw_more(sampler, more)

    def _in_full(self, state: Assessment) -> Assessment:
        """With the checks that are too slow to make after every stretch of the run."""
        threads, given = self.resources.threads, self.request.burn_in is not None
        with np.errstate(all="ignore"):
            pulls = (
                transient(self.draws, threads) if given and self.draws[0, :, 0].size > 1 else 0.0
            )
            found = screened_on_ranks(state.diagnostics, self.draws, threads)
            return Assessment(found, state.bias, pulls)

    def _judge_step(self, state: Assessment, cost_so_far: float) -> None:
        allowed = _BIAS_SHARE * self.tolerance
        if state.certain_bias > allowed:
            # Aim at half the allowance, as if the bias were of second order in the step.
            shrink = min(max(math.sqrt(0.5 * allowed / state.bias_size.max()), 0.3), 0.7)
            self._shrink_if_affordable(shrink, cost_so_far)

    def _shrink_if_affordable(self, shrink: float, cost_so_far: float) -> None:
        if self.budget - self._used() > 3 * cost_so_far / shrink:
            raise _StepTooLarge(shrink)

    def _draw_more(self, sampler: Sampler, n_steps: int) -> Diagnostics:
        new, outcome = sampler.advance(n_steps, self.resources)
        self.draws = np.concatenate([self.draws, new], axis=1) if self.draws.size else new
        if outcome.interrupted_at is not None:
            raise Interrupted(result_of(sampler, self.draws, in_step=outcome.in_step))
        return from_moments(self.draws, self.resources.threads)

    def _result(self, sampler: Sampler, state: Assessment, limit: str | None) -> Result:
        complaints, error = state.complaints(), state.error
        if limit and self.request.tolerance:
            complaints.insert(
                0,
                f"the budget of {limit} ran out before tolerance={self.tolerance:g} was met: the "
                f"error is {state.error:.2g} sd after {self._used():.3g} calls",
            )
        seconds = time.perf_counter() - self.started
        faults = [*self.complaints, *noise_complaints(sampler.method, self.target.dim)]
        if faults := faults + audit(sampler, sampler.chains.x, 1, self.draws, seconds):
            # The other complaints would be mere symptoms, and no error can be stated.
            complaints, error = faults, math.inf
        elif geometry.finds_another_mode(self.target, self.flattest**-0.5, self.rng):
            complaints.append("the target has another mode, which the draws may miss or misweigh")
            error = math.inf
        tuning = self._used() - int(sampler.chains.grad_calls.sum())
        accuracy = Accuracy(state.bias, error, tuning, tuple(complaints))
        result = result_of(sampler, self.draws, accuracy)
        result._from_moments = state.diagnostics
        return result


def _growth(steps: int, error: float, goal: float) -> int:
    """Further steps that should bring a standard error to its goal, within sensible limits."""
    factor = (error / goal) ** 2 - 1 if math.isfinite(error) else 1.0
    return math.ceil(steps * min(max(factor, 0.3), 8))
