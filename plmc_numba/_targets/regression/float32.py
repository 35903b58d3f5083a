"""A binary regression's gradient, with its two large products in float32.

The signed data is split in float64 as S = AR, where A's columns are about orthonormal. Only A is
rounded. So the margins A(Rw) cancel no large terms, even if the columns are far from centred or
nearly collinear. The states, the products with R and the sums over chunks stay in float64.
"""

from typing import NamedTuple

import numpy as np

from plmc_numba._engine.blas import one_blas_thread
from plmc_numba._engine.run import Oracle
from plmc_numba._simd import narrow_product
from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.lanes import SINGLE_LANES
from plmc_numba._simd.linking import Array, Box, Closure, aligned_zeros, flat, view
from plmc_numba._simd.product import FULL, LOWER, UPPER, multiply, pack_panels
from plmc_numba._targets.density import Gradient, evaluate, gradient_closure
from plmc_numba._targets.regression.chunks import BATCH, CHUNK, packed, part
from plmc_numba._targets.regression.links import single_margins_to_scores

# In sds. The promise is 0.001, and the measurement leans on Laplace's approximation.
_MOST_SHIFT = 5e-4
_PROBES = 32
_NO_PANELS = np.empty((0, 0, 0))
# With fewer chains, the empty lanes cost more than the padding that they save.
_LEAST_LANES = 13


class _Data(NamedTuple):
    by_feature: Array
    by_row: Array
    n_rows: int
    series: Array


@inline
def _times(rows: Array, triangle: Array, form: int, out: Array) -> None:
    """An empty triangle stands for the identity."""
    if triangle.size:
        multiply(rows, triangle, out, form)
    else:
        _copy(rows, out)


@inline
def _copy(source: Array, target: Array) -> None:
    sources = flat(source)
    targets = flat(target)
    for n in range(len(sources)):
        targets[n] = sources[n]


@inline
def _rows_in(chunk: int, n_rows: int) -> int:
    """The data is padded with rows of zeros, which pull on nothing."""
    return (min(CHUNK, n_rows - chunk * CHUNK) + SINGLE_LANES - 1) & -SINGLE_LANES


@inline
def _pull_by_chain(data: _Data, singles: Array, sums: Array) -> None:
    """`sums` holds Rw, a row for each chain, and gets the data's pull on it."""
    n_chains, dim = sums.shape
    turned = view(singles, BATCH * CHUNK, sums.shape)
    pull = view(singles, BATCH * (CHUNK + dim), sums.shape)
    _copy(sums, turned)
    totals = flat(sums)
    pulls = flat(pull)
    totals[:] = 0.0
    for chunk in range(len(data.by_row)):
        margins = view(singles, 0, (n_chains, _rows_in(chunk, data.n_rows)))
        multiply(turned, part(data.by_feature, chunk), margins, FULL)
        single_margins_to_scores(margins, data.series)
        multiply(margins, part(data.by_row, chunk), pull, FULL)
        for n in range(len(totals)):
            totals[n] += pulls[n]


@inline
def _pull_by_lane(data: _Data, singles: Array, totals: Array, sums: Array) -> None:
    """The same sums, with a chain in each lane. It reads half the data, and pads no column."""
    n_chains, dim = sums.shape
    turned = view(singles, BATCH * CHUNK, (dim, BATCH))
    pull = view(singles, BATCH * (CHUNK + dim), (dim, BATCH))
    for j in range(dim):
        for i in range(BATCH):
            turned[j, i] = sums[i, j] if i < n_chains else 0.0
    pulls = flat(pull)
    totals[:] = 0.0
    for chunk in range(len(data.by_feature)):
        margins = view(singles, 0, (_rows_in(chunk, data.n_rows), BATCH))
        narrow_product.transpose_times(part(data.by_feature, chunk), turned, margins)
        single_margins_to_scores(margins, data.series)
        narrow_product.times(part(data.by_feature, chunk), margins, pull)
        for n in range(len(totals)):
            totals[n] += pulls[n]
    for i in range(n_chains):
        for j in range(dim):
            sums[i, j] = totals[j * BATCH + i]


@kernel
def _gradient(box: Box, points: Array, out: Array) -> None:
    data, forward, backward, prior_precision, doubles, singles = box.value
    dim = points.shape[1]
    for first in range(0, len(points), BATCH):
        shape = (min(BATCH, len(points) - first), dim)
        w = view(points, first * dim, shape)
        sums = view(doubles, 0, shape)
        _times(w, forward, LOWER, sums)
        if shape[0] >= _LEAST_LANES and dim >= narrow_product.LEAST_ROWS:
            _pull_by_lane(data, singles, view(doubles, BATCH * dim, (BATCH * dim,)), sums)
        else:
            _pull_by_chain(data, singles, sums)
        gradients = view(out, first * dim, shape)
        _times(sums, backward, UPPER, gradients)
        for i in range(shape[0]):
            for j in range(dim):
                gradients[i, j] = prior_precision * w[i, j] - gradients[i, j]


def _triangle(rows: Array, prior_precision: float) -> Array:
    """The upper triangle R for which RᵀR = rowsᵀrows + prior_precision·I."""
    prior = np.sqrt(prior_precision) * np.eye(rows.shape[1])
    return np.asarray(np.linalg.qr(np.vstack([rows, prior]), mode="r"))


def _is_wide(signed: Array) -> bool:
    """Then R would be larger than the data, so it is left out."""
    return signed.shape[1] > len(signed)


class SingleData:
    def __init__(self, signed: Array, prior_precision: float, series: Array) -> None:
        from scipy.linalg import solve_triangular

        self.prior_precision = prior_precision
        self._shape = signed.shape
        self._series = series.astype(np.float32)
        self._triangles = (_NO_PANELS, _NO_PANELS)
        if not _is_wide(signed):
            # With more threads, BLAS would round otherwise, and the draws would change.
            with one_blas_thread():
                triangle = _triangle(signed, prior_precision)
                signed = solve_triangular(triangle, signed.T, trans="T").T
            self._triangles = (pack_panels(triangle.T), pack_panels(triangle))
        with np.errstate(over="ignore"):
            self._chunks = packed(signed.astype(np.float32))

    def _bind(self) -> Closure:
        n_rows, dim = self._shape
        doubles = aligned_zeros((2 * BATCH * dim,))
        singles = aligned_zeros((BATCH * (CHUNK + 2 * dim),), np.float32)
        data = _Data(*self._chunks, n_rows, self._series)
        value = (data, *self._triangles, self.prior_precision, doubles, singles)
        return gradient_closure(_gradient, value)

    def oracle(self) -> Oracle:
        return Oracle(self._bind, min_block=BATCH)


def shift_by_rounding(
    single: SingleData, exact: Gradient, mode: Array, signed: Array, weights: Array
) -> float:
    """About the most that any linear function's mean moves, in its sds.

    An error e in the gradient moves the mean by H⁻¹e, which is at most √(eᵀH⁻¹e) sds in any
    direction. e is averaged over draws from Laplace's approximation. What varies between them
    only heats the chains, to second order. `weights` are the rows' in the Hessian H at the mode.
    """
    from scipy.linalg import solve_triangular

    normals = np.random.default_rng(0).standard_normal((_PROBES, len(mode)))
    weighted = np.sqrt(weights)[:, None] * signed
    if _is_wide(signed):
        # H is at least the prior's precision, so the prior's sd gives a bound.
        offsets = normals / np.sqrt(np.sum(weighted**2, axis=0) + single.prior_precision)
        root = None
    else:
        root = _triangle(weighted, single.prior_precision)
        offsets = solve_triangular(root, normals.T).T
    points = mode + offsets
    errors = evaluate(single.oracle().bind(), points) - exact(points)
    if root is None:
        in_sds = errors / np.sqrt(single.prior_precision)
    else:
        in_sds = solve_triangular(root, errors.T, trans="T", check_finite=False).T
    return float(np.linalg.norm(in_sds.mean(axis=0)) + np.sum(in_sds.var(axis=0)))


def check_rounding(
    single: SingleData, exact: Gradient, mode: Array, signed: Array, weights: Array
) -> None:
    with np.errstate(all="ignore"):
        shift = shift_by_rounding(single, exact, mode, signed, weights)
    if not shift < _MOST_SHIFT:
        size = f"{shift:.2g} sd" if np.isfinite(shift) else "any amount"
        raise ValueError(
            f"float32 is too coarse for this data: its rounding could move the posterior by "
            f"{size}. Use dtype=numpy.float64, or centre and scale the columns"
        )
