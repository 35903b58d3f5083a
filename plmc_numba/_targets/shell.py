"""The law of the radius under a symmetric target, and its potential F, from the slope F′ alone.

In s = log r the density is exp(ds − F(eˢ)), which has two tails in every dimension. For a large d
it is a thin shell, so a table zooms in on it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from plmc_numba._quadrature import antiderivative, cell_integrals
from plmc_numba._simd.linking import Array

Slope = Callable[[Array], Array]

# The table ends where the log density has fallen by this much.
_DEPTH = 36.0
_WIDEST_LOG_RADIUS = 120.0
_CELLS = 2**14
_MOST_ZOOMS = 12
_QUANTILES = 500
# The ratio in `has_long_tail` is about 0.6 for a Gaussian, and 1 for an exponential tail.
_LONG_TAIL = 0.7
# The variance is infinite at an index of 2, which rounding must not lift above it.
_LEAST_TAIL_INDEX = 2 + 1e-6


def _summed_from(increments: Array, origin: int) -> Array:
    """Partial sums that are zero at an edge, which keeps the digits near it."""
    before = -np.cumsum(increments[:origin][::-1])[::-1]
    return np.concatenate([before, [0.0], np.cumsum(increments[origin:])])


class Potential(NamedTuple):
    """F at some radii, from 0 to far beyond the shell. It is zero within the shell."""

    radii: Array
    values: Array


class Shell:
    def __init__(self, slope: Slope, dim: int) -> None:
        self._slope = slope
        self.dim = dim
        with np.errstate(all="ignore"):
            logs, heights = self._zoomed_table()
        self._radii = np.exp(logs)
        density = np.exp(-heights)
        cells = (density[1:] + density[:-1]) / 2
        self._levels = np.append(0.0, np.cumsum(cells)) / cells.sum()
        self._masses = density / density.sum()
        self.mean = float(self._masses @ self._radii)
        self.variance = float(self._masses @ (self._radii - self.mean) ** 2)

    def _zoomed_table(self) -> tuple[Array, Array]:
        """Evenly spaced log radii across the shell, and minus the log density above its least."""

        def rise(logs: Array) -> Array:
            return np.exp(logs) * self._slope(np.exp(logs)) - self.dim

        low = -_WIDEST_LOG_RADIUS
        high = _WIDEST_LOG_RADIUS
        for zoom in range(_MOST_ZOOMS):
            logs = np.linspace(low, high, _CELLS + 1)
            heights = antiderivative(rise, logs)
            # A NaN spreads to all larger radii. That is harmless if it starts beyond the shell.
            known = np.flatnonzero(~np.isnan(heights))[-1]
            heights -= heights[: known + 1].min()
            inside = np.flatnonzero(heights < _DEPTH)
            if len(inside) and inside[-1] == known < _CELLS:
                raise ValueError(f"slope is not finite near r = {math.exp(logs[known]):.4g}")
            if not len(inside) or (zoom == 0 and (inside[0] == 0 or inside[-1] == _CELLS)):
                raise ValueError(
                    f"the density does not fall off in dim = {self.dim}: slope(r) must be the "
                    "derivative of MINUS the log density, and r·slope(r) must end up above dim"
                )
            if inside[-1] - inside[0] > _CELLS // 2:
                return logs, np.nan_to_num(heights, nan=np.inf)
            low, high = logs.take([inside[0] - 2, inside[-1] + 2], mode="clip")
        raise ValueError(f"in dim = {self.dim} the radius's law is too narrow for float64")

    def quantile(self, levels: Array) -> Array:
        return np.interp(levels, self._levels, self._radii)

    @property
    def has_long_tail(self) -> bool:
        """Whether it is longer than a Gaussian's, by the spacing of far quantiles."""
        near, _, far = np.diff(self.quantile(1 - np.array([1e-2, 1e-4, 1e-6, 1e-8])))
        return bool(far > _LONG_TAIL * near)

    def square_beyond(self, radius: float) -> float:
        """E (|x| − radius)₊², which may be infinite. Past the table, the tail is a power law."""
        last = np.flatnonzero(self._masses)[-1]
        end = self._radii[last]
        index = end * self._slope(np.array([end]))[0] - self.dim
        if index < _LEAST_TAIL_INDEX:
            return math.inf
        density = self._masses[last] / math.log(self._radii[1] / self._radii[0])
        rest = density * end**2 / (index - 2) if math.isfinite(index) else 0.0
        return float(self._masses @ np.maximum(self._radii - radius, 0) ** 2 + rest)

    def curvatures(self) -> Array:
        """At evenly spaced quantiles, the larger of F″, along the radius, and F′/r, across it."""
        radii = self.quantile((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
        slopes = self._slope(radii)
        along = np.abs(np.gradient(slopes, radii))
        return np.maximum(along, np.abs(slopes) / radii) if self.dim > 1 else along

    def potential(self) -> Potential:
        inner = np.linspace(0.0, self._radii[-1], _CELLS // 4)
        outer = self._radii[-1] * np.geomspace(1, 1e6, _CELLS // 4)
        radii = np.unique(np.concatenate([inner, self._radii[::4], outer]))
        with np.errstate(all="ignore"):
            increments = cell_integrals(self._slope, radii)
            return Potential(
                radii, _summed_from(increments, int(np.searchsorted(radii, self.mean)))
            )
