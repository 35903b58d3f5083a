"""How random times, which all coordinates share, correlate two of them.

Let P_τ be a step given its times τ, P its mean, and p the stationary law of one coordinate. Two
coordinates have the law p⊗p + C, where to leading order

    C = P C Pᵀ + Cov_τ(P_τ p),        so        C = Σₙ Pⁿ Cov_τ(P_τ p) (Pⁿ)ᵀ.

The positions' part of C is π⊗π Σ cₐᵦ φₐ⊗φᵦ. The φₐ are the orthonormal eigenfunctions of the
overdamped generator, with rates μₐ, since those are orthogonal in W2 as well as in KL.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from plmc_numba._analysis.grid.discretisation import Discretisation, Levels, Solution
from plmc_numba._analysis.grid.profile import Profile
from plmc_numba._errors import Unresolved
from plmc_numba._schemes.configured import ConfiguredScheme
from plmc_numba._schemes.theory.tableau import Tableau
from plmc_numba._schemes.theory.traced.transition import Frozen, Stages
from plmc_numba._schemes.theory.transition import Quadrature
from plmc_numba._simd.linking import Array

# Directions of the source with less than this share of its variance are dropped, and all past
# this many.
_NEGLIGIBLE = 1e-4
_MOST_SOURCES = 8
# Dividing by √π would blow up rounding error where the density is below this share of its peak.
_FAINT = 1e-9
# The grid's upper wavenumbers hold only noise.
_SHARE_OF_MODES = 0.75


class PairTerm(NamedTuple):
    matrix: Array
    """c"""
    rates: Array
    """μ"""
    positions: Array
    functions: Array
    """φ at the positions, one a column."""

    @property
    def norm(self) -> float:
        return float(np.linalg.norm(self.matrix))


def has_random_times(method: ConfiguredScheme) -> bool:
    tableaux = method.tableaux(Quadrature(0.0, 0.0, 1.0, 0))
    return sum(len(tableau.weights) for tableau in tableaux) > 1


def _changes(
    solution: Solution, method: ConfiguredScheme, quadrature: Quadrature
) -> tuple[Array, Array]:
    """The weights of the nodes τ, and P_τ p less the frozen step at each, as (τ, node, mode)."""
    evolution = solution.evolution
    tableaux = method.tableaux(quadrature)
    # Any step that does not depend on τ will do.
    frozen = Frozen.of(tableaux[0]._replace(weights=np.ones(len(tableaux[0].weights))))
    steps = []
    for tableau in tableaux:
        for node in range(len(tableau.weights)):
            step = Tableau(np.ones(1), *(field[node : node + 1] for field in tableau[1:]))
            stages = Stages(step, frozen, quadrature)
            steps.append(partial(stages.beyond_frozen, solution.profile.slope))
    weights = np.concatenate([tableau.weights for tableau in tableaux])
    return weights, evolution.operator.changes_by(steps, evolution.limit)


def _covariance_terms(
    solution: Solution, method: ConfiguredScheme, quadrature: Quadrature
) -> tuple[Array, Array]:
    """Cov_τ(P_τ p) as Σ weight · u uᵀ, where weights can be negative."""
    weights, changes = _changes(solution, method, quadrature)
    mean = np.tensordot(weights, changes, 1)
    if not method.definition.needs.k:
        return weights, changes - mean
    # PLMC's series for the mean square stops at n midpoints. Two factors of the mean then have
    # n − 1 at most, so the square m mᵀ of that shorter series is the one to subtract.
    shorter = quadrature._replace(series=quadrature.series - 1)
    m = np.tensordot(*_changes(solution, method, shorter), 1)
    rest = mean - m
    return np.append(weights, [0.5, -0.5]), np.concatenate([changes - m, [m + rest, m - rest]])


def _principal_terms(weights: Array, terms: Array, whitening: Array) -> tuple[Array, Array]:
    """The same sum, in a few terms."""
    whitened = (terms * whitening[:, None]).reshape(len(terms), -1)
    amounts, sizes, directions = np.linalg.svd(whitened, full_matrices=False)
    variances, turn = np.linalg.eigh((amounts * sizes).T * weights @ (amounts * sizes))
    kept = np.argsort(-np.abs(variances))[:_MOST_SOURCES]
    kept = kept[np.abs(variances[kept]) >= _NEGLIGIBLE * abs(variances[kept[0]])]
    sources = (turn[:, kept].T @ directions).reshape(len(kept), *terms.shape[1:])
    return variances[kept], sources / whitening[:, None]


def _eigenfunctions(profile: Profile, x: Array) -> tuple[Array, Array]:
    """The rates, and each φ√π as a unit vector, without the constant.

    They solve −ψ″ + (f′²/4 − f″/2)ψ = μψ, here with the second derivative of sinc interpolation.
    """
    from scipy.linalg import toeplitz

    spacing = x[1] - x[0]
    n = np.arange(1, len(x))
    kinetic = toeplitz(np.append(math.pi**2 / 3, 2 * (-1.0) ** n / n**2)) / spacing**2
    nudge = 1e-4 * spacing
    curvature = (profile.slope(x + nudge) - profile.slope(x - nudge)) / (2 * nudge)
    rates, vectors = np.linalg.eigh(kinetic + np.diag(profile.slope(x) ** 2 / 4 - curvature / 2))
    kept = slice(1, int(_SHARE_OF_MODES * len(x)))
    return rates[kept], vectors[:, kept]


def _grid(profile: Profile, method: ConfiguredScheme, level: int) -> Discretisation:
    levels = Levels(spacing=level, modes=level, nodes=level, series=level // 2)
    return Discretisation(profile, method, levels, None, 0.0)


def pair_work(profile: Profile, method: ConfiguredScheme, level: int) -> float:
    return 3 * _grid(profile, method, level).work


def pair_term(profile: Profile, method: ConfiguredScheme, level: int) -> PairTerm:
    grid = _grid(profile, method, level)
    solution = grid.solve()
    if not math.isfinite(solution.after(None).w2):
        raise Unresolved("the grid for a pair of coordinates is too coarse at this step")
    x = solution.evolution.operator.grid.x
    target = np.exp(profile.log_density(x)) * (x[1] - x[0])
    whitening = 1 / np.sqrt(target + _FAINT * target.max())
    rates, vectors = _eigenfunctions(profile, x)
    functions = (np.sqrt(target) * whitening**2)[:, None] * vectors

    terms = _covariance_terms(solution, method, grid.quadrature)
    variances, sources = _principal_terms(*terms, whitening)
    matrix = np.zeros((len(rates), len(rates)))
    for variance, source in zip(variances, sources, strict=True):
        matrix += variance * solution.evolution.summed_squares(source, functions)
    return PairTerm(matrix, rates, x, functions)
