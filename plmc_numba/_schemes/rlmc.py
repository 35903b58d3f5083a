"""The randomized midpoint method (Shen and Lee). Two gradient calls a step.

s′ = A(η)s − η b(η−t) ∇f(x⁺(t)) + m(η), where t ~ U(0, η), x⁺ follows the flow with the gradient
frozen at the start, and b is A's last column.
"""

from plmc_numba._engine.block import Block
from plmc_numba._schemes.definition import Needs, SchemeDefinition, fixed_calls
from plmc_numba._simd.compiler import kernel


@kernel
def step(block: Block) -> None:
    eta = block.step_size
    before = block.uniform()
    after = block.empty((len(block.x),))
    for i in range(len(before)):
        before[i] *= eta
        after[i] = eta - before[i]

    g0 = block.gradient(block.x)
    midpoints = block.flow(g0, before)
    block.flow(g0, after)
    # Take back the frozen gradient's −G(η)g₀, and give the midpoint's gradient its place.
    block.kick(g0, eta, eta, 0.0)
    block.kick(block.gradient(midpoints), -eta, 0.0, after)


DEFINITIONS = (
    SchemeDefinition(
        "orlmc",
        step,
        Needs(),
        label="overdamped RLMC",
        calls=fixed_calls(2),
        bias_order=2,
        random_times=True,
    ),
    SchemeDefinition(
        "urlmc",
        step,
        Needs(velocity=True),
        label="underdamped RLMC",
        calls=fixed_calls(2),
        bias_order=3,
        random_times=True,
    ),
)
