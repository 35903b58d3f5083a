"""BAOAB (Leimkuhler and Matthews): half a kick, half a drift, the friction and noise, and back.

One gradient call a step, and one at the start: a step's last gradient is the next one's first.

Its laws are written out for a shifted state, in which a step has one gradient and needs no
quadrature. A traced step has two, and its laws on a grid take several times as long.
"""

import math
from collections.abc import Iterator

import numpy as np

from plmc_numba._engine.block import Block
from plmc_numba._schemes.definition import (
    Needs,
    SchemeDefinition,
    State,
    Theory,
    fixed_calls,
)
from plmc_numba._schemes.theory.local_error import LocalError, Mean, Stage
from plmc_numba._schemes.theory.moments import StepMoments, compose, deterministic, gradient_kick
from plmc_numba._schemes.theory.tableau import Tableau, without_random_times
from plmc_numba._schemes.theory.transition import Outcomes, Quadrature, Slope, Transition
from plmc_numba._simd.compiler import kernel
from plmc_numba._simd.linking import Array, flat


@kernel
def step(block: Block) -> None:
    x = flat(block.x)
    v = flat(block.v)
    remembered = flat(block.memory)
    eta = block.step_size
    g = remembered if block.steps_done else flat(block.gradient(block.x))
    decay = math.exp(-block.friction * eta)
    noise = flat(block.velocity_noise(eta))
    for n in range(len(x)):
        before = v[n] - eta / 2 * g[n]
        after = decay * before + noise[n]
        x[n] += eta / 2 * (before + after)
        v[n] = after
    g = flat(block.gradient(block.x))
    for n in range(len(x)):
        v[n] -= eta / 2 * g[n]
        remembered[n] = g[n]


def moments(curvatures: Array, eta: float, friction: float, k: float) -> StepMoments:
    kick = gradient_kick(curvatures, eta / 2)
    drift = np.array([[0, eta / 2], [0, 0]])
    first = compose(drift, kick)
    last = compose(kick, drift)
    change = compose(last, compose(np.diag([0, math.expm1(-friction * eta)]), first))
    carried = (np.eye(2) + last)[:, :, 1:]
    noise = -math.expm1(-2 * friction * eta) * carried @ carried.mT
    return deterministic(curvatures, change, noise)


def transition(eta: float, friction: float, k: float, quadrature: Quadrature) -> Transition:
    loss = math.expm1(-friction * eta)
    carried = np.array([eta / 2, 1.0])
    covariance = -math.expm1(-2 * friction * eta) * np.outer(carried, carried)

    def outcomes(slope: Slope, states: Array) -> Iterator[Outcomes]:
        kick = -eta * slope(states[0])
        before = states[1] + kick
        shifts = np.array([eta * (1 + loss / 2) * before, kick + loss * before])
        yield Outcomes(np.ones(1), shifts[:, :, None], covariance[None])

    return Transition(outcomes)


def tableaux(eta: float, friction: float, k: float, quadrature: Quadrature) -> list[Tableau]:
    loss = math.expm1(-friction * eta)
    noise = math.sqrt(-math.expm1(-2 * friction * eta))
    flight = eta * (1 + loss / 2)
    change = np.array([[0, flight, eta / 2 * noise], [0, loss, noise]])
    responses = eta * np.array([[flight], [1 + loss]])
    return [without_random_times(np.eye(1, 3), np.zeros((1, 1)), change, responses)]


def state(eta: float) -> State:
    """It holds the velocity before the last half kick, which joins the next step's first."""
    return State(v_lead=eta / 2)


def local_error(eta: float) -> LocalError:
    """Most of a step's error moves only the velocities' law, and would drown the positions' bias.

    Between two friction steps lies one of Verlet's, which keeps volumes. Take the law at the
    friction step whose positions are exact half a drift later. Verlet's step changes its energy by
    η³ f‴⋮He₃(v)/24, which acts as an error of η³ f‴[v]/12 in the velocity's covariance.
    """
    effect = np.array([0.0, eta / 24])
    ahead = Stage((1.0, eta / 2), on_probe=(0.0, eta))
    behind = Stage((1.0, -eta / 2), on_probe=(0.0, eta))
    nothing = np.zeros((2, 2))
    covariance = Mean(nothing, [(effect, ahead), (-effect, behind)])
    return LocalError(Mean(nothing, []), covariance, follows_a_step=False)


_THEORY = Theory(moments, transition, tableaux, state, local_error)
DEFINITIONS = (
    SchemeDefinition(
        "baoab",
        step,
        Needs(velocity=True, memory=True),
        label="BAOAB",
        calls=fixed_calls(1, at_the_start=1),
        bias_order=2,
        theory=_THEORY,
    ),
)
