"""How long a command will take, and the time left in a run of several experiments."""

import time
from collections.abc import Callable, Iterable

# Rough seconds on two cores. Only the first guess uses them as such; later ones use their ratios.
_USUAL = {
    "table1": 13,
    "table2": 19,
    "table1-logcosh": 15,
    "table2-logcosh": 32,
    "table1-mixture": 5,
    "table2-mixture": 23,
    "rates": 3,
    "strong": 63,
    "scaling": 14,
    "dimension": 228,
    "batch-size": 13,
    "schedules": 48,
    "lemmas": 5,
    "rippled": 21,
    "worst": 168,
    "logistic": 701,
    "rivals": 193,
    "rough": 48,
    "friction": 61,
    "map": 342,
}
_UNLISTED = 60
_QUICK = 6
# In a table or a ranking. A user's target may need simulation, as the posterior does.
_A_METHOD = {"gaussian": 0.5, "logcosh": 4.0, "rippled": 5.0, "mixture": 5.0}
_BY_SIMULATION = 30.0
# Factors on those. The best friction takes ten times as long, for one ε of four.
_ON_A_PRODUCT = 3
_AT_THE_BEST_FRICTION = 3
# For each number in the data of a regression whose methods are ranked.
_A_DATUM = 0.01
# With compilation, or on a slower machine, this can pass a minute.
_WORTH_SAYING = 40
# The usual pace counts for this share of the work, so one cached experiment does not set the pace.
_PRIOR = 0.05
# An experiment that overruns is taken to need this share of its time so far again.
_OVERRUN = 0.2


def _rounded(seconds: float) -> str:
    return f"{max(5, 5 * round(seconds / 5))} s" if seconds < 90 else f"{seconds / 60:.0f} min"


def usual_seconds(experiment: str) -> float:
    return _USUAL.get(experiment, _UNLISTED)


def seconds_a_method(target: str, is_product: bool, seeks_friction: bool) -> float:
    seconds = _A_METHOD.get(target, _BY_SIMULATION)
    seconds *= _ON_A_PRODUCT if is_product else 1
    return seconds * (_AT_THE_BEST_FRICTION if seeks_friction else 1)


def seconds_on_data(size: int) -> float:
    return _A_DATUM * size


def notice(seconds: float) -> str | None:
    """For the start of a command, if it may keep the user waiting."""
    if seconds < _WORTH_SAYING:
        return None
    return f"this takes about {_rounded(seconds)} on 2 cores"


class Progress:
    def __init__(
        self, names: Iterable[str], quick: bool, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._usual = {name: _QUICK if quick else usual_seconds(name) for name in names}
        self._clock = clock
        self._start = clock()
        self._current_start = self._start
        self._n_done = 0

    @property
    def elapsed(self) -> float:
        return self._clock() - self._start

    def begin(self, name: str) -> str:
        """Note that those before this one are done, and return a line that announces it."""
        self._n_done = list(self._usual).index(name)
        self._current_start = self._clock()
        place = f"[{self._n_done + 1}/{len(self._usual)}]"
        return f"{place} {name}, after {self.elapsed:.0f} s; {self.outlook()}"

    def seconds_left(self) -> float:
        usual = list(self._usual.values())
        prior = _PRIOR * sum(usual)
        pace = (self._current_start - self._start + prior) / (sum(usual[: self._n_done]) + prior)
        spent = self._clock() - self._current_start
        current = max(pace * usual[self._n_done] - spent, _OVERRUN * spent)
        return current + pace * sum(usual[self._n_done + 1 :])

    def outlook(self) -> str:
        return f"about {_rounded(self.seconds_left())} left in all"
