"""A run as plain data, and its file: a NumPy .npz of arrays with a JSON header, and no pickle."""

import json
import math
import os
import uuid
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from plmc_numba._engine.block import Chains
from plmc_numba._sampling.accuracy import Accuracy, Bias, Effort, Moments
from plmc_numba._schemes.mala import MALA
from plmc_numba._simd.linking import Array
from plmc_numba._simd.random import STREAM_WORDS, valid_streams
from plmc_numba._targets.preconditioned import Preconditioner
from plmc_numba._targets.variables import Variable, Variables

# Version 2 adds optional parts to version 1, so one reader serves both.
_FORMAT, _VERSION = "plmc-numba result", 2


@dataclass(frozen=True)
class Settings:
    method: str
    built_in: bool
    step_size: float
    friction: float | None
    k: int | None
    burn_in: int
    thin: int
    steps_done: int
    in_step: bool
    """Whether all chains stopped at `steps_done`, so that the run can go on."""
    names: tuple[str, ...] | None


@dataclass(frozen=True)
class Record:
    settings: Settings
    draws: Array
    chains: Chains
    accuracy: Accuracy | None
    preconditioner: Preconditioner | None
    probe: tuple[Array, Array] | None = None
    """A point and the gradient there, to recognise the target by."""
    warnings: tuple[str, ...] = ()
    """Beside those of `accuracy`."""
    variables: Variables | None = None
    derived: Array | None = None
    """(chain, draw, column): the values of `variables` that are not coordinates."""


def _parts(record: Record) -> tuple[dict[str, Any], dict[str, Any]]:
    header: dict[str, Any] = {"format": _FORMAT, "version": _VERSION}
    header["settings"] = asdict(record.settings)
    arrays: dict[str, Any] = {"draws": record.draws, **record.chains._asdict()}
    if accuracy := record.accuracy:
        header["accuracy"], arrays["bias"] = accuracy[1:4], np.array(accuracy.bias)
        if accuracy.effort:
            header["effort"] = accuracy.effort._asdict()
        if accuracy.moments:
            header["moments"], arrays["moments"] = accuracy.moments[:2], accuracy.moments[2:]
    if record.warnings:
        header["warnings"] = record.warnings
    if record.preconditioner:
        arrays |= {k: v for k, v in record.preconditioner._asdict().items() if v is not None}
    if record.variables:
        header["variables"] = [variable._asdict() for variable in record.variables.each]
        header["coords"], arrays["derived"] = list(record.variables.coords), record.derived
        arrays |= {f"coord{n}": each for n, each in enumerate(record.variables.coords.values())}
    if record.probe:
        arrays["probe"] = np.array(record.probe)
    return header, arrays


def write(record: Record, path: Path) -> None:
    header, arrays = _parts(record)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot save to {path}: the folder does not exist")
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            np.savez(file, header=np.array(json.dumps(header)), **arrays)
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read(path: Path) -> Record:
    with path.open("rb") as file:
        try:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is not a complete .npz archive")
            file.seek(0)
            arrays = dict(np.load(file, allow_pickle=False))
            header = json.loads(str(arrays["header"]))
            if header["format"] != _FORMAT:
                raise ValueError(f"it holds a {header['format']!r}")
            if header["version"] in range(1, _VERSION + 1):
                return _checked(_parse(header, arrays))
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(f"{path} is damaged, or is not a saved result: {error}") from None
    raise ValueError(
        f"{path} has format version {header['version']}, and this release reads up to "
        f"{_VERSION}: upgrade plmc-numba"
    )


def _parse(header: dict[str, Any], arrays: dict[str, Array]) -> Record:
    names = header["settings"]["names"]
    accuracy = None
    if "accuracy" in header:
        error, tuning, warnings = header["accuracy"]
        effort = Effort(**header["effort"]) if "effort" in header else None
        moments = Moments(*header["moments"], *arrays["moments"]) if "moments" in header else None
        accuracy = Accuracy(Bias(*arrays["bias"]), error, tuning, tuple(warnings), effort, moments)
    preconditioner = variables = None
    if "factor" in arrays:
        low_rank = (arrays["axes"], arrays["stretches"]) if "axes" in arrays else ()
        preconditioner = Preconditioner(arrays["centre"], arrays["factor"], *low_rank)
    if "variables" in header:
        each = (
            Variable(**stored | {key: tuple(stored[key]) for key in ("shape", "dims")})
            for stored in header["variables"]
        )
        coords = {name: arrays[f"coord{n}"] for n, name in enumerate(header["coords"])}
        variables = Variables(tuple(each), coords)
    return Record(
        Settings(**{**header["settings"], "names": names and tuple(names)}),
        arrays["draws"],
        Chains(*(arrays[name] for name in Chains._fields)),
        accuracy,
        preconditioner,
        (arrays["probe"][0], arrays["probe"][1]) if "probe" in arrays else None,
        tuple(header.get("warnings", ())),
        variables,
        arrays["derived"] if variables else None,
    )


def _checked(record: Record) -> Record:
    """The kernels trust these shapes."""
    n_chains, _, dim = record.draws.shape
    chains, settings = record.chains, record.settings
    adjusted = settings.built_in and settings.method == MALA.name
    centre, factor, axes, stretches = record.preconditioner or Preconditioner(*np.zeros((2, dim)))
    allowed: list[tuple[Array, type, list[Any]]] = [
        (chains.x, np.float64, [(n_chains, dim)]),
        (chains.v, np.float64, [(n_chains, dim if settings.friction else 0)]),
        (
            chains.memory,
            np.float64,
            [(n_chains, dim + MALA._extra_memory)]
            if adjusted
            else [(n_chains, dim), (n_chains, 0)],
        ),
        (chains.streams, np.uint64, [(n_chains, STREAM_WORDS)]),
        (chains.grad_calls, np.int64, [(n_chains,)]),
        (centre, np.float64, [(dim,)]),
        (factor, np.float64, [(dim,), (dim, dim)]),
    ]
    if axes is not None and stretches is not None:
        allowed += [(axes, np.float64, [(dim, stretches.size)]), (factor, np.float64, [(dim,)])]
    if record.variables and record.derived is not None:
        shape = (*record.draws.shape[:2], record.variables.n_derived(dim))
        allowed.append((record.derived, np.float64, [shape]))
    fits = all(array.dtype == dtype and array.shape in shapes for array, dtype, shapes in allowed)
    sane = settings.thin >= 1 and 0 < settings.step_size < math.inf
    if not (fits and sane and valid_streams(chains.streams)):
        raise ValueError("its parts do not fit together")
    return record
