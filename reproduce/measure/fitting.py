"""Power laws with intervals, whether their slopes are asymptotic, and verdicts on them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reproduce.measure.measurements import Distance, Errors, Response
from reproduce.paper import Metric
from reproduce.report.records import Row

# Under a third of 1/6, the least gap between two exponents in the paper's tables.
EXPONENT_TOLERANCE = 0.05
# Likewise for the exponents of κ and d, where the least gap is 1/30.
SIZE_TOLERANCE = 0.01
# An exponent is asymptotic if it moves by less than this when the step shrinks by a factor e.
# With a correction of order √η or smaller, it is then within twice this of its limit.
MAX_DRIFT = 0.01
_FINEST = 4
# Where the local slopes are heading, in the words that reports hold.
ASYMPTOTIC = "settled"
RISING = "rising"
FALLING = "falling"
UNSURE = "unsure"
_OPPOSITE = {RISING: FALLING, FALLING: RISING}


class Fit(NamedTuple):
    value: float
    margin: float
    """Half a 95% interval, which covers both noise and the bend of the curve."""
    trend: str = ASYMPTOTIC
    """Where the local slopes are heading. Only an asymptotic value is a limit."""

    @property
    def low(self) -> float:
        return self.value - self.margin

    @property
    def high(self) -> float:
        return self.value + self.margin

    def __str__(self) -> str:
        caveat = {ASYMPTOTIC: "", UNSURE: ", not known to have settled"}
        remark = caveat.get(self.trend, f", still {self.trend}")
        return f"{self.value:.2f} ± {max(self.margin, 0.01):.2f}{remark}"

    def reciprocal(self) -> "Fit | None":
        if self.low <= 0:
            return None
        trend = _OPPOSITE.get(self.trend, self.trend)
        return Fit(1 / self.value, 1 / self.low - 1 / self.value, trend)


def _slope(logs_x: np.ndarray, logs_y: np.ndarray, noise: np.ndarray) -> Fit:
    from scipy.special import stdtrit

    # The floor keeps precise coarse points, which are the least asymptotic, from ruling the fit.
    weights = 1 / (noise**2 + 0.05**2)
    n = len(logs_x)
    offsets = logs_x - np.average(logs_x, weights=weights)
    lever = weights * offsets / (weights @ offsets**2)
    slope = float(lever @ logs_y)
    margin = 1.96 * float(np.linalg.norm(lever * noise))
    if n > 2:
        residuals = logs_y - np.average(logs_y, weights=weights) - slope * offsets
        scatter = math.sqrt(weights @ residuals**2 / (n - 2) / (weights @ offsets**2))
        margin = max(margin, float(stdtrit(max(n - 2, 2), 0.975)) * scatter)
    return Fit(slope, margin)


def _drift(logs_x: np.ndarray, logs_y: np.ndarray, noise: np.ndarray) -> Fit:
    """The local slope's change for each unit of log x towards the first point, by a parabola."""
    parabola, covariance = np.polyfit(logs_x, logs_y, 2, w=1 / (noise + 1e-6), cov="unscaled")
    towards = np.sign(logs_x[0] - logs_x[1])
    return Fit(float(2 * parabola[0] * towards), 2 * 1.96 * math.sqrt(covariance[0, 0]))


def power_law(x: Sequence[float], y: Sequence[float], errors: Sequence[float] | None = None) -> Fit:
    """The slope of log y against log x, over the four points nearest the limit, which come first.

    `errors` are the standard errors of log y. Further points only help to show a drift.
    """
    logs = np.array([np.log(x), np.log(y), np.zeros(len(x)) if errors is None else errors])
    fit = _slope(*logs[:, :_FINEST])
    if len(x) < 3:
        return fit._replace(trend=UNSURE)
    # An order p stands for the exponent 1/p, which moves p² times less.
    allowed = MAX_DRIFT * max(1.0, fit.value**2)
    drifts = [_drift(*logs[:, :count]) for count in range(3, len(x) + 1)]
    # Three precise points are nearest to the limit, but noisy ones need a fourth.
    if any(abs(drift.value) + drift.margin <= allowed for drift in drifts[:2]):
        # The margin also covers what the drift can still add.
        return fit._replace(margin=fit.margin + 2 * abs(drifts[0].value))
    for drift in drifts[1:] or drifts:
        if abs(drift.value) > drift.margin:
            return fit._replace(trend=RISING if drift.value > 0 else FALLING)
    return fit._replace(trend=UNSURE)


def resolved(points: Sequence[Errors], metric: Metric) -> list[Errors]:
    """From the smallest step up."""
    kept = (point for point in points if getattr(point, metric) and point[metric].resolved)
    return sorted(kept, key=lambda point: point.step_size)


def log_error(distance: Distance) -> float:
    return math.log(distance.high / distance.low) / 4


def order(points: Sequence[Errors], metric: Metric) -> Fit | None:
    """That of the error in η, over the finest resolved steps; None with fewer than three."""
    found = resolved(points, metric)
    if len(found) < 3:
        return None
    steps = [p.step_size for p in found]
    distances = [p[metric] for p in found]
    return power_law(steps, [d.value for d in distances], [log_error(d) for d in distances])


def paired_order(responses: Sequence[Response], metric: Metric) -> Fit | None:
    """Likewise, where the steps share their noise. Only what they do not share blurs a slope."""
    found = [each for each in responses if each.errors[metric].resolved]
    found = [each for each in found if min(each.jackknife[metric]) > 0]
    found.sort(key=lambda each: each.errors.step_size)
    # Three show a drift, and a fourth would be too coarse for the limit.
    found = found[:3]
    if len(found) < 3:
        return None
    logs = np.log([each.jackknife[metric] for each in found])
    own = logs - logs.mean(axis=0)
    n_steps, n_groups = logs.shape
    # The jackknife's variance, with what taking out the mean over the steps has cost.
    errors = np.sqrt((n_groups - 1) * own.var(axis=1) * n_steps / (n_steps - 1))
    steps = [each.errors.step_size for each in found]
    return power_law(steps, [each.errors[metric].value for each in found], errors.tolist())


def exponent(points: Sequence[Errors], metric: Metric) -> Fit | None:
    """That of 1/ε in 1/η. Fitting the calls would add their logarithm."""
    found = order(points, metric)
    return found and found.reciprocal()


def verdict(fit: Fit | None, bound: float, tolerance: float = EXPONENT_TOLERANCE) -> str:
    """On an upper bound for an exponent. It is about the limit, so it needs asymptotic slopes."""
    if fit is None or fit.trend == UNSURE:
        return "unresolved"
    if fit.trend != ASYMPTOTIC:
        return "unsettled"
    if fit.low > bound + tolerance:
        return "violates"
    if fit.high < bound - tolerance:
        return "beats"
    return "attains" if fit.margin <= 2 * EXPONENT_TOLERANCE else "unresolved"


def tightness(outcome: str) -> str:
    """What a verdict on the worst target found says of the bound itself."""
    return {"attains": "tight", "beats": "not shown tight"}.get(outcome, outcome)


def columns(name: str, fit: Fit | None) -> Row:
    """Separate table cells, so that the numbers stay numbers."""
    return {
        name: fit and round(fit.value, 3),
        f"± {name}": fit and max(math.ceil(1000 * fit.margin), 1) / 1000,
        f"slopes of {name}": fit and fit.trend,
    }
