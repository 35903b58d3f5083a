"""Distances from the target to a mixture of Gaussians, from the mixture's first two moments.

The density ratio is that of the Gaussian with the same covariance, times 1 + its fourth-order
Hermite terms. Without random times those terms vanish, and every formula here is exact.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from plmc_numba._simd.linking import Array

# Inside these limits on Cov(δ) the expansion is good to a few per cent: see the tests.
_MAX_SPREAD = 0.02
MAX_SPREAD_NORM = 0.25
_REPLICATES = 8
_NODES = 2048


def sobol_replicates(dim: int) -> Array:
    """Fixed, independently scrambled sets of points in the unit cube: (replicate, node, dim)."""
    from scipy.stats import qmc

    sobol = (qmc.Sobol(dim, bits=52, rng=seed) for seed in range(_REPLICATES))
    return np.stack([sequence.random(_NODES) for sequence in sobol])


@lru_cache(maxsize=4)
def _chi_square_nodes(counts: tuple[int, ...]) -> Array:
    """Fixed quasi-random values of Σz² − count, for each group of equal eigenvalues."""
    from scipy import special

    uniforms = sobol_replicates(len(counts))
    if max(counts) == 1:
        return special.ndtri(uniforms / 2) ** 2 - 1
    return special.chdtri(np.array(counts), uniforms) - counts


def bures_from_target(covariance: Array, curvatures: Array) -> float:
    """W2 from N(0, diag(1/λ)) to a centred Gaussian, whose covariance is in the former's sds.

    It is the least distance between square roots, where a difference of traces would lose digits.
    """
    values, vectors = np.linalg.eigh(covariance)
    sds = curvatures**-0.5
    root = sds[:, None] * vectors * np.sqrt(values.clip(0))
    left, _, right = np.linalg.svd(sds[:, None] * root)
    return float(np.linalg.norm(root @ right.T @ left.T - np.diag(sds)))


@dataclass(frozen=True)
class Mixture:
    curvatures: Array
    counts: Array
    bias: Array
    spread: Array | None

    @cached_property
    def _relative_spread(self) -> Array:
        """Cov(δ) in units of the mixture's own variances."""
        return self.spread / np.outer(1 + self.bias, 1 + self.bias)

    @cached_property
    def _spread_norm(self) -> float:
        return float(np.sqrt(self.counts @ self._relative_spread**2 @ self.counts))

    @cached_property
    def _sd_gaps(self) -> Array:
        return self.bias / (np.sqrt(np.maximum(1 + self.bias, 0)) + 1)

    def _hermite_sum(self, spread: Array, weights: Array) -> float:
        """Σ over i < j of c²w, plus Σ over j of (3/2) c²w."""
        terms = spread**2 * weights
        return float(self.counts @ terms @ self.counts / 2 + self.counts @ np.diag(terms))

    @cached_property
    def share_of_range(self) -> float:
        """0 where the formulas are exact, and 1 at the edge of the expansion's range."""
        if self.spread is None:
            return 0.0
        with np.errstate(over="ignore", invalid="ignore"):
            norm = self._spread_norm
            return float(
                np.max([norm / MAX_SPREAD_NORM, self._relative_spread.max() / _MAX_SPREAD])
            )

    @property
    def from_the_mean(self) -> tuple[float, float]:
        """The parts of W2² and of KL that the law's mean gives, which are exact."""
        return 0.0, 0.0

    @property
    def skew_bound(self) -> float:
        """On the third-order Hermite terms, which the formulas leave out."""
        return 0.0

    @property
    def omitted_share(self) -> float:
        """What those terms could add to W2, √KL and TV, as a share."""
        if not (self.skew_bound and 0 < self.kl < math.inf):
            return 0.0
        # They add ¼ Σ Cov(mᵢ, δⱼ)² to KL.
        return math.sqrt(1 + self.skew_bound**2 / (4 * self.kl)) - 1

    @property
    def finite(self) -> bool:
        """Whether the fourth moments are."""
        return self.spread is None or bool(np.abs(self.spread).max() < 1e100)

    @property
    def in_range(self) -> bool:
        return self.share_of_range <= 1

    @cached_property
    def bures(self) -> float:
        return math.sqrt(self.counts @ (self._sd_gaps**2 / self.curvatures))

    @cached_property
    def w2(self) -> float:
        if self.spread is None:
            return self.bures
        weights = 1 / (8 * np.add.outer(self.curvatures, self.curvatures))
        return math.sqrt(self.bures**2 + self._hermite_sum(self.spread, weights))

    @cached_property
    def kl(self) -> float:
        """KL(mixture ‖ target) = KL(its Gaussian ‖ target) + KL(mixture ‖ its Gaussian)."""
        delta = self.bias
        if delta.min() <= -1:
            return math.inf
        series = delta**2 * (1 / 2 - delta * (1 / 3 - delta * (1 / 4 - delta / 5)))
        gaussian = self.counts @ np.where(abs(delta) < 1e-3, series, delta - np.log1p(delta)) / 2
        if self.spread is None:
            return float(gaussian)
        return float(gaussian) + self._hermite_sum(self._relative_spread, np.array(1 / 8))

    def _tv_nodes(self) -> tuple[Array, Array]:
        """At draws from the target: the log ratio of the law's Gaussian, and Σz² − count."""
        delta = self.bias
        counts = self.counts
        excess = _chi_square_nodes(tuple(counts.tolist()))
        return ((excess + counts) @ (delta / (1 + delta)) - counts @ np.log1p(delta)) / 2, excess

    @cached_property
    def tv(self) -> tuple[float, float]:
        """E(1 − ratio)₊ under the target by quasi-Monte Carlo, and its standard error."""
        delta = self.bias
        counts = self.counts
        if delta.min() <= -1:
            return 1.0, 0.0
        replicates = []
        for log_ratio, excess in zip(*self._tv_nodes(), strict=True):
            change = np.expm1(np.minimum(log_ratio, 50))
            if self.spread is not None:
                own = (excess - counts * delta) / (1 + delta)
                c = self._relative_spread
                hermite = np.einsum("ni,ni->n", own @ c, own) - (4 * own + 2 * counts) @ np.diag(c)
                change += (1 + change) * hermite / 8
            replicates.append(np.clip(-change, 0, 1).mean())
        return float(np.mean(replicates)), float(np.std(replicates, ddof=1) / _REPLICATES**0.5)
