"""Say which cells hold no value."""

from collections.abc import Collection

from reproduce.regression.datafile.messages import quoted
from reproduce.regression.datafile.numerals import Column, is_number

MARKERS = frozenset({"", "?", ".", "na", "n/a", "n.a.", "<na>", "nan", "null"})
# A sheet that is saved as CSV has its errors in the language of the program.
_ERRORS_BY_LANGUAGE = {
    "English": "#N/A #DIV/0! #VALUE! #REF! #NAME? #NUM! #NULL! #SPILL! #CALC! #FIELD! #BLOCKED! "
    "#CONNECT! #BUSY! #UNKNOWN! #GETTING_DATA #EXTERNAL! #PYTHON! #TIMEOUT! #ERROR!",
    "German": "#NV #WERT! #BEZUG! #ZAHL! #ÜBERLAUF!",
    "French": "#VALEUR! #NOM? #NOMBRE! #NUL!",
    "Spanish": "#N/D #¡DIV/0! #¡VALOR! #¡REF! #¿NOMBRE? #¡NUM! #¡NULO!",
    "Portuguese and Italian": "#VALOR! #NOME? #NÚM! #NULO! #VALORE! #RIF!",
    "Dutch": "#N/B #DEEL/0! #WAARDE! #VERW! #NAAM? #GETAL! #LEEG!",
}
SPREADSHEET_ERRORS = frozenset(" ".join(_ERRORS_BY_LANGUAGE.values()).casefold().split())


class ErrorCell(str):
    """A cell that a workbook marks as an error, whatever its text."""


def is_missing(cell: str) -> bool:
    text = cell.strip().casefold()
    return text in MARKERS or text in SPREADSHEET_ERRORS or isinstance(cell, ErrorCell)


def missing_rows(column: Column, levels: Collection[str], as_category: bool) -> list[int]:
    """`levels` are markers that count as values, except in a column of numbers."""
    distinct = set(column.cells)
    gaps = set(filter(is_missing, distinct))
    kept = {cell for cell in gaps if cell.strip() in levels}
    if kept and (as_category or not all(map(is_number, distinct - gaps))):
        gaps -= kept
    return [row for row, cell in enumerate(column.cells) if cell in gaps] if gaps else []


def require_filled(column: Column, gaps: list[int]) -> None:
    if not gaps:
        return
    cell = column.cells[gaps[0]]
    message = (
        f"{column.place(gaps[0])}: {quoted(cell)} is a missing value; fill it in, "
        "--drop the column, or give --drop-missing to leave out such rows"
    )
    may_be_level = cell.strip() and cell.strip().casefold() in MARKERS
    if may_be_level and not any(map(is_number, set(column.cells))):
        message += f"; if it is a category, give --keep-level {quoted(cell.strip())}"
    raise ValueError(message)
