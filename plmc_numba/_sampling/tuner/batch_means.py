"""Batch means of a run and of its coupled chains, accumulated as the run goes.

Their memory does not grow with the run. Standard errors come from the spread of the batches' means.
"""

from typing import NamedTuple

import numpy as np

from plmc_numba._engine.sums import add_powers
from plmc_numba._sampling.accuracy import ROUNDING, Bias
from plmc_numba._sampling.diagnostics import LEAST_DRAWS, Diagnostics
from plmc_numba._simd.linking import Array

# Over all chains there are between half this many batches and this many, if they fit in this
# many floats a sum. With 1,000, a standard error is itself known to 2%.
_BATCHES = 2048
_FLOATS = 2**22
# Longer batches overrule shorter ones only by what exceeds this many of their standard errors.
_DOUBT = 3.0
# The share of an extrapolated bias that is counted as its standard error, beside the noise.
_EXTRAPOLATION = 0.1
# Of each chain, to centre and scale by.
_FIRST_DRAWS = 8

Quantities = tuple[Array, Array]
"""The coordinates and the derived values, each (chain, draw, column)."""


class Estimates(NamedTuple):
    found: Diagnostics
    """Of the run alone. Its R-hat is that of the values and of their squares, not of ranks."""
    bias: Bias
    noise: Array
    """(2, quantity): the standard errors of the mean and the sd, each less its bias."""
    constant: Array
    bias_kurtosis: Array
    """The larger of the two sides', over the draws that gave the bias; 0 if not coupled."""


def variance_of_mean(batches: Array) -> Array:
    """From batch means, (..., chain, batch, column), which may still be correlated."""
    count = total = batches.shape[-3] * batches.shape[-2]
    best = batches.var(axis=(-3, -2), ddof=1)
    length = 1
    while batches.shape[-2] > 1 and count > 32:
        n = batches.shape[-2] // 2
        batches = (batches[..., 0 : 2 * n : 2, :] + batches[..., 1 : 2 * n : 2, :]) / 2
        count = batches.shape[-3] * n
        length = 2 * length
        margin = 1 + _DOUBT * np.sqrt(2 / count - 2 / total)
        best = np.maximum(best, batches.var(axis=(-3, -2), ddof=1) * length / margin)
    return best / total


def _r_hat(batches: Array, variance: Array, n_draws: int) -> Array:
    n = max(1, batches.shape[1] // 2)
    halves = np.concatenate([batches[:, :n].mean(axis=1), batches[:, -n:].mean(axis=1)])
    within = np.maximum(variance - halves.var(axis=0), 0.0)
    return np.sqrt(1 - 2 / n_draws + halves.var(axis=0, ddof=1) / within)


class _Batched(NamedTuple):
    """One side's means and sds, as two rows."""

    values: Array
    effects: Array
    """(2, chain, batch, quantity): what each whole batch makes of them, to first order."""

    @property
    def n_batches(self) -> int:
        return int(self.effects.shape[1] * self.effects.shape[2])


class _Gap(NamedTuple):
    """The bias of the means and of the sds, from the draws that were coupled."""

    size: Array
    variance: Array
    covariance: Array
    """With the run's own estimate, times the number of those draws."""
    kurtosis: Array


class BatchMeans:
    """The bias is `weight` times the coupled chains' value less the run's. With 0 there is none."""

    def __init__(self, first: Quantities, weight: float) -> None:
        first_draws = np.concatenate([part[:, -_FIRST_DRAWS:] for part in first], axis=2)
        n_chains, _, width = first_draws.shape
        self.n_draws = 0
        self._batch_length = 1
        self._weight = weight
        # Powers of centred and scaled values neither cancel nor overflow.
        offsets = np.nan_to_num(first_draws - first_draws[0, 0])
        self._origin = first_draws[0, 0] + offsets.mean(axis=(0, 1))
        spread = np.abs(offsets).max(axis=(0, 1))
        self._scale = np.where(spread >= np.finfo(float).tiny, spread, 1.0)
        n_batches = 2 * max(2, min(_BATCHES, _FLOATS // width) // n_chains // 2)
        self._batches = np.zeros((2, 2, n_chains, n_batches, width))  # side, power, ...
        self._higher = np.zeros((2, 2, width))
        zeros = np.zeros((2, width))
        self._gap = None if weight else _Gap(zeros, zeros, zeros, np.zeros(width))

    def add(self, draws: Quantities, coupled: Quantities | None) -> None:
        """Once the coupled chains have been left out, they stay out."""
        if coupled is None and len(self._batches) == 2:
            if self._gap is None:
                self.estimates()
            self._batches = self._batches[:1].copy()
            self._higher = self._higher[:1]
        n_batches = self._batches.shape[3]
        while self.n_draws + draws[0].shape[1] > n_batches * self._batch_length:
            merged = self._batches[..., 0::2, :] + self._batches[..., 1::2, :]
            self._batches[..., : n_batches // 2, :] = merged
            self._batches[..., n_batches // 2 :, :] = 0.0
            self._batch_length *= 2
        layout = (self._origin, 1 / self._scale, self.n_draws, self._batch_length)
        for side, parts in enumerate((draws, coupled or ())):
            for part, first in zip(parts, (0, draws[0].shape[2]), strict=False):
                sums = self._batches[side], self._higher[side]
                add_powers(np.ascontiguousarray(part), first, *layout, *sums)
        self._gap = None if coupled else self._gap
        self.n_draws += draws[0].shape[1]

    def _batched(self, side: int) -> _Batched:
        """To first order, a batch moves the sd by (its mean square − 2·mean·its mean)/(2·sd)."""
        sums = self._batches[side]
        n_chains = sums.shape[1]
        mean, square = sums.sum(axis=(1, 2)) / (n_chains * self.n_draws)
        sd = np.sqrt(np.maximum(square - mean**2, 0.0))
        effects = sums[:, :, : self.n_draws // self._batch_length] / self._batch_length
        effects[1] -= 2 * mean * effects[0]
        effects[1] /= 2 * np.where(sd > 0, sd, 1.0)
        return _Batched(np.array([mean, sd]), effects)

    def _kurtosis(self, side: int, batched: _Batched) -> Array:
        mean, sd = batched.values
        cube, fourth = self._higher[side] / (self._batches.shape[2] * self.n_draws)
        return (fourth - 4 * mean * cube + 6 * mean**2 * sd**2 + 3 * mean**4) / sd**4

    def _calibration(
        self, ours: _Batched, raw_variance: Array, of_one_draw: Array, n_values: int
    ) -> Array:
        """The factor from a variance among the batches to that of the whole run's estimate.

        The last, unfinished batches count in the estimate, and not among the batches. And a batch
        that holds m independent draws shows only a share 1 − 1/(2m) of the variance, where 1/m is
        a batch's variance over one draw's.
        """
        shown = 1 - np.nan_to_num(np.clip(raw_variance * ours.n_batches / of_one_draw, 0, 1)) / 2
        return ours.n_batches * self._batch_length / n_values / shown

    def _measured_gap(self, ours: _Batched, calibration: Array) -> _Gap:
        """b = weight · (the coupled chains' value − ours), batch by batch."""
        theirs = self._batched(1)
        gaps = self._weight * (theirs.effects - ours.effects)
        variance = variance_of_mean(gaps) * calibration
        gaps -= gaps.mean(axis=(1, 2), keepdims=True)
        covariance = (
            np.einsum("pcbq,pcbq->pq", gaps, ours.effects) / ours.n_batches**2 * calibration
        )
        size = self._weight * (theirs.values - ours.values)
        kurtosis = np.maximum(self._kurtosis(0, ours), self._kurtosis(1, theirs))
        return _Gap(size, variance, covariance * self.n_draws, kurtosis)

    def estimates(self) -> Estimates:
        """For θ a mean or an sd, and b its bias, the error is stated about the corrected θ − b:

            Var(θ − b) = Var θ + Var b − 2 Cov(θ, b),        and at least Var θ.

        Var b has the coupled chains' noise, and a share of b for the extrapolation. Arrays of two
        rows are for the means and the sds, and are centred and scaled until the last step.
        """
        ours = self._batched(0)
        mean, sd = ours.values
        n_values = self._batches.shape[2] * self.n_draws
        kurtosis = self._kurtosis(0, ours)
        of_one_draw = np.array([sd**2, (kurtosis - 1) * sd**2 / 4])

        raw_variance = variance_of_mean(ours.effects)
        calibration = self._calibration(ours, raw_variance, of_one_draw, n_values)
        variance = raw_variance * calibration

        if self._gap is None:
            self._gap = self._measured_gap(ours, calibration)
        gap = self._gap
        bias_variance = gap.variance + (_EXTRAPOLATION * gap.size) ** 2
        corrected_variance = variance + bias_variance - 2 * gap.covariance / self.n_draws
        corrected_variance = np.maximum(corrected_variance, variance)

        of_values = _r_hat(ours.effects[0], of_one_draw[0], self.n_draws)
        of_squares = _r_hat(ours.effects[1], of_one_draw[1], self.n_draws)
        r_hat = np.fmax(of_values, of_squares)

        scale = self._scale
        mcse, bias_error, noise = scale * np.sqrt([variance, bias_variance, corrected_variance])
        if self.n_draws < LEAST_DRAWS:
            mcse = bias_error = noise = np.full(mcse.shape, np.nan)
        mean = self._origin + scale * mean
        sd = scale * sd * (n_values / max(n_values - 1, 1)) ** 0.5
        mcse_mean, mcse_sd = mcse
        ess = (sd / mcse_mean) ** 2
        return Estimates(
            found=Diagnostics(mean, sd, mcse_mean, mcse_sd, ess, r_hat, kurtosis),
            bias=Bias(*scale * gap.size, *bias_error),
            noise=noise,
            constant=sd <= ROUNDING * np.abs(mean),
            bias_kurtosis=gap.kurtosis,
        )
