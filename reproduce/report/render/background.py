"""Draw figures in another process, while this one goes on computing."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path

from reproduce.report.records import Report
from reproduce.report.render import files


def _serve_the_parent() -> None:
    """A pool's worker would otherwise outlive a killed run, and report an interrupt twice."""

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()


@contextlib.contextmanager
def writer(folder: Path) -> Iterator[Callable[[Report], None]]:
    """Like `files.write`. The data is written at once, and the figures by the end of the block."""
    drawings: list[Future[None]] = []
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, _serve_the_parent) as pool:

        def write(report: Report) -> None:
            files.write_data(report, folder)
            if report.panels:
                drawings.append(pool.submit(files.write_figure, report, folder))

        yield write
        for drawing in drawings:
            drawing.result()
