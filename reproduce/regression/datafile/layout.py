"""Tell a table's title lines, header and data apart."""

import re
from itertools import takewhile
from typing import NamedTuple

from reproduce.regression.datafile.messages import quoted
from reproduce.regression.datafile.missing import is_missing
from reproduce.regression.datafile.numerals import is_number
from reproduce.regression.datafile.rows import WHITESPACE, Row, leading_sample, usual_width

WHOLE_NUMBER = re.compile(r"\s*([0-9]+)([.,]0)?\s*")


class Layout(NamedTuple):
    """`headings` has one entry a column, empty where the file gives no name."""

    headings: list[str]
    has_header: bool
    rows: list[Row]


class Profile:
    """What the data rows of a table look like, judged from the first of them."""

    def __init__(self, sample: list[Row]) -> None:
        rows = [row for row in sample if any(map(is_number, row.cells))] or sample
        self.width = usual_width([row.used_width for row in rows])
        self.padded_width = max(self.width, usual_width([len(row.cells) for row in rows]))
        self.rows = [row for row in rows if row.used_width == self.width]
        later = self.rows[len(self.rows) // 2 :]
        self.numeric_columns = [
            index
            for index in range(self.width)
            if 2 * sum(is_number(row.cells[index]) for row in later) >= len(later)
        ]

    def is_data(self, row: Row) -> bool:
        cells = [row.cells[index] for index in self.numeric_columns if index < len(row.cells)]
        mostly_numbers = 2 * sum(map(is_number, cells)) > len(self.numeric_columns)
        return self.spans_table(row) and (mostly_numbers if cells else self.repeats_data(row))

    def spans_table(self, row: Row) -> bool:
        return len(row.cells) >= self.width and row.used_width <= self.padded_width

    def could_head(self, row: Row) -> bool:
        # R leaves the column of row names out of the header.
        fits = self.spans_table(row) or len(row.cells) == self.width - 1
        return fits and _filled(row) >= 2

    def repeats_data(self, row: Row) -> bool:
        """Whether a word of this row turns up below it, as a class would."""
        return any(
            cell.strip() and cell == other.cells[index]
            for other in self.rows
            if other.line > row.line
            for index, cell in enumerate(row.cells[: self.width])
        )


def find_layout(
    rows: list[Row], delimiter: str, header: bool | None, label: str | None, notes: list[str]
) -> Layout:
    if len(rows) < 2:
        raise ValueError("the file has fewer than two rows; give one row of data on each line")
    sample = leading_sample(iter(rows))
    profile = Profile(sample)
    if profile.width < 2:
        raise ValueError(
            "found only one column; the file needs a label and a feature, or give --delimiter"
        )
    heading_row = None
    if header is not False:
        heading_row = _find_header(sample, profile, delimiter, bool(header), label)

    if heading_row is None:
        titles = list(takewhile(lambda row: _is_comment(row, delimiter), rows))
        body = rows[len(titles) :]
        if body and header is None:
            _refuse_doubtful_start(body[0], profile)
        headings = [""] * profile.width
    else:
        titles = [row for row in sample if row.line < heading_row.line]
        body = rows[len(titles) + 1 :]
        headings = _headings(heading_row, body, profile)
    if not body:
        raise ValueError("the file has no rows of data; add them below the header")
    for row in titles:
        text = delimiter.join(row.cells[: row.used_width])
        notes.append(f"skipped title line {row.line}: {quoted(text)}")
    notes.append(f"header: line {heading_row.line}" if heading_row else "header: none")
    _require_width(body, len(headings))
    return Layout(headings, heading_row is not None, body)


def is_row_index(cells: list[str]) -> bool:
    """Row numbers and row names are whole numbers or text, unlike most measurements."""
    return all(map(WHOLE_NUMBER.fullmatch, cells)) or not any(map(is_number, cells))


def _filled(row: Row) -> int:
    return sum(1 for cell in row.cells if cell.strip())


def _named_columns(row: Row, profile: Profile) -> int:
    """Count a header's names, without holding an unnamed row index against it."""
    omits_index = not row.cells[0].strip()
    return _filled(row) + (omits_index and _filled(row) == profile.width - 1)


def _is_comment(row: Row, delimiter: str) -> bool:
    return re.match(r"#+(\s|$)", delimiter.join(row.cells[:2]).rstrip(delimiter)) is not None


def _find_header(
    sample: list[Row], profile: Profile, delimiter: str, required: bool, label: str | None
) -> Row | None:
    def names_label(row: Row) -> bool:
        if label is None or is_number(label) or label not in map(str.strip, row.cells):
            return False
        # In a file without a header, --label may have been given a class by mistake.
        is_class = any(label in map(str.strip, other.cells) for other in profile.rows[1:])
        return not (is_class and any(map(is_number, row.cells)))

    def reads_as_names(row: Row) -> bool:
        if names_label(row):
            return True
        if any(map(is_number, row.cells)) or all(map(is_missing, row.cells)):
            return False
        return not profile.repeats_data(row)

    above_data = list(takewhile(lambda row: not profile.is_data(row), sample))
    candidates = []
    for row in sample[: len(above_data) + 1]:
        if delimiter == WHITESPACE and row.cells[0] == "#":
            # numpy.savetxt writes the header as a comment, on the line before the data.
            row = Row(row.line, row.cells[1:])
            if len(row.cells) != profile.width or row.line != sample[len(above_data) - 1].line:
                continue
        if profile.could_head(row):
            candidates.append(row)
    named = [row for row in candidates if reads_as_names(row)]
    if named:
        # The first of equals: what follows it is data, and is checked as data.
        return max(named, key=lambda row: (names_label(row), _named_columns(row, profile)))
    if required and not candidates:
        raise ValueError(
            f"no line above the data names its {profile.width} columns; "
            "correct the header or give --no-header"
        )
    return candidates[0] if required else None


def _refuse_doubtful_start(row: Row, profile: Profile) -> None:
    if not profile.spans_table(row) or (_filled(row) == 1 and not is_number(row.cells[0])):
        raise ValueError(
            f"line {row.line} has {_filled(row)} field(s) where the table has {profile.width}; "
            "correct it or, if it is a title, delete it or start it with '# '"
        )
    for index in profile.numeric_columns:
        cell = row.cells[index]
        if not is_number(cell) and not is_missing(cell):
            raise ValueError(
                f"line {row.line}, column {index + 1}: {quoted(cell)} is not a number, and the "
                "line may be a header or data; correct it, or give --header or --no-header"
            )
    # pandas names columns 0, 1, 2... when it is given no names.
    filled = [cell.strip() for cell in row.cells if cell.strip()]
    if len(filled) > 2 and filled == [str(number) for number in range(len(filled))]:
        raise ValueError(
            f"line {row.line} counts 0, 1, 2... and may be a header or data; "
            "give --header or --no-header"
        )


def _headings(row: Row, body: list[Row], profile: Profile) -> list[str]:
    headings = [cell.strip() for cell in row.cells[: max(row.used_width, profile.width)]]
    if len(headings) >= profile.width:
        return headings
    row_names = [data.cells[0] for data in body]
    if len(set(row_names)) < len(row_names) or not is_row_index(row_names):
        raise ValueError(
            f"line {row.line} has {len(headings)} names for {profile.width} columns; "
            "name every column or, if it is a title, delete it"
        )
    return ["", *headings]


def _require_width(rows: list[Row], width: int) -> None:
    for row in rows:
        if len(row.cells) < width:
            raise ValueError(
                f"line {row.line}, column {len(row.cells) + 1}: the line ends after "
                f"{len(row.cells)} of {width} fields; add the missing values or delete the line"
            )
        if row.used_width > width:
            raise ValueError(
                f"line {row.line}, column {width + 1}: the line has {row.used_width} fields where "
                f"the table has {width}; remove the extra ones, or quote text with the delimiter"
            )
