"""The constants that the corollaries' schedules need in practice."""

import math
from collections.abc import Iterable
from functools import partial
from itertools import product

from reproduce.cases import gaussian
from reproduce.records import Claim, Panel, Report, Row, Series, Table, stored
from reproduce.sweep.runner import Sweep

_VARIANTS = (("oplmc", 0), ("uplmc", 0), ("uplmc", 3))


def _span(name: str, constants: Iterable[float | None]) -> Row:
    values = [constant for constant in constants if constant is not None]
    return {f"{name}, least": min(values, default=None), f"{name}, most": max(values, default=None)}


def run(sweep: Sweep) -> Report:
    epsilons = (1e-2, 1e-3) if sweep.quick else (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
    problems = (
        [(8, 10.0)] if sweep.quick else [(8, 10.0), (8, 1.0), (8, 100.0), (1000, 1.0), (2, 1000.0)]
    )
    settings = {
        (method, p): [
            {"method": method, "p": p, "epsilon": epsilon, "dim": dim, "kappa": kappa}
            for (dim, kappa), epsilon in product(problems, epsilons)
        ]
        for method, p in _VARIANTS
    }
    found = sweep.groups(gaussian.schedule_constants, settings, spread=True)
    unit_rows, best_rows, claims = [], [], []
    lengths, steps = list[Series](), list[Series]()
    for (method, p), points in found.items():
        label = f"{method}, p = {p}" if method == "uplmc" else method
        unit_rows.append(
            {
                "schedule": label,
                "stationary error/ε, most": max(point.unit_stationary_error for point in points),
                "error/ε after N, most": max(point.unit_error for point in points),
                **_span("N's constant", (point.length_constant for point in points)),
            }
        )
        best_rows.append(
            {
                "schedule": label,
                **_span("η's constant", (point.best_step_constant for point in points)),
                **_span("N's constant", (point.best_length_constant for point in points)),
            }
        )
        needed = [point.length_constant for point in points]
        known = [constant for constant in needed if constant] or [math.nan]
        claims.append(
            Claim(
                f"Corollary {1 if method == 'oplmc' else 2}'s schedule ({label}) reaches ε",
                f"with η's constant at 1, N's must be {min(known):.1f} to {max(known):.1f}",
                "holds" if all(needed) else "needs a smaller step",
            )
        )
        first = points[: len(epsilons)]
        kind, name = ("secondary", label) if method == "uplmc" and p == 0 else ("data", label)
        line = partial(Series, name, list(epsilons), method=method, kind=kind)
        lengths.append(line([point.length_constant for point in first]))
        steps.append(line([point.best_step_constant for point in first]))
    note = f"Over ε from {epsilons[0]:g} to {epsilons[-1]:g} and (d, κ) in {problems}; W2 ≤ ε√d."
    return Report(
        "schedules",
        "The corollaries' constants",
        {"epsilons": epsilons, "problems": problems},
        [stored(point) for points in found.values() for point in points],
        [
            Table("With η's constant at 1", unit_rows, [note]),
            Table("For the cheapest run", best_rows),
        ],
        [
            Panel(
                "Length, with η's constant at 1", "ε", "constant that N needs", lengths, log_y=False
            ),
            Panel("Step of the cheapest run", "ε", "constant in η", steps),
        ],
        claims,
        caption="The constants of Corollaries 1 and 2 on a Gaussian with d = 8 and κ = 10, from "
        "exact laws. A straight line on the left is the logarithm that the paper allows.",
    )
