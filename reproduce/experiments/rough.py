"""Does QUICSORT, which has no random times, lose its rate on rough targets?"""

import math

from reproduce import fitting
from reproduce.cases import coupled, worst
from reproduce.experiments.coupled_ladder import error_series
from reproduce.fitting import Fit
from reproduce.measurements import Errors, Metric
from reproduce.records import Claim, Detail, Panel, Report, Row, Table, guide, stored
from reproduce.sweep.runner import Sweep

_METHODS = ("quicsort", "uplmc")
_STEPS, _QUICK_STEPS = (0.2, 0.14, 0.1, 0.07, 0.05, 0.035), (0.3, 0.25, 0.2)
_PATHS = "paths on one ripple"


def _measure(sweep: Sweep) -> dict[tuple[str, str], list[Errors]]:
    """For each kind of roughness and each method, from the largest step down."""
    steps = _QUICK_STEPS if sweep.quick else _STEPS
    laws = {
        (kind, method): [{"kind": kind, "method": method, "step_size": step} for step in steps]
        for kind in list(worst.ROUGH)[: 1 if sweep.quick else None]
        for method in _METHODS
    }
    common = {"work": 2e4 if sweep.quick else 1e6, "metrics": ("strong",)}
    paths = {
        (_PATHS, method): [
            {"target": {"name": "rippled", "omega": 1 / step}, "method": method, **common}
            | {"relative_step": step * math.sqrt(1.5)}
            for step in steps
        ]
        for method in _METHODS
    }
    found = sweep.groups(worst.on_a_rough_shape, laws, spread=True)
    found |= sweep.groups(coupled.stationary_errors, paths)
    return {key: [p for p in points if isinstance(p, Errors)] for key, points in found.items()}


def _loses_its_order(order: Fit | None) -> str:
    """Order 3 is the rate ε^(−1/3)."""
    verdict = fitting.verdict(order and order.reciprocal(), 1 / 3)
    return {"violates": "holds", "attains": "fails", "beats": "fails"}.get(verdict, verdict)


def run(sweep: Sweep) -> Report:
    found, panels, claims, shown = _measure(sweep), [], [], list[Row]()
    for kind in dict.fromkeys(kind for kind, _ in found):
        metric: Metric = "strong" if kind == _PATHS else "w2"
        name, slope = ("strong error", "3/2") if kind == _PATHS else ("W2", "3")
        points = [found[kind, method] for method in _METHODS]
        orders = [fitting.order(each, metric) for each in points]
        # Both make two calls a step, so equal steps cost the same.
        ours, theirs = ({p.step_size: p[metric].value for p in each} for each in points)
        least = min(ours.keys() & theirs.keys())
        shown.append(
            {"roughness": kind, "error": name}
            | fitting.columns("quicsort's order", orders[0])
            | fitting.columns("uplmc's order", orders[1])
            | {"least η": least, "quicsort's error / uplmc's": ours[least] / theirs[least]}
        )
        series = [error_series(each, metric, [p.step_size for p in each]) for each in points]
        anchor = (least, min(ours[least], theirs[least]) / 2)
        series.append(guide(f"η^({slope})", series[0].x, anchor, 1.5 if kind == _PATHS else 3))
        panels.append(Panel(kind.capitalize(), "step η", name, series))
        if metric == "w2":
            claims.append(
                Claim(
                    "quicsort loses its ε^(−1/3) on targets that are rough within one step",
                    f"on {kind}, its W2 has order {orders[0]}, and is "
                    f"{ours[least] / theirs[least]:.2f} times uplmc's at equal cost",
                    _loses_its_order(orders[0]),
                )
            )
    note = (
        "Each target has 1/2 ≤ f″ ≤ 3/2, and its roughness shrinks with the step η: a ripple has "
        "the frequency 1/η, the two of a beat have about 1.2/η, and a kink is a jump of f″ within "
        "1.2η. Order 3 in W2 is the rate ε^(−1/3). These are three shapes, not a search for the "
        "worst."
    )
    return Report(
        "rough",
        "Random times against none, on rough targets",
        {"seed": sweep.seed},
        [stored(p, roughness=kind) for (kind, _), points in found.items() for p in points],
        [Table("Orders in the step", shown, [Detail(note)])],
        panels,
        claims,
        caption="Stationary W2 from exact laws, and last the distance between a chain and the "
        "diffusion on one Brownian path. The targets get rougher as the step shrinks.",
    )
