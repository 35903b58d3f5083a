"""Read numbers written with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reproduce.regression.datafile.messages import quoted

PLAIN_FORMS = str.maketrans("−－＋．，０１２３４５６７８９", "--+.,0123456789")
OTHER_MARK = {".": ",", ",": "."}
GROUPED = {
    mark: re.compile(
        rf"([+-]?[1-9]\d{{0,2}}(?:[{other} '’\u00a0\u202f]\d{{3}})+)(\{mark}\d*)?", re.ASCII
    )
    for mark, other in OTHER_MARK.items()
}


class Column(NamedTuple):
    """Cells with what a message needs to point at one of them."""

    title: str
    cells: Sequence[str]
    lines: Sequence[int]

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}, {self.title}"


class NumberCell(str):
    """A workbook's number. It has a decimal point, whatever mark the text cells use."""


def with_decimal(column: Column, decimal: str) -> Column:
    """Write a workbook's numbers with the mark by which all cells will be read."""
    if decimal == ".":
        return column
    cells = [
        cell.replace(".", decimal) if isinstance(cell, NumberCell) else cell
        for cell in column.cells
    ]
    return column._replace(cells=cells)


def parse_number(cell: str, decimal: str) -> float | None:
    text = cell.strip()
    if not text.isascii():
        text = text.translate(PLAIN_FORMS)
    if grouped := GROUPED[decimal].fullmatch(text):
        text = re.sub(r"[^\d+-]", "", grouped[1]) + (grouped[2] or "")
    # float() would read 1_2 as 12.
    if OTHER_MARK[decimal] in text or "_" in text:
        return None
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return None if math.isnan(value) else value


def is_number(cell: str) -> bool:
    return any(parse_number(cell, mark) is not None for mark in OTHER_MARK)


def detect_decimal(columns: Sequence[Column], delimiter: str) -> str:
    """Take the mark from the first number, written as text, that can be read in only one way."""
    # Semicolons suggest a locale in which 1.234 is over a thousand.
    suspect = ",." if delimiter == ";" else ","
    texts = ["".join(column.cells) for column in columns]
    if not any(mark in text for text in texts for mark in suspect):
        return "."
    doubt = None
    for row, cells in enumerate(zip(*(column.cells for column in columns), strict=True)):
        for column, cell in zip(columns, cells, strict=True):
            if isinstance(cell, NumberCell) or ("," not in cell and "." not in cell):
                continue
            marks = [mark for mark in OTHER_MARK if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks and doubt is None and any(mark in cell for mark in suspect):
                doubt = f"{column.place(row)}: {quoted(cell)}"
    if doubt:
        raise ValueError(
            f"{doubt} has either a decimal mark or a thousands separator; "
            "give --decimal ',' or --decimal '.'"
        )
    return "."


def parse_column(column: Column, decimal: str) -> NDArray[np.float64]:
    text = "".join(column.cells)
    if OTHER_MARK[decimal] not in text and "_" not in text:
        cells = column.cells if decimal == "." else [c.replace(",", ".") for c in column.cells]
        with suppress(ValueError):
            values = np.array(cells, dtype=np.float64)
            if np.isfinite(values).all():
                return values
    return np.array([_parse_cell(column, row, decimal) for row in range(len(column.cells))])


def _parse_cell(column: Column, row: int, decimal: str) -> float:
    cell = column.cells[row]
    value = parse_number(cell, decimal)
    if value is not None and math.isfinite(value):
        return value
    if value is not None:
        problem = "is not finite; correct it, delete the row or --drop the column"
    elif is_number(cell):
        problem = f"does not use the decimal mark '{decimal}'; correct it or give --decimal"
    else:
        problem = "is not a number; correct it, --drop the column, or put it in C() in a --formula"
    raise ValueError(f"{column.place(row)}: {quoted(cell)} {problem}")
