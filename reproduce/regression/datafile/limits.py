"""Size limits, so that a wrong file is refused before it fills the memory."""

MAX_BYTES = 250_000_000
MAX_LINES = 5_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 20_000_000


def check(amount: int, limit: int, unit: str) -> None:
    if amount > limit:
        raise ValueError(f"the data is over the limit of {limit:,} {unit}; keep less of it")


def check_shape(rows: int, columns: int) -> None:
    check(columns, MAX_COLUMNS, "columns")
    check(rows * columns, MAX_CELLS, "cells")
