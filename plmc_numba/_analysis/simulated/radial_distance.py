"""W2 from the radii of some chains to a symmetric target, without their sampling noise."""

import math
from dataclasses import replace

import numpy as np

from plmc_numba._analysis.simulated.estimate import Estimate, without_noise
from plmc_numba._errors import warn
from plmc_numba._simd.linking import Array
from plmc_numba._targets.shell import Shell

_GROUPS = 16
_LEAST_GROUPS = 4
# The noise in W2 is measured at this many quantiles.
_LEVELS = 2048
# A tail earns a warning if it lifts the interval's upper end by this factor, and by this many of
# the radius's interquartile ranges.
_NOTABLE_FACTOR = 1.5
_NOTABLE_RANGES = 0.05


def _mid_levels(count: int) -> Array:
    return (np.arange(count) + 0.5) / count


class _Radii:
    """In increasing order and measured from the target's mean, each with its group of chains."""

    def __init__(self, radii: Array, shell: Shell) -> None:
        n_chains, n_draws = radii.shape
        order = np.argsort(radii, axis=None)
        self._shell = shell
        self.ordered = radii.ravel()[order] - shell.mean
        self.wanted = shell.quantile(_mid_levels(radii.size)) - shell.mean
        self._n_groups = min(_GROUPS, n_chains)
        self._groups = (order // n_draws % self._n_groups).astype(np.int8)

    def n_explored(self) -> int:
        """How many lie within the radius that every group has reached."""
        ends = (np.flatnonzero(self._groups == group)[-1] for group in range(self._n_groups))
        return int(min(ends)) + 1

    def w2(self, count: int, levels: Array, weights: Array | float) -> Estimate:
        """The part that is due to the first `count`. The levels and weights integrate over them."""
        import ot

        ours, theirs = self.ordered[:count], self.wanted[:count]
        plain = float(ot.wasserstein_1d(ours, theirs, p=2, require_sort=False))
        wanted = self._shell.quantile(levels) - self._shell.mean

        def gaps(values: Array) -> Array:
            return (np.interp(levels, _mid_levels(len(values)), values) - wanted) * np.sqrt(weights)

        # The jackknife's pseudo-values act as independent estimates of the gaps.
        groups = range(self._n_groups)
        without = np.array([gaps(self.ordered[self._groups != group]) for group in groups])
        pseudo_values = gaps(self.ordered) - (self._n_groups - 1) * (without - without.mean(axis=0))
        return without_noise(plain * (count / len(self.ordered)), pseudo_values, bound="exact")


def _with_a_long_tail(radii: _Radii, shell: Shell) -> Estimate:
    """Chains make rare, long trips into such a tail, so most runs see too little of it.

    That is an error that all groups share, and that would pass for a bias.
    """
    size = len(radii.ordered)
    count = min(radii.n_explored(), size - 1)
    # The noise lies at the last quantiles, so the levels crowd there.
    edges = 1 - np.geomspace(1, 1 - count / size, _LEVELS + 1)
    explored = radii.w2(count, (edges[1:] + edges[:-1]) / 2, np.diff(edges))

    # Beyond, the two laws are at most as far apart as they are from one radius.
    edge = float(shell.quantile(edges[-1:])[0])
    ours = np.linalg.norm(radii.ordered[count:] + shell.mean - edge) / math.sqrt(size)
    high = math.hypot(explored.high, ours + math.sqrt(shell.square_beyond(edge)))
    spread = np.ptp(shell.quantile(np.array([0.25, 0.75])))
    if high > max(_NOTABLE_FACTOR * explored.high, explored.high + _NOTABLE_RANGES * spread):
        warn(
            f"the target's tail is heavy, and too few chains went beyond the radius {edge:.3g} to "
            f"measure W2 there. The value leaves that out, and the full W2 may be up to {high:.2g}"
        )
        return replace(explored, high=high, bound="lower")
    return replace(explored, high=high)


def w2_of_radii(radii: Array, shell: Shell) -> Estimate:
    """`radii` has a row for each chain."""
    if len(radii) < _LEAST_GROUPS:
        raise ValueError(f"w2 needs at least {_LEAST_GROUPS} chains, not {len(radii)}")
    if math.isinf(shell.square_beyond(0.0)):
        raise ValueError(
            "the target's tails are so heavy that its variance is infinite, and so is W2 from any "
            "draws: compare the quantiles of `radii` instead"
        )
    ordered = _Radii(radii, shell)
    if shell.has_long_tail:
        return _with_a_long_tail(ordered, shell)
    return ordered.w2(radii.size, _mid_levels(_LEVELS), 1 / _LEVELS)
