"""MALA: LMC's step as a Metropolis–Hastings proposal, which leaves no bias.

One call of the gradient and one of f a step, and one of each at the start. A chain's memory holds
∇f, then f, then the number of proposals that it has accepted.
"""

import numpy as np

from plmc_numba._engine.block import Block, potential
from plmc_numba._schemes.scheme import Scheme
from plmc_numba._simd.compiler import kernel

_ACCEPTED = -1


@kernel
def step(block: Block) -> None:
    x, known, eta = block.x, block.memory, block.step_size
    m, dim = x.shape
    if block.steps_done == 0:
        g, f = block.gradient(x), potential(block, x)
        for i in range(m):
            known[i, dim] = f[i, 0]
            for j in range(dim):
                known[i, j] = g[i, j]
                if np.isnan(f[i, 0]) or not np.isfinite(g[i, j]):
                    # Every proposal would be refused, in silence.
                    x[i, j] = np.nan
    noise, proposals = block.noise(eta)[0], block.empty(x.shape)
    for i in range(m):
        for j in range(dim):
            proposals[i, j] = x[i, j] - eta * known[i, j] + noise[i, j]
    g, f, slack = block.gradient(proposals), potential(block, proposals), block.exponential()
    for i in range(m):
        # The way back needs the noise η(g₀ + g) − m, in place of m.
        cost = f[i, 0] - known[i, dim]
        for j in range(dim):
            both = known[i, j] + g[i, j]
            cost += both * (eta * both - 2 * noise[i, j]) / 4
        if cost < slack[i] and abs(f[i, 0]) < np.inf:
            known[i, dim], known[i, _ACCEPTED] = f[i, 0], known[i, _ACCEPTED] + 1
            for j in range(dim):
                x[i, j], known[i, j] = proposals[i, j], g[i, j]


def acceptance_rate(memory: np.ndarray, steps_done: int) -> float:
    return float(memory[:, _ACCEPTED].mean() / steps_done) if steps_done else np.nan


def calls(k: float) -> tuple[float, int]:
    return 1, 1


MALA = Scheme(step, "overdamped", name="mala", memory=True)
MALA._calls, MALA._adjusted, MALA._extra_memory = calls, True, 2
SCHEMES = (MALA,)
