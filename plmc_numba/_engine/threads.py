"""Share chains among threads, in chunks of steps short enough for progress and Ctrl-C.

These are plain Python threads over kernels that release the GIL. Numba's threading layer is never
started, so forking and calls from several threads are safe.
"""

import contextlib
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from plmc_numba import _control_groups
from plmc_numba._engine.blas import thread_pool
from plmc_numba._engine.loops import NO_DIVERGENCE, Range
from plmc_numba._errors import DivergenceError
from plmc_numba._simd.callback import surfacing_errors

Worker = Callable[[Range, Range], Range]

_CHUNK_SECONDS = 0.1
_GRACE_SECONDS = 0.4
_SHARES_PER_THREAD = 16
# With fewer, starting a thread costs more than it saves.
_FLOATS_PER_THREAD = 2**17


@cache
def _cpu_quotas() -> tuple[int, ...]:
    """Read once, since a short run takes less time than reading them does."""
    return tuple(_control_groups.cpu_quotas())


def available_threads() -> int:
    """The cores that this process may use, capped by a CPU quota and by NUMBA_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1, *_cpu_quotas()]
    # Like Numba, ignore a value that is not a number.
    with contextlib.suppress(ValueError):
        limits.append(int(os.environ.get("NUMBA_NUM_THREADS", "")))
    return max(1, min(limits))


def over_chains(work: Callable[[slice], Any], shape: tuple[int, ...], threads: int) -> None:
    """Call `work`, which releases the GIL, on parts of the first axis of an array of this shape."""
    count = max(1, min(threads, shape[0], math.prod(shape) // _FLOATS_PER_THREAD))
    parts = [slice(shape[0] * n // count, shape[0] * (n + 1) // count) for n in range(count)]
    with thread_pool(count) as pool:
        others = [pool.submit(work, part) for part in parts[1:]]
        work(parts[0])
        for other in others:
            other.result()


@dataclass
class Outcome:
    steps_done: int
    interrupted_at: float | None = None
    # False if Ctrl-C cut a chunk short, so that some chains are past steps_done.
    in_step: bool = True


@contextlib.contextmanager
def _deferring_interrupt(outcome: Outcome) -> Iterator[None]:
    """Note the first Ctrl-C, so that the chains can stop at a common step."""

    def note(*_: Any) -> None:
        if outcome.interrupted_at is not None:
            raise KeyboardInterrupt
        outcome.interrupted_at = time.monotonic()

    main = threading.current_thread() is threading.main_thread()
    if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextlib.contextmanager
def progress_bar(
    total: int | None, progress: bool | None, unit: str = "step"
) -> Iterator[Callable[[int], Any]]:
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not (on_terminal if progress is None else progress):
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, delay=0 if progress else 1, leave=bool(progress)) as bar:
        yield bar.update


def _drain(worker: Worker, shares: Iterator[Range], steps: Range, outcome: Outcome) -> Range:
    earliest = NO_DIVERGENCE
    try:
        for share in shares:
            since = outcome.interrupted_at
            if since is not None and time.monotonic() > since + _GRACE_SECONDS:
                outcome.in_step = False
                break
            with surfacing_errors():
                earliest = min(earliest, worker(share, steps))
    finally:
        # After an error, leave the other threads nothing to start on.
        list(shares)
    return earliest


def run_in_chunks(
    workers: Sequence[Worker], n_chains: int, block_size: int, steps: Range, progress: bool | None
) -> Outcome:
    """Take all chains from step steps[0] to steps[1], with one thread for each worker."""
    n_blocks = -(-n_chains // block_size)
    share = block_size * -(-n_blocks // (_SHARES_PER_THREAD * len(workers)))
    shares = [(first, min(first + share, n_chains)) for first in range(0, n_chains, share)]
    outcome = Outcome(steps[0])
    length = 1
    with (
        thread_pool(len(workers)) as pool,
        _deferring_interrupt(outcome),
        progress_bar(steps[1] - steps[0], progress) as report,
    ):
        while outcome.steps_done < steps[1] and outcome.interrupted_at is None:
            chunk = (outcome.steps_done, min(outcome.steps_done + length, steps[1]))
            queue = iter(shares)
            started = time.perf_counter()
            others = [pool.submit(_drain, worker, queue, chunk, outcome) for worker in workers[1:]]
            try:
                earliest = _drain(workers[0], queue, chunk, outcome)
                earliest = min([earliest, *(other.result() for other in others)])
            except KeyboardInterrupt:
                outcome.interrupted_at = time.monotonic()
                outcome.in_step = False
            if not outcome.in_step:
                break
            if earliest != NO_DIVERGENCE:
                raise DivergenceError(chain=earliest[1], step=earliest[0])
            outcome.steps_done = chunk[1]
            report(chunk[1] - chunk[0])
            growth = _CHUNK_SECONDS / max(time.perf_counter() - started, 1e-9)
            length = max(1, int(length * min(growth, 100)))
    return outcome
