"""A chain on a symmetric target in d dimensions, simulated exactly on a few axes.

The position, the velocity and a scheme's memory span at most three axes. A fresh Gaussian vector
has normal entries on the axes in use, and all the rest of it, of length χ(d − used), lies along one
new axis. After each step the chain's own vectors are turned back onto the first axes. The steps are
the ordinary compiled ones: only the noise source differs.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from plmc_numba._engine.block import Chains
from plmc_numba._engine.block_control import block_at, exchange, take_step
from plmc_numba._engine.coefficients import NOISE_V, NOISE_X, SLOPE
from plmc_numba._engine.flows import column
from plmc_numba._engine.loops import (
    INWARD,
    NO_DIVERGENCE,
    OUTWARD,
    Range,
    Recorder,
    diverged_chain,
    next_slot,
)
from plmc_numba._engine.noise import AREA_DIVISORS, SOURCE_ARGUMENTS
from plmc_numba._engine.run import Oracle, Stepper, launch, layout, new_block
from plmc_numba._engine.threads import Outcome, Worker
from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.linking import Array, Box, closure, view
from plmc_numba._simd.random import fill_normals, fill_uniforms


class OutOfAxes(Exception):
    """A step drew more Gaussian vectors than there are spare axes."""


class _Axes(NamedTuple):
    dim: int
    used: Array
    """For each chain of a block."""
    one: Array
    """The scale of a standard normal."""
    uniform: Array
    """Scratch, as is the next."""
    normal: Array


@inline
def _chi(freedom: int, normal: float, axes: Any, streams: Array, chain: Array) -> float:
    """A χ variate by Marsaglia and Tsang's method for the gamma law, starting from `normal`."""
    if freedom == 1:
        return abs(normal)
    shifted = freedom / 2 - 1 / 3
    slope = 1 / math.sqrt(9 * shifted)
    while True:
        fill_uniforms(streams, chain, axes.uniform)
        uniform = axes.uniform[0]
        cube = (1 + slope * normal) ** 3
        if cube > 0 and (
            uniform < 1 - 0.0331 * normal**4
            or math.log(uniform) < normal**2 / 2 + shifted * (1 - cube + math.log(cube))
        ):
            return math.sqrt(2 * shifted * cube)
        fill_normals(streams, chain, axes.one, axes.normal)
        normal = axes.normal[0, 0]


@inline
def _standard_vectors(axes: Any, streams: Array, chains: Array, out: Array) -> None:
    fill_normals(streams, chains, axes.one, out)
    width = out.shape[1]
    if width == axes.dim:
        return
    for r in range(len(chains)):
        new = axes.used[chains[r]]
        if new == width:
            raise OutOfAxes
        axes.used[chains[r]] = new + 1
        out[r, new] = _chi(axes.dim - new, out[r, new], axes, streams, view(chains, r, (1,)))
        for j in range(new + 1, width):
            out[r, j] = 0.0


@kernel
def _noise(
    box: Box, streams: Array, chains: Array, durations: Array, table: Array, out: Array
) -> None:
    """As `noise.draw`."""
    components, rows, width = out.shape
    for n in range(components):
        _standard_vectors(box.value, streams, chains, view(out, n * rows * width, (rows, width)))
    for r in range(rows):
        c = column(r, len(durations))
        for n in range(components):
            if components == 3:
                # Dividing the duration would round differently, and change seeded draws.
                sd = math.sqrt(durations[c] * (1 / AREA_DIVISORS[n]))
            elif len(table) == 1:
                sd = math.sqrt(2 * durations[c])
            else:
                sd = table[NOISE_V if n == components - 1 else NOISE_X, c]
            for j in range(width):
                out[n, r, j] *= sd
        if components == 2:
            for j in range(width):
                out[0, r, j] += table[SLOPE, c] * out[1, r, j]


@inline
def _turn_back(vectors: Array, lengths: Array) -> None:
    """By Gram–Schmidt: row n of `lengths` gets vector n's coordinates on the first n + 1 axes."""
    count, width = vectors.shape
    for n in range(count):
        square = 0.0
        for j in range(width):
            square += vectors[n, j] * vectors[n, j]
        lengths[n, n] = length = math.sqrt(square)
        inverse = 1 / length if length > 0 else 0.0
        for later in range(n + 1, count):
            overlap = 0.0
            for j in range(width):
                overlap += vectors[n, j] * vectors[later, j]
            lengths[later, n] = along = overlap * inverse
            for j in range(width):
                vectors[later, j] -= along * inverse * vectors[n, j]


@inline
def _reduce(block: Any, chain: int, vectors: Array, lengths: Array) -> None:
    width = vectors.shape[1]
    n = 0
    for part in (block.x, block.v, block.memory):
        if part.shape[1]:
            for j in range(width):
                vectors[n, j] = part[chain, j]
            n += 1
    _turn_back(vectors, lengths)
    n = 0
    for part in (block.x, block.v, block.memory):
        if part.shape[1]:
            for j in range(width):
                part[chain, j] = lengths[n, j] if j <= n else 0.0
            n += 1


@kernel
def _advance(
    block_address: int,
    step: int,
    chains: Chains,
    recorder: Recorder,
    used: Array,
    chain_range: Range,
    step_range: Range,
) -> Range:
    """As `loops.advance`. The recorder keeps radii, in one column."""
    block = block_at(block_address)
    earliest = NO_DIVERGENCE
    n_vectors = 1 + (chains.v.shape[1] > 0) + (chains.memory.shape[1] > 0)
    vectors = np.empty((n_vectors, chains.x.shape[1]))
    lengths = np.empty((n_vectors, n_vectors))
    for first in range(chain_range[0], chain_range[1], len(used)):
        count = min(len(used), chain_range[1] - first)
        exchange(block, chains, first, count, INWARD)
        slot = next_slot(recorder, step_range[0])
        for done in range(step_range[0], step_range[1]):
            used[:] = n_vectors
            take_step(block, step, done)
            for i in range(count):
                _reduce(block, i, vectors, lengths)
            lost = diverged_chain(block)
            if lost >= 0:
                earliest = (done + 1, first + lost) if done + 1 < earliest[0] else earliest
                break
            if done + 1 == recorder.first + slot * recorder.thin and slot < recorder.draws.shape[1]:
                for i in range(count):
                    recorder.draws[first + i, slot, 0] = block.x[i, 0]
                slot += 1
        exchange(block, chains, first, count, OUTWARD)
    return earliest


def run_reduced(
    stepper: Stepper,
    oracle: Oracle,
    chains: Chains,
    dim: int,
    recorder: Recorder,
    n_steps: int,
    threads: int,
) -> Outcome:
    """The chains' vectors must lie on their first axes, in the order x, v, memory."""
    size, threads = layout(oracle, chains.x.shape, threads)
    keep: list[Any] = []
    workers: list[Worker] = []
    for _ in range(threads):
        axes = _Axes(dim, np.zeros(size, np.int64), np.ones(1), np.empty(1), np.empty((1, 1)))
        noise = closure(_noise, axes, SOURCE_ARGUMENTS)
        block = new_block(stepper, oracle, noise, chains, size, keep)
        workers.append(partial(_advance, block, stepper.address, chains, recorder, axes.used))
    return launch(workers, oracle, len(chains.x), size, (0, n_steps), None)
