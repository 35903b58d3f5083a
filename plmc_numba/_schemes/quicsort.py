"""QUICSORT, as Diffrax has it (arXiv 2508.16485). Two gradient calls a step, and no random times.

With σ = √(2γ), the step's increment W and its Lévy areas H and K, the path is taken to jump by
H + 6K, to run straight, and to jump back by H − 6K. The force is integrated along that path at the
two Gauss points l and r. The strong order is 3 on smooth targets.

    u = v + σ(H + 6K),   D = σ(W − 12K)/η
    g₁ = ∇f(x + a(l)u + c(l)D),   g₂ = ∇f(x + a(r)u + c(r)D − η a(η/3) g₁)
    x′ = x + a(η)u + c(η)D − (η/2)(a(r)g₁ + a(l)g₂)
    v′ = E(η)u + a(η)D − (η/2)(E(r)g₁ + E(l)g₂) − σ(H − 6K)

Here E(t) = exp(−γt), a is its integral, and c is the integral of a.
"""

import math

from plmc_numba._engine.block import Block
from plmc_numba._engine.coefficients import (
    DECAY,
    DRIFT,
    N_COEFFICIENTS,
    PUSH,
    fill_coefficients,
)
from plmc_numba._schemes.definition import Needs, SchemeDefinition, fixed_calls
from plmc_numba._simd.compiler import kernel

# As shares of the step: l, r, the third and the whole.
_TIMES = (0.5 - math.sqrt(3) / 6, 0.5 + math.sqrt(3) / 6, 1 / 3, 1.0)
_L, _R, _THIRD, _END = range(4)


@kernel
def step(block: Block) -> None:
    x = block.x
    v = block.v
    eta = block.step_size
    sigma = math.sqrt(2 * block.friction)
    times = block.empty((4,))
    table = block.empty((N_COEFFICIENTS, 4))
    for n in range(4):
        times[n] = eta * _TIMES[n]
    fill_coefficients(times, block.friction, table)
    a_l = table[DRIFT, _L]
    a_r = table[DRIFT, _R]
    a_end = table[DRIFT, _END]
    c_l = table[PUSH, _L]
    c_r = table[PUSH, _R]
    c_end = table[PUSH, _END]
    e_l = table[DECAY, _L]
    e_r = table[DECAY, _R]
    e_end = table[DECAY, _END]

    areas = block.levy_areas(eta)
    left = block.empty(x.shape)
    right = block.empty(x.shape)
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            w = sigma * areas[0, i, j]
            h = sigma * areas[1, i, j]
            k = sigma * areas[2, i, j]
            u = v[i, j] + h + 6 * k
            slope = (w - 12 * k) / eta
            left[i, j], right[i, j] = (
                x[i, j] + a_l * u + c_l * slope,
                x[i, j] + a_r * u + c_r * slope,
            )
            x[i, j] += a_end * u + c_end * slope
            v[i, j] = e_end * u + a_end * slope - (h - 6 * k)
    g1 = block.gradient(left)
    lead = eta * table[DRIFT, _THIRD]
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            right[i, j] -= lead * g1[i, j]
    g2 = block.gradient(right)
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            x[i, j] -= eta / 2 * (a_r * g1[i, j] + a_l * g2[i, j])
            v[i, j] -= eta / 2 * (e_r * g1[i, j] + e_l * g2[i, j])


DEFINITIONS = (
    SchemeDefinition(
        "quicsort",
        step,
        Needs(velocity=True, levy_areas=True),
        label="QUICSORT",
        calls=fixed_calls(2),
        bias_order=3,
    ),
)
