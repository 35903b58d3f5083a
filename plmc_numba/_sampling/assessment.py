"""The error that a tuned run states, and the warnings that go with it."""

from statistics import NormalDist

import numpy as np

from plmc_numba._sampling.bias import Bias
from plmc_numba._sampling.diagnostics import Diagnostics, from_moments
from plmc_numba._simd.linking import Array

_MAX_R_HAT, _MIN_ESS, _POOR_ERROR, _HEAVY_KURTOSIS = 1.01, 400, 0.1, 15
_POOR_TRANSIENT = 0.01


def critical_value(dim: int) -> float:
    """One 95% statement covers every mean and every sd (Bonferroni)."""
    return NormalDist().inv_cdf(1 - 0.025 / (2 * dim))


def transient(draws: Array, threads: int) -> Array:
    """How far the first draws pull each mean and sd, in sds; 0 where that could be chance."""
    _, n, dim = draws.shape
    settled, pulls = from_moments(draws[:, n // 4 :], threads), np.zeros((2, dim))
    noise = np.array([settled.mcse_mean, settled.mcse_sd]) / settled.sd * (3 / 4) ** 0.5
    offsets = (draws - settled.mean) / settled.sd
    powers = np.array(
        [offsets.mean(axis=0), np.einsum("cnd,cnd->nd", offsets, offsets) / len(draws)]
    )

    def moments(first: int) -> Array:
        mean, square = powers[:, first:].mean(axis=1)
        return np.array([mean, np.sqrt(square - mean**2)])

    # A short cut shows a small transient through the noise, and a long one all of a long one.
    for cut in {max(1, n // share) for share in (256, 64, 16, 4)}:
        pull = np.abs(moments(0) - moments(cut))
        certain = pull > critical_value(4 * dim) * noise * (cut / (n - cut)) ** 0.5
        pulls = np.maximum(pulls, np.where(certain, pull, 0.0))
    return pulls


class Assessment:
    """The arrays have a row for the means and one for the sds, in units of a posterior sd."""

    def __init__(
        self, diagnostics: Diagnostics, bias: Bias, transient: Array | float = 0.0
    ) -> None:
        self.diagnostics, self.bias, self.transient = diagnostics, bias, transient
        sd = diagnostics.sd
        self.bias_size = np.abs([bias.mean, bias.sd]) / sd
        self.bias_noise = np.array([bias.mean_error, bias.sd_error]) / sd
        self.noise = np.array([diagnostics.mcse_mean, diagnostics.mcse_sd]) / sd
        z = critical_value(len(sd))
        errors = self.bias_size + transient + z * np.hypot(self.noise, self.bias_noise)
        self.worst = np.unravel_index(np.argmax(errors), errors.shape)
        self.error = float(errors[self.worst])
        self.certain_bias = float(np.max(self.bias_size - z * self.bias_noise))
        self.mixed = bool(diagnostics.r_hat.max() <= _MAX_R_HAT)

    def complaints(self) -> list[str]:
        found, complaints = self.diagnostics, []
        if np.isnan(self.error):
            return ["there are too few draws to judge the error"]
        if not self.error <= _POOR_ERROR:
            complaints.append(
                f"bias and Monte Carlo error may reach {self.error:.2g} sd: run longer with "
                "tolerance and max_grad_calls, or reparametrise"
            )
        if np.max(self.transient) > _POOR_TRANSIENT:
            complaints.append(
                f"the first draws still remember the start, which moves a mean or sd by "
                f"{np.max(self.transient):.2g} sd: raise burn_in, or leave it out"
            )
        if not self.mixed:
            complaints.append(f"R-hat is {found.r_hat.max():.3f}: the chains have not mixed")
        if not found.ess.min() >= _MIN_ESS:
            complaints.append(f"the effective sample size is only {found.ess.min():.0f}")
        if found.kurtosis.max() > _HEAVY_KURTOSIS:
            complaints.append(
                f"the tails are heavy (kurtosis {found.kurtosis.max():.0f}), so the stated error "
                "is not reliable"
            )
        return complaints
