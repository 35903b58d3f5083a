"""The paper's Tables 1 and 2, measured."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from reproduce import paper
from reproduce.cases import targets
from reproduce.cases.targets import Spec
from reproduce.experiments import exact_ladder, response_ladder
from reproduce.experiments.tables import kernel_checks, layout, rows
from reproduce.measurements import Refusal
from reproduce.records import Report
from reproduce.sweep.runner import Sweep

_EPSILONS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)


def _settings(sweep: Sweep, spec: Spec, epsilons: Sequence[float]) -> dict[str, Any]:
    target = spec.get("file", spec["name"])
    settings = {"target": target, "epsilons": epsilons, "seed": sweep.seed}
    settings["dim"] = targets.dim_of(spec)
    if spec["name"] == "gaussian":
        settings |= {"alpha": 1.0, "L": spec["kappa"], "friction": 2 * math.sqrt(spec["kappa"])}
        return settings | {"eigenvalues": targets.eigenvalues(spec["dim"], spec["kappa"])}
    own = {name: spec[name] for name in ("alpha", "L", "precondition") if name in spec}
    return settings | {"omega": spec.get("omega")} | own


def run(
    sweep: Sweep,
    name: str,
    target: str = "gaussian",
    dim: int | None = None,
    kappa: float | None = None,
    epsilons: Sequence[float] | None = None,
    omega: float | None = None,
    precondition: bool = False,
) -> Report:
    spec = targets.describe(target, dim, kappa, omega, precondition)
    bounds = [b for b in paper.TABLES[name] if target != "mixture" or b.assumption == paper.LSI]
    exact = targets.has_exact_laws(spec)
    notes = targets.caveats(spec)
    if exact:
        trials = exact_ladder.finest_steps(sweep, spec, (bound.method for bound in bounds))
        if refusal := next((no for no in trials.values() if isinstance(no, Refusal)), None):
            exact = False
            notes.append(f"Simulation stands in for exact laws, since {refusal.reason}.")
    default = exact_ladder.default_epsilons(sweep, spec) if exact else _EPSILONS
    epsilons = sorted(set(epsilons or default), reverse=True)
    settings = _settings(sweep, spec, epsilons)
    one = targets.one_coordinate(spec)

    if not exact:
        found, how, study = rows.by_reference_chains(sweep, one, bounds, epsilons, dim or 1)
        report = layout.report(name, spec, settings, found, [*how, *notes])
        if one == spec:
            mala = response_ladder.mala(sweep, spec)
            report.tables.append(layout.of_mala(mala, epsilons, targets.w2_unit(spec)))
        report.tables += response_ladder.agreement_table({target: study})
        report.failures += study.failures()
        return report

    found, how = rows.by_exact_laws(sweep, spec, bounds, epsilons)
    unchecked = 0
    if spec["name"] != "file":
        checks, unchecked = kernel_checks.measure(sweep, one, found)
        found = [replace(row, checks=checks[row.method, row.metric]) for row in found]
    return layout.report(name, spec, settings, found, [*how, *notes], unchecked)
