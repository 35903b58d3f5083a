"""Name a table's columns, and find its row index."""

import re
from collections import Counter

from reproduce.regression.datafile.layout import WHOLE_NUMBER, Layout, is_row_index
from reproduce.regression.datafile.messages import listing, quoted
from reproduce.regression.datafile.numerals import Column

# What pandas writes after reading its own index back as a column.
PANDAS_INDEX = "Unnamed: 0"
UNNAMED = ("", PANDAS_INDEX)
INDEX_HEADING = re.compile(r"row[ ._]?(names?|id|number)?|id|index|obs|#", re.IGNORECASE)
# Such as $3.50 or 12 kg, which may be all different too.
AMOUNT = re.compile(r"\W*\d[\d.,]*\W*[^\W\d]{0,3}")
# Fewer numbers than this may count 1, 2, 3… by chance.
LEAST_COUNTED = 5


def data_columns(layout: Layout, notes: list[str]) -> dict[int, Column]:
    """Leave out empty margins; keys stay the file's column positions."""
    lines = [row.line for row in layout.rows]
    columns = {}
    transposed = zip(*(row.cells for row in layout.rows), strict=False)
    for index, (heading, cells) in enumerate(zip(layout.headings, transposed, strict=False)):
        title = f"column {index + 1}" + (f" ({quoted(heading)})" if heading else "")
        if heading or any(map(str.strip, cells)):
            columns[index] = Column(title, cells, lines)
        else:
            notes.append(f"skipped empty {title}")
    return columns


def find_index(headings: dict[int, str], columns: dict[int, Column]) -> int | None:
    """The first column that is called an index, or else the leading one, if it names the rows."""
    called = [index for index, heading in headings.items() if INDEX_HEADING.fullmatch(heading)]
    index = min(called or columns)
    cells = columns[index].cells
    if index not in headings or len(set(cells)) < len(cells) or not is_row_index([*cells]):
        return None
    numbers = sorted(int(whole[1]) for whole in map(WHOLE_NUMBER.fullmatch, cells) if whole)
    if not numbers:
        return None if all(map(AMOUNT.fullmatch, cells)) else index
    counts = numbers[0] <= 1 and numbers[-1] - numbers[0] + 1 == len(cells) >= LEAST_COUNTED
    return index if called or counts else None


def name_columns(headings: dict[int, str], label_index: int) -> dict[int, str]:
    """Number unnamed features before any is dropped, so that --drop renames nothing."""
    features = [index for index in headings if index != label_index]
    fallback = {index: f"x{number}" for number, index in enumerate(features, start=1)}
    fallback[label_index] = f"column {label_index + 1}"
    return {index: heading or fallback[index] for index, heading in headings.items()}


def distinct_names(names: dict[int, str], notes: list[str]) -> dict[int, str]:
    counts = Counter(names.values())
    if repeated := [quoted(name) for name, count in counts.items() if count > 1]:
        notes.append(f"added column numbers to repeated names: {listing(repeated)}")
    return {
        n: f"{name} (column {n + 1})" if counts[name] > 1 else name for n, name in names.items()
    }
