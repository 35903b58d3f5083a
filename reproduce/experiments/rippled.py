"""Ripples as long as one step: are the rates tight there, and does RLMC ever lose to PLMC?"""

from collections.abc import Sequence
from typing import NamedTuple

from reproduce import paper
from reproduce.measure import comparisons, fitting, targets
from reproduce.measure.cases import exact
from reproduce.measure.fitting import Fit
from reproduce.measure.measurements import Errors
from reproduce.report.panels import COST, GUIDE_NOTE, Panel, guide
from reproduce.report.records import Claim, Report, Row, Table, stored
from reproduce.runner.sweep import Sweep

# By whether it is underdamped. A step covers about √η or η, and these are ω times that distance.
_FREQUENCIES = {False: (1.2, 0.7, 1.8, 2.6, 5.0, 8.0), True: (1.0, 2.0, 3.2, 5.0, 8.0)}
_STEPS = {False: (0.256, 0.064, 0.016, 0.008, 0.004, 0.002, 0.001), True: (0.8, 0.4, 0.2, 0.1)}
_QUICK_STEPS = {False: (0.032, 0.016, 0.008), True: (0.2, 0.17, 0.14)}


class Ripple(NamedTuple):
    omega: float
    errors: Errors


def measure(sweep: Sweep, methods: Sequence[str]) -> dict[tuple[str, float], list[Ripple]]:
    """For each method and step, the errors at each ω whose law can be resolved."""
    omegas = {}
    for method in methods:
        underdamped = targets.is_underdamped(method)
        for step in (_QUICK_STEPS if sweep.quick else _STEPS)[underdamped]:
            reach = targets.reach(method, step)
            scales = _FREQUENCIES[underdamped][: 1 if sweep.quick else None]
            omegas[method, step] = [round(scale / reach, 3) for scale in scales]
    settings = {
        (method, step): [
            {"target": {"name": "rippled", "omega": omega}, "method": method, "step_size": step}
            for omega in omegas[method, step]
        ]
        for method, step in omegas
    }
    return {
        key: [
            Ripple(o, p) for o, p in zip(omegas[key], points, strict=True) if isinstance(p, Errors)
        ]
        for key, points in sweep.groups(exact.stationary_errors, settings, spread=True).items()
    }


def all_points(found: dict[tuple[str, float], list[Ripple]]) -> list[Row]:
    return [stored(errors, omega=omega) for ripples in found.values() for omega, errors in ripples]


def worst_cases(found: dict[tuple[str, float], list[Ripple]]) -> dict[str, list[Ripple]]:
    """For each method, from the largest step down."""
    worst: dict[str, list[Ripple]] = {}
    for (method, _), ripples in found.items():
        worst.setdefault(method, []).append(max(ripples, key=lambda r: r.errors["w2"].value))
    return worst


def order(ripples: list[Ripple]) -> Fit | None:
    return fitting.order([ripple.errors for ripple in ripples], "w2")


def panels(worst: dict[str, list[Errors]], target: str, y_label: str) -> list[Panel]:
    """W2 against the cost, beside the slope that would make the paper's bound for PLMC tight."""
    made = []
    for dynamics, poisson in (("Overdamped", "oplmc"), ("Underdamped", "uplmc")):
        curves = {
            method: comparisons.against_cost(points, "w2")
            for method, points in worst.items()
            if targets.is_underdamped(method) == targets.is_underdamped(poisson)
        }
        power = 1 / paper.W2_BOUNDS[poisson].exponent()
        bound = guide(f"{poisson}'s bound N^(−{power})", curves[poisson], -float(power))
        series = [*curves.values(), bound]
        made.append(Panel(f"{dynamics}: {target}", COST, y_label, series, note=GUIDE_NOTE))
    return made


def worst_errors(worst: dict[str, list[Ripple]]) -> dict[str, list[Errors]]:
    return {method: [ripple.errors for ripple in ripples] for method, ripples in worst.items()}


def tightness(
    exponent: Fit | None, bound: float, tolerance: float = fitting.EXPONENT_TOLERANCE
) -> str:
    outcome = fitting.verdict(exponent, bound, tolerance)
    return {"attains": "tight", "beats": "not shown tight"}.get(outcome, outcome)


def _head_to_head(
    found: dict[tuple[str, float], list[Ripple]], poisson: str, randomized: str
) -> Claim:
    """A win must be larger than both laws' numerical errors."""
    pairs = [
        (ours.errors["w2"], theirs.errors["w2"])
        for (method, step), ripples in found.items()
        if method == poisson
        for ours in ripples
        for theirs in found[randomized, step]
        if ours.omega == theirs.omega
    ]
    wins = [theirs.value / ours.value for ours, theirs in pairs if ours.high < theirs.low]
    losses = sum(theirs.high < ours.low for ours, theirs in pairs)
    margin = f" (by up to {max(wins):.2f} times)" if wins else ""
    return Claim(
        f"{randomized} is worse than {poisson} somewhere in the rippled family",
        f"worse at {len(wins)}{margin} and better at {losses} of {len(pairs)} pairs (η, ω)",
        "yes" if wins else "not found",
    )


def run(sweep: Sweep) -> Report:
    found = measure(sweep, paper.SIX)
    worst = worst_cases(found)
    orders = {method: order(ripples) for method, ripples in worst.items()}
    exponents = {method: fit and fit.reciprocal() for method, fit in orders.items()}
    shown = [
        {
            "method": method,
            **fitting.columns("order in η", orders[method]),
            **fitting.columns("exponent", exponents[method]),
            "paper's exponent": str(paper.W2_BOUNDS[method].exponent()),
            "worst ω at each step": ", ".join(f"{ripple.omega:.3g}" for ripple in ripples),
        }
        for method, ripples in worst.items()
    ]
    claims = [
        Claim(
            f"{method}'s ε^(−{paper.W2_BOUNDS[method].exponent()}) is tight for it on ripples",
            f"worst-case order in η: {orders[method] or 'not resolved'}; {needed:g} is tight",
            tightness(exponents[method], 1 / needed),
        )
        for method, needed in (("oplmc", 1.5), ("uplmc", 3.0))
    ]
    claims += [_head_to_head(found, *pair) for pair in (("oplmc", "orlmc"), ("uplmc", "urlmc"))]
    note = "The maximum is over a grid of ω, so it is a lower bound on the worst case. k = ∞."
    return Report(
        "rippled",
        "Ripples as long as one step",
        {"seed": sweep.seed},
        all_points(found),
        [Table("Worst stationary W2 over ω", shown, [note])],
        panels(worst_errors(worst), "the worst ripple", "largest W2 over ω"),
        claims,
        caption="The largest stationary W2 for f = x²/2 + cos(ωx)/(2ω²), over ω on the scale of "
        "one step, against the cost, from exact laws. Dotted: the slope of the paper's bound for "
        "PLMC, with an arbitrary constant.",
    )
