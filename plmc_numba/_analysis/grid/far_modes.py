"""Look for mass far from the mode, behind a barrier that no chain crosses.

Between two modes f′ all but jumps, and a fixed rule would misjudge the far one's height by
hundreds. So wherever f turns down again, it is integrated adaptively.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plmc_numba._errors import NUMERICAL_ERRORS
from plmc_numba._simd.linking import Array

# In widths of the first mode: a row for each power of ten, in steps of 0.06%.
_DECADES = np.geomspace(1, 1e6, 6 * 4096).reshape(6, -1)
# Of f, in each cell.
_TOLERANCE = 1e-3
_MOST_HALVINGS = 60
_MOST_CELLS = 2**17
# Below this share of the squared width, a mode adds less to W2² than rounding does.
_LEAST_SQUARE = 1e-16
_SIMPSON = np.array([1, 4, 2, 4, 1]) / 12
_COARSE_SIMPSON = np.array([1, 0, 4, 0, 1]) / 6

# Of the distance from the first mode
_Slope = Callable[[Array], Array]


class FarMode(NamedTuple):
    distance: float
    height: float
    barrier: float
    """The heights of the mode and of the way there are above the first mode."""


def _scan(slope: _Slope, width: float) -> tuple[Array, Array]:
    """Distances and f′ there, as far as it can be computed."""
    distances = np.append(0.0, width * _DECADES)
    slopes = [slope(distances[:1])]
    for decade in _DECADES:
        try:
            slopes.append(slope(width * decade))
        except (*NUMERICAL_ERRORS, ValueError):
            break
    found = np.concatenate(slopes)
    count = np.logical_and.accumulate(np.isfinite(found)).sum()
    return distances[:count], found[:count]


def _heights(slope: _Slope, edges: Array) -> tuple[Array, Array]:
    """Finer edges and f there. Simpson's rule uses a cell's ends, so no jump can hide from it."""
    starts, ends = edges[:-1], edges[1:]
    done = []
    for left in reversed(range(_MOST_HALVINGS)):
        lengths = ends - starts
        slopes = slope(np.linspace(starts, ends, 5, axis=1))
        rises = lengths * (slopes @ _SIMPSON)
        errors = np.abs(rises - lengths * (slopes @ _COARSE_SIMPSON))
        # A narrow mode's bottom must be near an edge.
        turns = (slopes.min(axis=1) < 0) & (slopes.max(axis=1) > 0)
        errors += turns * lengths * np.ptp(slopes, axis=1)
        halved = (errors > _TOLERANCE) & (left > 0) & (len(starts) <= _MOST_CELLS)
        done.append((ends[~halved], rises[~halved]))
        if not halved.any():
            break
        starts, ends = starts[halved], ends[halved]
        middles = (starts + ends) / 2
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    ends, rises = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(ends)
    return ends[order], np.cumsum(rises[order])


def far_mode(slope: _Slope, width: float, least_barrier: float) -> FarMode | None:
    """On one side, the lowest point behind such a barrier, if the mass there would show in W2."""
    distances, slopes = _scan(slope, width)
    downhill = np.flatnonzero(slopes[1:] < 0)
    if not len(downhill):
        return None
    # On to twice the distance, to take in the last mode's other side.
    x, f = _heights(slope, distances[distances <= 2 * distances[downhill[-1] + 1]])
    peaks = np.fmax.accumulate(f)
    behind = peaks - np.maximum(f, 0) > least_barrier
    if not behind.any():
        return None
    f -= f[: behind.argmax()].min(initial=0.0)
    squares = np.exp(-f) * np.diff(x, prepend=0.0) / width * (x / width) ** 2
    if not squares[behind].sum() > _LEAST_SQUARE:
        return None
    lowest = np.flatnonzero(behind)[f[behind].argmin()]
    return FarMode(float(x[lowest]), float(f[lowest]), float(f[:lowest].max()))
