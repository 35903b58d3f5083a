"""The worst exponent of 1/ε, over one-dimensional targets with α = 1/2 and L = 3/2."""

from typing import NamedTuple

from reproduce import catalogue, paper
from reproduce.measure import fitting
from reproduce.measure.cases import worst
from reproduce.measure.cases.worst import Worst
from reproduce.measure.fitting import Fit, tightness
from reproduce.measure.measurements import Errors
from reproduce.measure.targets.shapes import FAMILIES
from reproduce.paper import Metric
from reproduce.report.records import Table
from reproduce.runner.sweep import Sweep

METRICS: dict[str, list[Metric]] = {
    method: sorted({"w2", *(b.metric for b in paper.BOUNDS if b.method == method)}, reverse=True)
    for method in (*paper.SIX, "lm", "baoab")
}
# By whether it is underdamped.
_STEPS = {False: (0.027, 0.009, 0.003, 0.001), True: (0.3, 0.2, 0.12, 0.07)}
_QUICK_STEPS = {False: (0.027, 0.009, 0.003), True: (0.2, 0.14, 0.1)}
# Evaluations to improve each family's best start; fewer for PLMC, whose laws cost the most.
_MOVES = 14
_MOVES_FOR_PLMC = 7


class Search(NamedTuple):
    found: dict[str, list[Worst]]
    """For each method: every step, family and metric."""

    def worst(self, method: str, metric: Metric, family: str | None = None) -> list[Worst]:
        """At each step, from the largest down."""
        at_step: dict[float, list[Worst]] = {}
        for each in self.found[method]:
            if each.metric == metric and family in (None, each.family):
                at_step.setdefault(each.errors.step_size, []).append(each)
        return [max(group, key=lambda w: w.errors[metric].value) for group in at_step.values()]

    def envelope(self, method: str, metric: Metric, family: str | None = None) -> list[Errors]:
        return [each.errors for each in self.worst(method, metric, family)]

    def exponent(self, method: str, metric: Metric, family: str | None = None) -> Fit | None:
        return fitting.exponent(self.envelope(method, metric, family), metric)


def measure(sweep: Sweep) -> Search:
    settings = {
        method: [
            {"method": method, "step_size": step, "metrics": metrics}
            | {
                "moves": None
                if sweep.quick
                else _MOVES_FOR_PLMC
                if method in paper.POISSON
                else _MOVES
            }
            for step in (_QUICK_STEPS if sweep.quick else _STEPS)[catalogue.is_underdamped(method)]
        ]
        for method, metrics in METRICS.items()
    }
    found = sweep.groups(worst.over_shapes, settings, spread=True)
    return Search({m: [each for step in steps for each in step] for m, steps in found.items()})


def table(search: Search) -> Table:
    rows = []
    for bound in paper.BOUNDS:
        exponent = search.exponent(bound.method, bound.metric)
        finest = search.worst(bound.method, bound.metric)[-1]
        rows.append(
            {
                "method": bound.method,
                "assumption": bound.short_assumption,
                "criterion": paper.CRITERIA[bound.metric],
                "paper's exponent": str(bound.exponent()),
                **fitting.columns("worst found", exponent),
                "bound is": tightness(fitting.verdict(exponent, float(bound.exponent()))),
                "least η": finest.errors.step_size,
                "error there": finest.errors[bound.metric].value,
                "on the target with u =": finest.shape,
            }
        )
    searches = [each for found in search.found.values() for each in found if each.metric == "w2"]
    notes = [
        "Targets have f″ = 1 + u/2 with |u| ≤ 1. At each step the stationary error is maximised "
        "over ripples, sums of two ripples and softened kinks, from smooth ones to ripples of 8 "
        "radians a step. The exponent of 1/ε is fitted to those maxima. PLMC has k = ∞. A bound is "
        "tight if this scheme needs that many calls; another method may need fewer.",
        f"{sum(each.tried for each in searches):,} laws were solved for, and "
        f"{sum(each.skipped for each in searches)} more could not be resolved. A search gives a "
        "lower bound on the worst case, so this is evidence and not proof. The LSI rows are "
        "searched over the same log-concave targets.",
    ]
    return Table("The exponent of 1/ε", rows, notes)


def family_table(search: Search) -> Table:
    rows = [
        {"method": method}
        | {
            column: cell
            for family in FAMILIES
            for column, cell in fitting.columns(
                family.name, search.exponent(method, "w2", family.name)
            ).items()
        }
        for method in search.found
    ]
    note = "A family with a larger exponent would overtake the others at steps below these."
    return Table("The exponent of 1/ε in W2, within each family", rows, [note])


def violations(search: Search) -> list[str]:
    return [
        f"{bound.method}'s bound of ε^(−{bound.exponent()}) is violated, with exponent {found}"
        for bound in paper.BOUNDS
        for found in [search.exponent(bound.method, bound.metric)]
        if fitting.verdict(found, float(bound.exponent())) == "violates"
    ]
