"""Total variation between a law with nearly independent coordinates and a product target."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from plmc_numba._analysis.grid.distances import Densities
from plmc_numba._analysis.products.pairs import PairTerm
from plmc_numba._simd.linking import Array

# The integral over t is a trapezoid rule in log t, from here to this many times 1/sd(log ratio).
_FIRST_T = 1e-3
_LAST_T = 300.0
_NODES_AN_E_FOLD = 8
_MOST_POINTS = 4096
# Coordinates are counted in bins between these normal scores of the target, in this many draws.
_SCORES = np.linspace(-5.5, 5.5, 63)
_DRAWS = 2**15
_MOST_DIRECTIONS = 4


class Factor(NamedTuple):
    """Some coordinates that have the same law."""

    densities: Densities
    count_of_coordinates: int


def _masses_and_logs(densities: Densities) -> tuple[Array, Array, Array]:
    """Positions, the target's masses there, and the log of the law's ratio to it."""
    stride = math.ceil(len(densities.x) / _MOST_POINTS)
    x, law, target = (each[::stride] for each in densities)
    # Far out, the law is noise of either sign. Cut off at 0, its logarithm would outweigh the rest.
    law = np.abs(law)
    ratio = np.maximum(law * (target.sum() / law.sum()) / target, 1e-300)
    return x, target / target.sum(), np.log(ratio)


def of_independent(factors: Sequence[Factor], kl: float) -> float:
    """With M(s) = E_π ρˢ for the density ratio ρ, which multiplies over coordinates,

    TV = (1/π) ∫₀^∞ (1 − Re M(½ + it))/(¼ + t²) dt.
    """
    last = _LAST_T / min(math.sqrt(kl), 1.0)
    count = math.ceil(_NODES_AN_E_FOLD * math.log(last / _FIRST_T))
    t = np.geomspace(_FIRST_T, last, count)
    s = 0.5 + 1j * t
    log_moment = np.zeros(len(t), complex)
    for densities, n_coordinates in factors:
        _, masses, logs = _masses_and_logs(densities)
        # E(ρ − 1) is 0, and taking it out keeps the digits of what is left.
        excess = np.expm1(np.outer(s, logs)) @ masses - s * (np.expm1(logs) @ masses)
        modulus = np.log1p(np.maximum(2 * excess.real + np.abs(excess) ** 2, -1 + 1e-16)) / 2
        log_moment += n_coordinates * (np.minimum(modulus, 0.0) + 1j * np.angle(1 + excess))
    shortfall = -np.expm1(log_moment).real
    middle = np.trapezoid(t * shortfall / (0.25 + t**2), np.log(t))
    return min(float(4 * _FIRST_T * shortfall[0] + middle + 1 / last) / math.pi, 1.0)


@lru_cache(maxsize=8)
def _draws(n_coordinates: int, seed: int) -> tuple[Array, Array, Array]:
    """Fixed draws from the target: the bins' chances, the excess counts in them, and normals."""
    from scipy.special import ndtr

    chances = np.diff(ndtr(_SCORES), prepend=0.0, append=1.0)
    rng = np.random.default_rng(seed)
    counts = rng.multinomial(n_coordinates, chances, _DRAWS) - n_coordinates * chances
    return chances, counts, rng.standard_normal(_DRAWS)


def with_pairs(
    factors: Sequence[Factor], pairs: PairTerm, dim: int, without: float
) -> tuple[float, float]:
    """TV with the pair term, given that `without` it; and its 95% margin from Monte Carlo.

    For each eigenfunction ψ of c, with e = d times its eigenvalue, U = Σψ(xⱼ)/√d has variance
    1 + e. That adds ½[(U² − Σψ(xⱼ)²/d + 1) e/(1 + e) − log(1 + e)] to the log ratio.
    """
    from scipy.special import ndtr

    values, vectors = np.linalg.eigh(pairs.matrix)
    largest = np.argsort(-values)[:_MOST_DIRECTIONS]
    gains = dim * np.maximum(values[largest], 0.0)
    directions = (pairs.functions @ vectors[:, largest]).T

    log_ratio = np.zeros(_DRAWS)
    sums, squares = np.zeros((2, _DRAWS, len(gains)))
    for seed, (densities, n_coordinates) in enumerate(factors):
        x, masses, logs = _masses_and_logs(densities)
        chances, counts, normals = _draws(n_coordinates, seed)
        bins = np.searchsorted(ndtr(_SCORES), np.cumsum(masses) - masses / 2)
        averaging = masses * (bins == np.arange(len(chances))[:, None])
        averaging /= np.maximum(averaging.sum(axis=1, keepdims=True), 1e-300)

        mean = masses @ logs
        binned = averaging @ logs
        # What varies within a bin, as a ripple does, is taken to be Gaussian.
        within = masses @ (logs - binned[bins]) ** 2
        log_ratio += n_coordinates * mean + counts @ binned
        log_ratio += math.sqrt(n_coordinates * within) * normals

        psi = np.array([np.interp(x, pairs.positions, each) for each in directions]).T
        own_mean = (masses * np.expm1(logs)) @ psi
        psi = averaging @ psi
        psi -= chances @ psi
        scales = np.sqrt(chances @ psi**2)
        sums += (counts @ psi - n_coordinates * own_mean) / scales
        squares += counts @ (psi / scales) ** 2
    quadratic = (sums**2 - squares) / dim
    added = (quadratic * gains / (1 + gains) - np.log1p(gains)).sum(axis=1) / 2

    alone, together = (-np.expm1(np.minimum(each, 0.0)) for each in (log_ratio, log_ratio + added))
    # By squares, since a ratio would multiply the noise in `without` where the pairs dominate.
    value = math.sqrt(max(without**2 + together.mean() ** 2 - alone.mean() ** 2, 1e-300))
    spread = np.std(together.mean() * together - alone.mean() * alone) / value
    return value, float(1.96 * spread / math.sqrt(_DRAWS))
