"""Cut a table that is too wide into narrower ones, each of which repeats the rows' names."""

import re
from collections.abc import Callable
from itertools import groupby
from typing import NamedTuple

from reproduce.report.records import Table
from reproduce.report.render.cells import Column, arranged

# As shares of the room: the most for the rows' names, and the least that prose is squeezed to.
_KEYS = 0.4
_PROSE = 0.28


class Ruler(NamedTuple):
    """How wide things are, in any one unit."""

    measure: Callable[[str], float]
    room: float
    gap: float


Slice = list[tuple[Column, float]]


def _widest(column: Column, ruler: Ruler) -> float:
    """A heading may wrap between its words, and so may the odd long verdict."""
    cells = " ".join(column.cells).split() if column.heading == "verdict" else column.cells
    return max(map(ruler.measure, [*cells, *column.heading.split(), "–"]))


def _squeezed(columns: Slice, share: float, ruler: Ruler) -> Slice:
    """The widest columns of text give way, down to a common width or to their longest word."""
    room = share * ruler.room - ruler.gap * (len(columns) - 1)
    room -= sum(width for column, width in columns if column.numeric)
    widths = sorted(width for column, width in columns if not column.numeric)
    cap = max(((room - sum(widths[:n])) / (len(widths) - n) for n in range(len(widths))), default=0)

    def least(column: Column) -> float:
        words = " ".join([column.heading, *column.cells]).split()
        return min(max(map(ruler.measure, words)), _PROSE * ruler.room)

    return [(c, width if c.numeric else min(width, max(cap, least(c)))) for c, width in columns]


def _family(column: Column) -> str:
    """Columns such as ε=0.1 and ε=0.01, or with one remark in brackets, start a slice."""
    shared = re.search(r"^\S+=|\(.*\)$", column.heading)
    return shared[0] if shared else column.heading


def slices(table: Table, ruler: Ruler) -> list[Slice]:
    keys, others = ([(c, _widest(c, ruler)) for c in some] for some in arranged(table))

    def fits(columns: Slice) -> bool:
        prose = "claim" in table.columns
        least = (min(width, _PROSE * ruler.room) if prose else width for _, width in columns)
        return sum(least) + ruler.gap * (len(columns) - 1) <= ruler.room

    if fits(keys + others):
        return [_squeezed(keys + others, 1, ruler)]
    keys = _squeezed(keys, _KEYS, ruler)
    parts: list[Slice] = []
    for _, members in groupby(others, lambda each: _family(each[0])):
        family = list(members)
        for n, member in enumerate(family):
            opens = not parts or (n == 0 and len(family) > 1)
            if opens or not fits([*keys, *parts[-1], member]):
                parts.append([])
            parts[-1].append(member)
    return [_squeezed(keys + part, 1, ruler) for part in parts]
