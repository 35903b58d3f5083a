"""What computed a report: the source, the libraries and the machine."""

import contextlib
import os
import platform
import re
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

import plmc_numba
from reproduce.report.records import Provenance, Report
from reproduce.runner.identity import digest, versions

# These parts of the harness compute no number of a report: they read one, or tell the time.
_LEFT_OUT = ("report/render/", "report/check/", "report/docs/", "runner/progress.py")


def digest_of(library: Path, harness: Path) -> str:
    """Of the two packages in these folders, whatever their line endings and wherever they are."""
    texts = {}
    for package, folder in (("plmc_numba", library), ("reproduce", harness)):
        for file in folder.rglob("*.py"):
            name = file.relative_to(folder)
            if folder == library or not name.as_posix().startswith(_LEFT_OUT):
                # Reading as text turns every line ending into "\n".
                texts[f"{package}/{name.as_posix()}"] = file.read_text(encoding="utf-8")
    return digest(texts)


@cache
def source() -> str:
    """Wider than the cases' key in the cache: it also covers the experiments and the fitting."""
    return digest_of(Path(plmc_numba.__file__).parent, Path(__file__).parents[1])


def _processor() -> str:
    with contextlib.suppress(OSError):
        if model := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            return model[1]
    return platform.processor() or platform.machine()


def today(seed: int | None, quick: bool, schemes: Iterable[Path] = ()) -> Provenance:
    """That of a run here and now. `schemes` are a user's files that take part in it."""
    libraries = dict(versions())
    version = libraries.pop("plmc-numba")
    own = [path.read_bytes().replace(b"\r\n", b"\n").hex() for path in schemes]
    return Provenance(
        version=version,
        source=digest([source(), own]) if own else source(),
        libraries=libraries,
        machine=f"{_processor()}, {os.cpu_count()} cores, {platform.system()}",
        seed=seed,
        quick=quick,
    )


def shared(reports: Sequence[Report]) -> Provenance | None:
    """None unless they all have the same."""
    first = reports[0].provenance
    return first if all(report.provenance == first for report in reports) else None
