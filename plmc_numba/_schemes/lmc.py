"""Langevin Monte Carlo: s′ = A(η)s − G(η)g₀ + m(η). One gradient call a step."""

from plmc_numba._engine.block import Block
from plmc_numba._schemes.integrator import Integrator, Needs
from plmc_numba._simd.compiler import kernel


@kernel
def step(block: Block) -> None:
    block.flow(block.gradient(block.x), block.step_size)


INTEGRATORS = (
    Integrator("olmc", step, Needs(), bias_order=1),
    Integrator("ulmc", step, Needs(velocity=True), bias_order=1),
)
