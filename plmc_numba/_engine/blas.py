"""Hold BLAS to one thread while ours are at work.

A library's limit is either the whole process's, as in the OpenBLAS of NumPy's wheels, or each
thread's own, as in MKL and in an OpenBLAS built on OpenMP.
"""

import contextlib
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import Any


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> list[Any]:
    """Finding them takes milliseconds, and only an import can add one."""
    from threadpoolctl import ThreadpoolController

    found = ThreadpoolController().select(user_api="blas").lib_controllers
    return [library for library in found if library.num_threads]


def _set(library: Any, count: int) -> None:
    # Newer threadpoolctl ignores all threads but the first that set OpenBLAS's limit.
    let_go = getattr(library, "clear_controlling_thread", lambda force: None)
    let_go(force=True)
    library.set_num_threads(count)
    let_go(force=True)


def _is_shared(library: Any) -> bool:
    """Whether a limit set in another thread shows in this one. That varies with threadpoolctl."""
    before = library.num_threads
    other = threading.Thread(target=_set, args=(library, 2 if before == 1 else 1))
    other.start()
    other.join()
    shared = bool(library.num_threads != before)
    if shared:
        _set(library, before)
    return shared


class _Holders:
    """Runs in several threads may overlap, and only the last to end restores a shared limit."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.count = 0
        self.shared_limits = contextlib.ExitStack()
        self.is_shared: dict[str, bool] = {}
        self.here = threading.local()
        """Its `held` lists the libraries that this thread holds."""


_holders = _Holders()


def _hold(library: Any, own_limits: contextlib.ExitStack) -> None:
    if library.filepath not in _holders.is_shared:
        _holders.is_shared[library.filepath] = _is_shared(library)
    if (before := library.num_threads) != 1:
        limits = _holders.shared_limits if _holders.is_shared[library.filepath] else own_limits
        limits.callback(_set, library, before)
        _set(library, 1)


def _leave(held_before: list[Any]) -> None:
    _holders.here.held = held_before
    with _holders.lock:
        _holders.count -= 1
        if _holders.count == 0:
            _holders.shared_limits.close()


def _held() -> list[Any]:
    return getattr(_holders.here, "held", [])


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """In this thread, and in those of a `thread_pool` that it starts."""
    with contextlib.ExitStack() as own_limits:
        with _holders.lock:
            _holders.count += 1
            own_limits.callback(_leave, _held())
            _holders.here.held = _libraries(len(sys.modules))
            for library in _held():
                _hold(library, own_limits)
        yield


def _take_over(held: list[Any]) -> None:
    """Nothing is restored, since the worker ends before the hold does."""
    _holders.here.held = held
    with _holders.lock:
        for library in held:
            _set(library, 1)


def thread_pool(count: int) -> ThreadPoolExecutor:
    """Workers whose BLAS is held if the calling thread's is."""
    return ThreadPoolExecutor(count, initializer=_take_over, initargs=(_held(),))
