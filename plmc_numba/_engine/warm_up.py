"""The warm-up's dynamics: BAOAB that cannot diverge, and that records its gradients.

Speeds are capped, and each chain shortens its own step where the target is stiff. That biases the
law a little, so these states serve to learn the geometry, and are never draws.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from plmc_numba._engine.loops import NO_DIVERGENCE, Range
from plmc_numba._engine.run import Oracle, launch, layout
from plmc_numba._engine.threads import Outcome, Worker
from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.linking import Array, invoke
from plmc_numba._simd.random import fill_normals

# A velocity's coordinates are N(0, 1) at rest, so only a chain that is falling meets this.
_TOP_SPEED = 6.0
# The change in one step's kick. A stable oscillation, at a speed of 3, stays below it.
_JOLT = 10.0
# What a jolt and a smooth step multiply a chain's step by.
_SHORTEN = 0.5
_LENGTHEN = 1.03


class WarmUpState(NamedTuple):
    """One row a chain."""

    x: Array
    v: Array
    gradient: Array
    step_scale: Array
    """Its step, as a share of the longest."""
    rejections: Array
    """How many of its steps were rejected."""
    streams: Array


class Parameters(NamedTuple):
    step_size: float
    """The longest."""
    friction: float
    temperature: float
    """The chains' law is π to the power 1/temperature."""


class Trace(NamedTuple):
    """(chain, n, dim): the state after step first + n·thin."""

    x: Array
    gradient: Array
    first: int
    thin: int


@inline
def _propose(
    state: WarmUpState, i: int, step: float, parameters: Parameters, noise: Array, to: Array
) -> None:
    x = state.x
    v = state.v
    g = state.gradient
    speed = _TOP_SPEED
    for j in range(len(to)):
        v[i, j] -= step / 2 * g[i, j]
        speed = max(speed, abs(v[i, j]))
    brake = _TOP_SPEED / speed
    decay = math.exp(-parameters.friction * parameters.step_size)
    fresh = math.sqrt(parameters.temperature * (1 - decay * decay))
    for j in range(len(to)):
        before = brake * v[i, j]
        v[i, j] = decay * before + fresh * noise[j]
        to[j] = x[i, j] + step / 2 * (before + v[i, j])


@inline
def _accept_or_reject(
    state: WarmUpState, i: int, step: float, noise: Array, to: Array, new: Array
) -> None:
    """Reject a jolt onto steeper ground. One that overshoots a valley only shortens the step."""
    old = state.gradient
    change = was = now = alignment = 0.0
    for j in range(len(to)):
        change = max(change, abs(new[j] - old[i, j]))
        alignment = alignment + new[j] * old[i, j]
        was = max(was, abs(old[i, j]))
        now = max(now, abs(new[j]))
    jolted = step * change > _JOLT
    if not abs(alignment) < np.inf or (jolted and now > was):
        state.step_scale[i] *= _SHORTEN
        state.rejections[i] += 1
        for j in range(len(to)):
            state.v[i, j] = noise[j]
        return
    growth = _SHORTEN if jolted and alignment < 0 else _LENGTHEN
    state.step_scale[i] = min(1.0, growth * state.step_scale[i])
    for j in range(len(to)):
        state.x[i, j], old[i, j] = to[j], new[j]
        state.v[i, j] -= step / 2 * new[j]


@kernel
def _advance(
    gradient: tuple[int, int],
    state: WarmUpState,
    trace: Trace,
    parameters: Parameters,
    rows: Range,
    steps: Range,
) -> Range:
    first = rows[0]
    count = rows[1] - rows[0]
    dim = state.x.shape[1]
    longest = parameters.step_size
    if count == 0:
        return NO_DIVERGENCE
    noise = np.empty((count, dim))
    to = np.empty((count, dim))
    new = np.empty((count, dim))
    owners = np.empty(count, np.int64)
    unit = np.empty(1)
    unit[0] = 1.0
    for r in range(count):
        owners[r] = first + r
    for done in range(steps[0], steps[1]):
        fill_normals(state.streams, owners, unit, noise)
        for r in range(count):
            i = first + r
            _propose(state, i, longest * state.step_scale[i], parameters, noise[r], to[r])
        invoke(gradient[0], (gradient[1], to, new))
        slot, late = divmod(done + 1 - trace.first, trace.thin)
        for r in range(count):
            i = first + r
            _accept_or_reject(state, i, longest * state.step_scale[i], noise[r], to[r], new[r])
            if late == 0 and 0 <= slot < trace.x.shape[1]:
                for j in range(dim):
                    trace.x[i, slot, j] = state.x[i, j]
                    trace.gradient[i, slot, j] = state.gradient[i, j]
    return NO_DIVERGENCE


def advance(
    oracle: Oracle,
    state: WarmUpState,
    trace: Trace,
    parameters: Parameters,
    threads: int,
    progress: bool | None,
) -> Outcome:
    """Take steps until `trace` is full, at one gradient call each."""
    size, threads = layout(oracle, state.x.shape, threads)
    gradients = [oracle.bind() for _ in range(threads)]
    workers: list[Worker] = [
        partial(_advance, each.addresses, state, trace, parameters) for each in gradients
    ]
    n_steps = trace.first + (trace.x.shape[1] - 1) * trace.thin
    return launch(workers, oracle, len(state.x), size, (0, n_steps), progress)
