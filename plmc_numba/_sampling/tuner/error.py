"""The error that a tuned run states, and the warnings that go with it."""

from statistics import NormalDist

import numpy as np

from plmc_numba._sampling.accuracy import Coverage
from plmc_numba._sampling.diagnostics import Diagnostics, from_moments
from plmc_numba._sampling.tuner.batch_means import Estimates, Quantities
from plmc_numba._sampling.tuner.budget import BiasMeasurement, Forecast
from plmc_numba._simd.linking import Array
from plmc_numba._targets.density import Density

# The first two are the limits of Vehtari et al. Past the third, a few draws decide the sd.
_MAX_R_HAT = 1.01
_MIN_ESS = 400
_HEAVY_KURTOSIS = 15
# The error of an sd can be estimated if it rests on this many independent draws. With fewer, a tail
# that no draw has reached may decide it. A 0/1 quantity has no such tail, and needs the second.
_DECIDING_DRAWS = 100
_DECIDING_EVENTS = 10
# In sds.
_POOR_TRANSIENT = 0.01
# Four cuts are tried, and a false alarm should come once in 2,000 runs, not in 20.
_CUTS_SURER = 4 * 100


def critical_value(dim: int) -> float:
    """One 95% statement covers every mean and every sd (Bonferroni)."""
    return NormalDist().inv_cdf(1 - 0.025 / (2 * dim))


def transient(draws: Array, threads: int) -> Array:
    """How far the first draws pull each mean and sd, in sds; 0 where that could be chance."""
    _, n, dim = draws.shape
    stationary = from_moments(draws[:, n // 4 :], threads)
    pulls = np.zeros((2, dim))
    noise = np.array([stationary.mcse_mean, stationary.mcse_sd]) / stationary.sd * (3 / 4) ** 0.5
    offsets = (draws - stationary.mean) / stationary.sd
    powers = np.array(
        [offsets.mean(axis=0), np.einsum("cnd,cnd->nd", offsets, offsets) / len(draws)]
    )

    def moments(first: int) -> Array:
        mean, square = powers[:, first:].mean(axis=1)
        return np.array([mean, np.sqrt(square - mean**2)])

    # A short cut shows a small transient through the noise, and a long one all of a long one.
    for cut in {max(1, n // share) for share in (256, 64, 16, 4)}:
        pull = np.abs(moments(0) - moments(cut))
        certain = pull > critical_value(_CUTS_SURER * dim) * noise * (cut / (n - cut)) ** 0.5
        pulls = np.maximum(pulls, np.where(certain, pull, 0.0))
    return pulls


def _heavy_deterministics(estimates: Estimates, density: Density) -> Array:
    """A few of the coupled draws can decide the bias, as a few of the run's can the sd."""
    kurtosis = np.maximum(estimates.found.kurtosis, estimates.bias_kurtosis)
    columns = density.variables.deterministic_columns() if density.variables else []
    heavy = np.zeros(len(kurtosis), bool)
    # A kurtosis that has overflowed is NaN.
    heavy[columns] = ~(kurtosis[columns] <= _HEAVY_KURTOSIS)
    return heavy


class Assessment:
    """Of `judged`: the quantities in the summary that vary, less any deterministic whose sd a few
    draws decide. Recording one changes no posterior, so it must not steer the run.

    The arrays have a row for the means and one for the sds, in units of a posterior sd. The error
    of the draws is their bias plus the error of the corrected value, and so are their bounds.
    """

    def __init__(self, estimates: Estimates, density: Density, pulls: Array | None = None) -> None:
        self.estimates = estimates
        found = estimates.found
        bias = estimates.bias
        self._density = density
        self._undefined = ~np.isfinite(found.mean + bias.mean)
        self._undefined[: density.dim] = False
        varies = ~(estimates.constant | self._undefined)
        self._heavy = varies & _heavy_deterministics(estimates, density)
        self.watched = watched = varies & ~self._heavy
        """The quantities that must have mixed."""
        watched[: density.dim] = True
        shown = np.unique(density.variables.columns() if density.variables else [])
        judged = np.intersect1d(shown, np.flatnonzero(watched)).astype(int)
        self.judged = judged = judged if len(judged) else np.arange(density.dim)
        self.found = Diagnostics(*(column[judged] for column in found))
        z = critical_value(len(judged))
        sd = self.found.sd
        self.bias = np.abs([bias.mean, bias.sd])[:, judged] / sd
        self.bias_noise = np.array([bias.mean_error, bias.sd_error])[:, judged] / sd
        self._own_noise = np.array([self.found.mcse_mean, self.found.mcse_sd]) / sd
        self.certain_bias = np.maximum(self.bias - z * self.bias_noise, 0.0)
        pulls = np.zeros_like(estimates.noise) if pulls is None else pulls
        self.transient = pulls[:, judged]
        bounds = np.abs([bias.mean, bias.sd]) / found.sd + pulls + z * estimates.noise / found.sd
        self.bounds = bounds[:, judged]
        self._errors = np.where(watched | self._heavy, bounds.max(axis=0), np.nan)
        self.error = float(self.bounds.max())
        self.r_hat = float(found.r_hat[watched].max())
        self.mixed = self.r_hat <= _MAX_R_HAT

    def meets(self, aim: float) -> bool:
        return self.error <= aim and self.mixed

    def knows_bias(self, precision: float) -> bool:
        return bool(self.bias_noise.max() < precision)

    @property
    def bias_measurement(self) -> BiasMeasurement:
        z = critical_value(len(self.judged))
        return BiasMeasurement(self.bias + self.transient, self.bias_noise, self._own_noise, z)

    def forecast(self, order: float | None, calls: float) -> Forecast:
        """A bias that could be chance counts as noise. A user's scheme is taken to have order 2."""
        bias = np.where(self.certain_bias > 0, self.bias, 0.0)
        return Forecast(bias, self.bounds - bias, order or 2, calls)

    @property
    def lengthening_to_mix(self) -> float:
        """By what factor the run must grow for R-hat to pass, since R-hat − 1 falls as 1/n."""
        return (self.r_hat - 1) / (_MAX_R_HAT - 1)

    def error_of(self, parts: Quantities) -> float:
        """A bound for some of the draws, from how far they are from all."""
        moments = np.hstack([[part.mean(axis=(0, 1)), part.std(axis=(0, 1))] for part in parts])
        gaps = np.abs(moments[:, self.judged] - [self.found.mean, self.found.sd]) / self.found.sd
        return float(np.max(self.bounds + gaps))

    def coverage(self, derived: Array) -> Coverage:
        """`derived` are the draws of the quantities that follow the coordinates."""
        found = self.estimates.found
        errors = self._errors.copy()
        for j in np.flatnonzero(self._heavy):
            is_event = np.isin(derived[:, :, j - self._density.dim], (0, 1)).all()
            least = _DECIDING_EVENTS if is_event else _DECIDING_DRAWS
            # An sd that rests on m draws has a relative error of 1/(2√m).
            if not found.mcse_sd[j] < found.sd[j] / (2 * least**0.5):
                errors[j] = np.inf
        return Coverage(errors, np.isin(np.arange(len(errors)), self.judged))

    def _name(self, quantity: int) -> str:
        if variables := self._density.variables:
            labels = dict(zip(variables.columns(), variables.labels(), strict=True))
            if quantity in labels:
                return ascii(labels[quantity])
        return ascii(self._density.names[quantity]) if self._density.names else f"x[{quantity}]"

    def complaints(self) -> list[str]:
        """All but that about the size of the error."""
        found = self.found
        name = self._name
        complaints = []
        if self._undefined.any():
            complaints.append(
                f"{name(int(np.argmax(self._undefined)))} is not finite at some draws, so the "
                "stated error leaves it out"
            )
        if np.isnan(self.error):
            return [*complaints, "there are too few draws to judge the error"]
        if self.transient.max() > _POOR_TRANSIENT:
            complaints.append(
                f"the first draws still remember the start, which moves a mean or sd by "
                f"{self.transient.max():.2g} sd: raise burn_in, or leave it out"
            )
        if not self.mixed:
            complaints.append(f"R-hat is {self.r_hat:.3f}: the chains have not mixed")
        if not found.ess.min() >= _MIN_ESS:
            complaints.append(f"the effective sample size is only {found.ess.min():.0f}")
        if found.kurtosis.max() > _HEAVY_KURTOSIS:
            complaints.append(
                f"the tails of {name(self.judged[np.argmax(found.kurtosis)])} are heavy (kurtosis "
                f"{found.kurtosis.max():.0f}), so the stated error is not reliable"
            )
        return complaints
