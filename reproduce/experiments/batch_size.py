"""The role of k: PLMC against LMC with step η/k (Theorems 1 and 2)."""

from reproduce import fitting
from reproduce.cases import gaussian
from reproduce.cases.targets import DIM, KAPPA
from reproduce.records import Claim, Panel, Report, Row, Series, Table, stored
from reproduce.sweep.runner import Sweep

# The largest steps, and the order in η of each theorem's leading term after t ≍ 1/η steps.
_THEOREMS = {"oplmc": (1, 0.01, 1.5), "uplmc": (2, 0.05, 3.0)}


def _saturation(points: list[gaussian.BesideLmc]) -> int | None:
    """The least k from which the error stays within 10% of that at k = ∞."""
    *finite, limit = points
    far = max((p.k or 0 for p in finite if abs(p.plmc / limit.plmc - 1) > 0.1), default=0)
    return min((point.k for point in finite if point.k and point.k > far), default=None)


def run(sweep: Sweep) -> Report:
    ks = [*(2**n for n in range(0, 27, 4 if sweep.quick else 1)), None]
    settings = {
        (method, largest / 2**halvings): [
            {
                "method": method,
                "step_size": largest / 2**halvings,
                "k": k,
                "dim": DIM,
                "kappa": KAPPA,
            }
            for k in ks
        ]
        for method, (_, largest, _) in _THEOREMS.items()
        for halvings in range(3 if sweep.quick else 6)
    }
    found = sweep.groups(gaussian.against_fine_lmc, settings, spread=True)
    shown: list[Row] = [
        {
            "method": method,
            "η": step,
            "W2 at k=1": points[0].plmc,
            "W2 at k=∞": points[-1].plmc,
            "largest W2 to LMC(η/k)": max(point.between for point in points),
            "no gain past k": _saturation(points),
        }
        for (method, step), points in found.items()
    ]
    panels, claims = [], []
    for method, (theorem, largest, needed) in _THEOREMS.items():
        points, lmc = found[method, largest][:17], method.replace("plmc", "lmc")
        points = [point for point in points if point.k]
        x = [float(point.k or 0) for point in points]
        series = [
            Series(method, x, [p.plmc for p in points], method=method),
            Series(f"{lmc} at η/k", x, [p.lmc for p in points], method=lmc),
            Series(
                "between the two",
                x[1:],
                [p.between for p in points[1:]],
                method=method,
                kind="secondary",
            ),
        ]
        panels.append(Panel(f"Theorem {theorem}, η = {largest}", "k", "stationary W2", series))
        steps = sorted(step for name, step in found if name == method)
        order = fitting.power_law(steps, [max(p.between for p in found[method, s]) for s in steps])
        claims.append(
            Claim(
                f"Theorem {theorem}: {method} is within order η^({needed:g}) of LMC at step η/k",
                f"order {order} for the worst k on a Gaussian",
                fitting.verdict(order.reciprocal(), 1 / needed),
            )
        )
    note = "Gaussian with d = 10 and κ = 10. No gain: within 10% of k = ∞, to a power of two."
    return Report(
        "batch-size",
        "The role of k",
        {"dim": DIM, "kappa": KAPPA},
        [stored(point) for points in found.values() for point in points],
        [Table("Stationary errors", shown, [note])],
        panels,
        claims,
        caption="Stationary W2 to the target of PLMC, at under two gradient calls a step, and of "
        "LMC with step η/k, at k calls; from exact laws.",
    )
