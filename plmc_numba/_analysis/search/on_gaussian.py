"""The cheapest run on a Gaussian target, from the recursion of its moments."""

import contextlib
import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from plmc_numba._analysis import routes
from plmc_numba._analysis.gaussian.mixture import Mixture
from plmc_numba._analysis.gaussian.propagation import Propagator
from plmc_numba._analysis.search.friction import best_friction, wants_best
from plmc_numba._analysis.search.run_length import (
    PRECISE,
    CheapestRun,
    best_log_step,
    crossing,
    last_crossing,
    precise_log_step,
    run_of,
)
from plmc_numba._schemes.configured import ConfiguredScheme
from plmc_numba._simd.linking import Array
from plmc_numba._targets.density import Spectrum

METRICS: dict[str, Callable[[Mixture], float]] = {
    "w2": lambda law: law.w2,
    "w2_lower": lambda law: law.bures,
    "kl": lambda law: math.sqrt(law.kl),
    "tv": lambda law: law.tv[0],
}
# An oscillating error is looked at in 2^_LOOKS steps, and then again in a stretch _ZOOM times
# shorter. They are sums of strides in this ratio: evenly spaced ones could all fall in its troughs.
_LOOKS = 12
_ZOOM = 24
_STRIDE_RATIO = 1.93


class _Effort(NamedTuple):
    precision: float
    """Of the largest step, relatively."""
    best_log_step: Callable[[Callable[[float], float], float], float]


# An answer's step must be precise, since the exponents of d and κ are fitted to it. To compare
# frictions only the cost must be, and a loose search over the step itself misses that by 1%.
_FINE = _Effort(PRECISE, precise_log_step)
_ROUGH = _Effort(0.02, best_log_step)


class _BelowRounding(ValueError):
    def __str__(self) -> str:
        return f"epsilon={self.args[0]:g} is below what float64 resolves for this target"


class _Search:
    def __init__(self, spectrum: Spectrum, metric: str, epsilon: float, init: Array | None) -> None:
        self.metric = metric
        self.epsilon = epsilon
        self.flattest, self.stiffest = spectrum.extremes.tolist()
        self._eigenvalues = spectrum.eigenvalues
        self._offsets = routes.offsets_of(spectrum, init)

    def error(self, propagator: Propagator, n_steps: int | None) -> float:
        law = propagator.mixture(n_steps)
        if n_steps is None and self.metric != "w2_lower" and not law.in_range:
            return math.inf
        error = METRICS[self.metric](law)
        return math.inf if math.isnan(error) else error

    def propagator(self, method: ConfiguredScheme) -> Propagator | None:
        if not method.is_stable(np.array([self.flattest, self.stiffest])):
            return None
        return Propagator(method, self._eigenvalues, self._offsets)

    def steps_needed(self, propagator: Propagator, friction: float) -> float:
        error = cache(lambda n: self.error(propagator, n))
        limit = propagator.bias(None)
        converged = 1
        margin = (
            1e-3 * self.epsilon * min(1.0, math.sqrt(self.flattest)) / len(self._eigenvalues) ** 0.5
        )

        def transient(n_steps: int) -> float:
            gaps = np.abs(propagator.bias(n_steps) - limit)
            if propagator.shares:
                gaps += propagator.radii * np.abs(propagator.shares.mean(n_steps))
            return float(gaps.max())

        while transient(converged) > max(margin, 1e-13) or error(converged) > self.epsilon:
            converged *= 2
            if converged > 2**60:
                return math.inf
        if friction and (propagator.shares or friction < 1.999 * math.sqrt(self.stiffest)):
            return self._last_swing(propagator, error, converged)
        return last_crossing(error, self.epsilon, converged)

    def _last_swing(
        self, propagator: Propagator, error: Callable[[int], float], converged: int
    ) -> float:
        """Under light friction the moments swing through their true values, again and again.

        The error falls along those steps whose moments are further off than at any later one.
        """
        weights = propagator.counts / (propagator.curvatures if "w2" in self.metric else 1)
        low = high = 0

        def holds(n_steps: int) -> bool:
            return error(n_steps) <= self.epsilon

        for span in (converged, converged / _ZOOM):
            strides = [math.ceil(span / _STRIDE_RATIO**n) for n in range(_LOOKS, 0, -1)]
            steps, biases = propagator.biases(low, strides)
            gaps = weights @ (np.sqrt(np.maximum(1 + biases, 0)) - 1) ** 2
            if propagator.shares:
                shifts = propagator.radii[:, None] * propagator.shares.means(low, strides)
                gaps += (weights / propagator.counts) @ shifts**2
            peaks = np.flatnonzero(gaps >= np.maximum.accumulate(gaps[::-1])[::-1])
            within = bisect_left(steps[peaks].tolist(), True, key=holds)
            if within:
                last = min(peaks[within - 1], len(steps) - 2)
                low = int(steps[last])
                high = int(steps[last + 1])
        return crossing(error, self.epsilon, low, high if holds(high) else converged)


def _at_one_friction(
    search: _Search, method_at: Callable[[float], ConfiguredScheme], effort: _Effort
) -> tuple[CheapestRun, float]:
    """The run, and its calls without rounding to whole steps."""
    epsilon = search.epsilon
    stiffest = search.stiffest
    friction = method_at(1 / stiffest).friction
    # Past every stability limit. The default friction needs no more than a light one.
    heavy = 0.0 if friction == 2 * math.sqrt(stiffest) else friction / stiffest
    ceiling = 16 * max(stiffest**-0.5, heavy) if friction else 4 / stiffest

    @cache
    def stationary(eta: float) -> tuple[Propagator | None, float]:
        propagator = search.propagator(method_at(eta))
        return propagator, math.inf if propagator is None else search.error(propagator, None)

    @cache
    def steps(eta: float) -> float:
        propagator, error = stationary(eta)
        return (
            search.steps_needed(propagator, friction)
            if propagator and error < epsilon
            else math.inf
        )

    def cost(log_eta: float) -> float:
        eta = math.exp(log_eta)
        method = method_at(eta)
        return min(steps(eta), 1e30) * method.calls.each_step

    low, high = _largest_step(
        lambda eta: stationary(eta)[1], epsilon, ceiling, 1.5 * effort.precision
    )
    top = math.log(low)
    eta = math.exp(effort.best_log_step(cost, top))
    if math.isinf(steps(eta)):
        raise _BelowRounding(epsilon)
    beyond, error = stationary(high)
    limit = "bias"
    if math.isinf(error) and eta > 0.98 * low:
        limit = "stability" if beyond is None else "range"
    return run_of(method_at(eta), math.ceil(steps(eta)), limit), cost(math.log(eta))


def _largest_step(
    error: Callable[[float], float], epsilon: float, high: float, precision: float
) -> tuple[float, float]:
    """A tight bracket on the step at which the stationary error reaches ε."""
    low = high / 4
    while not error(low) < epsilon:
        if low < high * 1e-30:
            raise _BelowRounding(epsilon)
        low /= 4
    high = 4 * low
    while high > (1 + precision) * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if error(middle) < epsilon else (low, middle)
    return low, high


def cheapest_run(
    spectrum: Spectrum,
    method_at: Callable[[Any, float], ConfiguredScheme],
    epsilon: float,
    metric: str,
    friction: Any,
    init: Array | None,
) -> CheapestRun:
    """`method_at` takes the friction and the step."""
    search = _Search(spectrum, metric, epsilon, init)

    def calls_at(gamma: float) -> float:
        with contextlib.suppress(_BelowRounding):
            _, calls = _at_one_friction(search, partial(method_at, gamma), _ROUGH)
            return calls
        return math.inf

    frictions = [friction]
    if wants_best(friction):
        frictions = [best_friction(calls_at, search.flattest, search.stiffest, 0.03), None]
    runs = (_at_one_friction(search, partial(method_at, gamma), _FINE)[0] for gamma in frictions)
    return min(runs, key=lambda each: each.grad_calls)
