"""From a path to the predictors and the label that the options select."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from reproduce.cases.formula import Formula
from reproduce.datafile import libsvm, table
from reproduce.datafile.decoding import decode_lines
from reproduce.datafile.labels import Labels, encode_labels
from reproduce.datafile.layout import find_layout, is_row_index
from reproduce.datafile.messages import line_listing, quoted
from reproduce.datafile.numerals import detect_decimal, is_missing, require_filled
from reproduce.datafile.predictors import read_predictor
from reproduce.datafile.rows import Row, split_rows
from reproduce.datafile.selection import describe_columns, find_column, keep_features
from reproduce.datafile.unpacking import ZIP, read_bytes, workbook_rows


@dataclass(frozen=True)
class Options:
    """The flags of `posterior`. Those left at None are detected from the content."""

    label: str | None = None
    formula: Formula | None = None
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


class Dataset(NamedTuple):
    predictors: dict[str, Any]
    """Each is an array of floats or a pandas Categorical."""
    label: str
    labels: Labels
    lines: Sequence[int]
    notes: list[str]
    """What was detected, assumed or skipped on the way."""


def _complete(rows: list[Row], has_gap: Callable[[Row], bool], notes: list[str]) -> list[Row]:
    gaps = [row.line for row in rows if has_gap(row)]
    if len(gaps) == len(rows):
        raise ValueError("every row has a missing value; --drop the emptiest columns")
    where = f": {line_listing(gaps)}" if gaps else ""
    notes.append(f"dropped {len(gaps):,} of {len(rows):,} rows for a missing value{where}")
    return [row for row in rows if not has_gap(row)]


def _from_libsvm(rows: list[Row], options: Options, notes: list[str]) -> Dataset:
    if options.label is not None:
        notes.append("--label is not used: each LIBSVM line starts with its label")
    rows = _complete(rows, libsvm.is_incomplete, notes) if options.drop_missing else rows
    column, X, unused = libsvm.read_libsvm(rows, notes)
    require_filled(column)
    names = {index: f"x{index + 1}" for index in range(X.shape[1])}
    kept = {*keep_features(names, None, options.drop, notes)}
    kept -= set(() if options.keep_unused else unused)
    labels = encode_labels(column, options.positive, ".", notes)
    return Dataset({names[n]: X[:, n] for n in sorted(kept)}, "label", labels, column.lines, notes)


def _from_table(rows: list[Row], delimiter: str, options: Options, notes: list[str]) -> Dataset:
    formula = options.formula
    label = formula.label if formula else options.label
    layout = find_layout(rows, delimiter, options.header, label, notes)
    columns, skipped = table.data_columns(layout, notes), None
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
    wanted = options.keep_index or (formula and formula.mentions(names[leading or min(kept)]))
    if leading is not None and len(kept) > 1 and not (skipped or wanted):
        skipped = columns[kept.pop(kept.index(leading))]
    if skipped:
        notes.append(f"skipped {skipped.title} as a row index; --keep-index keeps it")
    if formula:
        used = formula.columns([names[index] for index in kept])
        kept = [index for index in kept if names[index] in used]

    read = (*kept, outcome)
    if options.drop_missing:
        rows = _complete(layout.rows, lambda r: any(is_missing(r.cells[n]) for n in read), notes)
        columns = table.data_columns(layout._replace(rows=rows), [])
    columns = {index: columns[index] for index in read}
    require_filled(*columns.values())
    decimal = options.decimal or detect_decimal([*columns.values()], delimiter)
    notes += ["decimal mark: comma"] * (decimal == ",")
    labels, predictors = encode_labels(columns[outcome], options.positive, decimal, notes), {}
    for n in kept:
        as_category = n == leading or bool(formula and formula.codes(names[n]))
        predictors[names[n]] = read_predictor(columns[n], decimal, as_category, notes)
    return Dataset(predictors, names[outcome], labels, columns[outcome].lines, notes)


def read_dataset(path: Path, options: Options) -> Dataset:
    """Every failure is a one-line ValueError that names the cause and the fix."""
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"--decimal {quoted(str(options.decimal))} cannot be used; give . or ,")
    content, notes = read_bytes(path), list[str]()
    if content.startswith(ZIP):
        return _from_table(workbook_rows(content, options.sheet, notes), "\t", options, notes)
    lines = decode_lines(content, options.encoding, notes)
    if options.delimiter is None and (rows := libsvm.libsvm_rows(lines)):
        return _from_libsvm(rows, options, notes)
    return _from_table(*split_rows(lines, options.delimiter, notes), options, notes)
