"""Ripples as long as one step: are the rates tight there, and does RLMC ever lose to PLMC?"""

from reproduce import paper
from reproduce.measure import comparisons, fitting
from reproduce.measure.cases.aliasing import Scan
from reproduce.measure.studies import ripples
from reproduce.measure.studies.ripples import Scans
from reproduce.report.records import Claim, Report, Table
from reproduce.runner.sweep import Sweep


def _worst_omega(scan: Scan) -> float:
    return scan.omegas[scan.phases.index(scan.worst("w2")[0])]


def _head_to_head(scans: Scans, poisson: str, randomized: str) -> Claim:
    """A win must be larger than both laws' numerical errors."""
    pairs = [
        (ours["w2"], rival.errors[rival.phases.index(phase)]["w2"])
        for own, rival in zip(scans[poisson], scans[randomized], strict=True)
        for phase, ours in zip(own.phases, own.errors, strict=True)
        if phase in rival.phases
    ]
    wins = [theirs.value / ours.value for ours, theirs in pairs if ours.high < theirs.low]
    losses = sum(theirs.high < ours.low for ours, theirs in pairs)
    margin = f" (by up to {max(wins):.2f} times)" if wins else ""
    return Claim(
        f"{randomized} is worse than {poisson} somewhere in the rippled family",
        f"worse at {len(wins)}{margin} and better at {losses} of {len(pairs)} pairs (η, ω)",
        "yes" if wins else "not found",
        {"worse at": len(wins), "better at": losses, "pairs": len(pairs)},
    )


def run(sweep: Sweep) -> Report:
    scans = ripples.as_long_as_a_step(sweep, paper.SIX)
    worst = ripples.worst(scans, "w2")
    orders = {method: fitting.order(points, "w2") for method, points in worst.items()}
    exponents = {method: fit and fit.reciprocal() for method, fit in orders.items()}
    shown = [
        {
            "method": method,
            **fitting.columns("order in η", orders[method]),
            **fitting.columns("exponent", exponents[method]),
            "paper's exponent": str(paper.W2_BOUNDS[method].exponent()),
            "worst ω at each step": ", ".join(f"{_worst_omega(scan):.3g}" for scan in some),
        }
        for method, some in scans.items()
    ]
    claims = [
        Claim(
            f"{method}'s ε^(−{paper.W2_BOUNDS[method].exponent()}) is tight for it on ripples",
            f"worst-case order in η: {orders[method] or 'not resolved'}; {needed:g} is tight",
            fitting.tightness(fitting.verdict(exponents[method], 1 / needed)),
            fitting.columns("order", orders[method]),
        )
        for method, needed in (("oplmc", 1.5), ("uplmc", 3.0))
    ]
    claims += [_head_to_head(scans, *pair) for pair in paper.RLMC_FOR.items()]
    note = "The maximum is over a grid of ω, so it is a lower bound on the worst case. k = ∞."
    return Report(
        "rippled",
        "Ripples as long as one step",
        {"seed": sweep.seed},
        ripples.by_omega(scans),
        [Table("Worst stationary W2 over ω", shown, [note])],
        comparisons.worst_case_panels(worst, "the worst ripple", "largest W2 over ω"),
        claims,
        caption="The largest stationary W2 for f = x²/2 + cos(ωx)/(2ω²), over ω on the scale of "
        "one step, against the cost, from exact laws. Dotted: the slope of the paper's bound for "
        "PLMC, with an arbitrary constant.",
    )
