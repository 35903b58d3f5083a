"""Find a table's delimiter and split its lines into rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from statistics import multimode
from typing import NamedTuple

from reproduce.regression.datafile import limits
from reproduce.regression.datafile.messages import line_listing, quoted
from reproduce.regression.datafile.numerals import is_number

WHITESPACE = " "
# The comma comes last because it may be the decimal mark beside any of the others.
DELIMITERS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ","}
DELIMITER_NAMES = DELIMITERS | {"whitespace": WHITESPACE, "space": WHITESPACE, "\\t": "\t"}
EXCEL_DECLARATION = re.compile(r'"?sep=([^"\w])"?[,;\s]*', re.IGNORECASE)
SAMPLE_ROWS = 200
SAMPLE_CELLS = 50_000


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def used_width(self) -> int:
        """The number of cells up to the last filled one."""
        width = len(self.cells)
        while width and not self.cells[width - 1].strip():
            width -= 1
        return width


def split_rows(lines: list[str], delimiter: str | None, notes: list[str]) -> tuple[list[Row], str]:
    """Return the rows that are not blank, and the delimiter."""
    declaration = EXCEL_DECLARATION.fullmatch(lines[0])
    if declaration:
        delimiter = delimiter or declaration[1]
    start = 1 if declaration else 0
    delimiter = _detect_delimiter(lines) if delimiter is None else _named_delimiter(delimiter)
    name = next((name for name, mark in DELIMITER_NAMES.items() if mark == delimiter), None)
    notes.append(f"delimiter: {name or quoted(delimiter)}")

    rows = []
    blank_lines = []
    cell_count = 0
    for row in _parse(lines, delimiter, start):
        cell_count += len(row.cells)
        limits.check(cell_count, limits.MAX_CELLS, "cells")
        if row.used_width:
            rows.append(row)
        else:
            blank_lines.append(row.line)
    # Two stray quotes join rows in the same way as a real multi-line field.
    if joined := [row.line for row in rows if "\n" in "".join(row.cells)]:
        notes.append(f"a quoted field runs on over several lines from {line_listing(joined)}")
    if blank_lines:
        notes.append(f"skipped blank {line_listing(blank_lines)}")
    return rows, delimiter


def leading_sample(rows: Iterator[Row]) -> list[Row]:
    """Take enough rows to tell the layout, up to the first that does not parse."""
    sample: list[Row] = []
    cell_count = 0
    with suppress(ValueError):
        for row in islice((row for row in rows if row.used_width), SAMPLE_ROWS):
            sample.append(row)
            cell_count += len(row.cells)
            if cell_count > SAMPLE_CELLS and len(sample) > 5:
                break
    return sample


def usual_width(widths: Sequence[int]) -> int:
    """The commonest width; later rows win a tie, since titles come first."""
    return multimode(reversed(widths))[0] if widths else 0


def _named_delimiter(option: str) -> str:
    delimiter = DELIMITER_NAMES.get(option.casefold(), option)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(
            f"--delimiter {quoted(option)} cannot be used; "
            "give one character, or comma, semicolon, tab, pipe or whitespace"
        )
    return delimiter


def _parse(lines: list[str], delimiter: str, start: int = 0) -> Iterator[Row]:
    def prepared() -> Iterator[str]:
        # csv's strict mode, which catches a quote left open, allows no padding after a quote.
        padding = re.compile(rf'(?<!")" +(?={re.escape(delimiter)}|$)')
        for line in islice(lines, start, None):
            if delimiter == WHITESPACE:
                line = " ".join(line.split(None, limits.MAX_COLUMNS))
            elif '" ' in line:
                line = padding.sub('"', line)
            limits.check(line.count(delimiter) + 1, limits.MAX_COLUMNS, "columns")
            yield line + "\n"

    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = start + 1
    try:
        for cells in reader:
            yield Row(line, cells)
            line = start + reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f"line {line} has an unbalanced quote or an overlong field; "
            "correct it or check --delimiter"
        ) from None


def _detect_delimiter(lines: list[str]) -> str:
    spaced_numbers, spaced_words = _count_cells(lines, WHITESPACE)
    for delimiter in DELIMITERS.values():
        numbers, words = _count_cells(lines, delimiter)
        # Whitespace explains "1,5 2,5 0" better than commas do.
        if numbers + words and not (spaced_numbers > numbers and spaced_words < words):
            return delimiter
    if spaced_numbers:
        return WHITESPACE
    # Nothing reads as a number: the likeliest delimiter gives the most useful message.
    start = "".join(line[:1000] for line in lines[:SAMPLE_ROWS])
    commonest = max(DELIMITERS.values(), key=start.count)
    return commonest if commonest in start else WHITESPACE


def _count_cells(lines: list[str], delimiter: str) -> tuple[float, float]:
    """Count numbers and words per row, or none if the delimiter does not make a table."""
    sample = leading_sample(_parse(lines, delimiter))
    # Prose above a short table must not outvote it.
    sample = [row for row in sample[len(sample) // 2 :] if re.search(r"\d", "".join(row.cells))]
    width = usual_width([row.used_width for row in sample])
    if width < 2:
        return 0, 0
    rows = [row for row in sample if row.used_width == width]
    cells = [cell for row in rows for cell in row.cells if cell.strip()]
    numbers = sum(map(is_number, cells))
    return numbers / len(rows), (len(cells) - numbers) / len(rows)
