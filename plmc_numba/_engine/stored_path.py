"""One Brownian path for two chains: the reference records its noise, and the method replays it.

The method's times need not lie on the reference's grid. A stretch that is cut in two is shared
out by its exact conditional law, so each chain has precisely the law that it has alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from plmc_numba._engine.coefficients import (
    DECAY,
    DRIFT,
    N_COEFFICIENTS,
    NOISE_V,
    NOISE_X,
    SLOPE,
    fill_coefficients,
)
from plmc_numba._engine.flows import column
from plmc_numba._engine.noise import SOURCE_ARGUMENTS, draw
from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.linking import Array, Box, Closure, aligned_zeros, closure, view

DURATION, _DRIFT, _DECAY = range(3)
ROUNDING = 1e-12
MIXED_NOISE = (
    "to run beside a reference, a scheme takes all its noise by block.levy_areas, called in its "
    "step or a function that the step names, or none of it"
)


class StoredPath(NamedTuple):
    stretches: Array  # (chain, stretch, 3): duration, and A's drift and decay over it
    noise: Array  # (chain, stretch, component, dim)
    written: Array  # (chain,)
    read: Array  # (chain,)
    friction: float
    pieces: Array  # scratch: the durations before a cut and after it
    table: Array  # scratch: their coefficients
    proposal: Array  # scratch: unconditioned noise for the two pieces
    twice: Array  # scratch: a chain's index, twice
    total: Array  # scratch: the noise summed so far, (component, dim)


def empty_path(
    n_chains: int, n_stretches: int, dim: int, friction: float, areas: bool = False
) -> StoredPath:
    """With `areas` it holds Lévy areas, which `levy.py` replays."""
    components, friction = (3, 0.0) if areas else (2 if friction else 1, friction)
    return StoredPath(
        np.zeros((n_chains, n_stretches, 3)),
        aligned_zeros((n_chains, n_stretches, components, dim)),
        np.zeros(n_chains, np.int64),
        np.zeros(n_chains, np.int64),
        friction,
        np.zeros(2),
        np.zeros((N_COEFFICIENTS if friction else 1, 2)),
        aligned_zeros((components, 2, dim)),
        np.zeros(2, np.int64),
        aligned_zeros((components, dim)),
    )


def durations(path: StoredPath) -> Array:
    """The time recorded for each chain."""
    return path.stretches[:, :, DURATION].sum(axis=1)


@kernel
def _record(
    box: Box, streams: Array, chains: Array, durations: Array, table: Array, out: Array
) -> None:
    path = box.value
    draw(streams, chains, durations, table, out)
    # Noise for the velocity alone can be replayed only as such, and only in whole stretches.
    skipped = len(path.total) - len(out)
    if (len(out) == 3) != (len(path.total) == 3):
        raise ValueError(MIXED_NOISE)
    for r in range(len(chains)):
        i = chains[r]
        c = column(r, len(durations))
        n = path.written[i]
        if n == path.noise.shape[1]:
            raise IndexError(
                "the reference drew more stretches of noise than the stored path holds"
            )
        path.written[i] = n + 1
        path.stretches[i, n, DURATION] = durations[c]
        if path.friction:
            path.stretches[i, n, _DRIFT] = table[DRIFT, c]
            path.stretches[i, n, _DECAY] = table[DECAY, c]
        for component in range(len(out)):
            for j in range(out.shape[2]):
                path.noise[i, n, skipped + component, j] = out[component, r, j]


@inline
def _append(total: Array, drift: float, decay: float, noise: Array, at: int, gap: int) -> None:
    """m ← A m + the stretch's noise, whose components start at `at` and `at + gap`."""
    dim = total.shape[1]
    on_x = view(noise, at, (dim,))
    on_v = view(noise, at + gap, (dim,))
    if len(total) == 1:
        for j in range(dim):
            total[0, j] += on_x[j]
    else:
        for j in range(dim):
            total[0, j] += drift * total[1, j] + on_x[j]
            total[1, j] = decay * total[1, j] + on_v[j]


@inline
def _propose(path: Any, streams: Array, chain: int, before: float, after: float) -> None:
    path.pieces[0] = before
    path.pieces[1] = after
    path.twice[0] = path.twice[1] = chain
    if path.friction:
        fill_coefficients(path.pieces, path.friction, path.table)
    draw(streams, path.twice, path.pieces, path.table, path.proposal)


@inline
def _covariance(table: Array, c: int) -> tuple[float, float, float]:
    x = table[NOISE_X, c]
    xv = table[SLOPE, c] * table[NOISE_V, c]
    v = table[NOISE_V, c]
    return x * x + xv * xv, xv * v, v * v


@inline
def _condition(path: Any, whole: Array) -> None:
    """Correct the first piece's proposal m₁ so that A m₁ + m₂ can equal `whole`; leave m₂ there.

    m₁ += P Aᵀ S⁻¹ (whole − A m₁ − m₂), where P is m₁'s covariance and S that of the whole.
    """
    m = path.proposal
    if not path.friction:
        share = path.pieces[0] / (path.pieces[0] + path.pieces[1])
        for j in range(whole.shape[1]):
            m[0, 0, j] += share * (whole[0, j] - m[0, 0, j] - m[0, 1, j])
            whole[0, j] -= m[0, 0, j]
        return
    drift = path.table[DRIFT, 1]
    decay = path.table[DECAY, 1]
    pxx, pxv, pvv = _covariance(path.table, 0)
    qxx, qxv, qvv = _covariance(path.table, 1)
    cxx = pxx + drift * pxv
    cxv = decay * pxv
    cvx = pxv + drift * pvv
    cvv = decay * pvv
    sxx = cxx + drift * cvx + qxx
    sxv = decay * cvx + qxv
    svv = decay * cvv + qvv
    determinant = sxx * svv - sxv * sxv
    for j in range(whole.shape[1]):
        miss_x = whole[0, j] - (m[0, 0, j] + drift * m[1, 0, j] + m[0, 1, j])
        miss_v = whole[1, j] - (decay * m[1, 0, j] + m[1, 1, j])
        pull_x = (svv * miss_x - sxv * miss_v) / determinant
        pull_v = (sxx * miss_v - sxv * miss_x) / determinant
        m[0, 0, j] += cxx * pull_x + cxv * pull_v
        m[1, 0, j] += cvx * pull_x + cvv * pull_v
        whole[0, j] -= m[0, 0, j] + drift * m[1, 0, j]
        whole[1, j] -= decay * m[1, 0, j]


@kernel
def _replay_stretch(path: Any, streams: Array, i: int, wanted: float) -> None:
    """Sum the next `wanted` time of chain i's path into path.total."""
    total = path.total
    stretches = path.stretches
    components, dim = total.shape
    total[:] = 0.0
    slack = ROUNDING * wanted
    n = path.read[i]
    while n < path.written[i] and stretches[i, n, DURATION] <= wanted + slack:
        at = (i * stretches.shape[1] + n) * total.size
        _append(total, stretches[i, n, _DRIFT], stretches[i, n, _DECAY], path.noise, at, dim)
        wanted -= stretches[i, n, DURATION]
        n += 1
    path.read[i] = n
    if wanted <= slack:
        return
    # A step that runs past the recording gets fresh noise: its law is kept, the coupling is not.
    after = stretches[i, n, DURATION] - wanted if n < path.written[i] else 0.0
    _propose(path, streams, i, wanted, after)
    drift = decay = math.nan
    if after > 0:
        _condition(path, view(path.noise, (i * stretches.shape[1] + n) * total.size, total.shape))
        stretches[i, n, DURATION] = after
    if components == 2:
        drift = path.table[DRIFT, 0]
        decay = path.table[DECAY, 0]
        if after > 0:
            stretches[i, n, _DRIFT] = path.table[DRIFT, 1]
            stretches[i, n, _DECAY] = path.table[DECAY, 1]
    _append(total, drift, decay, path.proposal, 0, 2 * dim)


@kernel
def _replay(
    box: Box, streams: Array, chains: Array, durations: Array, table: Array, out: Array
) -> None:
    path = box.value
    skipped = len(path.total) - len(out)
    if skipped < 0:
        raise ValueError(MIXED_NOISE)
    for r in range(len(chains)):
        _replay_stretch(path, streams, chains[r], durations[column(r, len(durations))])
        for component in range(len(out)):
            for j in range(out.shape[2]):
                out[component, r, j] = path.total[skipped + component, j]


def recording(path: StoredPath) -> Closure:
    return closure(_record, path, SOURCE_ARGUMENTS)


def replaying(path: StoredPath) -> Closure:
    return closure(_replay, path, SOURCE_ARGUMENTS)
