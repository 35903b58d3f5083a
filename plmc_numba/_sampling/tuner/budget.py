"""Count the tuner's gradient calls, and decide how to spend the next ones."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from plmc_numba._simd.linking import Array
from plmc_numba._targets.density import Gradient

# The factors by which a restart may shrink the step.
_SHRINKS = np.geomspace(0.05, 0.8, 25)
# A restart must promise to cost less than this share of going on, or to end with this share of the
# error, since the forecast is rough.
_WORTHWHILE = 0.8
# Between two looks a run grows by a factor within these. It aims at this share of what it seems
# to need, as long as that is far off, since the largest of many noisy errors is an overestimate.
_LEAST_GROWTH = 1.06
_MOST_GROWTH = 4.0
_UNDERSHOOT = 0.75
# The factors by which the coupled chains' run may yet grow.
_COUPLED_LENGTHS = 2.0 ** np.arange(14)


@dataclass
class Budget:
    limit: int
    search_calls: int = 0
    warm_up_calls: int = 0
    discarded_calls: int = 0
    restarts: int = 0
    divergences: int = 0
    """In the attempts that were discarded."""

    @property
    def spent(self) -> int:
        """On everything but the attempt that is under way."""
        return self.search_calls + self.warm_up_calls + self.discarded_calls

    @property
    def left(self) -> int:
        return self.limit - self.spent

    def discard(self, calls: int, divergences: int) -> None:
        self.discarded_calls += calls
        self.divergences += divergences
        self.restarts += 1

    def counting(self, gradient: Gradient) -> Gradient:
        """The same gradient, for a search."""

        def counted(points: Array) -> Array:
            self.search_calls += len(points)
            return gradient(points)

        return counted


@dataclass(frozen=True)
class Forecast:
    """The stated error, if the step were `shrink` times the present one and `calls` were spent.

    The bias falls as the step to the power `order`. The noise falls as the root of the time
    covered, which is calls × step. `bias` and `noise` are those after `calls_so_far`.
    """

    bias: Array
    noise: Array
    order: float
    calls_so_far: float

    def error(self, shrink: float, calls: float) -> float:
        longer = max(calls, 1.0) * shrink / self.calls_so_far
        return float(np.max(self.bias * shrink**self.order + self.noise / math.sqrt(longer)))

    def calls_for(self, aim: float, shrink: float) -> float:
        room = aim - self.bias * shrink**self.order
        if not room.min() > 0:
            return math.inf
        return self.calls_so_far * float(np.max(self.noise / room)) ** 2 / shrink

    def better_shrink(self, aim: float, calls_left: float) -> float | None:
        """What to shrink the step by, if a restart beats going on."""
        if not self.bias.any():
            return None
        going_on = self.calls_for(aim, 1.0) - self.calls_so_far
        costs = [self.calls_for(aim, shrink) for shrink in _SHRINKS]
        if min(costs) <= calls_left:
            cheaper = min(costs) < _WORTHWHILE * going_on or going_on > calls_left
            return float(_SHRINKS[np.argmin(costs)]) if cheaper else None
        errors = [self.error(shrink, calls_left) for shrink in _SHRINKS]
        closer = min(errors) < _WORTHWHILE * self.error(1.0, self.calls_so_far + calls_left)
        return float(_SHRINKS[np.argmin(errors)]) if closer else None

    def shrink_for_length(self, aim: float, calls: float) -> float | None:
        """The same for a run of a fixed number of calls, where any error below `aim` will do."""
        now = self.error(1.0, calls)
        errors = [self.error(shrink, calls) for shrink in _SHRINKS]
        worthwhile = now > aim and min(errors) < _WORTHWHILE * now
        return float(_SHRINKS[np.argmin(errors)]) if worthwhile else None


class BiasMeasurement(NamedTuple):
    """For each mean and sd, in sds, after the run so far."""

    bias: Array
    bias_noise: Array
    own_noise: Array
    """The standard error of the run itself."""
    z: float

    def _length_needed(self, aim: float, coupled_length: float) -> float:
        """Both lengths are multiples of the present one.

        The aim must hold |bias| + z·√(own_noise²/length + bias_noise²/coupled_length). The part
        of the measured bias that could be chance falls as its noise does.
        """
        chance = np.minimum(self.bias, self.bias_noise) ** 2
        bias = np.sqrt(self.bias**2 - chance + chance / coupled_length)
        room = (np.maximum(aim - bias, 0.0) / self.z) ** 2 - self.bias_noise**2 / coupled_length
        if not room.min() > 0:
            return math.inf
        return max(float(np.max(self.own_noise**2 / room)), coupled_length)

    def best_coupled_length(self, aim: float, share: float) -> float:
        """For how many times the present length the coupling is worth its `share` more calls."""
        costs = [self._length_needed(aim, each) + share * each for each in _COUPLED_LENGTHS]
        return float(_COUPLED_LENGTHS[np.argmin(costs)]) if math.isfinite(min(costs)) else math.inf


def growth(needed: float) -> float:
    """By what factor to lengthen a run that seems to need `needed` times its length."""
    if math.isnan(needed):
        return 2.0
    return min(max(_UNDERSHOOT * needed if needed > 2 else needed, _LEAST_GROWTH), _MOST_GROWTH)
