"""W2 on N(0, I) in high dimension, from the compiled steps and from the pair term."""

from reproduce import catalogue
from reproduce.experiments.dimension.part import Part
from reproduce.measure.cases import symmetric
from reproduce.measure.cases.symmetric import Shell
from reproduce.report.panels import COST, Panel, Series
from reproduce.report.records import Claim, Table, stored
from reproduce.runner.sweep import Sweep

_METHODS = (*catalogue.RANDOM_TIMES, "ubu", "quicsort")
_DIMS = (10**6, 10**8)
_COSTS = (10.0, 20.0, 40.0, 80.0)


def _agrees(point: Shell) -> bool:
    """Within the law's stated error and twice the run's 95% interval, or its floor."""
    run = point.simulated
    return abs(run.value - point.solved) <= point.solved_error + max(run.high - run.low, run.floor)


def _panel(dim: int, points: list[Shell]) -> Panel:
    series = []
    for method in dict.fromkeys(point.method for point in points):
        some = [point for point in points if point.method == method]
        costs = [point.calls_per_time for point in some]
        runs = [point.simulated for point in some]
        shown = [run.value if run.resolved else max(run.high, run.floor) for run in runs]
        low = [run.low for run in runs]
        high = [run.high for run in runs]
        resolved = [run.resolved for run in runs]
        series.append(Series(method, costs, shown, low, high, resolved, method))
        solved = [point.solved for point in some]
        series.append(Series("exact law", costs, solved, method=method, kind="secondary"))
    title = f"Underdamped: N(0, I), d = {dim:.0e}".replace("e+0", "e")
    return Panel(title, COST, "W2", series)


def run(sweep: Sweep) -> Part:
    methods, costs = (("urlmc",), _COSTS[:2]) if sweep.quick else (_METHODS, _COSTS)
    settings = {
        dim: [{"method": m, "dim": dim, "calls_per_time": cost} for m in methods for cost in costs]
        for dim in _DIMS
    }
    found = sweep.groups(symmetric.on_the_shell, settings, spread=True, brief=True)
    points = [point for some in found.values() for point in some]
    shown = [
        {
            "method": point.method,
            "d": point.dim,
            "calls per unit time": point.calls_per_time,
            "simulated": point.simulated.value if point.simulated.resolved else None,
            "± simulated": (point.simulated.high - point.simulated.low)
            / 2
            * point.simulated.resolved,
            "exact law": point.solved,
            "± exact law": point.solved_error,
            "shell's thickness": point.thickness,
        }
        for point in points
    ]
    failures = [
        f"{point.method} at d = {point.dim:g}, η = {point.step_size:g} has W2 = "
        f"{point.simulated.value:.3g}, and its law says {point.solved:.3g}"
        for point in points
        if not _agrees(point)
    ]
    claim = Claim(
        "The law with a pair term agrees with the compiled steps in high dimension",
        f"at {len(points) - len(failures)} of {len(points)} settings on N(0, I)",
        "fails" if failures else "holds",
        {"agrees at": len(points) - len(failures), "settings": len(points)},
    )
    note = (
        "The friction is 2. A missing value is below the run's floor. The thickness is the sd of "
        "|x| over the target's."
    )
    return Part(
        [stored(point) for point in points],
        [Table("Stationary W2 on N(0, I)", shown, [note])],
        [_panel(dim, some) for dim, some in found.items()],
        [claim],
        "Third row: W2 on a Gaussian from the compiled steps, by radial_run; a point with an "
        "arrow is an upper limit.",
        failures,
    )
