"""The cells of the map, and each method's cost in them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from reproduce import catalogue
from reproduce.experiments.method_map.verdicts import Cost
from reproduce.measure import targets
from reproduce.measure.cases import aliasing, exact
from reproduce.measure.measurements import Refusal, Run
from reproduce.measure.studies import posteriors
from reproduce.measure.studies.posteriors import Posterior
from reproduce.measure.studies.simulated import UPPER_BOUND
from reproduce.measure.targets import Spec
from reproduce.runner.sweep import Sweep

# In the target's sds, in every coordinate. From the centre, the slowest mode is never excited.
_START = 1.0
_POSTERIOR = "posterior"


class Sheet(NamedTuple):
    """A row of panels: some targets, by some accuracies."""

    title: str
    x_label: str
    specs: dict[Any, Spec]
    """By their place on the x axis."""
    unbiased: Sequence[str]
    """The methods that are exact at stationarity there."""
    metric: str = "w2"
    accuracies: Sequence[float] = (1e-2, 1e-4, 1e-6)
    """ε, or on ripples its share of their own distance from a Gaussian."""

    @property
    def _is_relative(self) -> bool:
        return self.x_label == "ω"

    @property
    def y_label(self) -> str:
        return "ε over the ripple's own TV" if self._is_relative else f"ε in {self.metric.upper()}"

    def epsilon(self, place: Any, accuracy: float) -> float:
        return accuracy * (aliasing.ripple_distance("tv", place) if self._is_relative else 1)


def sheets(quick: bool) -> list[Sheet]:
    smooth: dict[Any, Spec] = {
        "log-cosh": {"name": "logcosh"},
        "skewed": {"name": "skewed"},
        "wavy": targets.describe("rippled", omega=2.0),
        "mixture": {"name": "mixture"},
    }
    ripples = {
        omega: targets.describe("rippled", omega=omega) for omega in (16.0, 32.0, 64.0, 128.0)
    }
    by_kappa = {kappa: targets.two_scales(10, kappa) for kappa in (10.0, 1e3, 1e5)}
    by_dim = {float(dim): targets.describe("logcosh", dim) for dim in (100, 10**4, 10**6, 10**8)}
    made = [
        Sheet("Smooth, d = 1", "target", smooth, ("mala",)),
        Sheet("Ripples, d = 1", "ω", ripples, ("mala",), "tv", (0.1, 0.03, 0.01)),
        Sheet("Gaussian, d = 10", "κ", by_kappa, ("lm", "baoab")),
        Sheet("Log-cosh products", "d", by_dim, (), "w2", (1e-2, 1e-3)),
    ]
    if not quick:
        return [Sheet("Real posteriors", _POSTERIOR, posteriors.SPECS, ("mala",)), *made]
    return [
        sheet._replace(specs=dict([*sheet.specs.items()][:1]), accuracies=sheet.accuracies[1:2])
        for sheet in made[:3]
    ]


def _settings(sheet: Sheet, place: Any, accuracy: float, method: str) -> dict[str, Any]:
    spec = sheet.specs[place]
    return {
        "target": spec,
        "method": method,
        "epsilon": sheet.epsilon(place, accuracy),
        "metric": sheet.metric,
        "friction": "best" if spec["name"] == "gaussian" else None,
        "start": _START,
    }


class Entry(NamedTuple):
    settings: dict[str, Any]
    found: Run | Refusal
    relaxed: Run | Refusal | None
    """The cheapest run for the Bures distance, which is never more than W2."""
    interval: Cost | None = None
    """Of calls that are an estimate."""

    @property
    def cost(self) -> Cost:
        if self.interval:
            return self.interval
        if isinstance(self.found, Refusal):
            return Cost(0.0, float("inf"))
        most = self.found.grad_calls
        if self.found.limited_by != "range":
            return Cost(most, most)
        return Cost(
            min(self.relaxed.grad_calls, most) if isinstance(self.relaxed, Run) else 0.0, most
        )


def _estimated(posterior: Posterior, method: str, epsilon: float) -> Entry:
    settings = {"target": posterior.spec, "method": method, "epsilon": epsilon, "metric": "w2"}
    calls = posterior.calls(method, epsilon)
    step_size = posterior.mala.step_size
    each_step = catalogue.calls_per_step(method)
    limit = "bias"
    if study := posterior.simulations.studies.get(method):
        step = study.step_for(epsilon)
        if step is None:
            return Entry(settings, Refusal("ε is below the noise"), None)
        step_size = step[0]
        limit = "range" if step[1] == UPPER_BOUND else limit
    run = Run(epsilon, step_size, None, math.ceil(calls.value / each_step), calls.value, limit)
    return Entry(settings, run, None, Cost(calls.least, calls.most))


def measure(sweep: Sweep, sheet: Sheet) -> dict[tuple[Any, float], dict[str, Entry]]:
    """By the cell's place and accuracy, and then by method."""
    if sheet.x_label == _POSTERIOR:
        measured = {place: posteriors.measure(sweep, spec) for place, spec in sheet.specs.items()}
        return {
            (place, epsilon): {m: _estimated(posterior, m, epsilon) for m in catalogue.EVERY_METHOD}
            for place, posterior in measured.items()
            for epsilon in sheet.accuracies
        }
    settings = {
        (place, accuracy, method): _settings(sheet, place, accuracy, method)
        for place, spec in sheet.specs.items()
        for accuracy in sheet.accuracies
        for method in (catalogue.OVERDAMPED if sweep.quick else catalogue.EVERY_METHOD)
        if method != "mala" or spec.get("dim", 1) == 1
    }
    found = dict(
        zip(settings, sweep.map(exact.cheapest, settings.values(), spread=True), strict=True)
    )
    # Beyond the range of a Gaussian's expansion, its moments are still exact.
    bounded = {
        key: settings[key] | {"metric": "w2_lower"}
        for key, run in found.items()
        if isinstance(run, Run) and run.limited_by == "range"
        if settings[key]["target"]["name"] == "gaussian"
    }
    relaxed = dict(
        zip(bounded, sweep.map(exact.cheapest, bounded.values(), spread=True), strict=True)
    )
    cells: dict[tuple[Any, float], dict[str, Entry]] = {}
    for key, run in found.items():
        place, accuracy, method = key
        cells.setdefault((place, accuracy), {})[method] = Entry(
            settings[key], run, relaxed.get(key)
        )
    return cells
