"""Leimkuhler–Matthews: x′ = x − ηg + (mₙ₋₁ + mₙ)/2, with m₋₁ = 0. One gradient call a step.

Its memory keeps noise, so it cannot be traced. Its laws are written out for a shifted state.
"""

import math

import numpy as np

from plmc_numba._engine.block import Block
from plmc_numba._schemes.definition import (
    Needs,
    SchemeDefinition,
    State,
    Theory,
    fixed_calls,
)
from plmc_numba._schemes.theory.local_error import LocalError, Mean, skew_terms
from plmc_numba._schemes.theory.moments import StepMoments, deterministic
from plmc_numba._schemes.theory.tableau import Tableau, without_random_times
from plmc_numba._schemes.theory.transition import (
    Paths,
    Quadrature,
    Slope,
    Transition,
    corrected_lmc,
    tensor_paths,
)
from plmc_numba._simd.compiler import kernel
from plmc_numba._simd.linking import Array


@kernel
def step(block: Block) -> None:
    x = block.x
    previous = block.memory
    eta = block.step_size
    g = block.gradient(x)
    noise = block.noise(eta)[0]
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            x[i, j] += -eta * g[i, j] + (previous[i, j] + noise[i, j]) / 2
            previous[i, j] = noise[i, j]


def moments(curvatures: Array, eta: float, friction: float, k: float) -> StepMoments:
    """The state is x and the previous noise, scaled to variance 1."""
    half = np.sqrt(eta / 2)
    change = np.array([[[-eta * curvature, half], [0, -1]] for curvature in curvatures])
    return deterministic(curvatures, change, np.outer([half, 1], [half, 1]))


def transition(eta: float, friction: float, k: float, quadrature: Quadrature) -> Transition:
    """y′ = y − η∇f(y + m/2) + m, with y as in `state`."""

    def kicks(slope: Slope, states: Array, g0: Array, paths: Paths) -> Array:
        halfway = slope(states[0, :, None] + paths.midpoint_noise[:, 0] / 2)
        return eta * (g0[:, None] - halfway)[None, None]

    # No noise is left to smooth the nodes, so there are more of them.
    paths = tensor_paths(np.array([[eta]]), np.ones(1), eta, friction, quadrature, share=2.0)
    return corrected_lmc(eta, friction, [paths], kicks)


def tableaux(eta: float, friction: float, k: float, quadrature: Quadrature) -> list[Tableau]:
    noise = math.sqrt(2 * eta)
    halfway = np.array([[1, noise / 2]])
    change = np.array([[0, noise]])
    return [without_random_times(halfway, np.zeros((1, 1)), change, np.array([[eta]]))]


def state(eta: float) -> State:
    """y = x − mₙ₋₁/2 is a Markov chain, which the first step starts at x − η∇f(x)."""
    return State(x_lead=-eta, pending_variance=eta / 2)


def local_error(eta: float) -> LocalError:
    """A step's error is of second order, as LMC's is, but leaves the positions' law alone.

    Given an exact position x, the states y before and after it have the same mean and covariance,
    by Tweedie's formulas. Their third cumulants are ∓(η/2)³ f‴.
    """
    nothing = np.zeros((1, 1))
    return LocalError(Mean(nothing, []), Mean(nothing, skew_terms(eta**3 / 4, eta)))


_THEORY = Theory(moments, transition, tableaux, state, local_error)
DEFINITIONS = (
    SchemeDefinition(
        "lm",
        step,
        Needs(memory=True),
        label="Leimkuhler–Matthews",
        calls=fixed_calls(1),
        bias_order=2,
        theory=_THEORY,
    ),
)
