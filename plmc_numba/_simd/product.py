"""A matrix product with a fixed right factor, packed once.

BLAS would repack that factor at every call, start threads inside ours, and round a row differently
in blocks of different sizes. Here each entry is one sum in a fixed order.

The arrays are all float64 or all float32.
"""

import numpy as np

from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.lanes import (
    HAS_AVX512,
    Floats,
    lanes_of,
    load,
    multiply_add,
    store,
    zeros_for,
)
from plmc_numba._simd.linking import CACHE_LINE, Array, aligned_copy

# A panel is a strip of vectors wide.
STRIP = 4
TILE_ROWS = 4
# What the packed matrix is known to be. A triangle's zeros are skipped, which changes no sum.
FULL = np.int64(0)
UPPER = np.int64(1)
LOWER = np.int64(2)
Strip = tuple[Floats, Floats, Floats, Floats]


def pack_panels(matrix: Array) -> Array:
    """(depth, width) as (panel, depth, column), padded with columns of zeros."""
    panel = STRIP * CACHE_LINE // matrix.itemsize
    padded = np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % panel)))
    return aligned_copy(padded.reshape(len(matrix), -1, panel).transpose(1, 0, 2))


def form_of(matrix: Array) -> np.int64:
    return UPPER if not np.tril(matrix, -1).any() else FULL if np.triu(matrix, 1).any() else LOWER


@inline
def _depths(form: int, depth: int, column: int, width: int) -> range:
    """The rows of the packed matrix that are not zero in these columns."""
    first = column if form == LOWER else 0
    return range(
        np.uint64(first), np.uint64(min(depth, column + width) if form == UPPER else depth)
    )


@inline
def _load_strip(array: Array, at: int) -> Strip:
    lanes = lanes_of(array)
    return (
        load(array, at, lanes),
        load(array, at + lanes, lanes),
        load(array, at + 2 * lanes, lanes),
        load(array, at + 3 * lanes, lanes),
    )


@inline
def _store_strip(out: Array, at: int, count: int, strip: Strip) -> None:
    lanes = lanes_of(out)
    for part in range(STRIP):
        store(out, at + part * lanes, count - part * lanes, strip[part])


@inline
def _add_multiple(total: Strip, factor: float, strip: Strip) -> Strip:
    return (
        multiply_add(factor, strip[0], total[0]),
        multiply_add(factor, strip[1], total[1]),
        multiply_add(factor, strip[2], total[2]),
        multiply_add(factor, strip[3], total[3]),
    )


@inline
def _zero_strip(array: Array) -> Strip:
    zeros = zeros_for(array)
    return zeros, zeros, zeros, zeros


@inline
def _wide_tile(
    left: Array, i: int, panels: Array, at: int, out: Array, column: int, form: int
) -> None:
    panel = STRIP * lanes_of(panels)
    a = b = c = d = _zero_strip(panels)
    for k in _depths(form, left.shape[1], column, panel):
        strip = _load_strip(panels, at + np.int64(k) * panel)
        a = _add_multiple(a, left[i, k], strip)
        b = _add_multiple(b, left[i + 1, k], strip)
        c = _add_multiple(c, left[i + 2, k], strip)
        d = _add_multiple(d, left[i + 3, k], strip)
    width = out.shape[1]
    _store_strip(out, i * width + column, width - column, a)
    _store_strip(out, (i + 1) * width + column, width - column, b)
    _store_strip(out, (i + 2) * width + column, width - column, c)
    _store_strip(out, (i + 3) * width + column, width - column, d)


@inline
def _add_to_rows(totals: Strip, left: Array, i: int, k: int, vector: Floats) -> Strip:
    return (
        multiply_add(left[i, k], vector, totals[0]),
        multiply_add(left[i + 1, k], vector, totals[1]),
        multiply_add(left[i + 2, k], vector, totals[2]),
        multiply_add(left[i + 3, k], vector, totals[3]),
    )


@inline
def _store_rows(out: Array, i: int, column: int, totals: Strip) -> None:
    width = out.shape[1]
    for row in range(TILE_ROWS):
        store(out, (i + row) * width + column, width - column, totals[row])


@inline
def _narrow_tiles(
    left: Array, i: int, panels: Array, at: int, out: Array, column: int, form: int, count: int
) -> None:
    """One tile or two, a vector wide. `count` is a constant."""
    lanes = lanes_of(panels)
    panel = STRIP * lanes
    upper = lower = _zero_strip(panels)
    for k in _depths(form, left.shape[1], column, lanes):
        vector = load(panels, at + np.int64(k) * panel, lanes)
        upper = _add_to_rows(upper, left, i, k, vector)
        if count == 2:
            lower = _add_to_rows(lower, left, i + TILE_ROWS, k, vector)
    _store_rows(out, i, column, upper)
    if count == 2:
        _store_rows(out, i + TILE_ROWS, column, lower)


@kernel
def multiply(left: Array, panels: Array, out: Array, form: int) -> None:
    """out = left @ the packed matrix; its first out.shape[1] columns and left.shape[1] rows."""
    lanes = lanes_of(panels)
    panel = STRIP * lanes
    rows, width = out.shape
    tiled = rows - rows % TILE_ROWS
    for column in range(0, width, panel):
        at = column * panels.shape[1]
        columns = min(panel, width - column)
        # Four strips need 16 AVX-512 registers; other CPUs take them a vector at a time.
        is_wide = HAS_AVX512 and columns > 2 * lanes
        # With AVX-512, the four sums of one narrow tile would keep the multipliers waiting.
        paired = rows - rows % (2 * TILE_ROWS) if HAS_AVX512 and not is_wide else 0
        for i in range(0, paired, 2 * TILE_ROWS):
            for part in range(0, columns, lanes):
                _narrow_tiles(left, i, panels, at + part, out, column + part, form, 2)
        for i in range(paired, tiled, TILE_ROWS):
            if is_wide:
                _wide_tile(left, i, panels, at, out, column, form)
            else:
                for part in range(0, columns, lanes):
                    _narrow_tiles(left, i, panels, at + part, out, column + part, form, 1)
        for i in range(tiled, rows):
            total = _zero_strip(panels)
            for k in _depths(form, left.shape[1], column, panel):
                strip = _load_strip(panels, at + np.int64(k) * panel)
                total = _add_multiple(total, left[i, k], strip)
            _store_strip(out, i * width + column, width - column, total)
