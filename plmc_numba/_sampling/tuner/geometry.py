"""Learn coordinates in which a target is close to N(0, I), from states and their gradients.

For a Gaussian, Cov(∇f) is the inverse of Cov(x). So the preconditioner is chosen to make the two
covariances equal, which minimises the Fisher divergence from N(0, I), as in nutpie. That is exact
for a Gaussian whatever the states, so it works before the chains have mixed.

Directions are always found on one half of the chains and measured on the other. Found and measured
on the same states, the noise of many dimensions would pass for shape.
"""

from typing import NamedTuple

import numpy as np

from plmc_numba._geometry.preconditioner import Preconditioner
from plmc_numba._simd.linking import Array

# One window changes no scale by more than this factor, since the states say little so far away.
_MOST_RESCALING = 30.0
# The low-rank form has at most this many axes, and drops those that stretch by less than this.
_MOST_AXES = 64
_LEAST_STRETCH = 1.25
_POWER_ITERATIONS = 12
_RIDGE = 1e-10


class Cloud(NamedTuple):
    """States z and gradients ∇f in the coordinates of `by`, each (chain, state, dim)."""

    by: Preconditioner
    z: Array
    g: Array

    def seen_by(self, other: Preconditioner) -> "Cloud":
        offsets = self.by.offsets(self.z) + (self.by.centre - other.centre)
        gradients = other.whiten_gradients(self.by.restore_gradients(self.g))
        return Cloud(other, other.whiten_offsets(offsets), gradients)


def _centred(values: Array) -> Array:
    rows = values.reshape(-1, values.shape[-1])
    return rows - rows.mean(axis=0)


def _halves(values: Array) -> tuple[Array, Array]:
    return _centred(values[: len(values) // 2]), _centred(values[len(values) // 2 :])


def _sizes(rows: Array) -> Array:
    return np.sqrt(np.einsum("nd,nd->d", rows, rows) / len(rows))


def _balance(z: Array, g: Array) -> Array:
    """For centred columns, the scale that gives the states and the gradients one spread."""
    ratios = np.nan_to_num(np.sqrt(_sizes(z) / _sizes(g)), nan=1.0)
    return np.clip(ratios, 1 / _MOST_RESCALING, _MOST_RESCALING)


def _misfit(z: Array, g: Array) -> float:
    """The Fisher divergence, up to constants, after balancing each column. It is 1 at best."""
    return float(np.mean(_sizes(z) * _sizes(g)))


def _balancing_axes(z: Array, g: Array) -> Array:
    """The eigenvectors of the Σ for which Σ Cov(g) Σ = Cov(z), from centred rows."""
    spread, stiffness = (a.T @ a + _RIDGE * np.sum(a * a) * np.eye(a.shape[1]) for a in (z, g))
    root = np.linalg.cholesky(stiffness + np.finfo(float).tiny * np.eye(len(spread)))
    values, axes = np.linalg.eigh(root.T @ spread @ root)
    factor = np.linalg.solve(root.T, axes) * np.abs(values) ** 0.25
    return np.linalg.eigh(factor @ factor.T)[1]


def diagonal(cloud: Cloud) -> Preconditioner:
    """The best preconditioner that only scales the parameters."""
    by = cloud.by
    widths = by.factor if by.factor.ndim == 1 else np.sqrt(np.sum(by.factor**2, axis=1))
    z = by.offsets(_centred(cloud.z))
    g = by.restore_gradients(_centred(cloud.g))
    # Strong correlations put the best scale far below the width, so the limit applies twice.
    for _ in range(2):
        widths = widths * _balance(z / widths, g * widths)
    return Preconditioner(by.centre + by.offsets(cloud.z.mean(axis=(0, 1))), widths)


def _dense(cloud: Cloud) -> Preconditioner:
    """A correction of `cloud.by`, to which each half contributes the square root of its own."""
    factor = cloud.by.factor if cloud.by.factor.ndim == 2 else np.diag(cloud.by.factor)
    z = _halves(cloud.z)
    g = _halves(cloud.g)
    for found, measured in ((0, 1), (1, 0)):
        axes = _balancing_axes(z[found], g[found])
        factor = factor @ (
            axes * np.sqrt(_balance(z[measured] @ axes, g[measured] @ axes)) @ axes.T
        )
    return Preconditioner(cloud.by.centre + cloud.by.offsets(cloud.z.mean(axis=(0, 1))), factor)


def _main_axes(rows: Array, most: int) -> Array:
    """The leading principal axes, through the small side of the matrix."""
    values, vectors = np.linalg.eigh(rows @ rows.T)
    leading = np.flatnonzero(values > _RIDGE * max(values[-1], len(rows)))[-most:]
    return np.linalg.qr(rows.T @ vectors[:, leading])[0]


def _low_rank(cloud: Cloud) -> Preconditioner:
    """For a cloud that is scaled already. Where g differs from z, a direction needs stretching."""
    z, z_apart = _halves(cloud.z)
    g, g_apart = _halves(cloud.g)
    scales = np.ones(z.shape[1])
    most = min(_MOST_AXES, len(z_apart) // 4)
    for last in (False, True):
        span = _main_axes(g * scales - z / scales, most)
        if span.size == 0:
            return cloud.by
        along = (z_apart / scales) @ span, (g_apart * scales) @ span
        turn = _balancing_axes(*along)
        stretches = _balance(along[0] @ turn, along[1] @ turn)
        wanted = np.abs(np.log(stretches)) > np.log(_LEAST_STRETCH)
        axes = span @ turn[:, wanted]
        if not wanted.any():
            return cloud.by
        if not last:
            # A few strong directions distort every scale, so these are found again without them.
            rest = [a - 0.999 * (a @ axes) @ axes.T for a in (_centred(cloud.z), _centred(cloud.g))]
            scales = _balance(*rest)
    return Preconditioner(cloud.by.centre, cloud.by.factor * scales, axes, stretches[wanted])


def learn(cloud: Cloud, dense: bool) -> Cloud:
    """The cloud in better coordinates: a full matrix if `dense`, and otherwise of low rank."""

    def misfit(each: Cloud) -> float:
        return _misfit(_halves(each.z)[1], _halves(each.g)[1])

    scaled = cloud.seen_by(diagonal(cloud))
    if dense:
        # A poor first guess is better dropped than corrected.
        best = min(cloud, scaled, key=misfit)
        return best.seen_by(_dense(best))
    by = _low_rank(scaled)
    fresh = scaled if by is scaled.by else scaled.seen_by(by)
    if cloud.by.factor.ndim == 2 and misfit(cloud) < misfit(fresh):
        return cloud.seen_by(cloud.by._replace(centre=by.centre))
    return fresh


def widest_variance(values: Array) -> float:
    """The largest variance of (chain, state, dim) in any direction, by an estimate from below."""
    found, measured = _halves(values)
    variances = (_sizes(found) ** 2 + _sizes(measured) ** 2) / 2
    direction = found[np.argmax(np.einsum("nd,nd->n", found, found))]
    for _ in range(_POWER_ITERATIONS):
        direction = (found @ direction) @ found
        direction /= np.linalg.norm(direction) or 1.0
    return float(max(variances.max(), np.mean((measured @ direction) ** 2)))
