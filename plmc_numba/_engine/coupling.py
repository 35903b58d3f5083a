"""Two sets of chains on one Brownian path.

The finer set leads and records its noise. The coarser one follows: it replays that noise, in one
step for `ratio` of the leader's. Those steps make a round. The leader may also run alone.

A divergence stops the run, unless the plan has it rescued. Then it is counted; a leader goes back
to the origin, and a follower takes its leader's state.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from plmc_numba._engine.block import Chains
from plmc_numba._engine.block_control import block_at, exchange, take_step
from plmc_numba._engine.loops import (
    INWARD,
    NO_DIVERGENCE,
    OUTWARD,
    Range,
    diverged_chain,
    keep_positions,
)
from plmc_numba._engine.noise import fresh_noise
from plmc_numba._engine.run import Oracle, Stepper, launch, layout, new_block, shared_path
from plmc_numba._engine.threads import Outcome, Worker
from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.linking import Array, view

# NumPy's, since Python's would each compile a specialised `_rescue`.
_AT_ORIGIN = np.False_
_AS_LEADER = np.True_


class Side(NamedTuple):
    stepper: Stepper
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
    stretches: int
    """The most stretches of noise that one of the leader's steps draws."""
    rescues: bool
    farthest: float
    """A chain is rescued if a coordinate exceeds this, or one of its velocity `fastest`."""
    fastest: float


class _Cursors(NamedTuple):
    """For each chain of a block, its places on the stored path."""

    written: Array
    read: Array


@inline
def _beyond(array: Array, first: int, count: int, limit: float) -> bool:
    rows = view(array, first * array.shape[1], (count * array.shape[1],))
    found = False
    for n in range(len(rows)):
        found |= not abs(rows[n]) < limit
    return found


@inline
def _is_lost(block: Any, first: int, count: int, plan: Plan) -> bool:
    too_far = _beyond(block.x, first, count, plan.farthest)
    return too_far or _beyond(block.v, first, count, plan.fastest)


@inline
def _put(rows: Array, i: int, source: Array, copy: bool) -> None:
    for j in range(rows.shape[1]):
        rows[i, j] = source[i, j] if copy and source.size else 0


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
            _put(block._kept_potential, i, other._kept_potential, copy)
            _put(block._accepted, i, other._accepted, copy)


@kernel
def _advance(
    leaders_block: int,
    followers_block: int,
    leader: Side,
    follower: Side,
    cursors: _Cursors,
    plan: Plan,
    block_size: int,
    chain_range: Range,
    rounds: Range,
) -> Range:
    fine = block_at(leaders_block)
    coarse = block_at(followers_block)
    paired = leaders_block != followers_block
    earliest = NO_DIVERGENCE
    for first in range(chain_range[0], chain_range[1], block_size):
        count = min(block_size, chain_range[1] - first)
        exchange(fine, leader.chains, first, count, INWARD)
        if paired:
            exchange(coarse, follower.chains, first, count, INWARD)
        for done in range(rounds[0] * plan.ratio, min(rounds[1] * plan.ratio, plan.n_steps)):
            this_round, part = divmod(done, plan.ratio)
            if part == 0:
                for i in range(count):
                    cursors.written[i] = cursors.read[i] = 0
            take_step(fine, leader.stepper.address, leader.steps_done + done)
            if plan.rescues:
                _rescue(fine, coarse, _AT_ORIGIN, leader.divergences, first, plan)
            if paired and part == plan.ratio - 1:
                take_step(coarse, follower.stepper.address, follower.steps_done + this_round)
                if plan.rescues:
                    _rescue(coarse, fine, _AS_LEADER, follower.divergences, first, plan)
                else:
                    lost = max(diverged_chain(coarse), diverged_chain(fine))
                    if lost >= 0:
                        if this_round + 1 < earliest[0]:
                            earliest = (this_round + 1, first + lost)
                        break
            slot, late = divmod(done + 1 - plan.first, plan.thin)
            if late == 0 and 0 <= slot < leader.draws.shape[1]:
                keep_positions(fine.x, leader.draws, first, slot)
                if paired:
                    keep_positions(coarse.x, follower.draws, first, slot)
        exchange(fine, leader.chains, first, count, OUTWARD)
        if paired:
            exchange(coarse, follower.chains, first, count, OUTWARD)
    return earliest


def run_coupled(
    leader: Side,
    follower: Side | None,
    oracle: Oracle,
    plan: Plan,
    threads: int,
    progress: bool | None,
) -> Outcome:
    """The outcome counts the leader's steps, and a DivergenceError the follower's."""
    n_chains, dim = leader.chains.x.shape
    size, threads = layout(oracle, (n_chains, dim), threads)
    keep: list[Any] = []
    workers: list[Worker] = []
    for _ in range(threads):
        n_stretches = plan.stretches * plan.ratio if follower else 0
        path, recording, replaying = shared_path(leader.stepper, size, n_stretches, dim)
        noise = recording if follower else fresh_noise()
        fine = coarse = new_block(leader.stepper, oracle, noise, leader.chains, size, keep)
        if follower:
            coarse = new_block(follower.stepper, oracle, replaying, follower.chains, size, keep)
        cursors = _Cursors(path.written, path.read)
        sides = (leader, follower or leader)
        workers.append(partial(_advance, fine, coarse, *sides, cursors, plan, size))
    rounds = (0, math.ceil(plan.n_steps / plan.ratio))
    outcome = launch(workers, oracle, n_chains, size, rounds, progress)
    outcome.steps_done = min(outcome.steps_done * plan.ratio, plan.n_steps)
    return outcome
