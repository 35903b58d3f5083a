"""Antithetic RLMC: the mean of RLMC's steps at the times t and η − t. Three gradient calls a step.

    s′ = A(η)s − (η/2)[b(η−t) ∇f(x⁺(t)) + b(t) ∇f(x⁺(η−t))] + m(η),        t ~ U(0, η/2)

Both midpoints follow one noise path, with the gradient frozen at the start. Together they are
uniform on the step, and the part of a step's error that is linear in t cancels between them.
"""

from plmc_numba._engine.block import Block
from plmc_numba._schemes.definition import Needs, SchemeDefinition, fixed_calls
from plmc_numba._simd.compiler import kernel


@kernel
def step(block: Block) -> None:
    eta = block.step_size
    early = block.uniform()
    late = block.empty(early.shape)
    between = block.empty(early.shape)
    for i in range(len(early)):
        early[i] *= eta / 2
        late[i] = eta - early[i]
        between[i] = late[i] - early[i]

    g0 = block.gradient(block.x)
    first = block.flow(g0, early)
    second = block.flow(g0, between)
    block.flow(g0, early)
    # Take back the frozen gradient's −G(η)g₀. Each midpoint's age is the other's time.
    block.kick(g0, eta, eta, 0.0)
    block.kick(block.gradient(first), -eta / 2, 0.0, late)
    block.kick(block.gradient(second), -eta / 2, 0.0, early)


DEFINITIONS = (
    SchemeDefinition(
        "arlmc",
        step,
        Needs(velocity=True),
        label="antithetic RLMC",
        calls=fixed_calls(3),
        bias_order=3,
        random_times=True,
    ),
)
