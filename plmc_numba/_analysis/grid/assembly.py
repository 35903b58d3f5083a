"""Matrix assembly: expectations of the grid's test functions under a mixture of Gaussians.

A test function is a bump exp(−(x − node)²/(2 width²)) times an orthonormal Hermite polynomial of v.
Both factors have closed-form expectations. Positions are in units of the grid's spacing.

This loop is most of the solver's time, so it avoids exponentials. With a Gaussian's centre δ below
the nearest offset, and m offsets beyond that,

    exp(c(m + δ)²) = exp(cm²) · exp(cδ(2m + δ)).

The first factor is the same for all states, and the second is a geometric sequence in m.
Neighbouring Gaussians go through the loop in pairs, which share their loads and stores.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.elementary import exp
from plmc_numba._simd.lanes import LANES, Floats, floats, load, multiply_add, store, where
from plmc_numba._simd.linking import Array, aligned_zeros, flat, view

# A Gaussian is below rounding error this many standard deviations from its mean.
REACH = 8.6
_FASTEST = 1e6
# So that their tables stay in the cache from one state to the next.
_GAUSSIANS_AT_ONCE = 128
# Each lane's number, and the same in binary with a row for each digit.
_NUMBERS = np.arange(float(LANES))
_BITS = np.array([[lane >> digit & 1 for lane in range(LANES)] for digit in range(3)], float)
_N_RATIOS = len(_BITS) + 1

Pair = tuple[Floats, Floats]


class _Shapes(NamedTuple):
    """Of each Gaussian times the bump. Then v is Gaussian, with a mean linear in the offset."""

    exponents: Array
    reaches: Array
    tilts: Array
    deficits: Array
    """1 less the variance of v."""
    heights: Array
    bells: Array
    centres: Array
    """A table of exp(cm²), and where m = 0 lies in it for each Gaussian."""


class _Places(NamedTuple):
    """Where each Gaussian falls from one state. A vector is LANES offsets in a row."""

    first_vectors: Array
    end_vectors: Array
    nearest: Array
    starts: Array
    """The geometric sequence at the first vector's first offset."""
    ratios: Array
    """Over 1, 2, 4 and 8 offsets, a row each. Squaring the first would multiply its rounding."""


class _Sums(NamedTuple):
    """Of one state."""

    sums: Array
    """As (vector, mode, lane), so that no access needs a mask."""
    n_modes: int
    middle: int
    """The place of the offset 0."""


@inline
def _bells(exponents: Array, reach: float) -> tuple[Array, Array]:
    """Neighbours that share a c share their part of the table."""
    lanes = load(_NUMBERS, 0, LANES)
    half = math.ceil(reach) + 3 * LANES
    length = 2 * half + LANES
    n_distinct = 1
    for q in range(1, len(exponents)):
        n_distinct += exponents[q] != exponents[q - 1]
    bells = np.empty(n_distinct * length)
    n_rows = 0
    centres = np.empty(len(exponents), np.int64)
    for q in range(len(exponents)):
        if q and exponents[q] == exponents[q - 1]:
            centres[q] = centres[q - 1]
            continue
        centres[q] = n_rows * length + half
        n_rows += 1
        for first in range(-half, half, LANES):
            m = lanes + float(first)
            store(bells, centres[q] + first, LANES, exp(m * m * exponents[q]))
    return bells, centres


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
    bells, centres = _bells(exponents, reaches.max())
    return _Shapes(exponents, reaches, tilts, deficits, heights, bells, centres)


@inline
def _find_ranges(shapes: _Shapes, x: Array, v: Array, n_offsets: int, at: _Places) -> None:
    """Two neighbours whose ranges differ by a vector at most both get the wider one."""
    firsts = at.first_vectors
    ends = at.end_vectors
    middle = n_offsets // 2
    # Without branches, so that the compiler puts both loops in vectors.
    for q in range(len(x)):
        centre = x[q] + middle
        reach = shapes.reaches[q]
        is_seen = (-reach < centre) & (centre < n_offsets + reach) & (abs(v[q]) < _FASTEST)
        low = centre - reach if is_seen else -1.0
        high = centre + reach if is_seen else -1.0
        firsts[q] = max(0, int(low) + 1) >> len(_BITS)
        ends[q] = (min(n_offsets, int(high) + 1) + LANES - 1) >> len(_BITS)
    for pair in range(len(x) // 2):
        a = np.uint64(2 * pair)
        b = np.uint64(2 * pair + 1)
        are_near = (abs(firsts[a] - firsts[b]) <= 1) & (abs(ends[a] - ends[b]) <= 1)
        joins = are_near & (min(ends[a], ends[b]) > 0)
        first = min(firsts[a], firsts[b])
        end = max(ends[a], ends[b])
        firsts[a], firsts[b] = (first, first) if joins else (firsts[a], firsts[b])
        ends[a], ends[b] = (end, end) if joins else (ends[a], ends[b])


@inline
def _start_sequences(shapes: _Shapes, x: Array, middle: int, at: _Places) -> None:
    count = len(x)
    for q in range(count):
        position = x[q]
        position = position if at.end_vectors[q] else 0.0
        nearest = np.floor(position + 0.5)
        delta = nearest - position
        slope = shapes.exponents[q] * delta
        at.nearest[q] = nearest + middle
        at.starts[q] = slope * (2 * (at.first_vectors[q] * LANES - middle - nearest) + delta)
        at.ratios[q] = 2 * slope
    for q in range(0, count, LANES):
        heights = load(shapes.heights, q, count - q)
        store(at.starts, q, LANES, exp(load(at.starts, q, LANES)) * heights)
        log_ratios = load(at.ratios, q, LANES)
        for digit in range(_N_RATIOS):
            store(at.ratios, digit * len(at.starts) + q, LANES, exp(log_ratios))
            log_ratios = log_ratios + log_ratios


@inline
def _sequence(at: _Places, q: Any) -> tuple[Floats, float]:
    """Its first vector, and the ratio from one vector to the next."""
    values = floats(at.starts[q])
    for digit in range(len(_BITS)):
        values = where(load(_BITS, digit * LANES, LANES) > 0.0, values * at.ratios[q], values)
        q += np.uint64(len(at.starts))
    return values, at.ratios[q]


@inline
def _add_modes(
    values: Pair, means: Pair, deficits: tuple[float, float], sums: Array, place: int, n_modes: int
) -> None:
    """Hₙ₊₁ = mean·Hₙ − n·deficit·Hₙ₋₁, which is √((n + 1)!) times the orthonormal one."""
    one, other = values
    one_before = other_before = floats(0.0)
    one_factor = other_factor = floats(0.0)
    for _ in range(1, n_modes):
        one_before, one = one, multiply_add(means[0], one, one_before * one_factor)
        other_before, other = other, multiply_add(means[1], other, other_before * other_factor)
        one_factor = one_factor - deficits[0]
        other_factor = other_factor - deficits[1]
        place += LANES
        store(sums, place, LANES, load(sums, place, LANES) + (one + other))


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


@inline
def _add_pair(
    shapes: _Shapes, at: _Places, x: Array, v: Array, pair: tuple[int, int], into: _Sums
) -> None:
    """One that has no partner goes with itself, at no weight."""
    q = np.uint64(pair[0])
    r = np.uint64(pair[1])
    one, one_ratio = _sequence(at, q)
    other, other_ratio = _sequence(at, r)
    other = other * float(pair[1] - pair[0])
    deficits = (shapes.deficits[q], shapes.deficits[r])
    tilts = (shapes.tilts[q], shapes.tilts[r])
    at_offset_0 = (v[q] - tilts[0] * (x[q] + into.middle), v[r] - tilts[1] * (x[r] + into.middle))
    shifts = (shapes.centres[q] - at.nearest[q], shapes.centres[r] - at.nearest[r])
    for vector in range(at.first_vectors[q], at.end_vectors[q]):
        j = vector * LANES
        values = (
            one * load(shapes.bells, shifts[0] + j, LANES),
            other * load(shapes.bells, shifts[1] + j, LANES),
        )
        place = j * into.n_modes
        store(into.sums, place, LANES, load(into.sums, place, LANES) + (values[0] + values[1]))
        if into.n_modes > 1:
            offsets = load(_NUMBERS, 0, LANES) + float(j)
            means = (
                multiply_add(offsets, tilts[0], at_offset_0[0]),
                multiply_add(offsets, tilts[1], at_offset_0[1]),
            )
            _add_modes(values, means, deficits, into.sums, place, into.n_modes)
        one = one * one_ratio
        other = other * other_ratio


@kernel
def _assemble(
    owned: _Shapes, room: _Places, storage: Array, x: Array, v: Array, first: int, out: Array
) -> None:
    """The shapes are those of the Gaussians from `first` on."""
    # Views have no reference counts to keep up in the inner loops.
    shapes = _Shapes(
        flat(owned.exponents),
        flat(owned.reaches),
        flat(owned.tilts),
        flat(owned.deficits),
        flat(owned.heights),
        flat(owned.bells),
        flat(owned.centres),
    )
    firsts = flat(room.first_vectors)
    ends = flat(room.end_vectors)
    at = _Places(firsts, ends, flat(room.nearest), flat(room.starts), flat(room.ratios))
    _, n_modes, n_offsets = out.shape
    into = _Sums(flat(storage), n_modes, n_offsets // 2)
    count = len(shapes.heights)
    for s in range(len(x)):
        xs = view(x, s * x.shape[1] + first, (count,))
        vs = view(v, s * x.shape[1] + first, (count,))
        _find_ranges(shapes, xs, vs, n_offsets, at)
        _start_sequences(shapes, xs, into.middle, at)
        q = 0
        while q < count:
            r = min(q + 1, count - 1)
            if firsts[q] != firsts[r] or ends[q] != ends[r]:
                r = q
            _add_pair(shapes, at, xs, vs, (q, r), into)
            q = r + 1
        _empty_into(into.sums, out, s)


def assemble(
    weights: Array, x: Array, v: Array, covariance: Array, width: float, out: Array
) -> None:
    """out[s, n, j] += Σ_q weights[q] E bump(x − offset j) hₙ(v), under Gaussian (s, q).

    `x` and `v` are the means, contiguous (S, Q), and `covariance` is (Q, 3): xx, xv and vv. The
    offsets run from −B to B, where out.shape[2] = 2B + 1. Mass beyond them is lost, as is that at
    a NaN.
    """
    _, n_modes, n_offsets = out.shape
    padded = _GAUSSIANS_AT_ONCE + LANES
    firsts, ends, nearest = np.zeros((3, padded), np.int64)
    room = _Places(firsts, ends, nearest, np.zeros(padded), np.zeros(_N_RATIOS * padded))
    storage = aligned_zeros(((n_offsets + LANES) * n_modes,))
    for first in range(0, len(weights), _GAUSSIANS_AT_ONCE):
        some = slice(first, first + _GAUSSIANS_AT_ONCE)
        _assemble(_shapes(weights[some], covariance[some], width), room, storage, x, v, first, out)
