"""UBU (Zapatero; Sanz-Serna and Zygalakis): a full kick between two exact half steps without force.

One gradient call a step.
"""

from plmc_numba._engine.block import Block
from plmc_numba._schemes.definition import Needs, SchemeDefinition, fixed_calls
from plmc_numba._simd.compiler import kernel


@kernel
def step(block: Block) -> None:
    eta = block.step_size
    no_force = block.empty(block.x.shape)
    no_force[:] = 0.0
    block.flow(no_force, eta / 2)
    block.kick(block.gradient(block.x), -eta, 0.0, 0.0)
    block.flow(no_force, eta / 2)


DEFINITIONS = (
    SchemeDefinition(
        "ubu",
        step,
        Needs(velocity=True),
        label="UBU",
        calls=fixed_calls(1),
        bias_order=2,
    ),
)
