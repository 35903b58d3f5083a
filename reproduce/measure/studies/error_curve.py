"""The step that gives an error, read off exact errors at a few steps."""

import math
from collections.abc import Sequence

import numpy as np

from reproduce.measure.measurements import Errors
from reproduce.paper import Metric


class ErrorCurve:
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
