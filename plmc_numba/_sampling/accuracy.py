"""What a tuned run reports about itself. Arrays have one entry for each quantity."""

from typing import NamedTuple

import numpy as np

from plmc_numba._simd.linking import Array

# A derived quantity is a constant if it varies by less than this share of its size.
ROUNDING = 1e-13


class Bias(NamedTuple):
    """The sampler's value minus the target's, by estimate, and in the quantity's own units."""

    mean: Array
    sd: Array
    mean_error: Array
    """The standard error of `mean`."""
    sd_error: Array


class Effort(NamedTuple):
    """Where the tuner's gradient calls went, and what went wrong on the way."""

    search_calls: int
    warm_up_calls: int
    bias_calls: int
    discarded_calls: int
    restarts: int
    divergences: int
    companion_divergences: int
    """Of the chains that measured the bias at the final step."""


class Moments(NamedTuple):
    """Of all the states that a run passed through, if it could keep only some as draws."""

    n_states: int
    draws_error: float
    """The stated error of the kept draws alone."""
    mean: Array
    sd: Array
    mcse_mean: Array
    mcse_sd: Array
    ess: Array

    def with_draws(self, draws: Array) -> "Moments":
        """Pooled with (chain, draw, quantity). The standard errors stay, as the stated one does."""
        offsets = draws.reshape(-1, len(self.mean)) - self.mean
        total = self.n_states + len(offsets)
        shift = offsets.sum(axis=0) / total
        squares = self.n_states * self.sd**2 + np.einsum("nq,nq->q", offsets, offsets)
        sd = np.sqrt(squares / total - shift**2)
        return self._replace(n_states=total, mean=self.mean + shift, sd=sd)


class Coverage(NamedTuple):
    errors: Array
    """Each quantity's own, as the stated error is reckoned; NaN if it is constant or not finite."""
    covered: Array
    """Whether the stated error covers it."""


class Accuracy(NamedTuple):
    bias: Bias
    error: float
    tuning_grad_calls: int
    warnings: tuple[str, ...]
    effort: Effort | None = None
    """None in a file of format 1."""
    moments: Moments | None = None
    coverage: Coverage | None = None
    """None in a file of a format before 4."""


def earlier_coverage(error: float, quantities: Array, dim: int) -> Coverage:
    """Before format 4, one error stood for every quantity that varied and was finite."""
    with np.errstate(all="ignore"):
        covered = quantities.std(axis=(0, 1)) > ROUNDING * np.abs(quantities.mean(axis=(0, 1)))
    covered[:dim] = True
    return Coverage(np.where(covered, error, np.nan), covered)


def describe(accuracy: Accuracy) -> list[str]:
    """Lines for a result's repr."""
    lines = []
    moments = accuracy.moments
    effort = accuracy.effort
    if moments:
        lines.append(
            f"the error describes summary(), whose means and sds come from {moments.n_states:,} "
            f"states; the draws are those that fit in memory, and alone are within "
            f"{moments.draws_error:.2g} sd"
        )
    if effort:
        lines += [
            f"tuning took {accuracy.tuning_grad_calls:,} more calls: {effort.search_calls:,} in "
            f"searches, {effort.warm_up_calls:,} in warm-up, {effort.bias_calls:,} for the bias, "
            f"{effort.discarded_calls:,} at larger steps",
            f"restarts: {effort.restarts}; divergences: {effort.divergences}, and "
            f"{effort.companion_divergences} in the chains that measured the bias",
        ]
    return lines
