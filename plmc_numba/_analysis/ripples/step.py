"""What a step does to a characteristic function, order by order in the ripples.

Around the Gaussian, a tableau reads y = Pw − Λr(y) and s′ = Ew − Rr(y), where r is the ripples'
force and w holds the state and the normals. With bₖ = −iξ·Rₖ for the k-th gradient call,

    exp(iξ·s′) = exp(iξ·Ew) [1 + Σ bₖ r(yₖ) + ½ (Σ bₖ r(yₖ))² + ⋯].

Since r is a sum of exponentials, each term is some E exp(iθ·w) = φ(θ on s) exp(−|θ on the
normals|²/2). Only the random times need quadrature, so the cost does not grow with ω at a given ωη.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from plmc_numba._analysis.ripples.bases import Bulk, Sums, Wave
from plmc_numba._schemes.theory.tableau import Tableau
from plmc_numba._simd.linking import Array

_TERMS_AT_ONCE = 2**11


class _Terms(NamedTuple):
    """At each of Q nodes, a factor times E exp(i(ξE + shift)·w).

    All is linear or quadratic in ξ, and is held by its coefficients of u = (ξ, 1).
    """

    on_state: Array
    """(D, D + 1, Q): θ on s."""
    exponents: Array
    """((D + 1)², Q): −|θ on the normals|²/2."""
    factors: Array
    """((D + 1)², Q)"""


def _terms(tableau: Tableau, shift: Array, first: Array, second: Array) -> _Terms:
    """The factor is the product of two linear functions of ξ, each (Q, D + 1)."""
    size = tableau.change.shape[1]
    theta = np.concatenate([tableau.change, shift[:, None]], axis=1)
    on_state = theta[:, :, :size] + np.eye(size + 1, size)
    on_normals = theta[:, :, size:]
    exponents = -on_normals @ on_normals.mT / 2
    factors = tableau.weights[:, None, None] * first[:, :, None] * second[:, None, :]
    return _Terms(on_state.T, *(each.reshape(len(each), -1).T for each in (exponents, factors)))


def _constant(tableau: Tableau, value: Array | float = 1.0) -> Array:
    linear = np.zeros((len(tableau.weights), tableau.change.shape[1] + 1))
    linear[:, -1] = value
    return linear


def _response(tableau: Tableau, call: int) -> Array:
    """ξ·R, as a linear function."""
    linear = _constant(tableau, 0.0)
    linear[:, :-1] = tableau.responses[:, :, call]
    return linear


def _pulled_back(terms: list[_Terms], source: Bulk | Wave, result: Bulk | Wave) -> Array:
    """The sum of the terms, from the coefficients of the source to those of the result."""
    on_state, exponents, factors = (np.concatenate(each, -1) for each in zip(*terms, strict=True))
    u = np.pad(result.points, ((0, 0), (0, 1)), constant_values=1)
    squares = (u[:, :, None] * u[:, None, :]).reshape(len(u), -1)
    # Few enough points at a time that their arrays stay in the cache.
    count = max(1, _TERMS_AT_ONCE // factors.shape[1])
    parts = (slice(first, first + count) for first in range(0, len(u), count))
    sums = (Sums(u[p] @ on_state, squares[p] @ factors, squares[p] @ exponents) for p in parts)
    return result.coefficients(np.concatenate([source.summed(each) for each in sums]))


class Step:
    """Each method gives a matrix, from the coefficients of one part to those of another."""

    def __init__(self, tableaux: list[Tableau]) -> None:
        self._tableaux = [tableau.around_gaussian(1.0) for tableau in tableaux]

    def without_ripples(self, part: Bulk | Wave) -> Array:
        terms = [
            _terms(t, np.zeros_like(t.change[:, 0]), _constant(t), _constant(t))
            for t in self._tableaux
        ]
        return _pulled_back(terms, part, part)

    def first_order(self, source: Bulk | Wave, result: Bulk | Wave, frequency: float) -> Array:
        """For the force exp(iωy), which takes a part at ω′ to one at ω′ − ω."""
        terms = [
            _terms(t, frequency * t.points[:, k], _response(t, k), _constant(t))
            for t in self._tableaux
            for k in range(t.points.shape[1])
            if t.responses[:, :, k].any()
        ]
        return -1j * _pulled_back(terms, source, result)

    def second_order(self, bulk: Bulk, result: Bulk | Wave, first: float, second: float) -> Array:
        """For two different forces, of these frequencies, that meet within one step.

        Besides the square above, each of the two can have moved the other's point, through Λ. That
        adds −iωΛ to its b.
        """
        terms = []
        for t in self._tableaux:
            for k, m in product(range(t.points.shape[1]), repeat=2):
                # Of two calls, only the earlier can move the other, so the two Λ have no product.
                one = _response(t, k) + _constant(t, second * t.coupling[:, m, k])
                other = _response(t, m) + _constant(t, first * t.coupling[:, k, m])
                if one.any() and other.any():
                    shift = first * t.points[:, k] + second * t.points[:, m]
                    terms.append(_terms(t, shift, one, other))
        return -_pulled_back(terms, bulk, result)
