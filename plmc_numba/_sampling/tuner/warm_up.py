"""Run in windows of growing length, and learn the geometry from each, until one has mixed."""

import math
from typing import NamedTuple

import numpy as np

from plmc_numba._engine.blas import one_blas_thread
from plmc_numba._engine.warm_up import Parameters, Trace, WarmUpState, advance
from plmc_numba._errors import NUMERICAL_ERRORS, Interrupted
from plmc_numba._geometry.angles import gathered
from plmc_numba._geometry.preconditioned import Preconditioned
from plmc_numba._geometry.preconditioner import Preconditioner
from plmc_numba._sampling.sampler import Resources
from plmc_numba._sampling.tuner import geometry
from plmc_numba._sampling.tuner.budget import Budget
from plmc_numba._sampling.tuner.geometry import Cloud
from plmc_numba._simd.linking import Array
from plmc_numba._simd.random import seed_streams
from plmc_numba._targets.density import Density

LEAST_CHAINS = 32
# A window lasts this many steps at first. Its first quarter is not recorded.
_FIRST_WINDOW = 24
_GROWTH = 1.7
# States recorded for each chain, at least; a full matrix wants this many for each dimension.
_STATES = 32
_STATES_PER_DIMENSION = 8
# While a window still changes a scale by the first factor, the next is no longer, up to this many
# times. The warm-up can end after a change below the last.
_TRAVELLING = 3.0
_MOST_SHORT_WINDOWS = 16
_STEADY = 1.6
# A window has mixed if the means of its half chains hold less than this share of any variance.
_MIXED = 0.3
# If they hold more than the first share, the target is tempered once: to this temperature, for at
# most so many windows of this length.
_SLOW = 0.8
_TEMPERATURE = 1.5
_MOST_HOT_WINDOWS = 40
_HOT_WINDOW = 40
# Chains drift if their mean move in a window is more than this many of its standard errors.
_DRIFT = 6.0
# The longest step, over the period/2π of the stiffest direction. BAOAB is stable up to 2.
_STEP = 0.9
# With more rejected steps than the first share the longest step shrinks, and with fewer than the
# second it grows back, by the third number.
_MANY_REJECTIONS = 0.01
_FEW_REJECTIONS = 0.001
_CAUTION = 0.7
# A chain is stuck if its steps are this much shorter, or its gradients this much larger, than
# most. A given start is used if its whitened gradient is no larger than the same number.
_STUCK = 30.0
_BUDGET_SHARE = 0.25
# Past this a window's estimate is mostly noise, and the run itself shows how long it must be.
_MOST_SLOWDOWN = 4.0
# A gradient that raises, as a Cholesky factor may after a long step, gets shorter ones this often.
_MOST_RETRIES = 6


class WarmedUp(NamedTuple):
    cloud: Cloud
    """The last window."""
    slowdown: float
    """How much longer the slowest coordinate took to mix than it would in a Gaussian."""


def _first_states(space: Preconditioned, starts: Array | None, count: int, budget: Budget) -> Cloud:
    """At the given starts, unless they are far out. Those and the others begin at the centre."""
    gradient = budget.counting(space.evaluator())
    z = np.zeros((count, space.dim))
    g = np.repeat(gradient(z[:1]), count, axis=0)
    if starts is not None:
        given = space.by.whiten(starts)[np.arange(count) % len(starts)]
        there = gradient(given)
        near = np.abs(there).max(axis=1) < _STUCK
        z[near] = given[near]
        g[near] = there[near]
    return Cloud(space.by, z[:, None], g[:, None])


def _without_the_stuck(state: WarmUpState, trace: Trace) -> tuple[Array, bool]:
    """For each chain, itself or a healthy one to take its place; and whether all are healthy."""
    steepness = np.median(np.abs(trace.gradient).max(axis=2), axis=1)
    healthy = state.step_scale * _STUCK >= np.quantile(state.step_scale, 0.75)
    healthy &= steepness <= _STUCK * max(1.0, np.quantile(steepness[healthy], 0.25))
    sources = np.arange(len(healthy))
    sources[~healthy] = np.resize(np.flatnonzero(healthy), (~healthy).sum())
    return sources, bool(healthy.all())


def _half_means(z: Array) -> Array:
    n = z.shape[1] // 2
    return np.array([z[:, :n].mean(axis=1), z[:, -n:].mean(axis=1)])


def _change(before: Cloud, after: Cloud) -> float:
    """By what factor the widest coordinate, or the stiffest, has been brought in."""
    old, new = (
        np.array([a.var(axis=(0, 1)).max() for a in (each.z, each.g)]) for each in (before, after)
    )
    return float(np.sqrt(np.nan_to_num(old / new, nan=1.0).max()))


class _Window(NamedTuple):
    """What one window showed."""

    cloud: Cloud
    """Its states, in the coordinates learnt from them."""
    step_scale: Array
    widest: float = 1.0
    stiffest: float = 1.0
    change: float = math.inf
    between: float = 1.0
    """The largest share of a coordinate's variance that lies between half chains."""
    drifting: bool = True
    all_healthy: bool = True
    slowdown: float = 1.0

    @property
    def mixed(self) -> bool:
        return self.all_healthy and self.change < _STEADY and self.between < _MIXED


class _Ensemble:
    def __init__(
        self,
        density: Density,
        dense: bool,
        budget: Budget,
        rng: np.random.Generator,
        resources: Resources,
    ) -> None:
        self.density = density
        self.dense = dense
        self.budget = budget
        self.rng = rng
        self.resources = resources
        self.caution = 1.0

    def can_afford(self, last: _Window, length: int) -> bool:
        calls = len(last.step_scale) * length
        return self.budget.spent + calls <= _BUDGET_SHARE * self.budget.limit

    def _advance(
        self, last: _Window, length: int, temperature: float
    ) -> tuple[WarmUpState, Trace, Parameters]:
        count = len(last.step_scale)
        dim = self.density.dim
        most_states = max(_STATES, _STATES_PER_DIMENSION * dim // count if self.dense else 0)
        n_states = min(most_states, length - length // 4)
        thin = (length - length // 4) // n_states
        states, gradients = np.empty((2, count, n_states, dim))
        trace = Trace(states, gradients, length - (n_states - 1) * thin, thin)
        oracle = Preconditioned(self.density, last.cloud.by).oracle()
        for retries_left in reversed(range(_MOST_RETRIES)):
            z = np.array(last.cloud.z[:, -1])
            g = np.array(last.cloud.g[:, -1])
            v = self.rng.standard_normal(z.shape)
            streams = seed_streams(self.rng, count)
            state = WarmUpState(z, v, g, last.step_scale.copy(), np.zeros(count, np.int64), streams)
            step_size = self.caution * _STEP / last.stiffest**0.5
            parameters = Parameters(step_size, last.widest**-0.5, temperature)
            self.budget.warm_up_calls += count * length
            try:
                outcome = advance(oracle, state, trace, parameters, **vars(self.resources))
                break
            except NUMERICAL_ERRORS:
                self.caution /= 2
                if not retries_left:
                    raise
        if outcome.interrupted_at is not None:
            raise Interrupted
        return state, trace, parameters

    def window(self, last: _Window, length: int, temperature: float = 1.0) -> _Window:
        state, trace, parameters = self._advance(last, length, temperature)
        sources, all_healthy = _without_the_stuck(state, trace)
        with one_blas_thread(), np.errstate(all="ignore"):
            states = gathered(trace.x[sources], self.density.angles, last.cloud.by)
            before = Cloud(last.cloud.by, states, trace.gradient[sources])
            cloud = geometry.learn(before, self.dense)
            change = _change(before, cloud)
            halves = _half_means(cloud.z)
            # A move that all chains make together is travel, and says nothing about the step.
            widest = max(1.0, geometry.widest_variance(cloud.z - cloud.z.mean(axis=0)))
            stiffest = max(1.0, geometry.widest_variance(cloud.g - cloud.g.mean(axis=0)))
            shares = halves.var(axis=(0, 1)) / cloud.z.var(axis=(0, 1))
            between = float(np.nan_to_num(shares, nan=1.0).max())
            moves = halves[1] - halves[0]
            drifting = np.abs(moves.mean(axis=0)) * len(moves) ** 0.5 > _DRIFT * moves.std(axis=0)
        rejections = state.rejections[sources].mean() / length
        if rejections > _MANY_REJECTIONS and change < _TRAVELLING:
            self.caution *= _CAUTION
        elif rejections < _FEW_REJECTIONS:
            self.caution = min(1.0, self.caution / _CAUTION)
        # In a Gaussian, the mean over a time T holds a share 2γσ²/T of the variance.
        half_time = parameters.step_size * trace.x.shape[1] * trace.thin / 2
        slowdown = between * half_time / (2 * parameters.friction * widest)
        # Chains that had to creep in the old coordinates may not in the new.
        step_scale = np.minimum(1.0, max(change, 1.0) * state.step_scale[sources])
        return _Window(
            cloud,
            step_scale,
            widest,
            stiffest,
            change,
            between,
            bool(drifting.any()),
            all_healthy,
            slowdown,
        )

    def tempered(self, last: _Window) -> _Window:
        """Drive the chains out of a funnel's neck, up which they would only diffuse.

        There the density's rise and the width's fall all but cancel, and tempering weakens the
        first. It can also make a heavy tail improper, so chains that never stop are called back.
        """
        hot = last
        for _ in range(_MOST_HOT_WINDOWS):
            if not self.can_afford(hot, 2 * _HOT_WINDOW):
                break
            hot = self.window(hot, _HOT_WINDOW, _TEMPERATURE)
            if not hot.drifting and hot.change < _STEADY:
                return hot
        return last


def warm_up(
    density: Density,
    guess: Preconditioner,
    starts: Array | None,
    count: int,
    dense: bool,
    budget: Budget,
    rng: np.random.Generator,
    resources: Resources,
) -> WarmedUp:
    """`count` chains, from `guess` and from the rows of `starts`."""
    ensemble = _Ensemble(density, dense, budget, rng, resources)
    last = _Window(
        _first_states(Preconditioned(density, guess), starts, count, budget), np.ones(count)
    )
    length = _FIRST_WINDOW
    short_windows = 0
    was_tempered = False
    while True:
        last = ensemble.window(last, length)
        slow = length > _FIRST_WINDOW and last.between > _SLOW
        if last.change > _TRAVELLING and short_windows < _MOST_SHORT_WINDOWS:
            short_windows += 1
        else:
            length = math.ceil(_GROWTH * length)
        if last.mixed or not ensemble.can_afford(last, length):
            return WarmedUp(last.cloud, min(max(1.0, last.slowdown), _MOST_SLOWDOWN))
        if slow and not was_tempered:
            last = ensemble.tempered(last)
            was_tempered = True
