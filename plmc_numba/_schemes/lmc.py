"""Langevin Monte Carlo: s′ = A(η)s − G(η)g₀ + m(η). One gradient call a step.

Overdamped, it is the unadjusted Langevin algorithm (ULA).
"""

from plmc_numba._engine.block import Block
from plmc_numba._schemes.definition import Needs, SchemeDefinition, fixed_calls
from plmc_numba._simd.compiler import kernel


@kernel
def step(block: Block) -> None:
    block.flow(block.gradient(block.x), block.step_size)


DEFINITIONS = (
    SchemeDefinition(
        "olmc",
        step,
        Needs(),
        label="overdamped LMC",
        calls=fixed_calls(1),
        bias_order=1,
    ),
    SchemeDefinition(
        "ulmc",
        step,
        Needs(velocity=True),
        label="underdamped LMC",
        calls=fixed_calls(1),
        bias_order=1,
    ),
)
