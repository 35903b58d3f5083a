"""Carry a user's code to wherever a case runs: a file as its source, and objects as they are."""

import contextlib
import importlib.util
import io
import json
import runpy
import sys
import sysconfig
import tempfile
import threading
import tokenize
import traceback
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import plmc_numba as plmc

Sources = dict[str, str]
"""Code by relative path: the file first, then the user's own modules that it imports."""
Names = dict[str, Any]

_loaded: dict[str, Names] = {}
_lock = threading.Lock()


class Live(Sources):
    """Stands for the code of objects that were made in this process, and holds them.

    Nothing tells whether such an object has changed, so no two of these are equal, and no case
    that has one can be mistaken for an earlier case.
    """

    def __init__(self, **names: Any) -> None:
        super().__init__(live=uuid.uuid4().hex)
        self.names = names

    def __reduce__(self) -> NoReturn:
        # A worker's copy could lack the potential, or hold other values of the globals.
        raise TypeError("a live target or scheme cannot leave its process")


def is_live(settings: Any) -> bool:
    """Whether there is a `Live` among a case's settings, at any depth."""
    if isinstance(settings, Live):
        return True
    return isinstance(settings, dict) and any(map(is_live, settings.values()))


def _is_users(path: Path) -> bool:
    installed = [Path(sysconfig.get_path(kind)) for kind in ("stdlib", "purelib", "platlib")]
    installed += [Path(plmc.__file__).parent, Path(__file__).parents[1]]
    elsewhere = any(path.is_relative_to(folder.resolve()) for folder in installed)
    return path.suffix == ".py" and not elsewhere and "site-packages" not in path.parts


def _code(path: Path) -> str:
    """Decoded as Python itself does it."""
    return importlib.util.decode_source(path.read_bytes())


def _set_aside(folder: Path) -> dict[str, Any]:
    """Take out the user's modules in a folder that a caller in Python has already imported.

    A file beside them then imports them as they are now, and is seen to.
    """
    aside = {}
    for name, module in list(sys.modules.items()):
        file = getattr(getattr(module, "__spec__", None), "origin", None)
        if name == "__main__" or not isinstance(file, str) or "site-packages" in file:
            continue
        if Path(file).resolve().is_relative_to(folder) and _is_users(Path(file).resolve()):
            aside[name] = sys.modules.pop(name)
    return aside


def _run(path: Path) -> tuple[Names, Sources]:
    aside = _set_aside(path.parent)
    try:
        return _run_and_watch_imports(path)
    finally:
        sys.modules.update(aside)


def _run_and_watch_imports(path: Path) -> tuple[Names, Sources]:
    before = set(sys.modules)
    sources = {path.name: _code(path)}
    folder = str(path.parent)
    wrote_bytecode = sys.dont_write_bytecode
    sys.path.insert(0, folder)
    sys.dont_write_bytecode = True
    try:
        # Standard output is for the result alone.
        with contextlib.redirect_stdout(sys.stderr):
            names = runpy.run_path(str(path))
    finally:
        sys.path.remove(folder)
        sys.dont_write_bytecode = wrote_bytecode
        for name in sorted(set(sys.modules) - before):
            file = Path(getattr(sys.modules[name], "__file__", None) or "").resolve()
            if _is_users(file):
                stem = name.replace(".", "/") + ("/__init__" if file.stem == "__init__" else "")
                sources[f"{stem}.py"] = _code(file)
                # A long-lived worker must import it afresh after an edit.
                del sys.modules[name]
    return names, sources


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Whatever goes wrong is one line, which names the file and the place in it."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {f.lineno}" for f in frames if f.filename == str(path.resolve())]
        raise ValueError(f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}") from None


def read(path: Path, kind: str) -> tuple[Names, Sources]:
    if not path.is_file():
        raise ValueError(f"{kind} file {path} does not exist")
    with blaming(path):
        return _run(path.resolve())


def remember(names: Names, sources: Sources, version: Any = None) -> None:
    _loaded[json.dumps([sources, version])] = names


def _is_unchanged(path: Path, sources: Sources) -> bool:
    with contextlib.suppress(OSError, SyntaxError, ValueError):
        return all(_code(path.parent / name) == code for name, code in sources.items())
    return False


def names_in(sources: Sources, path: Path | None = None, version: Any = None) -> Names:
    """What the code defines. If it is still at `path` it runs there, beside any data of its own.

    `version` tells apart runs of one code that read other data.
    """
    if isinstance(sources, Live):
        return sources.names
    key = json.dumps([sources, version])
    with _lock:
        if key not in _loaded and path and _is_unchanged(path, sources):
            _loaded[key] = _run(path)[0]
        if key not in _loaded:
            with tempfile.TemporaryDirectory() as folder:
                for name, code in sources.items():
                    Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                    encoding = tokenize.detect_encoding(io.BytesIO(code.encode()).readline)[0]
                    Path(folder, name).write_text(code, encoding=encoding)
                _loaded[key] = _run(Path(folder, next(iter(sources))))[0]
    return _loaded[key]
