"""The worst targets that a search finds, beside each row of the paper's tables."""

from reproduce.experiments.worst import accuracy, questions, size
from reproduce.measure import comparisons
from reproduce.report.records import Report, stored
from reproduce.runner.sweep import Sweep


def run(sweep: Sweep) -> Report:
    shapes = accuracy.measure(sweep)
    spectra = size.measure(sweep)
    duels = questions.duels(sweep)
    crossings = questions.against_baoab(sweep)
    envelopes = {method: shapes.envelope(method, "w2") for method in accuracy.METRICS}
    claims = [
        *questions.on_the_rates(shapes),
        questions.on_the_control(shapes),
        *questions.on_the_speedup(shapes),
        *(questions.on_a_duel(found) for found in duels),
        *questions.on_baoab(crossings, shapes),
    ]
    rows = [stored(worst) for found in shapes.found.values() for worst in found]
    rows += [stored(spectrum) for found in spectra.values() for spectrum in found]
    rows += [stored(duel) for found in duels for duel in found]
    rows += [stored(run, method=method) for method, runs in crossings.items() for run in runs]
    return Report(
        "worst",
        "The worst case",
        {"alpha": 0.5, "L": 1.5, "seed": sweep.seed},
        rows,
        [
            accuracy.table(shapes),
            accuracy.family_table(shapes),
            *size.tables(spectra),
            questions.duel_table(duels),
            questions.baoab_table(crossings),
        ],
        comparisons.worst_case_panels(
            envelopes, "the worst target with 1/2 ≤ f″ ≤ 3/2", "largest W2 found"
        ),
        claims,
        accuracy.violations(shapes) + size.violations(spectra),
        caption="The largest stationary W2 that the search finds at each step, over ripples, sums "
        "of ripples and softened kinks with α = 1/2 and L = 3/2, from exact laws. It is drawn "
        "against the step's cost. Dotted: the slope of the paper's bound for PLMC, with an "
        "arbitrary constant.",
    )
