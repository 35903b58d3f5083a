"""Distances on a Gaussian target for a chain that starts off its mean.

Among equal eigenvalues, turn the axes so that the start lies along one. Given the random times, the
chain's mean on that axis is m, in the target's sds. Its average moves the law, and its covariance
adds to the law's, between those axes only. Both are exact here. What m's dependence on δ adds to
the higher Hermite terms is left out, and bounded by `omitted_share`.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from plmc_numba._analysis.gaussian.mixture import (
    MAX_SPREAD_NORM,
    Mixture,
    bures_from_target,
    sobol_replicates,
)
from plmc_numba._simd.linking import Array


@lru_cache(maxsize=4)
def _nodes(counts: tuple[int, ...]) -> tuple[Array, Array]:
    """Fixed quasi-random values of z on each group's first axis, and of Σz² on its others."""
    from scipy import special

    first, others = np.split(sobol_replicates(2 * len(counts)), 2, axis=2)
    freedom = np.array(counts) - 1
    return special.ndtri(first), (freedom > 0) * special.chdtri(np.maximum(freedom, 1), others)


@dataclass(frozen=True)
class DisplacedMixture(Mixture):
    shift: Array
    """E m for each distinct eigenvalue."""
    shift_covariance: Array | None
    """None without random times."""

    @cached_property
    def _added(self) -> Array:
        """The eigenvalues of Cov(m), in units of the conditional variances."""
        if self.shift_covariance is None:
            return np.zeros(1)
        sds = np.sqrt(np.maximum(1 + self.bias, 1e-300))
        return np.linalg.eigvalsh(self.shift_covariance / np.outer(sds, sds)).clip(0)

    @cached_property
    def share_of_range(self) -> float:
        return max(super().share_of_range, float(np.linalg.norm(self._added)) / MAX_SPREAD_NORM)

    @property
    def from_the_mean(self) -> tuple[float, float]:
        return float(self.shift**2 @ (1 / self.curvatures)), float(self.shift @ self.shift / 2)

    @property
    def skew_bound(self) -> float:
        """On the norm of Cov(mᵢ, δⱼ), by Cauchy–Schwarz."""
        return 0.0 if self.spread is None else math.sqrt(self._added.sum() * self._spread_norm)

    @cached_property
    def bures(self) -> float:
        moved = self.from_the_mean[0]
        if self.shift_covariance is None:
            return math.sqrt(super().bures ** 2 + moved)
        others = (self.counts - 1) @ (self._sd_gaps**2 / self.curvatures)
        first = bures_from_target(np.diag(1 + self.bias) + self.shift_covariance, self.curvatures)
        return math.sqrt(moved + others + first**2)

    @cached_property
    def kl(self) -> float:
        centred = super().kl + self.from_the_mean[1]
        if self.shift_covariance is None or math.isinf(centred):
            return float(centred)
        return float(centred + (np.trace(self.shift_covariance) - np.log1p(self._added).sum()) / 2)

    def _tv_nodes(self) -> tuple[Array, Array]:
        z, others = _nodes(tuple(self.counts.tolist()))
        delta = self.bias
        gaps = z - self.shift
        log_ratio = others @ (delta / (1 + delta)) - self.counts @ np.log1p(delta)
        if self.shift_covariance is None:
            scaled = gaps / (1 + delta)
        else:
            scaled = gaps @ np.linalg.inv(np.diag(1 + delta) + self.shift_covariance)
        log_ratio += (z**2 - gaps * scaled).sum(axis=2) - np.log1p(self._added).sum()
        return log_ratio / 2, others + gaps**2 - self.counts
