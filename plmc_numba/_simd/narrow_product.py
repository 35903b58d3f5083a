"""Products of a packed matrix, or of its transpose, with a right factor that is one vector wide.

The packed matrix is read a number at a time, so one copy serves both, and no padding is multiplied.
Each entry is the same sum in the same order as in `product.py`, so the two agree bit for bit.
"""

from typing import NamedTuple

import numpy as np

from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.lanes import (
    HAS_AVX512,
    Floats,
    lanes_of,
    load,
    multiply_add,
    prefetch,
    store,
    zeros_for,
)
from plmc_numba._simd.linking import Array, flat
from plmc_numba._simd.product import STRIP

# A tile is this many groups of up to six rows. That keeps the multipliers busy, within the
# registers: a vector takes one with AVX-512, and otherwise two.
_GROUPS = 2 if HAS_AVX512 else 1
LEAST_ROWS = 6 * _GROUPS
Group = tuple[Floats, Floats, Floats, Floats, Floats, Floats]


class _Layout(NamedTuple):
    """Of a left factor, whose columns come in runs. Strides count its numbers."""

    row_stride: int
    column_stride: int
    run_length: int
    run_stride: int
    n_columns: int


@inline
def _added(sums: Group, left: Array, at: int, stride: int, vector: Floats, size: int) -> Group:
    """`size` is a constant from 4 to 6, and the sums beyond it cost nothing."""
    return (
        multiply_add(left[np.uint64(at)], vector, sums[0]),
        multiply_add(left[np.uint64(at + stride)], vector, sums[1]),
        multiply_add(left[np.uint64(at + 2 * stride)], vector, sums[2]),
        multiply_add(left[np.uint64(at + 3 * stride)], vector, sums[3]),
        multiply_add(left[np.uint64(at + 4 * stride)], vector, sums[4]) if size > 4 else sums[4],
        multiply_add(left[np.uint64(at + 5 * stride)], vector, sums[5]) if size > 5 else sums[5],
    )


@inline
def _store_group(out: Array, row: int, sums: Group, size: int) -> None:
    lanes = lanes_of(out)
    for n in range(size):
        store(out, (row + n) * lanes, lanes, sums[n])


@inline
def _tile(
    left: Array, at: int, layout: _Layout, right: Array, out: Array, row: int, size: int, ahead: int
) -> None:
    """The rows of `out` from `row` on, from those of the left factor that start at `at`.

    Meanwhile as many numbers as it reads are fetched from `ahead` on, unless that is 0.
    """
    lanes = lanes_of(right)
    zeros = zeros_for(right)
    upper = lower = (zeros, zeros, zeros, zeros, zeros, zeros)
    stride = layout.row_stride
    for first in range(0, layout.n_columns, layout.run_length):
        for k in range(min(layout.run_length, layout.n_columns - first)):
            vector = load(right, (first + k) * lanes, lanes)
            place = at + k * layout.column_stride
            if ahead:
                prefetch(left, ahead + k * size * _GROUPS)
            upper = _added(upper, left, place, stride, vector, size)
            if _GROUPS == 2:
                lower = _added(lower, left, place + size * stride, stride, vector, size)
        at += layout.run_stride
    _store_group(out, row, upper, size)
    if _GROUPS == 2:
        _store_group(out, row + size, lower, size)


@inline
def _panel_width(panels: Array) -> int:
    """As a constant, which the compiler can build into the addresses."""
    return STRIP * lanes_of(panels)


@kernel
def transpose_times(panels: Array, right: Array, out: Array) -> None:
    """out = the packed matrix's transpose @ right. `out` has room for whole panels."""
    width = _panel_width(panels)
    depth = panels.shape[1]
    layout = _Layout(1, width, depth, 0, depth)
    left = flat(panels)
    size = 4 if _GROUPS == 2 else 5
    for first in range(0, len(out), width):
        for start in range(0, min(width, len(out) - first), size * _GROUPS):
            # The last tile overlaps the one before it.
            row = min(start, width - size * _GROUPS)
            # The CPU does not foresee reads that stride across the next panel.
            ahead = (first + width + row) * depth
            _tile(left, first * depth + row, layout, right, out, first + row, size, ahead)


@kernel
def times(panels: Array, right: Array, out: Array) -> None:
    """out = the packed matrix's first len(right) columns @ right. It has `LEAST_ROWS` or more."""
    width = _panel_width(panels)
    rows = len(out)
    layout = _Layout(width, 1, width, rows * width, len(right))
    left = flat(panels)
    # Whichever size repeats fewer rows in its last tile.
    if -rows % (6 * _GROUPS) <= -rows % (5 * _GROUPS):
        for start in range(0, rows, 6 * _GROUPS):
            row = min(start, rows - 6 * _GROUPS)
            _tile(left, row * width, layout, right, out, row, 6, 0)
    else:
        for start in range(0, rows, 5 * _GROUPS):
            row = min(start, rows - 5 * _GROUPS)
            _tile(left, row * width, layout, right, out, row, 5, 0)
