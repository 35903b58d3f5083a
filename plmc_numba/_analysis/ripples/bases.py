"""The parts of a characteristic function φ(ξ) = E exp(iξ·s), and their coefficients.

The state s is (z) or (z, v), in units in which the Gaussian is standard. Ripples leave φ near zero
except around ξ = 0, the bulk, and around each ξ = (±ω, 0), a wave. Each part is a series in
products of one function for each axis, and is recovered from its values at its `points`.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from plmc_numba._analysis.grid.operator import root_factorials
from plmc_numba._simd.linking import Array

# Transport carries a wave towards negative ξᵥ, from where it never returns. So it is faded out
# there, around this place and over this width, and its series is centred on what is left.
_FADE_AT = -5.5
_FADE_WIDTH = 0.8
_WAVE_CENTRE = -2.0

# (ξ, count, the value of the first) ↦ the first `count` of a family
Polynomials = Callable[[Array, int, Array | float], Array]


def _product_points(axes: list[Array]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def _powers(xi: Array, count: int, first: Array | float) -> Array:
    """first · ξⁿ, along a new first axis."""
    values = np.empty((count, *xi.shape), np.result_type(xi, first))
    values[0] = first
    for n in range(count - 1):
        np.multiply(values[n], xi, out=values[n + 1])
    return values


def _hermite(xi: Array, count: int, first: Array | float) -> Array:
    """first · Hₙ(ξ)/2ⁿ, along a new first axis."""
    values = np.empty((count, *xi.shape), np.result_type(xi, first))
    values[0] = first
    values[1] = xi * first
    for n in range(1, count - 1):
        np.multiply(values[n], xi, out=values[n + 1])
        values[n + 1] -= n / 2 * values[n - 1]
    return values


class Sums(NamedTuple):
    """For each of P points, a sum of Q terms weight · exp(exponent) · φ(ξ)."""

    xi: Array
    """(D, P, Q)"""
    weights: Array
    exponents: Array


def _summed(sums: Sums, polynomials: Polynomials, counts: tuple[int, ...]) -> Array:
    """For φ = exp(−|ξ|²/2) times one polynomial for each axis, as (P, the degrees of all axes)."""
    xi, weights, exponents = sums
    weights = weights * np.exp(exponents - sum(axis * axis for axis in xi) / 2)
    first = polynomials(xi[0], counts[0], weights).transpose(1, 0, 2)
    if len(xi) == 1:
        return first.sum(axis=2)
    second = polynomials(xi[1], counts[1], 1.0).transpose(1, 2, 0)
    return (first @ second).reshape(len(weights), -1)


def by_real(product: Callable[[Array], Array], values: Array) -> Array:
    """A real linear map of the first axis. NumPy would make it complex, at four times the work."""
    columns = np.ascontiguousarray(values.reshape(len(values), -1))
    mapped = np.ascontiguousarray(product(columns.view(float)))
    return mapped.view(values.dtype).reshape(-1, *values.shape[1:])


def _along_each_axis(matrices: list[Array], values: Array) -> Array:
    """The matrices' Kronecker product, times the columns `values`."""
    values = matrices[0] @ values.reshape(matrices[0].shape[1], -1)
    if len(matrices) == 2:
        values = matrices[1] @ values.reshape(len(values), matrices[1].shape[1], -1)
    return values.reshape(-1, values.shape[-1])


class Bulk:
    """φ = exp(−|ξ|²/2) Σ cₐᵦ (iξ_z)ᵃ(iξᵥ)ᵇ/√(a! b!), for a + b up to a degree.

    So cₐᵦ = E hₐ(z)hᵦ(v), with h the orthonormal Hermite polynomials. They are listed by a + b. On
    a Gaussian target no moment depends on a higher one, so cutting the list changes none of them.
    """

    def __init__(self, size: int, degree: int, radius: float, spare: int) -> None:
        """Taylor coefficients come from Cauchy's integral, on a circle of this radius in each axis.

        With `spare` more points on it than the degree, the nearest alias is that much higher.
        """
        self._degree = degree
        every = _product_points([np.arange(degree + 1)] * size)
        totals = every.sum(axis=1)
        self._kept = np.argsort(totals, kind="stable")[: np.count_nonzero(totals <= degree)]
        self.powers = every[self._kept]
        self._norms = root_factorials(degree + 1)
        self._scales = 1j ** totals[self._kept] / self._norms[self.powers].prod(axis=1)

        count = degree + spare
        circle = radius * np.exp(2j * np.pi * np.arange(count) / count)
        self.points = _product_points([circle] * size)
        on_circle = 1 / (count * _powers(circle, degree + 1, np.exp(-(circle**2) / 2)))
        self._projections = [on_circle] * size

    def __len__(self) -> int:
        return len(self.powers)

    def summed(self, sums: Sums) -> Array:
        """For each term as φ, (P, terms)."""
        counts = (self._degree + 1,) * len(sums.xi)
        return _summed(sums, _powers, counts)[:, self._kept] * self._scales

    def coefficients(self, values: Array) -> Array:
        """Of each column of values at the `points`."""
        return _along_each_axis(self._projections, values)[self._kept] / self._scales[:, None]

    def of_start(self, z: float, v_mean: float) -> Array:
        """The coefficients of a point z, with v ~ N(v_mean, 1)."""
        n = np.arange(self._degree + 1)
        norms = self._norms
        axes = [np.polynomial.hermite_e.hermevander(z, self._degree)[0] / norms, v_mean**n / norms]
        return np.prod([axes[i][powers] for i, powers in enumerate(self.powers.T)], axis=0)


@cache
def _collocation(count: int) -> tuple[Array, Array, Array]:
    """The zeros, the factors that normalise `_hermite`, and the map from values to coefficients."""
    zeros = np.polynomial.hermite.hermgauss(count)[0]
    scales = math.sqrt(2) ** np.arange(count) / root_factorials(count)
    return zeros, scales, np.linalg.inv(_hermite(zeros, count, np.exp(-(zeros**2) / 2)).T * scales)


class Wave:
    """φ as a series of Hermite functions of ξ_z − ω and of ξᵥ, collocated at their zeros."""

    def __init__(self, frequency: float, counts: tuple[int, ...]) -> None:
        from scipy.special import ndtr

        self.frequency = frequency
        self._counts = counts
        self._centre = np.array([frequency, _WAVE_CENTRE])[: len(counts)]
        zeros, scales, self._projections = map(list, zip(*map(_collocation, counts), strict=True))
        self.points = self._centre + _product_points(zeros)
        self._scales = _product_points(scales).prod(axis=1)
        if len(counts) == 2:
            fade = ndtr((_WAVE_CENTRE + zeros[1] - _FADE_AT) / _FADE_WIDTH)
            self._projections[1] = self._projections[1] * fade

    def summed(self, sums: Sums) -> Array:
        """As for the bulk."""
        centred = sums._replace(xi=sums.xi - self._centre[:, None, None])
        return _summed(centred, _hermite, self._counts) * self._scales

    def coefficients(self, values: Array) -> Array:
        """As for the bulk."""
        return by_real(partial(_along_each_axis, self._projections), values)


def values_at(part: Bulk | Wave, xi: Array) -> Array:
    """Each term of a part at the points ξ, (P, D), as (P, terms)."""
    return part.summed(Sums(xi.T[:, :, None], np.ones(1), np.zeros(1)))
