"""Read one sheet of an .xlsx workbook into rows, within the size limits."""

import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from reproduce.regression.datafile import limits
from reproduce.regression.datafile.messages import listing, quoted
from reproduce.regression.datafile.missing import ErrorCell
from reproduce.regression.datafile.numerals import Column, NumberCell
from reproduce.regression.datafile.rows import Row

ZIP = b"PK\x03\x04"
# Stands in for such a cell, which is a fault only in a column that is used.
UNCALCULATED = "(formula with no stored value)"
_CALCULATE = "open the workbook in a spreadsheet program, recalculate it and save it"
_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_FORMULA_TAG = re.compile(rb"<(\w+:)?f[\s/>]")
_STRICT = re.compile(rb"(=.)http://purl\.oclc\.org/ooxml/(\w+)/")
_TRANSITIONAL = rb"\1http://schemas.openxmlformats.org/\2/2006/"
_AWAITS_CALCULATION = re.compile(rb"fullCalcOnLoad=.(1|true)")


class Sheet(NamedTuple):
    title: str
    rows: list[Row]
    others: list[str]


def read_sheet(content: bytes, title: str | None, notes: list[str]) -> Sheet:
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        unpacked = sum(part.file_size for part in archive.infolist())
        limits.check(unpacked, limits.MAX_BYTES, "bytes once unpacked")
        with warnings.catch_warnings(action="ignore"):
            if _contains(archive, _STRICT):
                content = _as_transitional(archive)
            sheets = _sheets(content)
            chosen = _choose(sheets, title, notes)
            uncalculated = set()
            if _contains(archive, _FORMULA_TAG):
                is_fresh = _contains(archive, _AWAITS_CALCULATION)
                uncalculated = _uncalculated(chosen, is_fresh)
            others = [name for name in sheets if name != chosen.title]
            return Sheet(chosen.title, _rows(chosen, uncalculated), others)
    except (zipfile.BadZipFile, zlib.error, LookupError, SyntaxError, TypeError, OSError):
        raise ValueError("the file is a zip archive, but no sound .xlsx; save it as CSV") from None


def require_calculated(column: Column, heading: str) -> None:
    if heading == UNCALCULATED:
        raise ValueError(f"{column.title} is named by a formula with no stored value; {_CALCULATE}")
    if UNCALCULATED in column.cells:
        place = column.place(column.cells.index(UNCALCULATED))
        raise ValueError(f"{place}: the cell is a formula with no stored value; {_CALCULATE}")


def _contains(archive: zipfile.ZipFile, pattern: re.Pattern[bytes]) -> bool:
    parts = (name for name in archive.namelist() if name.endswith(".xml"))
    return any(pattern.search(archive.read(name)) for name in parts)


def _as_transitional(archive: zipfile.ZipFile) -> bytes:
    """For the cells' values, Strict OOXML differs from openpyxl's kind only in its namespaces."""
    with zipfile.ZipFile(rewritten := io.BytesIO(), "w") as target:
        for name in set(archive.namelist()):
            target.writestr(name, _STRICT.sub(_TRANSITIONAL, archive.read(name)))
    return rewritten.getvalue()


def _sheets(content: bytes) -> dict[str, Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    return {sheet.title: sheet for sheet in book.worksheets}


def _choose(sheets: dict[str, Any], title: str | None, notes: list[str]) -> Any:
    titles = listing([*map(quoted, sheets)])
    if not title:
        visible = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
        if not visible:
            raise ValueError(f"the workbook has no visible sheet; give --sheet, one of {titles}")
        title = visible[0]
        if hidden := [*sheets][: [*sheets].index(title)]:
            notes.append(f"skipped hidden sheet {listing([*map(quoted, hidden)])}")
    if title not in sheets:
        raise ValueError(f"--sheet must be one of {titles}")
    notes.append(f"sheet: {quoted(title)}" + "; --sheet picks another" * (len(sheets) > 1))
    return sheets[title]


def _lines(sheet: Any) -> Iterator[tuple[int, Any]]:
    # The size that a sheet declares may be wrong.
    sheet.reset_dimensions()
    for line, cells in enumerate(sheet.iter_rows(), start=1):
        limits.check(line, limits.MAX_LINES, "lines")
        yield line, cells


def _formula_cells(sheet: Any) -> Iterator[tuple[tuple[int, int], str, str]]:
    """The line and index of each, with its stored result and that result's type.

    openpyxl would parse the formulas themselves, and fails on some that spreadsheets write.
    """
    from openpyxl.utils.cell import coordinate_to_tuple
    from openpyxl.xml.functions import iterparse

    line = 0
    with sheet._get_source() as source:
        for _, row in iterparse(source):
            if row.tag != f"{_MAIN}row":
                continue
            # A row or a cell that states no place follows the one before.
            line = int(float(row.get("r", line + 1)))
            limits.check(line, limits.MAX_LINES, "lines")
            column = 0
            for cell in row:
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                if cell.find(f"{_MAIN}f") is not None:
                    yield (line, column - 1), cell.findtext(f"{_MAIN}v", ""), cell.get("t", "n")
            row.clear()


def _uncalculated(sheet: Any, is_fresh: bool) -> set[tuple[int, int]]:
    """The line and the index of each formula whose result the workbook does not hold."""
    empty = set()
    zero = set()
    has_results = False
    for place, result, kind in _formula_cells(sheet):
        # An empty text is a result too.
        if not result and kind not in ("str", "inlineStr"):
            empty.add(place)
        elif kind == "n" and float(result) == 0:
            zero.add(place)
        else:
            has_results = True
    # XlsxWriter stores 0 for every formula, and asks for a calculation when the file is opened.
    return empty | zero if is_fresh and not has_results else empty


def _text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if cell.data_type == "e":
        return ErrorCell(cell.value)
    if cell.data_type == "n":
        return NumberCell(cell.value)
    return str(cell.value)


def _rows(sheet: Any, uncalculated: set[tuple[int, int]]) -> list[Row]:
    rows = []
    width = 0
    for line, cells in _lines(sheet):
        texts = [
            UNCALCULATED if (line, index) in uncalculated else _text(cell)
            for index, cell in enumerate(cells)
        ]
        if used_width := Row(line, texts).used_width:
            rows.append(Row(line, texts[:used_width]))
            width = max(width, used_width)
            limits.check_shape(len(rows), width)
    if uncalculated and all({*row.cells} <= {UNCALCULATED, ""} for row in rows[1:]):
        raise ValueError(f"the sheet's data are formulas with no stored value; {_CALCULATE}")
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
