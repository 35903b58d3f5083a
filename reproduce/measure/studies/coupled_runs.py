"""Stationary errors over a range of steps on any target, and the cost that they imply."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import plmc_numba as plmc
from reproduce.measure import fitting, scheme_file, targets
from reproduce.measure.cases import coupled
from reproduce.measure.fitting import Fit
from reproduce.measure.measurements import Errors, Mixing, Response, Speed
from reproduce.measure.scheme_file import resolve
from reproduce.measure.targets import Spec
from reproduce.measure.user_code import Sources
from reproduce.paper import Metric
from reproduce.report.panels import Series
from reproduce.report.records import Row, stored
from reproduce.runner.sweep import Sweep

COST_NOTE = (
    "Calls are estimates: calls a step × τ log(W₀/ε)/η, where η is the measured "
    "step whose stationary error is ε, τ the diffusion's measured relaxation time, and W₀ the "
    "target's root mean square radius. PLMC runs at k = ∞."
)
INTERPOLATED = "interpolated"
EXTRAPOLATED = "extrapolated"
ROUGH = "extrapolated from slopes that have not settled"
UPPER_BOUND = "upper bound"
_SAME_SLOPE = 0.5
_REGRESSIONS = ("logistic", "data", "file")


def relaxations(spread: float, epsilon: float) -> float:
    """The relaxation times from a typical start to within ε."""
    return max(math.log(spread / epsilon), 1.0)


def relative_steps(target: Spec, scheme: plmc.Scheme, quick: bool) -> list[float]:
    """ηL or η√L, from about half the least stability limit of the built-in methods downwards."""
    first, halvings, count = (1.2, 0.42, 7) if scheme.dynamics == "underdamped" else (0.6, 0.6, 6)
    if target["name"] in _REGRESSIONS:
        count = 5
    elif target["name"] == "mixture":
        # Its errors are small and its histograms noisy, so only large steps can be resolved.
        first = 1.25 * first
        halvings = halvings / 2
    elif scheme.name in ("olmc", "ulmc"):
        halvings *= 2
    count = 3 if quick else count
    if scheme.name not in plmc.METHODS:
        # Smaller steps tell a slow order from a wrong law.
        count += 4
    return [round(first * 2 ** (-halvings * n), 4) for n in range(count)]


def case(
    sweep: Sweep, target: Spec, method: str, relative_step: float, **changes: Any
) -> dict[str, Any]:
    settings: dict[str, Any] = {"work": 2e5 if sweep.quick else 2.4e7}
    if target["name"] in _REGRESSIONS:
        work = (1e3 if sweep.quick else 1e5) * targets.dim_of(target)
        settings = {
            "work": work,
            "refinement": 4 if sweep.quick else 8,
            "metrics": ("w2", "kl", "tv"),
        }
    return {
        "target": target,
        "method": method,
        "relative_step": relative_step,
        **settings,
        **changes,
    }


def error_series(
    points: Sequence[Errors], metric: Metric, x: list[float], label: str = "", kind: str = "data"
) -> Series:
    """An unresolved point is drawn at its upper limit."""
    method = points[0].method
    found = [point[metric] for point in points]
    shown = [d.value if d.resolved else max(d.high, d.floor) for d in found]
    low = [d.low for d in found]
    high = [d.high for d in found]
    return Series(label or method, x, shown, low, high, [d.resolved for d in found], method, kind)


class Ladder(NamedTuple):
    method: str
    points: list[Errors]
    """From the largest step down, without those that diverged."""
    mixing: Mixing
    responses: Sequence[Response] = ()
    """Of the finest points, if they come from reference chains."""
    too_large: float = math.inf
    """A step at which the chains diverged."""

    def order(self, metric: Metric = "w2") -> Fit | None:
        if self.responses:
            return fitting.paired_order(self.responses, metric)
        return fitting.order(self.points, metric)

    def calls(self, step_size: float, epsilon: float) -> float:
        per_time = self.points[-1].calls_per_step / step_size
        return per_time * self.mixing.time * relaxations(self.mixing.spread, epsilon)

    def _curve(self, metric: Metric, end: str) -> list[tuple[float, float]]:
        """From the least step up."""
        measured = (p for p in reversed(self.points) if getattr(p, metric))
        pairs = ((p.step_size, getattr(p[metric], end), p[metric].resolved) for p in measured)
        return [(step, error) for step, error, resolved in pairs if resolved or end == "high"]

    def _is_a_power(self, fine: float, coarse: float, slope: float, metric: Metric) -> bool:
        """Whether to draw a line between two steps. Unresolved ones between may hide a bend."""
        if not any(fine < point.step_size < coarse for point in self.points):
            return True
        order = self.order(metric)
        return order is not None and abs(slope - order.value) <= _SAME_SLOPE

    def _step(self, epsilon: float, metric: Metric, end: str) -> tuple[float, str] | None:
        """At which one end of the errors' intervals, or their value, reaches ε."""
        curve = [(step, error) for step, error in self._curve(metric, end) if error > 0]
        if not curve:
            return None
        if curve[0][1] <= epsilon:
            for (fine, low), (coarse, high) in pairwise(curve):
                if low <= epsilon < high:
                    slope = math.log(high / low) / math.log(coarse / fine)
                    if self._is_a_power(fine, coarse, slope, metric) or end == "high":
                        return fine * (epsilon / low) ** (1 / slope), INTERPOLATED
                    return (coarse, INTERPOLATED) if end == "low" else None
            return curve[-1][0], UPPER_BOUND
        order = self.order(metric)
        if order is None or order.low <= 0:
            return None
        power = {"value": order.value, "low": order.high, "high": order.low}[end]
        step = curve[0][0] * (epsilon / curve[0][1]) ** (1 / power)
        return step, EXTRAPOLATED if order.trend == fitting.SETTLED else ROUGH

    def step_for(self, epsilon: float, metric: Metric = "w2") -> tuple[float, str] | None:
        """The largest step whose error is within ε, and how that is known."""
        found = self._step(epsilon, metric, "value")
        if found and found[1] == INTERPOLATED:
            return found
        safe = self._step(epsilon, metric, "high")
        if found and found[1] != UPPER_BOUND and not (safe and safe[0] > found[0]):
            return found
        return safe and (safe[0], UPPER_BOUND)

    def calls_between(self, epsilon: float, metric: Metric = "w2") -> tuple[float, float]:
        """From the ends of the errors' intervals. The relaxation time's own error is left out."""
        safe = self._step(epsilon, metric, "high")
        bold = self._step(epsilon, metric, "low")
        largest = bold[0] if bold and bold[1] != UPPER_BOUND else self.too_large
        most = self.calls(safe[0], epsilon) if safe else math.inf
        return min(self.calls(largest, epsilon), most), most

    def cost_series(self, per_call: float = 1.0) -> Series:
        """W2 against the calls that reach it, or against seconds if `per_call` is their price."""
        errors = error_series(self.points, "w2", []).y
        calls = (self.calls(p.step_size, e) for p, e in zip(self.points, errors, strict=True))
        return error_series(self.points, "w2", [per_call * count for count in calls])


def mixing(
    sweep: Sweep, target: Spec, methods: Sequence[str], own: dict[str, Sources]
) -> list[Mixing]:
    """That of each method's dynamics."""
    kinds = (resolve(method, own.get(method)).dynamics == "underdamped" for method in methods)
    return sweep.map(coupled.mixing, [{"target": target, "underdamped": kind} for kind in kinds])


def measure(
    sweep: Sweep,
    target: Spec,
    methods: Sequence[str],
    own: dict[str, Sources] | None = None,
    **changes: Any,
) -> dict[str, Ladder]:
    own = own or {}
    schemes = {method: resolve(method, own.get(method)) for method in methods}
    settings = {}
    for method, scheme in schemes.items():
        code = {"sources": own[method]} if method in own else {}
        steps = relative_steps(target, scheme, sweep.quick)
        settings[method] = [case(sweep, target, method, step, **code, **changes) for step in steps]
    points = sweep.groups(coupled.stationary_errors, settings)
    return {
        method: Ladder(method, [p for p in points[method] if isinstance(p, Errors)], times)
        for method, times in zip(methods, mixing(sweep, target, methods, own), strict=True)
    }


def strong_errors(
    sweep: Sweep, target: Spec, methods: Sequence[str], own: dict[str, Sources] | None = None
) -> dict[str, list[Errors]]:
    """A strong error is far above the noise, so short runs reach far smaller steps than in W2."""
    steps = (0.3, 0.2, 0.14) if sweep.quick else [0.2 / 2**halvings for halvings in range(6)]
    work = 2e4 if sweep.quick else 2e6
    # Antithetic RLMC is so near the diffusion that the usual reference would hide its error.
    efforts: dict[str, dict[str, Any]] = {"arlmc": {"work": work / 8, "refinement": 128}}
    settings = {
        method: [
            case(
                sweep,
                target,
                method,
                step,
                metrics=("strong",),
                **efforts.get(method, {"work": work}),
            )
            | scheme_file.settings(method, own)
            for step in steps
        ]
        for method in methods
    }
    found = sweep.groups(coupled.stationary_errors, settings)
    # Nearer to its floor, an error is inflated by over 1% by the reference's own.
    return {
        method: [
            p for p in points if isinstance(p, Errors) and p["strong"].value > 3 * p["strong"].floor
        ]
        for method, points in found.items()
    }


def seconds_per_call(
    sweep: Sweep, target: Spec, methods: Sequence[str], own: dict[str, Sources] | None = None
) -> dict[str, Speed]:
    settings = [{"target": target, "method": m, "sources": (own or {}).get(m)} for m in methods]
    return dict(zip(methods, sweep.map(coupled.speed, settings, timed=True), strict=True))


def all_points(ladders: dict[str, Ladder]) -> list[Row]:
    return [stored(point, ladder.mixing) for ladder in ladders.values() for point in ladder.points]
