"""Integrators written as a user would write them."""

import math
import runpy
from pathlib import Path

import numpy as np

import plmc_numba as plmc

HEUN = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "heun.py"))["scheme"]


def overdamped(step):
    return plmc.Scheme(step, "overdamped", memory="memory" in step.__code__.co_names)


def underdamped(step):
    return plmc.Scheme(step, "underdamped", memory="memory" in step.__code__.co_names)


@underdamped
def aboba(block):
    x, v, eta = block.x, block.v, block.step_size
    x += eta / 2 * v
    g = block.gradient(x)
    v -= eta / 2 * g
    v[:] = math.exp(-block.friction * eta) * v + block.velocity_noise(eta)
    v -= eta / 2 * g
    x += eta / 2 * v


@underdamped
def baoab(block):
    """It remembers the force, which is minus the gradient."""
    x, v, eta = block.x, block.v, block.step_size
    if block.steps_done == 0:
        block.memory[:] = -block.gradient(x)
    v += eta / 2 * block.memory
    x += eta / 2 * v
    v[:] = math.exp(-block.friction * eta) * v + block.velocity_noise(eta)
    x += eta / 2 * v
    block.memory[:] = -block.gradient(x)
    v += eta / 2 * block.memory


@underdamped
def rlmc(block):
    """It makes its uniform time from an exponential draw."""
    eta = block.step_size
    before = eta * np.exp(-block.exponential())
    g0 = block.gradient(block.x)
    midpoints = block.flow(g0, before)
    block.flow(g0, eta - before)
    block.kick(g0, eta, eta, 0.0)
    block.kick(block.gradient(midpoints), -eta, 0.0, eta - before)


@overdamped
def on_four_times(block):
    """RLMC with its time rounded down, by a jump."""
    eta = block.step_size
    before = eta * np.floor(4 * block.uniform()) / 4
    g0 = block.gradient(block.x)
    midpoints = block.flow(g0, before)
    block.flow(g0, eta - before)
    block.x += eta * (g0 - block.gradient(midpoints))


@overdamped
def two_times(block):
    """The mean of the gradients at two uniform times, which are put in order."""
    eta = block.step_size
    one, other = eta * block.uniform(), eta * block.uniform()
    early, late = np.minimum(one, other), np.maximum(one, other)
    g0 = block.gradient(block.x)
    first = block.gradient(block.flow(g0, early))
    second = block.gradient(block.flow(g0, late - early))
    block.flow(g0, eta - late)
    block.x += eta * (g0 - (first + second) / 2)


@overdamped
def now_and_then(block):
    """PLMC at k = 2: a midpoint in half of the steps."""
    eta = block.step_size
    chosen = np.flatnonzero(block.uniform() < 0.5)
    g0 = block.gradient(block.x)
    midpoints = block.flow(g0, eta / 2)
    block.flow(g0, eta / 2)
    block.kick(block.gradient(midpoints[chosen], chosen) - g0[chosen], -eta, 0.0, 0.0, chosen)


@overdamped
def shark(block):
    """Foster's shifted Runge–Kutta method, on Lévy areas."""
    x, eta = block.x, block.step_size
    areas = math.sqrt(2) * block.levy_areas(eta)
    g1 = block.gradient(x + areas[1])
    g2 = block.gradient(x + areas[1] + 5 / 6 * (areas[0] - eta * g1))
    x += areas[0] - eta * (0.4 * g1 + 0.6 * g2)


@overdamped
def mistaken_heun(block):
    """Its weights are a little off, which leaves an error of the first order."""
    x, eta = block.x, block.step_size
    noise = block.noise(eta)[0]
    start = block.gradient(x)
    x += -eta * (0.6 * start + 0.4 * block.gradient(x - eta * start + noise)) + noise
