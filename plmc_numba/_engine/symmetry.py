"""Whether a step treats all directions alike, whatever the dimension.

If it does, a chain that is turned into a larger space, noise and all, stays the turned copy of the
original.
"""

from collections.abc import Callable

import numpy as np

from plmc_numba._engine.noise import SOURCE_ARGUMENTS, draw
from plmc_numba._engine.run import Oracle, Stepper, Unrecorded, start_chains
from plmc_numba._simd.compiler import kernel
from plmc_numba._simd.linking import Array, Box, closure, view

_SMALL = 5
_LARGE = 11
_CHAINS = 16
_STEPS = 4
_ROUNDING = 1e-9
_SCRATCH = 2**18


@kernel
def _turned_noise(
    box: Box, streams: Array, chains: Array, durations: Array, table: Array, out: Array
) -> None:
    axes, scratch = box.value
    if out.size > len(scratch):
        raise MemoryError("this step draws too much noise at once")
    plain = view(scratch, 0, (out.shape[0], out.shape[1], len(axes)))
    draw(streams, chains, durations, table, plain)
    for n, r, j in np.ndindex(out.shape):
        out[n, r, j] = 0.0
        for i in range(len(axes)):
            out[n, r, j] += plain[n, r, i] * axes[i, j]


def _after_a_few_steps(
    stepper: Stepper, oracle: Oracle, has_memory: bool, radii: Array, axes: Array
) -> Array:
    rng = np.random.default_rng(0)
    directions, velocities = rng.standard_normal((2, _CHAINS, _SMALL))
    x = radii[:, None] * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    chains = start_chains(x @ axes, rng, False, has_memory)
    if stepper.friction:
        chains = chains._replace(v=velocities @ axes)
    noise = closure(_turned_noise, (axes, np.empty(_SCRATCH)), SOURCE_ARGUMENTS)
    Unrecorded(stepper, oracle, noise, chains, _CHAINS).advance(_STEPS)
    return chains.x


def is_symmetric(
    stepper: Stepper, oracle_in: Callable[[int], Oracle], has_memory: bool, radius: float
) -> bool:
    """Tried around this radius, on a symmetric target whose gradient takes any width."""
    turn = np.linalg.qr(np.random.default_rng(1).standard_normal((_LARGE, _SMALL)))[0].T.copy()
    radii = radius * np.geomspace(0.5, 1.5, _CHAINS)
    plain = _after_a_few_steps(stepper, oracle_in(_SMALL), has_memory, radii, np.eye(_SMALL))
    turned = _after_a_few_steps(stepper, oracle_in(_LARGE), has_memory, radii, turn)
    # A divergence is reported by the run itself.
    return not (np.abs(turned - plain @ turn) > _ROUNDING * np.abs(plain).max()).any()
