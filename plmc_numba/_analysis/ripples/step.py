"""What a step does to a characteristic function, order by order in the ripples.

Around the Gaussian, a tableau reads y = Pw − Λr(y) and s′ = Ew − Rr(y), where r is the ripples'
force and w holds the state and the normals. With bₖ = −iξ·Rₖ for the k-th gradient call,

    exp(iξ·s′) = exp(iξ·Ew) [1 + Σ bₖ r(yₖ) + ½ (Σ bₖ r(yₖ))² + ⋯].

Since r is a sum of exponentials, each term is some E exp(iθ·w) = φ(θ on s) exp(−|θ on the
normals|²/2). Only the random times need quadrature, so the cost does not grow with ω at a given ωη.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import product

import numpy as np

from plmc_numba._analysis.ripples.bases import Bulk, Wave
from plmc_numba._schemes.theory.tableau import Tableau
from plmc_numba._simd.linking import Array

_FLOATS_AT_ONCE = 2**13


def _pieces(tableaux: list[Tableau], n_points: int) -> Iterator[Tableau]:
    """Few enough quadrature nodes at a time that their arrays stay in the cache."""
    width = max(8, _FLOATS_AT_ONCE // n_points)
    for tableau in tableaux:
        for first in range(0, len(tableau.weights), width):
            yield Tableau(*(field[first : first + width] for field in tableau))


def _pulled_back(
    tableau: Tableau, source: Bulk | Wave, xi: Array, shift: Array | float, factor: Array | float
) -> Array:
    """The mean over the times of factor · E exp(i(ξE + shift)·w), for each term of the source."""
    size = xi.shape[1]
    theta = np.tensordot(xi, tableau.change, (1, 1)) + shift
    on_normals = theta[:, :, size:]
    weights = tableau.weights * factor * np.exp(-np.einsum("pqn,pqn->pq", *[on_normals] * 2) / 2)
    return source.mean_values(theta[:, :, :size] + xi[:, None], weights)


class Step:
    """Each method gives a matrix, from the coefficients of one part to those of another."""

    def __init__(self, tableaux: list[Tableau]) -> None:
        self._tableaux = [tableau.around_gaussian(1.0) for tableau in tableaux]

    def without_ripples(self, part: Bulk | Wave) -> Array:
        pieces = _pieces(self._tableaux, len(part.points))
        terms = (_pulled_back(t, part, part.points, 0.0, 1.0) for t in pieces)
        return part.coefficients(reduce(np.add, terms))

    def first_order(self, source: Bulk | Wave, result: Bulk | Wave, frequency: float) -> Array:
        """For the force exp(iωy), which takes a part at ω′ to one at ω′ − ω."""
        xi = result.points
        terms = (
            _pulled_back(t, source, xi, frequency * t.points[:, k], xi @ t.responses[:, :, k].T)
            for t in _pieces(self._tableaux, len(xi))
            for k in range(t.points.shape[1])
            if t.responses[:, :, k].any()
        )
        return -1j * result.coefficients(reduce(np.add, terms))

    def second_order(self, bulk: Bulk, result: Bulk | Wave, first: float, second: float) -> Array:
        """For two different forces, of these frequencies, that meet within one step.

        Besides the square above, each of the two can have moved the other's point, through Λ.
        """
        xi = result.points
        values = np.zeros((len(xi), len(bulk)), complex)
        for t in _pieces(self._tableaux, len(xi)):
            b = -1j * np.einsum("pd,qdk->kpq", xi, t.responses)
            for k, m in product(range(len(b)), repeat=2):
                factor = b[k] * b[m]
                factor -= 1j * first * t.coupling[:, k, m] * b[k]
                factor -= 1j * second * t.coupling[:, m, k] * b[m]
                if factor.any():
                    shift = first * t.points[:, k] + second * t.points[:, m]
                    values += _pulled_back(t, bulk, xi, shift, factor)
        return result.coefficients(values)
