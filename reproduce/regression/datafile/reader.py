"""From a path to the predictors and the label that the options select."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from reproduce.regression.datafile import libsvm, table
from reproduce.regression.datafile.decoding import decode_lines
from reproduce.regression.datafile.labels import Labels, encode_labels
from reproduce.regression.datafile.layout import Layout, find_layout, is_row_index
from reproduce.regression.datafile.levels import read_codes
from reproduce.regression.datafile.messages import line_listing, listing, quoted
from reproduce.regression.datafile.missing import missing_rows, require_filled
from reproduce.regression.datafile.numerals import Column, detect_decimal, with_decimal
from reproduce.regression.datafile.predictors import read_predictor
from reproduce.regression.datafile.rows import Row, split_rows
from reproduce.regression.datafile.selection import describe_columns, find_column, keep_features
from reproduce.regression.datafile.unpacking import read_bytes
from reproduce.regression.datafile.workbook import ZIP, read_sheet, require_calculated

if TYPE_CHECKING:
    from reproduce.regression.formula.parsing import Formula


@dataclass(frozen=True)
class Options:
    """The flags of `posterior`. Those left at None are detected from the content."""

    label: str | None = None
    formula: "Formula | None" = None
    positive: str | None = None
    drop: Sequence[str] = ()
    drop_missing: bool = False
    keep_index: bool = False
    keep_unused: bool = False
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    keep_level: Sequence[str] = ()


class Dataset(NamedTuple):
    predictors: dict[str, Any]
    """Each is an array of floats or a pandas Categorical."""
    label: str
    labels: Labels
    lines: Sequence[int]
    notes: list[str]
    """What was detected, assumed or skipped on the way."""
    codes: dict[str, Any]
    """What C() is given for each column that stands alone in it."""
    offered: list[str]
    """The columns that a formula could choose its predictors from."""
    withheld: list[str]
    """The file's other columns."""


class _Selection(NamedTuple):
    """Columns are keyed by their position in the file."""

    columns: dict[int, Column]
    names: dict[int, str]
    outcome: int
    features: list[int]
    row_index: int | None


def _complete(lines: Sequence[int], gaps: Collection[int], notes: list[str]) -> list[int]:
    """The rows that are left when those in `gaps` are dropped."""
    if len(gaps) == len(lines):
        raise ValueError("every row has a missing value; --drop the emptiest columns")
    where = f": {line_listing([lines[row] for row in sorted(gaps)])}" if gaps else ""
    notes.append(f"dropped {len(gaps):,} of {len(lines):,} rows for a missing value{where}")
    return [row for row in range(len(lines)) if row not in gaps]


def _from_libsvm(rows: list[Row], options: Options, notes: list[str]) -> Dataset:
    if options.label is not None:
        notes.append("--label is not used: each LIBSVM line starts with its label")
    if options.drop_missing:
        gaps = {number for number, row in enumerate(rows) if libsvm.is_incomplete(row)}
        rows = [rows[number] for number in _complete([row.line for row in rows], gaps, notes)]
    column, X, unused = libsvm.read_libsvm(rows, notes)
    require_filled(column, missing_rows(column, (), as_category=False))
    names = {index: f"x{index + 1}" for index in range(X.shape[1])}
    kept = {*keep_features(names, None, options.drop, notes)}
    kept -= set(() if options.keep_unused else unused)
    labels = encode_labels(column, options.positive, ".", notes)
    predictors = {names[index]: X[:, index] for index in sorted(kept)}
    coded = options.formula.coded(predictors) if options.formula else ()
    codes = {name: predictors[name] for name in coded}
    withheld = ["label", *(name for name in names.values() if name not in predictors)]
    return Dataset(predictors, "label", labels, column.lines, notes, codes, [*predictors], withheld)


def _select(layout: Layout, label: str | None, options: Options, notes: list[str]) -> _Selection:
    formula = options.formula
    columns = table.data_columns(layout, notes)
    skipped = None
    unnamed = 0 in columns and layout.has_header and layout.headings[0] in table.UNNAMED
    if unnamed and is_row_index([*columns[0].cells]) and not options.keep_index:
        skipped = columns.pop(0)
    headings = {index: layout.headings[index] for index in columns}
    if label is None:
        raise ValueError(f"give --label with the class column: {describe_columns(headings)}")
    outcome = find_column("the formula's outcome" if formula else "--label", label, headings)
    names = table.name_columns(headings, outcome)
    kept = keep_features(names, outcome, options.drop, notes)
    names |= table.distinct_names({index: names[index] for index in kept}, notes)
    leading = table.find_index({index: headings[index] for index in kept}, columns)
    if leading is not None and len(kept) > 1 and not (skipped or options.keep_index):
        mentioned = formula.mentioned([*names.values()]) if formula else ()
        if names[leading] not in mentioned:
            kept.remove(leading)
            skipped = columns[leading]
    if skipped:
        notes.append(f"skipped {skipped.title} as a row index; --keep-index keeps it")
    return _Selection(columns, names, outcome, kept, leading)


def _without_gaps(
    columns: dict[int, Column], categorical: Collection[int], options: Options, notes: list[str]
) -> dict[int, Column]:
    gaps: set[int] = set()
    for index, column in columns.items():
        rows = missing_rows(column, options.keep_level, as_category=index in categorical)
        if not options.drop_missing:
            require_filled(column, rows)
        gaps.update(rows)
    if not options.drop_missing:
        return columns
    all_lines = next(iter(columns.values())).lines
    rows = _complete(all_lines, gaps, notes)
    lines = [all_lines[row] for row in rows]
    return {
        index: Column(column.title, [column.cells[row] for row in rows], lines)
        for index, column in columns.items()
    }


def _from_table(rows: list[Row], delimiter: str, options: Options, notes: list[str]) -> Dataset:
    formula = options.formula
    label = formula.label if formula else options.label
    layout = find_layout(rows, delimiter, options.header, label, notes)
    columns, names, outcome, features, row_index = _select(layout, label, options, notes)
    offered = [names[index] for index in features]
    # A skipped index with no heading may be removed by the name that pandas gives it.
    unnamed = [table.PANDAS_INDEX] if layout.headings[0] in table.UNNAMED else []
    withheld = sorted({*names.values(), *unnamed}.difference(offered))
    coded = set()
    categorical = set()
    if formula:
        used = formula.model(offered, withheld).columns
        features = [index for index in features if names[index] in used]
        coded = formula.coded([*offered, *withheld])
        in_c = formula.categorical([*offered, *withheld])
        categorical = {index for index in features if names[index] in in_c}

    columns = {index: columns[index] for index in (*features, outcome)}
    for index, column in columns.items():
        require_calculated(column, layout.headings[index])
    columns = _without_gaps(columns, categorical, options, notes)
    decimal = options.decimal or detect_decimal([*columns.values()], delimiter)
    notes += ["decimal mark: comma"] * (decimal == ",")
    columns = {index: with_decimal(column, decimal) for index, column in columns.items()}
    labels = encode_labels(columns[outcome], options.positive, decimal, notes)

    predictors = {}
    codes = {}
    for index in features:
        name = names[index]
        as_category = index == row_index or index in categorical
        predictors[name] = read_predictor(columns[index], decimal, as_category, notes)
        if name in coded:
            is_numeric = isinstance(predictors[name], np.ndarray)
            written = read_codes(columns[index], decimal, notes) if is_numeric else None
            codes[name] = predictors[name] if written is None else written
    lines = columns[outcome].lines
    return Dataset(predictors, names[outcome], labels, lines, notes, codes, offered, withheld)


def _from_workbook(content: bytes, options: Options, notes: list[str]) -> Dataset:
    sheet = read_sheet(content, options.sheet, notes)
    try:
        return _from_table(sheet.rows, "\t", options, notes)
    except ValueError as error:
        if options.sheet or not sheet.others:
            raise
        others = listing([*map(quoted, sheet.others)], most=6)
        raise ValueError(
            f"{error} (this is the sheet {quoted(sheet.title)}; --sheet picks from {others})"
        ) from None


def read_dataset(path: Path, options: Options) -> Dataset:
    """Every failure is a one-line ValueError that names the cause and the fix."""
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"--decimal {quoted(str(options.decimal))} cannot be used; give . or ,")
    content = read_bytes(path)
    notes = list[str]()
    if content.startswith(ZIP):
        return _from_workbook(content, options, notes)
    lines = decode_lines(content, options.encoding, notes)
    if options.delimiter is None and (rows := libsvm.libsvm_rows(lines)):
        return _from_libsvm(rows, options, notes)
    return _from_table(*split_rows(lines, options.delimiter, notes), options, notes)
