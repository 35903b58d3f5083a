"""A run as plain data, and its file: a NumPy .npz of arrays with a JSON header, and no pickle."""

import json
import math
import os
import uuid
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from plmc_numba._engine.block import Chains
from plmc_numba._sampling.bias import Bias
from plmc_numba._simd.linking import Array
from plmc_numba._simd.random import STREAM_WORDS, valid_streams

_FORMAT, _VERSION = "plmc-numba result", 1


class Accuracy(NamedTuple):
    bias: Bias
    error: float
    tuning_grad_calls: int
    warnings: tuple[str, ...]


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
    preconditioner: tuple[Array, Array] | None
    """Its centre and factor."""
    probe: tuple[Array, Array] | None = None
    """A point and the gradient there, to recognise the target by."""
    warnings: tuple[str, ...] = ()
    """Beside those of `accuracy`."""


def write(record: Record, path: Path) -> None:
    header: dict[str, Any] = {"format": _FORMAT, "version": _VERSION}
    header["settings"] = asdict(record.settings)
    arrays: dict[str, Any] = {"draws": record.draws, **record.chains._asdict()}
    if record.accuracy:
        header["accuracy"], arrays["bias"] = record.accuracy[1:], np.array(record.accuracy.bias)
    if record.warnings:
        header["warnings"] = record.warnings
    if record.preconditioner:
        arrays["centre"], arrays["factor"] = record.preconditioner
    if record.probe:
        arrays["probe"] = np.array(record.probe)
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
            if header["version"] == _VERSION:
                return _checked(_parse(header, arrays))
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(f"{path} is damaged, or is not a saved result: {error}") from None
    raise ValueError(
        f"{path} has format version {header['version']}, and this release reads {_VERSION}: "
        "upgrade plmc-numba"
    )


def _parse(header: dict[str, Any], arrays: dict[str, Array]) -> Record:
    names = header["settings"]["names"]
    accuracy = None
    if "accuracy" in header:
        error, tuning, warnings = header["accuracy"]
        accuracy = Accuracy(Bias(*arrays["bias"]), error, tuning, tuple(warnings))
    return Record(
        Settings(**{**header["settings"], "names": names and tuple(names)}),
        arrays["draws"],
        Chains(*(arrays[name] for name in Chains._fields)),
        accuracy,
        (arrays["centre"], arrays["factor"]) if "factor" in arrays else None,
        (arrays["probe"][0], arrays["probe"][1]) if "probe" in arrays else None,
        tuple(header.get("warnings", ())),
    )


def _checked(record: Record) -> Record:
    """The kernels trust these shapes."""
    n_chains, _, dim = record.draws.shape
    chains, settings = record.chains, record.settings
    centre, factor = record.preconditioner or (np.zeros(dim), np.zeros(dim))
    allowed: list[tuple[Array, type, list[Any]]] = [
        (chains.x, np.float64, [(n_chains, dim)]),
        (chains.v, np.float64, [(n_chains, dim if settings.friction else 0)]),
        (chains.memory, np.float64, [(n_chains, dim), (n_chains, 0)]),
        (chains.streams, np.uint64, [(n_chains, STREAM_WORDS)]),
        (chains.grad_calls, np.int64, [(n_chains,)]),
        (centre, np.float64, [(dim,)]),
        (factor, np.float64, [(dim,), (dim, dim)]),
    ]
    fits = all(array.dtype == dtype and array.shape in shapes for array, dtype, shapes in allowed)
    sane = settings.thin >= 1 and 0 < settings.step_size < math.inf
    if not (fits and sane and valid_streams(chains.streams)):
        raise ValueError("its parts do not fit together")
    return record
