"""Get at a file's bytes, through gzip or a workbook, within the size limits."""

import gzip
import io
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

from reproduce.datafile import limits
from reproduce.datafile.messages import listing, quoted
from reproduce.datafile.rows import Row

ZIP = b"PK\x03\x04"


def read_bytes(path: Path) -> bytes:
    name = quoted(str(path), longest=300)
    if path.is_dir():
        raise ValueError(f"{name} is a directory; give the path of a data file")
    try:
        # Neither a pipe nor gzip tells its size, so the reads are bounded.
        with path.open("rb") as stream:
            content = stream.read(limits.MAX_BYTES + 1)
        limits.check(len(content), limits.MAX_BYTES, "bytes")
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.MAX_BYTES + 1)
            limits.check(len(content), limits.MAX_BYTES, "bytes once unpacked")
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"cannot read {name}: {getattr(error, 'strerror', 0) or error}") from None
    return content


def workbook_rows(content: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    import openpyxl

    rows, width = [], 0
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.check(unpacked, limits.MAX_BYTES, "bytes once unpacked")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets: dict[str, Any] = {each.title: each for each in book.worksheets}
            chosen, titles = sheets.get(sheet or min(sheets, key=book.sheetnames.index)), [*sheets]
            if chosen is None:
                raise ValueError(f"--sheet must be one of {listing([*map(quoted, titles)])}")
            # The size that a sheet declares may be wrong.
            chosen.reset_dimensions()
            for line, values in enumerate(chosen.values, start=1):
                limits.check(line, limits.MAX_LINES, "lines")
                row = Row(line, ["" if value is None else str(value) for value in values])
                if row.used_width:
                    rows.append(Row(line, row.cells[: row.used_width]))
                    limits.check_shape(len(rows), width := max(width, row.used_width))
    except (zipfile.BadZipFile, zlib.error, LookupError, SyntaxError, TypeError, OSError):
        raise ValueError("the file is a zip archive, but no sound .xlsx; save it as CSV") from None
    notes.append(f"sheet: {quoted(chosen.title)}" + "; --sheet picks another" * (len(titles) > 1))
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
