"""The reference chains, each as four copies that share their noise."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from plmc_numba._engine import loops
from plmc_numba._engine.block import Chains
from plmc_numba._engine.noise import fresh_noise
from plmc_numba._engine.run import layout, new_block
from plmc_numba._errors import CopiesApart
from plmc_numba._geometry.space import Space
from plmc_numba._schemes import BUILT_IN
from plmc_numba._schemes.configured import ConfiguredScheme
from plmc_numba._simd.callback import surfacing_errors
from plmc_numba._simd.linking import Array, aligned_copy


class Reference:
    """RLMC, which is accurate at any friction. A whole run's threads would cost more than it."""

    def __init__(
        self,
        space: Space,
        friction: float,
        steps: Sequence[float],
        starts: Array,
        rng: np.random.Generator,
    ) -> None:
        self._scheme = BUILT_IN["urlmc" if friction else "orlmc"]
        methods = {step: ConfiguredScheme(self._scheme, step, friction, math.inf) for step in steps}
        chains = methods[steps[0]].start_chains(starts, rng)
        # Copies of a chain's generators make the same draws.
        self._chains = Chains(*(aligned_copy(np.concatenate([part] * 4)) for part in chains))
        parts = (self._chains.x, self._chains.v) if friction else (self._chains.x,)
        self.state = [part.reshape(4, *starts.shape) for part in parts]
        """The positions and any velocities, each (copy, chain, dim), to be changed in place."""
        oracle = space.oracle()
        self._size = layout(oracle, self._chains.x.shape, threads=1)[0]
        self._keep: list[Any] = []
        blocks = {
            step: new_block(
                method.stepper, oracle, fresh_noise(), self._chains, self._size, self._keep
            )
            for step, method in methods.items()
        }
        self._blocks = [blocks[step] for step in steps]

    def advance(self, first: int, last: int) -> None:
        """By steps[first:last]."""
        n_rows, dim = self._chains.x.shape
        nothing = loops.Recorder(np.empty((n_rows, 0, dim)), 0, 1)
        for block, alike in groupby(self._blocks[first:last]):
            ranges = (0, n_rows), (0, len(list(alike)))
            with surfacing_errors():
                outcome = loops.advance(
                    block, self._scheme.address, self._chains, nothing, self._size, *ranges
                )
            if outcome != loops.NO_DIVERGENCE:
                raise CopiesApart(
                    "the reference chains diverged, so the curvature is far larger in some places "
                    "than in most, as in a funnel"
                )
