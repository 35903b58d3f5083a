"""A table's cells as text, and its columns in the order that a reader wants them."""

import math
import re
from dataclasses import asdict
from typing import Any, NamedTuple

from reproduce.measure.fitting import ASYMPTOTIC
from reproduce.report.records import Report, Row, Table

# These follow the columns that say which row it is.
_FINDINGS = ("verdict", "agrees", "exponent", "paper's exponent")
_MOST_KEYS = 3


class Column(NamedTuple):
    heading: str
    cells: list[str]
    numeric: bool


def printable(text: str) -> str:
    """Control characters, which a terminal would obey, as escapes."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def cell(value: Any, column: str = "") -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if not isinstance(value, float):
        return printable(str(value))
    if column == "r_hat":
        return f"{value:.3f}"
    return (
        f"{value:.0f}" if 100 <= abs(value) < 1e6 else re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.3g}")
    )


def _with_margin(row: Row, name: str) -> str:
    """A value, its margin and a fit's trend as one cell."""
    if not (margin := row.get(f"± {name}")):
        return cell(row.get(name), name)
    # A fit's margin is rounded up to three places. Any other keeps two digits.
    places = 3 if round(margin, 3) == margin else max(3, 1 - math.floor(math.log10(margin)))
    trend = row.get(f"slopes of {name}", ASYMPTOTIC)
    return f"{row[name]:.{places}f} ± {margin:.{places}f}" + f" {trend}" * (trend != ASYMPTOTIC)


def all_tables(report: Report) -> list[Table]:
    """The claims as a last table, unless the first one already gives the verdicts."""
    if not report.claims or "verdict" in report.tables[0].columns:
        return report.tables
    return [*report.tables, Table("Claims", [asdict(claim) for claim in report.claims])]


def arranged(table: Table) -> tuple[list[Column], list[Column]]:
    """The fewest leading columns that tell the rows apart, and the others with verdicts first."""
    columns = [
        Column(
            re.sub(r"(?<==)(0\.000*1|1e-0\d)$", lambda n: f"1e{math.log10(float(n[0])):.0f}", name),
            [_with_margin(row, name) for row in table.rows],
            any(isinstance(row.get(name), int | float) for row in table.rows),
        )
        for name in table.columns
        if not name.startswith(("± ", "slopes of "))
    ]
    counts = range(1, min(_MOST_KEYS, len(columns) - 1) + 1)
    distinct = [len(set(zip(*(c.cells for c in columns[:n]), strict=True))) for n in counts]
    n_keys = 1 + distinct.index(max(distinct)) if distinct else 0
    if "claim" in table.columns:
        n_keys = 0
    rank = {name: place for place, name in enumerate(_FINDINGS)}
    return columns[:n_keys], sorted(columns[n_keys:], key=lambda c: rank.get(c.heading, len(rank)))
