"""The noise m(t) of a flow, freshly drawn.

A noise source is function(box, streams, chains, durations, table, out). `out` has the shape
(component, row, dim): position then velocity, or the last component alone; or, with three
components, the increment and its two Lévy areas. `table` holds the durations' coefficients; when
overdamped, and for Lévy areas, it is scratch.
"""

from numba import types

from plmc_numba._engine.coefficients import NOISE_V, NOISE_X, SLOPE
from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.lanes import LANES, Span, load, sqrt, store
from plmc_numba._simd.linking import MATRIX, Array, Box, Closure, closure, flat, view
from plmc_numba._simd.random import fill_normals

# The time over these is the variance of an increment, and of its two Lévy areas.
AREA_DIVISORS = (1.0, 12.0, 720.0)
SOURCE_ARGUMENTS = (
    types.uint64[:, ::1],
    types.int64[::1],
    types.float64[::1],
    MATRIX,
    types.float64[:, :, ::1],
)


@inline
def draw(streams: Array, chains: Array, durations: Array, table: Array, out: Array) -> None:
    components, rows, dim = out.shape
    n = len(durations)
    last = view(out, (components - 1) * rows * dim, (rows, dim))
    if components == 3:
        for component, divisor in enumerate(AREA_DIVISORS):
            for i in range(0, n, LANES):
                store(table, i, n - i, sqrt(load(durations, i, n - i) / divisor))
            part = view(out, component * rows * dim, (rows, dim))
            fill_normals(streams, chains, view(table, 0, (n,)), part)
        return
    if len(table) == 1:
        for i in range(0, n, LANES):
            store(table, i, n - i, sqrt(2.0 * load(durations, i, n - i)))
        fill_normals(streams, chains, view(table, 0, (n,)), last)
        return
    fill_normals(streams, chains, view(table, NOISE_V * n, (n,)), last)
    if components == 2:
        fill_normals(streams, chains, view(table, NOISE_X * n, (n,)), view(out, 0, (rows, dim)))
        shape = (1, rows * dim) if n == 1 else (rows, dim)
        on_x = view(out, 0, shape)
        on_v = view(last, 0, shape)
        for r in range(shape[0]):
            slope = table[SLOPE, r]
            for start in range(0, shape[1], LANES):
                j = Span(start, shape[1] - start)
                on_x[r, j] = on_x[r, j] + slope * on_v[r, j]


@kernel
def _fresh(
    box: Box, streams: Array, chains: Array, durations: Array, table: Array, out: Array
) -> None:
    # Views have no reference counts, whose upkeep would show in a single chain's step.
    draw(
        view(streams, 0, streams.shape),
        flat(chains),
        flat(durations),
        view(table, 0, table.shape),
        view(out, 0, out.shape),
    )


def fresh_noise() -> Closure:
    return closure(_fresh, (0,), SOURCE_ARGUMENTS)
