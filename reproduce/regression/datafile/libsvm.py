"""Read the sparse LIBSVM format: a label, then index:value pairs."""

import io
import re
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from reproduce.regression.datafile import limits
from reproduce.regression.datafile.messages import line_listing, listing, quoted
from reproduce.regression.datafile.missing import is_missing
from reproduce.regression.datafile.numerals import Column
from reproduce.regression.datafile.rows import SAMPLE_ROWS, Row

RECORD_START = re.compile(r"[^\s,;:]+\s+(qid:\d+\s+)?\d+:[^\s:;]+(\s+\d+:|$)")


def libsvm_rows(lines: list[str]) -> list[Row]:
    """Each line's label and pairs; no rows if the file is in another format."""

    def fields(line: str) -> list[str]:
        return line.partition("#")[0].replace("−", "-").strip().split(None, 1)

    # A label alone is a row of zeros, and says nothing about the format.
    sample = [*islice((" ".join(each) for each in map(fields, lines) if each[1:]), SAMPLE_ROWS)]
    if not sample or 2 * sum(bool(RECORD_START.match(line)) for line in sample) < len(sample):
        return []
    return [Row(n, [*each, ""][:2]) for n, each in enumerate(map(fields, lines), 1) if each]


def is_incomplete(row: Row) -> bool:
    return any(map(is_missing, [row.cells[0], *re.findall(r":(\S*)", row.cells[1])]))


def _parsed(rows: list[Row]) -> Any:
    """A sparse matrix with a column for index 0, or None if some row is at fault."""
    from sklearn.datasets import load_svmlight_file

    # scikit-learn takes only numeric labels, so it is given a placeholder.
    text = "".join(f"0 {row.cells[1]}\n" for row in rows)
    with suppress(ValueError, OverflowError):
        sparse = load_svmlight_file(io.BytesIO(text.encode()), zero_based=True)[0]
        sound = np.isfinite(sparse.data).all() and sparse.shape[1] <= limits.MAX_COLUMNS + 1
        return sparse if sound and "_" not in text else None
    return None


def read_libsvm(rows: list[Row], notes: list[str]) -> tuple[Column, Any, list[int]]:
    """The labels, the features, and the columns that no line mentions."""
    if unlabelled := [row.line for row in rows if ":" in row.cells[0]]:
        raise ValueError(f"{line_listing(unlabelled)} has no label; put the class first")
    if (sparse := _parsed(rows)) is None:
        # scikit-learn does not say where the fault is.
        while rows[1:]:
            half = rows[: len(rows) // 2]
            rows = half if _parsed(half) is None else rows[len(half) :]
        raise ValueError(
            f"line {rows[0].line}: {quoted(rows[0].cells[1])} must be index:value pairs, with "
            f"finite values and indices in rising order up to the limit of {limits.MAX_COLUMNS:,}"
            + "; --drop-missing leaves out rows with a missing value"
            * is_incomplete(rows[0])
        )
    limits.check_shape(len(rows), sparse.shape[1] - (first := int(0 not in sparse.indices)))
    notes.append("format: LIBSVM" + ("" if first else ", from index 0; so x1 is index 0"))
    if unused := np.setdiff1d(range(first, sparse.shape[1]), sparse.indices).tolist():
        notes.append(f"indices that never occur: {listing([*map(str, unused)], most=12)}")
    labels = Column("the label", [row.cells[0] for row in rows], [row.line for row in rows])
    return labels, sparse[:, first:].toarray(), [index - first for index in unused]
