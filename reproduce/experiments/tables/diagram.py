"""A table's rows as a work–precision diagram, which is no part of its stored report."""

from reproduce import paper
from reproduce.experiments.tables.layout import CALLS_ON
from reproduce.report.panels import Panel, Series
from reproduce.report.records import Report, Row

_MIXED = "Estimates are for a typical start, and exact counts for the mode: do not compare them."


def _is_estimate(row: Row) -> bool:
    return any(step["w2"]["bound"] != "exact" for step in row["steps"])


def _curve(row: Row, marked: bool) -> Series:
    # A start that is within ε costs nothing, which a logarithmic axis cannot show.
    runs = [run for run in row["points"] if run["grad_calls"]]
    calls = [run["grad_calls"] for run in runs]
    label = row["method"] + " (estimate)" * marked
    return Series(label, calls, [run["epsilon"] for run in runs], method=row["method"])


def panels(report: Report) -> list[Panel]:
    """One for each criterion. A method that has two bounds in it is drawn once."""
    where = report.tables[0].title.removeprefix(CALLS_ON)
    dynamics = paper.DYNAMICS[report.name.partition("-")[0]]
    is_mixed = len({_is_estimate(row) for row in report.rows if row["points"]}) > 1
    found = []
    for metric, criterion in paper.CRITERIA.items():
        rows = {row["method"]: row for row in report.rows if row["metric"] == metric}
        curves = [_curve(row, is_mixed and _is_estimate(row)) for row in rows.values()]
        if curves := [curve for curve in curves if curve.x]:
            labels = f"{dynamics}: {where}", "gradient calls", f"ε, for {criterion}"
            found.append(Panel(*labels, curves, shares_y=True, note=_MIXED * is_mixed))
    return found
