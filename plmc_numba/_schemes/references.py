"""The finer chain that a coupled run puts beside a method.

It must take its noise in the same form as the method, and be far closer to the diffusion.
"""

import math

from plmc_numba._engine.block import Block
from plmc_numba._schemes import BUILT_IN
from plmc_numba._schemes.definition import Needs, SchemeDefinition
from plmc_numba._simd.compiler import kernel


@kernel
def _shark(block: Block) -> None:
    """Foster's shifted additive-noise Runge–Kutta method, of strong order 3/2."""
    x = block.x
    eta = block.step_size
    areas = block.levy_areas(block.step_size)
    points = block.empty(x.shape)
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            points[i, j] = x[i, j] + math.sqrt(2) * areas[1, i, j]
    g1 = block.gradient(points)
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            points[i, j] += 5 / 6 * (math.sqrt(2) * areas[0, i, j] - eta * g1[i, j])
    g2 = block.gradient(points)
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            x[i, j] += math.sqrt(2) * areas[0, i, j] - eta * (0.4 * g1[i, j] + 0.6 * g2[i, j])


_SHARK = SchemeDefinition("shark", _shark, Needs(levy_areas=True))


def reference_for(scheme: SchemeDefinition) -> SchemeDefinition:
    if scheme.needs.velocity:
        return BUILT_IN["quicsort" if scheme.needs.levy_areas else "urlmc"]
    return _SHARK if scheme.needs.levy_areas else BUILT_IN["orlmc"]
