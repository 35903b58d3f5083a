"""BLAS has one thread wherever a run calls it, and the user's setting afterwards."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

from plmc_numba._engine import blas, threads
from plmc_numba._engine.loops import NO_DIVERGENCE


class Shared:
    """A stand-in, so that both kinds of limit are tried whichever BLAS is installed."""

    filepath = "shared"
    num_threads = 4

    def set_num_threads(self, count):
        self.num_threads = count


class PerThread(Shared, threading.local):
    filepath = "per-thread"


@pytest.fixture(params=[Shared, PerThread, None], ids=["shared", "per-thread", "installed"])
def counts(request, monkeypatch):
    """A function that gives the limits which the calling thread sees."""
    if request.param:
        libraries = [request.param()]
        monkeypatch.setattr(blas, "_libraries", lambda _: libraries)
    else:
        libraries = threadpoolctl.ThreadpoolController().select(user_api="blas").lib_controllers
        if all(library.num_threads == 1 for library in libraries):
            pytest.skip("BLAS has one thread already")
    return lambda: {library.num_threads for library in libraries}


def test_the_hold_reaches_every_worker(counts):
    before = counts()
    seen = {}
    together = threading.Barrier(2, timeout=30)

    def work(*_):
        together.wait()
        seen[threading.current_thread()] = counts()
        return NO_DIVERGENCE

    with blas.one_blas_thread():
        threads.run_in_chunks([work, work], 2, 1, (0, 1), False)
        threads.over_chains(work, (2, 2**20), 2)
    assert list(seen.values()) == [{1}] * 3
    assert counts() == before


@pytest.mark.parametrize("first_ends_first", [True, False])
def test_overlapping_runs_are_each_held_and_restore_the_setting(counts, first_ends_first):
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:

        def seen():
            return [pool.submit(counts).result() for pool in (first, second)]

        before = seen()
        runs = [(pool, blas.one_blas_thread()) for pool in (first, second)]
        for pool, hold in runs:
            pool.submit(hold.__enter__).result()
        assert seen() == [{1}, {1}]
        for pool, hold in runs if first_ends_first else runs[::-1]:
            assert pool.submit(counts).result() == {1}
            pool.submit(hold.__exit__, None, None, None).result()
        assert seen() == before


def test_an_inner_hold_or_an_error_leaves_things_as_they_were(counts):
    before = counts()
    with blas.one_blas_thread():
        with pytest.raises(ZeroDivisionError), blas.one_blas_thread():
            raise ZeroDivisionError
        assert counts() == {1}
    assert counts() == before
