"""Matrix assembly: expectations of the grid's test functions under a mixture of Gaussians.

A test function is a bump exp(−(x − node)²/(2 width²)) times an orthonormal Hermite polynomial of v.
Both factors have closed-form expectations. Positions are in units of the grid's spacing.

This loop is most of the solver's time, so it avoids exponentials. With a Gaussian's centre δ below
the nearest offset, and m offsets beyond that,

    exp(c(m + δ)²) = exp(cm²) · exp(cδ(2m + δ)).

The first factor is the same for all states, and the second is a geometric sequence in m.
"""

import math
from typing import NamedTuple

import numpy as np

from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.elementary import exp
from plmc_numba._simd.lanes import LANES, Floats, floats, load, multiply_add, store
from plmc_numba._simd.linking import Array, flat

# A Gaussian is below rounding error this many standard deviations from its mean.
REACH = 8.6
_FASTEST = 1e6


class _Shapes(NamedTuple):
    """Of each Gaussian times the bump. Then v is Gaussian, with a mean linear in the offset."""

    exponents: Array
    reaches: Array
    tilts: Array
    deficits: Array
    """1 less the variance of v."""
    heights: Array


class _Places(NamedTuple):
    """Where each Gaussian falls from one state. A vector is LANES offsets in a row."""

    first_vectors: Array
    end_vectors: Array
    nearest: Array
    starts: Array
    """The geometric sequence at the first vector, LANES entries for each Gaussian."""
    ratios: Array
    """From one vector to the next."""


@kernel
def _shapes(weights: Array, covariance: Array, width: float) -> _Shapes:
    exponents, reaches, tilts, deficits, heights = np.empty((5, len(weights)))
    for q in range(len(weights)):
        inverse = 1 / (width**2 + covariance[q, 0])
        exponents[q] = -0.5 * inverse
        reaches[q] = REACH / math.sqrt(inverse)
        tilts[q] = covariance[q, 1] * inverse
        deficits[q] = 1 - covariance[q, 2] + covariance[q, 1] * tilts[q]
        heights[q] = weights[q] * width * math.sqrt(inverse)
    return _Shapes(exponents, reaches, tilts, deficits, heights)


@inline
def _bells(shapes: _Shapes, lanes: Floats) -> tuple[Array, Array]:
    """A table of exp(cm²), and where m = 0 lies in it for each Gaussian. Neighbours share a c."""
    exponents = shapes.exponents
    half = math.ceil(shapes.reaches.max()) + 2 * LANES
    length = 2 * half + LANES
    bells = np.empty(len(exponents) * length)
    centres = np.empty(len(exponents), np.int64)
    for q in range(len(exponents)):
        if q and exponents[q] == exponents[q - 1]:
            centres[q] = centres[q - 1]
            continue
        centres[q] = q * length + half
        for first in range(-half, half, LANES):
            m = lanes + float(first)
            store(bells, centres[q] + first, LANES, exp(m * m * exponents[q]))
    return bells, centres


@inline
def _place(shapes: _Shapes, x: Array, v: Array, n_offsets: int, lanes: Floats, at: _Places) -> None:
    middle = n_offsets // 2
    for q in range(len(x)):
        centre = x[q] + middle
        reach = shapes.reaches[q]
        if not (-reach < centre < n_offsets + reach and abs(v[q]) < _FASTEST):
            at.first_vectors[q] = at.end_vectors[q] = 0
            at.ratios[q] = 0.0
            continue
        first = max(0, math.ceil(centre - reach)) // LANES
        nearest = math.floor(x[q] + 0.5)
        delta = nearest - x[q]
        slope = shapes.exponents[q] * delta
        m = lanes + float(first * LANES - middle - nearest)
        start = exp(multiply_add(m, 2.0, delta) * slope) * shapes.heights[q]
        at.first_vectors[q] = first
        at.end_vectors[q] = (min(n_offsets, math.ceil(centre + reach)) + LANES - 1) // LANES
        at.nearest[q] = nearest + middle
        store(at.starts, q * LANES, LANES, start)
        at.ratios[q] = 2 * LANES * slope
    for q in range(0, len(x), LANES):
        store(at.ratios, q, LANES, exp(load(at.ratios, q, LANES)))


@inline
def _add_modes(
    now: Floats, mean: Floats, deficit: float, sums: Array, place: int, n_modes: int
) -> None:
    """Hₙ₊₁ = mean·Hₙ − n·deficit·Hₙ₋₁, which is √((n + 1)!) times the orthonormal one."""
    before = floats(0.0)
    factor = 0.0
    store(sums, place, LANES, load(sums, place, LANES) + now)
    for _ in range(1, n_modes):
        before, now = now, multiply_add(mean, now, before * factor)
        factor -= deficit
        place += LANES
        store(sums, place, LANES, load(sums, place, LANES) + now)


@inline
def _empty_into(sums: Array, out: Array, s: int) -> None:
    _, n_modes, n_offsets = out.shape
    norm = 1.0
    for n in range(n_modes):
        row = (s * n_modes + n) * n_offsets
        for j in range(0, n_offsets, LANES):
            place = j * n_modes + n * LANES
            earlier = load(out, row + j, n_offsets - j)
            total = multiply_add(load(sums, place, LANES), norm, earlier)
            store(out, row + j, n_offsets - j, total)
            store(sums, place, LANES, floats(0.0))
        norm /= math.sqrt(n + 1.0)


@kernel
def assemble(
    weights: Array, x: Array, v: Array, covariance: Array, width: float, out: Array
) -> None:
    """out[s, n, j] += Σ_q weights[q] E bump(x − offset j) hₙ(v), under Gaussian (s, q).

    `x` and `v` are the means, (S, Q), and `covariance` is (Q, 3): xx, xv and vv. The offsets run
    from −B to B, where out.shape[2] = 2B + 1. Mass beyond them is lost, as is that at a NaN.
    """
    _, n_modes, n_offsets = out.shape
    count = len(weights)
    lanes = load(np.arange(float(LANES)), 0, LANES)
    shapes = _shapes(weights, covariance, width)
    bells, centres = _bells(shapes, lanes)
    first_vectors, end_vectors, nearest = np.zeros((3, count), np.int64)
    starts = np.empty(count * LANES)
    ratios = np.zeros(count + LANES)
    places = _Places(first_vectors, end_vectors, nearest, starts, ratios)
    # As (vector, mode, lane), so that no access needs a mask.
    storage = np.zeros((n_offsets + LANES) * n_modes)
    for s in range(x.shape[0]):
        # A view has no reference count to keep up in the inner loop.
        sums = flat(storage)
        _place(shapes, x[s], v[s], n_offsets, lanes, places)
        for q in range(count):
            geometric = load(starts, q * LANES, LANES)
            for vector in range(first_vectors[q], end_vectors[q]):
                j = vector * LANES
                value = geometric * load(bells, centres[q] + j - nearest[q], LANES)
                gap = lanes + (float(j - n_offsets // 2) - x[s, q])
                mean = multiply_add(gap, shapes.tilts[q], v[s, q])
                _add_modes(value, mean, shapes.deficits[q], sums, j * n_modes, n_modes)
                geometric = geometric * ratios[q]
        _empty_into(storage, out, s)
