"""`ExactLaw`, and its two kinds: from a Gaussian target's moments, and from a grid."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plmc_numba._analysis.grid.distances import Distances
from plmc_numba._analysis.grid.profile import Profile
from plmc_numba._analysis.grid.solver import METRICS, Resolved
from plmc_numba._analysis.mixture import Mixture
from plmc_numba._simd.linking import Array
from plmc_numba._targets.gaussian import Gaussian

# The expansion's relative error in W2 or √KL at the edge of its range: see the tests.
_ERROR_AT_THE_EDGE = 0.1


class _Value(NamedTuple):
    value: float
    error: float


def _values(distances: Distances, errors: Array) -> dict[str, _Value]:
    """The numbers alone, so that a law does not keep its matrices alive."""
    triples = zip(METRICS, distances, errors, strict=False)
    return {name: _Value(float(value), float(error)) for name, value, error in triples}


class ExactLaw:
    """The law of a chain's position, as `exact_law` returns it."""

    friction: float | None
    """The chain's; None if it is overdamped."""
    start: Array
    """Where the chain started, of shape (d,)."""
    mean: Array
    """Shape (d,)."""
    covariance: Array
    """Shape (d, d)."""
    bias: Array
    """The law's variance over the target's, less 1, along each of the target's eigen-directions."""
    w2_lower: float
    """The Bures distance: a lower bound on W2."""
    _on_grid: dict[str, _Value]

    def _distance(self, name: str) -> _Value:
        return self._on_grid[name]

    @property
    def spread(self) -> Array:
        """On a Gaussian target, Cov(δᵢ, δⱼ) with δⱼ = λⱼ Var(xⱼ | random times) − 1: (d, d)."""
        raise AttributeError("spread is defined on a Gaussian target only")

    @property
    def in_range(self) -> bool:
        """False if `w2`, `kl` and `tv` come from an expansion that is outside its range."""
        return True

    @property
    def w2(self) -> float:
        """W2 to the target, not squared."""
        return self._distance("w2").value

    @property
    def kl(self) -> float:
        """KL(law ‖ target)."""
        return self._distance("kl").value

    @property
    def tv(self) -> float:
        """Total variation, between 0 and 1."""
        return self._distance("tv").value

    @property
    def w2_error(self) -> float:
        """The numerical error of `w2`: on a grid, its change when everything was refined."""
        return self._distance("w2").error

    @property
    def kl_error(self) -> float:
        """Likewise of `kl`."""
        return self._distance("kl").error

    @property
    def tv_error(self) -> float:
        """Likewise of `tv`. For an expansion, the standard error of its quadrature."""
        return self._distance("tv").error

    def __repr__(self) -> str:
        return (
            f"ExactLaw(w2={self.w2:.4g} +/- {self.w2_error:.1g}, w2_lower={self.w2_lower:.4g}, "
            f"kl={self.kl:.4g}, in_range={self.in_range})"
        )


class GridLaw(ExactLaw):
    def __init__(
        self, profile: Profile, distances: Distances, errors: Array, friction: float
    ) -> None:
        self._on_grid, self.friction = _values(distances, errors), friction or None
        mean, variance = distances.mean, distances.variance
        self.start, self.mean = np.array([profile.start]), np.array([profile.start + mean])
        self.covariance, self.bias = (
            np.array([[variance]]),
            np.array([variance / profile.sd**2 - 1]),
        )
        self.w2_lower = min(self.w2, math.hypot(mean - profile.mean, variance**0.5 - profile.sd))


class GaussianLaw(ExactLaw):
    """With random midpoints the law is a mixture of Gaussians. Then `covariance`, `spread` and
    `w2_lower` are still exact, while `w2`, `kl` and `tv` are expansions, unless a grid gave them.
    They are NaN if the fourth moments are infinite.
    """

    def __init__(
        self,
        target: Gaussian,
        groups: Array,
        mixture: Mixture,
        friction: float,
        on_grid: Resolved | None,
    ) -> None:
        self._target, self._groups, self._mixture = target, groups, mixture
        self._on_grid = _values(on_grid.distances, on_grid.errors) if on_grid else {}
        self.friction, self.start, self.mean = friction or None, target.mean, target.mean
        self.bias, self.w2_lower = mixture.bias[groups], mixture.bures

    @cached_property
    def covariance(self) -> Array:  # type: ignore[override]
        variances, axes = (1 + self.bias) / self._target._eigenvalues, self._target._axes
        return np.diag(variances) if axes is None else axes * variances @ axes.T

    @property
    def spread(self) -> Array:
        spread, groups = self._mixture.spread, self._groups
        return np.zeros((len(groups),) * 2) if spread is None else spread[np.ix_(groups, groups)]

    @property
    def in_range(self) -> bool:
        return bool(self._on_grid) or self._mixture.in_range

    def _distance(self, name: str) -> _Value:
        mixture = self._mixture
        if self._on_grid:
            return super()._distance(name)
        if not mixture.finite:
            return _Value(math.nan, math.nan)
        if name == "tv":
            return _Value(*mixture.tv)
        value, power = (mixture.w2, 1) if name == "w2" else (mixture.kl, 2)
        share = mixture.share_of_range
        return _Value(value, share and power * _ERROR_AT_THE_EDGE * share * value)
