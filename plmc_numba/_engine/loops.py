"""The compiled loops: take steps block by block, watch for divergence and keep draws.

Each runs `chain_range` through the steps in `step_range`, and returns the earliest divergence as
(step, chain), or NO_DIVERGENCE.
"""

from typing import Any, NamedTuple

import numpy as np

from plmc_numba._engine.block import Chains
from plmc_numba._engine.block_control import block_at, exchange, take_step
from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.linking import Array, flat, view

NO_DIVERGENCE = (2**63 - 1, 0)
Range = tuple[int, int]
# Python's own True and False would each compile a specialised `exchange`.
INWARD = np.True_
OUTWARD = np.False_


class Recorder(NamedTuple):
    """draws[:, n] gets the positions after step first + n·thin."""

    draws: Array
    first: int
    thin: int


@inline
def _all_finite(array: Array) -> bool:
    values = flat(array)
    broken = False
    for i in range(len(values)):
        broken |= not abs(values[i]) < np.inf
    return not broken


@inline
def diverged_chain(block: Any) -> int:
    x = block.x
    v = block.v
    if _all_finite(x) and _all_finite(v):
        return -1
    for i in range(len(x)):
        for j in range(x.shape[1]):
            if not (abs(x[i, j]) < np.inf and (v.size == 0 or abs(v[i, j]) < np.inf)):
                return i
    return -1


@inline
def next_slot(recorder: Recorder, steps_done: int) -> int:
    return max(0, (steps_done - recorder.first) // recorder.thin + 1)


@inline
def keep_positions(x: Array, draws: Array, first_chain: int, slot: int) -> None:
    for i in range(len(x)):
        for j in range(x.shape[1]):
            draws[first_chain + i, slot, j] = x[i, j]


@kernel
def advance(
    block_address: int,
    step: int,
    chains: Chains,
    recorder: Recorder,
    block_size: int,
    chain_range: Range,
    step_range: Range,
) -> Range:
    block = block_at(block_address)
    earliest = NO_DIVERGENCE
    draws = view(recorder.draws, 0, recorder.draws.shape)
    for first in range(chain_range[0], chain_range[1], block_size):
        count = min(block_size, chain_range[1] - first)
        exchange(block, chains, first, count, INWARD)
        slot = next_slot(recorder, step_range[0])
        for done in range(step_range[0], step_range[1]):
            take_step(block, step, done)
            lost = diverged_chain(block)
            if lost >= 0:
                earliest = (done + 1, first + lost) if done + 1 < earliest[0] else earliest
                break
            if done + 1 == recorder.first + slot * recorder.thin and slot < draws.shape[1]:
                keep_positions(block.x, draws, first, slot)
                slot += 1
        exchange(block, chains, first, count, OUTWARD)
    return earliest
