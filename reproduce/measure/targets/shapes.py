"""Families of one-dimensional targets with α = 1/2 and L = 3/2, to search for a worst case in.

Each has f″ = 1 + u/2 for some |u| ≤ 1, and its mode at 0. `reach` is how far one step moves a
chain, which is the scale on which roughness can matter.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import plmc_numba as plmc

Numbers = tuple[float, ...]


class Shape(NamedTuple):
    family: "Family"
    numbers: Numbers

    def target(self) -> plmc.Target:
        integral = self.family.integral
        numbers = self.numbers
        at_zero = integral(np.zeros(1), *numbers)

        def grad(x: np.ndarray) -> np.ndarray:
            return x + (integral(x, *numbers) - at_zero) / 2

        return plmc.Target(grad, 1, alpha=0.5, L=1.5, batched=True)

    def __str__(self) -> str:
        return self.family.formula(*self.numbers).replace("+ -", "− ").replace("− -", "+ ")


class Family(NamedTuple):
    name: str
    integral: Callable[..., np.ndarray]
    """(x, *numbers) ↦ an antiderivative of u."""
    formula: Callable[..., str]
    """u, as text."""
    starts: Callable[[float], list[Numbers]]
    bounds: Callable[[float], list[tuple[float, float]]]
    """Both take the reach."""
    strides: Numbers
    """A search's first move in each number."""


# In radians a reach. Fixed gradient times alias a ripple most at 2 to 6; a finer one is too low.
_MOST_PHASE = 8.0
# In reaches. A sharper kink has a wide band of frequencies, which no grid holds at the least steps.
_LEAST_WIDTH = 1.2
_LEAST_FREQUENCY = math.log(0.05)


def _ripple(x: np.ndarray, log_frequency: float, phase: float) -> np.ndarray:
    frequency = math.exp(log_frequency)
    return np.sin(frequency * x + phase) / frequency


def _ripple_formula(log_frequency: float, phase: float) -> str:
    return f"cos({math.exp(log_frequency):.3g}x + {math.remainder(phase, math.tau):.2f})"


def _frequencies(reach: float) -> tuple[float, float]:
    return _LEAST_FREQUENCY, math.log(_MOST_PHASE / reach)


RIPPLE = Family(
    "one ripple",
    _ripple,
    _ripple_formula,
    lambda reach: [
        *((math.log(f), phase) for f in (0.2, 1.0) for phase in (0.0, math.pi / 2, math.pi)),
        (math.log(2.5), 0.0),
        *((math.log(phase / reach), 0.0) for phase in (0.8, 1.8, 3.0, 5.0, 7.5)),
    ],
    lambda reach: [_frequencies(reach), (-math.pi, math.tau)],
    (-0.4, 0.5),
)

SUM = Family(
    "two ripples",
    lambda x, f, p, g, q, share: share * _ripple(x, f, p) + (1 - share) * _ripple(x, g, q),
    lambda f, p, g, q, share: (
        f"{share:.2f} {_ripple_formula(f, p)} + {1 - share:.2f} {_ripple_formula(g, q)}"
    ),
    lambda reach: [
        (math.log(0.4), 0.0, math.log(1.2), 0.0, 0.5),
        (0.0, math.pi / 2, math.log(3), math.pi / 2, 0.75),
        # A beat, whose slow envelope could add up, and a ratchet, which could drive a current.
        (math.log(1.2 / reach), 0.0, math.log(1.2 / reach + 1.5), 0.0, 0.5),
        (math.log(0.8 / reach), 0.0, math.log(1.6 / reach), math.pi / 2, 0.5),
        (math.log(5 / reach), 0.0, math.log(5 / reach + 1.5), 0.0, 0.5),
        (math.log(3 / reach), 0.0, math.log(6 / reach), math.pi / 2, 0.5),
    ],
    lambda reach: [*[_frequencies(reach), (-math.pi, math.tau)] * 2, (0.2, 0.8)],
    (-0.4, 0.5, -0.4, 0.5, -0.2),
)


class Kinks(NamedTuple):
    """The numbers of a shape in the family `KINKS`."""

    log_width: float
    left: float
    right: float
    height: float


def _kinks(x: np.ndarray, log_width: float, left: float, right: float, height: float) -> np.ndarray:
    """u is `height` between the kinks and its opposite outside, with steps softened by erf."""
    from scipy.special import erf

    width = math.exp(log_width)

    def soft_absolute(offset: np.ndarray) -> np.ndarray:
        z = offset / width
        return width * (z * erf(z) + np.exp(-z * z) / math.sqrt(math.pi))

    return height * (soft_absolute(x - left) - soft_absolute(x - right) - x)


KINKS = Family(
    "two kinks",
    _kinks,
    lambda log_width, left, right, height: (
        f"{height:.2g} on ({left:.2f}, {right:.2f}) and {-height:.2g} outside, "
        f"softened over {math.exp(log_width):.2g}"
    ),
    lambda reach: [
        (math.log(0.4), -1.2, 1.2, 1.0),
        (math.log(0.4), -1.2, 1.2, -1.0),
        (math.log(0.4), -1.0, 6.0, 1.0),
        (math.log(_LEAST_WIDTH * reach), 0.0, 6.0, 1.0),
    ],
    lambda reach: [(math.log(_LEAST_WIDTH * reach), 1.0), (-6.0, 0.0), (0.0, 6.0), (-1.0, 1.0)],
    (-0.6, -0.4, -0.4, 0.0),
)

FAMILIES = (RIPPLE, SUM, KINKS)
