"""Distances in d dimensions, from the coordinates' own laws and the pair term c.

Independent coordinates add in W2² and in KL. Shared times leave each coordinate as it is, but
inflate the sums Σⱼ φₐ(xⱼ)/√d, whose covariance becomes I + e with e = √(d(d − 1)) c. Those sums are
nearly Gaussian, so they add the Bures distance and the KL between two Gaussians. For a small e,

    W2² ≈ d W2²(1) + ½ d(d − 1) Σ cₐᵦ²/(μₐ + μᵦ),        KL ≈ d KL(1) + ¼ d(d − 1) Σ cₐᵦ².
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from plmc_numba._analysis.gaussian.mixture import bures_from_target
from plmc_numba._analysis.grid.distances import UNKNOWN, Distances
from plmc_numba._analysis.products import variation
from plmc_numba._analysis.products.pairs import PairTerm
from plmc_numba._simd.linking import Array

# On ‖c‖. For a Gaussian it is half of Var δ, which has the same limit.
MAX_PAIR_NORM = 0.01
# The relative error of the pair term at the edge of its range, and for each unit of a coordinate's
# own √KL: at stationarity, where c is measured against π in place of p, and on the way there.
_AT_THE_EDGE = 0.1
_FOR_BIAS = 3.0
_FOR_TRANSIENT = 10.0
# Once e passes 1 the sums' skew matters. Its relative effect, for each relaxation time in a step.
_FOR_SKEW = 0.25
# Of the quadrature for TV.
_TV_ACCURACY = 2e-3


class Sums:
    """What the pair term adds in `dim` dimensions."""

    def __init__(self, pairs: PairTerm, dim: int) -> None:
        self.pairs = pairs
        self._excess = math.sqrt(dim * (dim - 1.0)) * pairs.matrix

    @cached_property
    def gains(self) -> Array:
        """The eigenvalues of e. A negative one is an artefact of PLMC's series."""
        return np.linalg.eigvalsh(self._excess).clip(0)

    @cached_property
    def w2(self) -> float:
        values, vectors = np.linalg.eigh(self._excess)
        excess = vectors * values.clip(0) @ vectors.T
        return bures_from_target(np.eye(len(excess)) + excess, self.pairs.rates)

    @cached_property
    def kl(self) -> float:
        gains = self.gains
        series = gains**2 * (1 / 2 - gains / 3)
        return float(np.where(gains < 1e-4, series, gains - np.log1p(gains)).sum() / 2)

    @property
    def in_range(self) -> bool:
        return self.pairs.norm <= MAX_PAIR_NORM

    def model_error(self, own_kl: float, relative_step: float, stationary: bool) -> float:
        """Relative to `w2` and to the root of `kl`."""
        error = _AT_THE_EDGE * self.pairs.norm / MAX_PAIR_NORM
        error += _FOR_SKEW * relative_step * min(self.gains.max(), 1.0)
        return error + min((_FOR_BIAS if stationary else _FOR_TRANSIENT) * math.sqrt(own_kl), 1.0)


class Product:
    """`counts` coordinates have each of the laws in `parts`. `sums` is None for fixed times.

    `own_errors` has each part's in W2, KL and TV, and `pair_error` is relative to the pair term.
    """

    def __init__(
        self,
        parts: Sequence[Distances],
        counts: Array,
        sums: Sums | None,
        own_errors: Array,
        pair_error: float,
    ) -> None:
        self.parts = parts
        self.sums = sums
        self._counts = counts
        own_w2 = np.array([part.w2 for part in parts])
        pair_w2, pair_kl = (sums.w2, sums.kl) if sums else (0.0, 0.0)
        self._own_kl = float(counts @ [part.kl for part in parts])
        self.w2 = math.sqrt(counts @ own_w2**2 + pair_w2**2)
        self.kl = self._own_kl + pair_kl

        growth = (1 + pair_error) ** 2
        most_w2 = math.sqrt(counts @ (own_w2 + own_errors[:, 0]) ** 2 + growth * pair_w2**2)
        kl_error = counts @ own_errors[:, 1] + (growth - 1) * pair_kl
        self.errors = np.array([most_w2 - self.w2, kl_error, math.nan])
        """TV's comes with `tv`."""

    @cached_property
    def tv(self) -> tuple[float, float]:
        """The value and its error."""
        if math.isinf(self._own_kl):
            return 1.0, 0.0
        factors = [
            variation.Factor(part.densities, int(count))
            for part, count in zip(self.parts, self._counts, strict=True)
        ]
        value = variation.of_independent(factors, self._own_kl)
        margin = 0.0
        if self.sums:
            value, margin = variation.with_pairs(
                factors, self.sums.pairs, self._counts.sum(), value
            )
        value = min(value, 1.0)
        # The laws' own errors move TV about as much as they move √KL.
        relative = _TV_ACCURACY + math.sqrt(1 + self.errors[1] / self.kl) - 1
        return value, min(relative * value + margin, 1.0)

    def distances(self, with_tv: bool) -> Distances:
        if math.isnan(self.w2):
            return UNKNOWN
        tv = self.tv[0] if with_tv else math.nan
        bures = math.sqrt(self._counts @ [part.bures**2 for part in self.parts])
        return UNKNOWN._replace(w2=self.w2, kl=self.kl, tv=tv, bures=bures)
