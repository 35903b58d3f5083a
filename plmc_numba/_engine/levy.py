"""Replay a recorded Brownian path as increments W with their Lévy areas H and K.

Over a stretch of length T, let u run from −1/2 to 1/2. Then W, H and K integrate 1, −u and
u²/2 − 1/24 against dB. These are orthogonal, so the three are independent, with variances T, T/12
and T/720. On a part of the stretch they are still quadratics, so parts join exactly.
"""

from typing import Any

from plmc_numba._engine.flows import column
from plmc_numba._engine.noise import SOURCE_ARGUMENTS, draw
from plmc_numba._engine.stored_path import DURATION, MIXED_NOISE, ROUNDING, StoredPath
from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.linking import Array, Box, Closure, closure


@inline
def _means(start: float, share: float) -> tuple[float, float]:
    """Of u and of u²/2 − 1/24, over a part that covers `share` of the stretch from `start` on."""
    centre = start + share / 2 - 0.5
    return centre, centre**2 / 2 + (share**2 - 1) / 24


@inline
def _join(whole: Array, part: Array, start: float, share: float) -> None:
    """Add to `whole` a part that covers `share` of it from `start` on. Each is (3, dim)."""
    centre, bend = _means(start, share)
    for j in range(whole.shape[1]):
        w = part[0, j]
        h = part[1, j]
        k = part[2, j]
        whole[0, j] += w
        whole[1, j] += share * h - centre * w
        whole[2, j] += bend * w - centre * share * h + share**2 * k


@inline
def _correct(part: Array, miss: Array, start: float, share: float) -> None:
    """The part's share of what the whole lacks: its covariance with the whole, over the whole's."""
    centre, bend = _means(start, share)
    for j in range(part.shape[1]):
        w = miss[0, j]
        h = miss[1, j]
        k = miss[2, j]
        part[0, j] += share * (w - 12 * centre * h + 720 * bend * k)
        part[1, j] += share**2 * (h - 60 * centre * k)
        part[2, j] += share**3 * k


@inline
def _cut(path: Any, streams: Array, i: int, n: int, wanted: float) -> Array:
    """The first `wanted` time of stretch n, by its conditional law. The rest stays stored."""
    left = path.stretches[i, n, DURATION] - wanted if n < path.written[i] else 0.0
    path.pieces[0] = wanted
    path.pieces[1] = left
    path.twice[0] = path.twice[1] = i
    draw(streams, path.twice, path.pieces, path.table, path.proposal)
    before = path.proposal[:, 0]
    after = path.proposal[:, 1]
    if left > 0:
        miss = path.noise[i, n]
        share = wanted / (wanted + left)
        for c in range(3):
            for j in range(miss.shape[1]):
                miss[c, j] = -miss[c, j]
        _join(miss, before, 0.0, share)
        _join(miss, after, share, 1 - share)
        for c in range(3):
            for j in range(miss.shape[1]):
                miss[c, j] = -miss[c, j]
        _correct(before, miss, 0.0, share)
        _correct(after, miss, share, 1 - share)
        for c in range(3):
            for j in range(miss.shape[1]):
                miss[c, j] = after[c, j]
        path.stretches[i, n, DURATION] = left
    return before


@kernel
def _replay(
    box: Box, streams: Array, chains: Array, durations: Array, table: Array, out: Array
) -> None:
    path = box.value
    if len(out) != 3:
        raise ValueError(MIXED_NOISE)
    out[:] = 0.0
    for r in range(len(chains)):
        i = chains[r]
        length = durations[column(r, len(durations))]
        done = 0.0
        n = path.read[i]
        whole = out[:, r]
        while n < path.written[i] and done + path.stretches[i, n, DURATION] <= length * (
            1 + ROUNDING
        ):
            _join(whole, path.noise[i, n], done / length, path.stretches[i, n, DURATION] / length)
            done += path.stretches[i, n, DURATION]
            n += 1
        path.read[i] = n
        if length - done > ROUNDING * length:
            _join(whole, _cut(path, streams, i, n, length - done), done / length, 1 - done / length)


def replaying(path: StoredPath) -> Closure:
    return closure(_replay, path, SOURCE_ARGUMENTS)
