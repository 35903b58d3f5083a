"""Name a table's columns, and find its row index."""

import re
from collections import Counter

from reproduce.datafile.layout import Layout, is_row_index
from reproduce.datafile.messages import listing, quoted
from reproduce.datafile.numerals import Column

# The second is what pandas writes after reading its own index back as a column.
UNNAMED = ("", "Unnamed: 0")
INDEX_HEADING = re.compile(r"row[ ._]?(names?|id|number)?|id|index|obs|#", re.IGNORECASE)
# Fewer numbers than this may count 1, 2, 3… by chance.
LEAST_COUNTED = 5


def data_columns(layout: Layout, notes: list[str]) -> dict[int, Column]:
    """Leave out empty margins; keys stay the file's column positions."""
    lines, columns = [row.line for row in layout.rows], {}
    transposed = zip(*(row.cells for row in layout.rows), strict=False)
    for index, (heading, cells) in enumerate(zip(layout.headings, transposed, strict=False)):
        title = f"column {index + 1}" + (f" ({quoted(heading)})" if heading else "")
        if heading or any(map(str.strip, cells)):
            columns[index] = Column(title, cells, lines)
        else:
            notes.append(f"skipped empty {title}")
    return columns


def names_rows(heading: str, column: Column) -> bool:
    cells = [cell.strip() for cell in column.cells]
    if len(set(cells)) < len(cells) or not is_row_index(cells):
        return False
    if INDEX_HEADING.fullmatch(heading) or not cells[0].isdecimal():
        # Amounts such as $3.50 are all different too.
        return all(c.isdecimal() or not re.fullmatch(r"\W*\d[\d.,]*\W*\w{0,3}", c) for c in cells)
    numbers = sorted(map(int, cells))
    return numbers[0] <= 1 and numbers[-1] - numbers[0] + 1 == len(cells) >= LEAST_COUNTED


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
