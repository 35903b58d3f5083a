"""A report as terminal text, Markdown, LaTeX, CSV or JSON. Text in cells stays text in each."""

import csv
import io
import math
import re
import textwrap
import unicodedata
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

from tabulate import tabulate

from reproduce.records import Report, Table, plain

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "]": "{]}", "*": "{*}", "–": "--"},
    **{"≤": r"$\le$", "±": r"$\pm$", "×": r"$\times$", "−": "$-$", "·": r"$\cdot$", "₀": "$_0$"},
    **{"²": "$^2$", "√": r"$\surd$", "∞": r"$\infty$", "∇": r"$\nabla$", "‖": r"$\|$"},
    **{c: f"$\\{unicodedata.name(c).split()[-1].lower()}$" for c in "αβγεηκντχω"},
    **{"Σ": r"$\Sigma$", "Δ": r"$\Delta$", "≥": r"$\ge$"},
}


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


def heading(column: str) -> str:
    """A fit's margin and trend stand beside its value, so they need no name."""
    return column.split()[0] if column.startswith(("± ", "slopes of ")) else column


def grid(table: Table) -> tuple[list[str], list[list[str]]]:
    columns = table.columns
    return list(map(heading, columns)), [
        [cell(row.get(c), c) for c in columns] for row in table.rows
    ]


def all_tables(report: Report) -> list[Table]:
    """The claims as a last table, unless the first one already gives the verdicts."""
    if not report.claims or "verdict" in report.tables[0].columns:
        return report.tables
    return [*report.tables, Table("Claims", [asdict(claim) for claim in report.claims])]


def _laid_out(table: Table, style: str, escape: Callable[[str], str], **options: Any) -> str:
    headings, cells = grid(table)
    numeric = [
        any(isinstance(row.get(c), int | float) for row in table.rows) for c in table.columns
    ]
    return tabulate(
        [[escape(text) for text in row] for row in cells],
        [escape(text) for text in headings],
        style,
        disable_numparse=True,
        colalign=["right" if number else "left" for number in numeric],
        **options,
    )


def terminal(report: Report) -> str:
    parts = [report.title]
    for table in all_tables(report):
        widths = {"maxcolwidths": 56} if "claim" in table.columns else {}
        body = _laid_out(table, "simple", str, **widths) if table.rows else ""
        notes = [textwrap.fill(printable(note), 110) for note in table.notes]
        parts.append("\n".join([table.title, body, *notes]))
    return "\n\n".join(parts)


def markdown(report: Report) -> str:
    def escape(text: str) -> str:
        return re.sub(r"([\\`*_|<>\[\]&$~])", r"\\\1", printable(text))

    parts = [f"## {report.title}"]
    for table in all_tables(report):
        parts += [f"### {table.title}", _laid_out(table, "pipe", escape), *map(escape, table.notes)]
    return "\n\n".join(parts)


def _latex(text: str, literal: bool) -> str:
    pieces = [text] if literal else re.split(r"\^\(([^)]*)\)", text)
    return "".join(
        f"$^{{{piece.replace('−', '-')}}}$" if n % 2 else "".join(_LATEX.get(c, c) for c in piece)
        for n, piece in enumerate(pieces)
    )


def latex(report: Report) -> str:
    parts = []
    for table in all_tables(report):
        body = _laid_out(table, "latex_raw", partial(_latex, literal=table.literal))
        caption = _latex(printable(" ".join([f"{table.title}.", *table.notes])), table.literal)
        parts.append(
            f"\\begin{{table}}\n\\centering\n\\caption{{{caption}}}\n{body}\n\\end{{table}}"
        )
    return "\n\n".join(parts)


def csv_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(value, str):
        return plain(value)
    return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + printable(value)


def comma_separated(report: Report) -> str:
    """One rectangle at full precision; with several tables, a last column says which."""
    tables = all_tables(report)
    rows = [row | ({"table": t.title} if len(tables) > 1 else {}) for t in tables for row in t.rows]
    columns = sorted(Table("", rows).columns, key=lambda column: column == "table")
    output = io.StringIO()
    cells = [[csv_text(row.get(column)) for column in columns] for row in rows]
    csv.writer(output, lineterminator="\n").writerows([columns, *cells])
    return output.getvalue().rstrip("\n")


FORMATS: dict[str, Callable[[Report], str]] = {
    "terminal": terminal,
    "markdown": markdown,
    "latex": latex,
    "csv": comma_separated,
    "json": Report.to_json,
}
