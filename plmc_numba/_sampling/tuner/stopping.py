"""When a tuned run ends: once its error meets the aim, or after the length that the caller gave."""

import math
from typing import Protocol

from plmc_numba._sampling.tuner.attempt import Attempt
from plmc_numba._sampling.tuner.budget import Forecast
from plmc_numba._sampling.tuner.error import Assessment
from plmc_numba._sampling.tuner.request import Request

# A run of a given length has no aim, but is warned of above this error.
_POOR_ERROR = 0.1
# A run that can grow by no more than 1 part in this many has run out.
_NEGLIGIBLE_GROWTH = 20


class StoppingRule(Protocol):
    spends_the_budget: bool
    """If so, a run that ends short of its aim has shown that more calls would not help."""

    def thin(self, gap: float) -> int:
        """Given the steps that are best left between two draws."""

    def fitted(self, attempt: Attempt, n_steps: float) -> int:
        """About so many more steps, as far as the run has room for them."""

    def more_steps(self, attempt: Attempt, wanted: float) -> tuple[int, bool]:
        """The steps until the next look, if the error wants so many; and whether to take them."""

    def is_met(self, state: Assessment) -> bool: ...

    def shrink(self, attempt: Attempt, forecast: Forecast, calls_left: float) -> float | None:
        """What to shrink the step by, if a restart beats going on."""

    def shortfall(self, error: float, ran_out: str | None, calls: int) -> list[str]:
        """The complaint about the final error, if it is too large."""


def _length_after(attempt: Attempt, n_steps: float) -> int:
    """Rounded up to whole draws, and to whole steps of the coarse chain."""
    unit = math.lcm(2, attempt.sampler.thin)
    return attempt.n_steps + unit * math.ceil(n_steps / unit)


class _FixedWidth:
    spends_the_budget = True

    def __init__(self, request: Request) -> None:
        self._request = request

    def thin(self, gap: float) -> int:
        return self._request.thin or max(1, round(gap))

    def fitted(self, attempt: Attempt, n_steps: float) -> int:
        floats = self._request.most_floats
        wanted = _length_after(attempt, n_steps)
        while not self._request.thin and wanted > attempt.steps_that_fit(floats):
            attempt.thin_out()
        return min(wanted, attempt.steps_that_fit(floats)) - attempt.n_steps

    def more_steps(self, attempt: Attempt, wanted: float) -> tuple[int, bool]:
        more = self.fitted(attempt, max(wanted, 0.0))
        return more, more > attempt.n_steps // _NEGLIGIBLE_GROWTH

    def is_met(self, state: Assessment) -> bool:
        return state.meets(self._request.aim)

    def shrink(self, attempt: Attempt, forecast: Forecast, calls_left: float) -> float | None:
        return forecast.better_shrink(self._request.aim, calls_left)

    def shortfall(self, error: float, ran_out: str | None, calls: int) -> list[str]:
        aim = self._request.aim
        if not error > aim:
            return []
        if self._request.tolerance:
            return [
                f"the budget of {ran_out} ran out before tolerance={aim:g} was met: the "
                f"error is {error:.3g} sd after {calls:.3g} calls"
            ]
        advice = "raise thin, to save memory" if ran_out == "memory" else "raise max_grad_calls"
        return [
            f"the estimated error is {error:.3g} sd, above the aim of {aim:g}, after "
            f"{calls:.3g} calls, and the budget will not do: {advice}, or reparametrise"
        ]


class _FixedLength:
    spends_the_budget = False

    def __init__(self, request: Request, n_steps: int) -> None:
        self._request = request
        self._n_steps = n_steps

    def thin(self, gap: float) -> int:
        return self._request.thin or 1

    def fitted(self, attempt: Attempt, n_steps: float) -> int:
        return min(_length_after(attempt, n_steps), self._n_steps) - attempt.n_steps

    def more_steps(self, attempt: Attempt, wanted: float) -> tuple[int, bool]:
        rest = self._n_steps - attempt.n_steps
        return rest, rest > 0

    def is_met(self, state: Assessment) -> bool:
        return False

    def shrink(self, attempt: Attempt, forecast: Forecast, calls_left: float) -> float | None:
        whole_run = attempt.grad_calls.total * self._n_steps / attempt.n_steps
        if whole_run < calls_left:
            return forecast.shrink_for_length(self._request.aim, whole_run)
        return None

    def shortfall(self, error: float, ran_out: str | None, calls: int) -> list[str]:
        if not error > _POOR_ERROR:
            return []
        return [f"bias and Monte Carlo error may reach {error:.2g} sd: raise n_steps, or omit it"]


def stopping_rule(request: Request) -> StoppingRule:
    return _FixedLength(request, request.n_steps) if request.n_steps else _FixedWidth(request)
