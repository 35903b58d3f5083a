"""Write a report's files, each atomically."""

import contextlib
import uuid
from collections.abc import Iterator
from pathlib import Path

from reproduce.report.records import Report


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` if the block succeeds."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def prepare(folder: Path) -> None:
    """Fail before the work is done, not after."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f".{uuid.uuid4().hex}.partial"
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise OSError(f"cannot write to the folder {folder}: {error.strerror}") from None


def write_figure(report: Report, folder: Path) -> None:
    from reproduce.report.render import figure

    with figure.drawn(report.panels) as drawing:
        # Without dates, the same data gives the same bytes.
        for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            with replacing(folder / f"{report.name}.{kind}") as partial:
                drawing.savefig(partial, format=kind, dpi=200, metadata=metadata)


def write_data(report: Report, folder: Path) -> None:
    write_text(folder / f"{report.name}.json", report.to_json() + "\n")


def write(report: Report, folder: Path) -> None:
    write_data(report, folder)
    if report.panels:
        write_figure(report, folder)


def read(path: Path) -> Report:
    try:
        return Report.from_json(path.read_text(encoding="utf-8"))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
