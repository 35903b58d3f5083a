"""The paper's six methods beside their six rivals, on every kind of target."""

from dataclasses import replace

from reproduce import fitting, paper
from reproduce.experiments import compare, rippled
from reproduce.fitting import Fit
from reproduce.records import Claim, Report, Table
from reproduce.sweep.runner import Sweep

_TITLES = {"gaussian": "Gaussian, d = 10, κ = 10", "logcosh": "Log-cosh"}


def _loses_its_order(deterministic: Fit | None, randomised: Fit | None) -> str:
    """Order 3 is the rate ε^(−1/3)."""
    if deterministic is None or randomised is None or randomised.high < 2.9:
        return "unresolved"
    if deterministic.high < 2.9 and deterministic.trend in (fitting.SETTLED, fitting.FALLING):
        return "holds"
    return (
        "fails"
        if deterministic.low > 2.9 and deterministic.trend == fitting.SETTLED
        else "unresolved"
    )


def run(sweep: Sweep) -> Report:
    # A quick run takes the accuracy whose searches the tables on log-cosh have already made.
    epsilons = {"gaussian": 1e-3, "logcosh": 2**0.5 * 1e-5 if sweep.quick else 1e-3}
    methods = paper.SIX + (("baoab", "quicsort") if sweep.quick else paper.RIVALS)
    rankings = [
        compare.rank(sweep, (*methods, "mala"), target=name, epsilon=each)
        for name, each in epsilons.items()
    ]
    found = rippled.measure(sweep, methods)
    worst = rippled.worst_cases(found)
    ripples = [
        {
            "method": method,
            **fitting.columns("order in η", rippled.order(cases)),
            "least η": (finest := cases[-1].errors).step_size,
            "W2 there": finest["w2"].value,
            **{"low": finest["w2"].low, "high": finest["w2"].high, "floor": finest["w2"].floor},
        }
        for method, cases in worst.items()
    ]
    claims = []
    for ranking, (name, title) in zip(rankings, _TITLES.items(), strict=True):
        calls = {entry.method: entry.calls for entry in ranking.entries if entry.calls}
        best = min(calls, key=calls.__getitem__)
        poisson = min((calls[m] for m in ("oplmc", "uplmc") if m in calls), default=None)
        claims.append(
            Claim(
                f"PLMC is the cheapest method for W2 ≤ {epsilons[name]:.2g} ({title})",
                f"{best} is cheapest"
                + (f"; PLMC needs {poisson / calls[best]:.1f} times its calls" if poisson else ""),
                "unresolved" if poisson is None else "holds" if best.endswith("plmc") else "loses",
            )
        )
    orders = {method: rippled.order(worst[method]) for method in ("quicsort", "uplmc")}
    claims.append(
        Claim(
            "quicsort loses its ε^(−1/3) on ripples as long as one step, where uplmc keeps it",
            "worst-case orders in η: " + "; ".join(f"{m} {fit}" for m, fit in orders.items()),
            _loses_its_order(*orders.values()),
        )
    )
    reports = [ranking.report for ranking in rankings]
    panels = [replace(r.panels[0], title=t) for r, t in zip(reports, _TITLES.values(), strict=True)]
    return Report(
        "rivals",
        "Modern rivals",
        {"seed": sweep.seed, **{report.name: report.settings for report in reports}},
        rippled.all_points(found),
        [
            *(r.tables[0] for r in reports),
            Table("Worst stationary W2 over the rippled family", ripples),
        ],
        panels + rippled.worst_panels(worst),
        claims,
        caption="Top: W2 against the gradient calls that reach it. Bottom: the worst stationary W2 "
        "over ripples as long as one step. All from exact laws.",
    )
