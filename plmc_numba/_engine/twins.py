"""Two sets of chains on one Brownian path, which count their divergences and go on.

The finer set leads and records its noise. The coarser one replays it, in one step for `ratio`.
A leader that diverges goes back to the origin, and a follower takes its leader's state.
The leader may also run alone.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from plmc_numba._engine.block import Chains, block_at, exchange, take_step
from plmc_numba._engine.loops import INWARD, NO_DIVERGENCE, OUTWARD, Range, keep_positions
from plmc_numba._engine.noise import fresh_noise
from plmc_numba._engine.run import Oracle, Stepper, launch, layout, new_block, shared_path
from plmc_numba._engine.threads import Outcome, Worker
from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.linking import Array, view

# For each of the leader's steps. Two steps of PLMC draw more with a chance below 1e-24.
_STRETCHES = 16
# NumPy's, since Python's would each compile a specialised `_rescue`.
_AT_ORIGIN, _AS_LEADER = np.False_, np.True_


class Side(NamedTuple):
    chains: Chains
    steps_done: int
    draws: Array
    """(chain, draw, dim), to be filled."""
    divergences: Array
    """(chain,), to be added to."""


class Plan(NamedTuple):
    """Counted in the leader's steps from now. Draws are kept after `first`, then every `thin`."""

    n_steps: int
    first: int
    thin: int
    ratio: int
    farthest: float
    """A chain has diverged if a coordinate exceeds this, or one of its velocity `fastest`."""
    fastest: float


@inline
def _beyond(array: Array, first: int, count: int, limit: float) -> bool:
    flat, found = view(array, first, (count,)), False
    for n in range(count):
        found |= not abs(flat[n]) < limit
    return found


@inline
def _is_lost(block: Any, first: int, count: int, plan: Plan) -> bool:
    x, v = block.x, block.v
    return _beyond(x, first * x.shape[1], count * x.shape[1], plan.farthest) or _beyond(
        v, first * v.shape[1], count * v.shape[1], plan.fastest
    )


@inline
def _put(rows: Array, i: int, source: Array, copy: bool) -> None:
    for j in range(rows.shape[1]):
        rows[i, j] = source[i, j] if copy and source.size else 0.0


@kernel
def _rescue(block: Any, other: Any, copy: bool, counts: Array, first: int, plan: Plan) -> None:
    if not _is_lost(block, 0, len(block.x), plan):
        return
    for i in range(len(block.x)):
        if _is_lost(block, i, 1, plan):
            counts[first + i] += 1
            _put(block.x, i, other.x, copy)
            _put(block.v, i, other.v, copy)
            _put(block.memory, i, other.memory, copy)


@kernel
def _advance(
    addresses: tuple[int, int, int, int],
    leader: Side,
    follower: Side,
    cursors: tuple[Array, Array],
    plan: Plan,
    block_size: int,
    chain_range: Range,
    rounds: Range,
) -> Range:
    fine, coarse = block_at(addresses[0]), block_at(addresses[2])
    paired = addresses[0] != addresses[2]
    for first in range(chain_range[0], chain_range[1], block_size):
        count = min(block_size, chain_range[1] - first)
        exchange(fine, leader.chains, first, count, INWARD)
        if paired:
            exchange(coarse, follower.chains, first, count, INWARD)
        for done in range(rounds[0] * plan.ratio, min(rounds[1] * plan.ratio, plan.n_steps)):
            if done % plan.ratio == 0:
                for i in range(count):
                    cursors[0][i] = cursors[1][i] = 0
            take_step(fine, addresses[1], leader.steps_done + done)
            _rescue(fine, coarse, _AT_ORIGIN, leader.divergences, first, plan)
            if paired and (done + 1) % plan.ratio == 0:
                take_step(coarse, addresses[3], follower.steps_done + done // plan.ratio)
                _rescue(coarse, fine, _AS_LEADER, follower.divergences, first, plan)
            slot, late = divmod(done + 1 - plan.first, plan.thin)
            if late == 0 and 0 <= slot < leader.draws.shape[1]:
                keep_positions(fine.x, leader.draws, first, slot)
                if paired:
                    keep_positions(coarse.x, follower.draws, first, slot)
        exchange(fine, leader.chains, first, count, OUTWARD)
        if paired:
            exchange(coarse, follower.chains, first, count, OUTWARD)
    return NO_DIVERGENCE


def run_twins(
    steppers: Sequence[Stepper],
    sides: Sequence[Side],
    oracle: Oracle,
    plan: Plan,
    threads: int,
    progress: bool | None,
) -> Outcome:
    """The leader comes first. The outcome counts its steps."""
    n_chains, dim = sides[0].chains.x.shape
    size, threads = layout(oracle, (n_chains, dim), threads)
    keep: list[Any] = []
    workers: list[Worker] = []
    for _ in range(threads):
        shared, *sources = shared_path(
            steppers[0], size, _STRETCHES * plan.ratio * (len(sides) - 1), dim
        )
        sources = sources if len(sides) == 2 else [fresh_noise()]
        each = [
            (new_block(stepper, oracle, source, side.chains, size, keep), stepper.address)
            for stepper, side, source in zip(steppers, sides, sources, strict=True)
        ]
        cursors = (shared.written, shared.read)
        workers.append(
            partial(_advance, each[0] + each[-1], sides[0], sides[-1], cursors, plan, size)
        )
    rounds = (0, int(np.ceil(plan.n_steps / plan.ratio)))
    outcome = launch(workers, oracle, n_chains, size, rounds, progress)
    outcome.steps_done = min(outcome.steps_done * plan.ratio, plan.n_steps)
    return outcome
