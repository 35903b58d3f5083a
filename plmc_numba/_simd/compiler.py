"""The package's two ways to compile a function.

Neither turns on fastmath. Arithmetic stays IEEE, so a chain's draws do not depend on which
iterations of a loop the compiler put in a vector.
"""

import contextlib
import hashlib
import pickle
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps

# The settings of Numba's that change the machine code.
_SETTINGS = (
    "BOUNDSCHECK",
    "OPT",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "DEBUGINFO_DEFAULT",
    "DEBUG_NRT",
)
# Every file that defines a kernel, or a function or a constant that one uses.
_COMPILED_SOURCES = (
    "_simd/*.py",
    "_engine/*.py",
    "_schemes/**/*.py",
    "_targets/**/*.py",
    "_geometry/*.py",
    "_quadrature.py",
    "_analysis/grid/assembly.py",
    "_analysis/simulated/response/basis.py",
)


def _digest_of_compiled_sources() -> bytes:
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(numba.__version__.encode())
    for pattern in _COMPILED_SOURCES:
        for source in sorted(package.glob(pattern)):
            digest.update(source.read_bytes())
    return digest.digest()


_SOURCES = _digest_of_compiled_sources()


class _CacheFiles:
    """One self-checking file for each signature, CPU and setting, in place of Numba's index.

    Numba watches only a function's own file, so it would serve stale code for an edited callee;
    and two processes that compile at once can leave its index pointing at each other's code.
    """

    def __init__(self, folder: str, stem: str) -> None:
        self._folder = Path(folder)
        self._stem = stem

    def _path(self, key: Any) -> Path:
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        name = hashlib.sha256(repr((key[:2], settings)).encode()).hexdigest()[:16]
        return self._folder / f"{self._stem}.{name}.nbc"

    def load(self, key: Any) -> Any:
        with contextlib.suppress(OSError):
            stored = self._path(key).read_bytes()
            if stored[:32] == hashlib.sha256(_SOURCES + stored[32:]).digest():
                stored_key, code = pickle.loads(stored[32:])
                return code if stored_key[:2] == key[:2] else None
        return None

    def save(self, key: Any, code: Any) -> None:
        payload = dumps((key, code))
        partial = self._folder / f"{uuid.uuid4().hex}.partial"
        with contextlib.suppress(OSError):
            partial.write_bytes(hashlib.sha256(_SOURCES + payload).digest() + payload)
            partial.replace(self._path(key))


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    with global_compiler_lock:
        disabled = numba.config.DISABLE_JIT
        numba.config.DISABLE_JIT = 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


def uncached(function: Callable[..., Any]) -> Any:
    """Compile on first use, in this process only: for code that users supply.

    NUMBA_DISABLE_JIT does not apply, since the kernels have no meaning in plain Python.
    """
    decorate = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    if not numba.config.DISABLE_JIT:
        return decorate(function)
    with _jit_enabled():
        compiled = decorate(function)
    compiled.compile = _jit_enabled()(compiled.compile)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and keep the machine code on disk."""
    compiled = uncached(function)
    # Numba raises RuntimeError where it finds no writable folder; the code still runs.
    with contextlib.suppress(RuntimeError):
        compiled._cache = cache = FunctionCache(function)
        cache._cache_file = _CacheFiles(cache.cache_path, cache._impl.filename_base)
    return compiled


def inline(function: Callable[..., Any]) -> Any:
    """Compile into every kernel that calls it."""
    options = {"forceinline": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return numba.extending.register_jitable(**options)(function)
