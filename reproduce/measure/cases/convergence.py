"""Stationary errors over a range of steps, from which the step for any ε is read off."""

import math
from collections.abc import Sequence

import numpy as np

from reproduce.measure import targets
from reproduce.measure.cases.exact import errors_of
from reproduce.measure.measurements import Errors
from reproduce.measure.targets import Spec
from reproduce.paper import Metric

# Rungs are skipped while the error is this many times the largest that is wanted.
_FAR = 8.0
_MOST_REFUSALS = 2


def descend(
    rng: np.random.Generator,
    target: Spec,
    method: str,
    first_step: float,
    metrics: list[Metric],
    span: list[float],
) -> list[Errors]:
    """From `first_step` down, until each metric is below span[0]. No error above span[1] is needed.

    It stops early where the laws cannot be resolved.
    """
    built = targets.solvable(target)
    found: list[Errors] = []
    step = first_step
    refusals = 0
    while refusals < _MOST_REFUSALS:
        try:
            found.append(errors_of(built, method, step))
        except ValueError:
            refusals += 1
            step /= 2
            continue
        values = [found[-1][metric].value for metric in metrics]
        if max(values) < span[0] and len(found) > 1:
            break
        # LMC's error is of first order, and no method's is above the third.
        ratio, order = (6.0, 1) if method in ("olmc", "ulmc") else (2.0, 3)
        step /= max(ratio, (min(values) / (_FAR * span[1])) ** (1 / order))
    return found


class Ladder:
    """The step as a function of the error, by monotone interpolation in logarithms."""

    def __init__(self, points: Sequence[Errors], metric: Metric) -> None:
        from scipy.interpolate import PchipInterpolator

        # TV stops growing near 1.
        usable = [
            p for p in points if p[metric].resolved and (metric != "tv" or p["tv"].value < 0.9)
        ]
        usable.sort(key=lambda point: point.step_size)
        self._errors = np.log([point[metric].value for point in usable])
        self._margins = [point[metric].high / point[metric].value - 1 for point in usable]
        self._log_step = None
        if len(usable) > 1 and (np.diff(self._errors) > 0).all():
            steps = np.log([point.step_size for point in usable])
            self._log_step = PchipInterpolator(self._errors, steps)

    def reaches(self, error: float) -> bool:
        return bool(self._log_step and self._errors[0] <= math.log(error) <= self._errors[-1])

    def step(self, error: float) -> float:
        assert self._log_step
        return math.exp(self._log_step(math.log(error)))

    def order(self, error: float) -> float:
        """The local order of the error in the step."""
        assert self._log_step
        return 1 / float(self._log_step(math.log(error), 1))

    def step_margin(self, error: float) -> float:
        """The laws' stated errors, as a share of the step."""
        return float(np.interp(math.log(error), self._errors, self._margins)) / self.order(error)
