"""What each part of the experiment adds to its report."""

from collections.abc import Sequence
from typing import NamedTuple

from reproduce.report.panels import Panel
from reproduce.report.records import Claim, Row, Table


class Part(NamedTuple):
    rows: list[Row]
    tables: list[Table]
    panels: list[Panel]
    claims: list[Claim]
    caption: str
    failures: Sequence[str] = ()
