"""Stochastic Heun for overdamped Langevin dynamics: an example of a scheme of your own.

plmc compare --scheme docs/heun.py
"""

import plmc_numba as plmc


def heun(block: plmc.Block) -> None:
    """Predict by Euler's step, then average the gradients at both ends. Two calls a step."""
    x, eta = block.x, block.step_size
    noise = block.noise(eta)[0]  # √2 ΔB, one row a chain
    start = block.gradient(x)
    end = block.gradient(x - eta * start + noise)
    x += -eta * (start + end) / 2 + noise


scheme = plmc.Scheme(heun, "overdamped")
