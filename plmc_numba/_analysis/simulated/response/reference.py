"""The reference chains, each as four copies that share their noise."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from plmc_numba._engine import loops
from plmc_numba._engine.block import Chains
from plmc_numba._engine.noise import fresh_noise
from plmc_numba._engine.run import Unrecorded, layout
from plmc_numba._errors import CopiesApart
from plmc_numba._geometry.space import Space
from plmc_numba._schemes import BUILT_IN
from plmc_numba._schemes.configured import ConfiguredScheme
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
        scheme = BUILT_IN["urlmc" if friction else "orlmc"]
        methods = {step: ConfiguredScheme(scheme, step, friction, math.inf) for step in steps}
        chains = methods[steps[0]].start_chains(starts, rng)
        # Copies of a chain's generators make the same draws.
        copies = Chains(*(aligned_copy(np.concatenate([part] * 4)) for part in chains))
        parts = (copies.x, copies.v) if friction else (copies.x,)
        self.state = [part.reshape(4, *starts.shape) for part in parts]
        """The positions and any velocities, each (copy, chain, dim), to be changed in place."""
        oracle = space.oracle()
        size = layout(oracle, copies.x.shape, threads=1)[0]
        runs = {
            step: Unrecorded(method.stepper, oracle, fresh_noise(), copies, size)
            for step, method in methods.items()
        }
        self._runs = [runs[step] for step in steps]

    def advance(self, first: int, last: int) -> None:
        """By steps[first:last]."""
        for run, alike in groupby(self._runs[first:last]):
            if run.advance(len(list(alike))) != loops.NO_DIVERGENCE:
                raise CopiesApart(
                    "the reference chains diverged, so the curvature is far larger in some places "
                    "than in most, as in a funnel"
                )
