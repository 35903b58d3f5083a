"""Decide whether a column holds numbers or categories."""

import re
import unicodedata
from typing import Any

from reproduce.regression.datafile.labels import NEGATIVE_WORDS, POSITIVE_WORDS
from reproduce.regression.datafile.levels import note_look_alikes
from reproduce.regression.datafile.messages import quoted
from reproduce.regression.datafile.numerals import Column, is_number, parse_column

# More levels than this are no categories if they start with digits, or if most rows have their own.
FEW_LEVELS = 8


def read_predictor(column: Column, decimal: str, as_category: bool, notes: list[str]) -> Any:
    """Floats, or a pandas Categorical whose first level is the baseline."""
    import pandas as pd

    distinct = set(column.cells)
    numbers = set(filter(is_number, distinct if as_category else sorted(distinct)[:2000]))
    rows_with_numbers = sum(cell in numbers for cell in column.cells)
    stray_words = 2 * rows_with_numbers >= len(column.cells) or 2 * len(numbers) >= len(distinct)
    if numbers == distinct or (not as_category and (stray_words or len(numbers) > FEW_LEVELS)):
        return parse_column(column, decimal)

    cells = [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in column.cells]
    levels = sorted(set(cells), key=lambda level: (level.casefold(), level))
    words = {level.casefold() for level in levels}
    if len(words) == 2 and words & POSITIVE_WORDS and words & NEGATIVE_WORDS:
        cells = [cell.casefold() for cell in cells]
        levels = sorted(words, key=POSITIVE_WORDS.__contains__)
    note_look_alikes(column, levels, notes)
    amounts = all(re.match(r"\W*\d", level) for level in levels)
    many = len(levels) > FEW_LEVELS and (amounts or 2 * len(levels) > len(cells))
    if len(levels) == 1 or (not as_category and (many or len(levels) == len(cells))):
        raise ValueError(
            f"{column.place(0)}: {quoted(cells[0])} is not a number, and with {len(levels):,} "
            f"distinct value(s) in {len(cells):,} rows the column is no category; write plain "
            "numbers, --drop it, or put it in C() in a --formula"
        )
    return pd.Categorical(cells, levels)
