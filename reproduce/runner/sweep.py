"""`Sweep`: the one way in which experiments run their cases."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from tqdm import tqdm

from reproduce.report.json_values import restored
from reproduce.report.records import Report
from reproduce.runner import provenance
from reproduce.runner.cache import Cache
from reproduce.runner.cluster import Cluster
from reproduce.runner.compiling import in_the_background, usable_cores
from reproduce.runner.identity import Case, one_blas_thread, source_digest, source_was_edited
from reproduce.runner.progress import Progress

Key = TypeVar("Key")
Found = TypeVar("Found")

# Each may need a gigabyte or two for its grids.
_MOST_WORKERS = 8


def _compute_here(cases: list[Case]) -> Iterator[tuple[Case, Any]]:
    with one_blas_thread():
        for case in cases:
            yield case, case.compute()


def _compute_in_a_worker(place: int, case: Case) -> tuple[int, Any]:
    with one_blas_thread():
        return place, case.compute()


def _compute_on_each_core(cases: list[Case]) -> Iterator[tuple[Case, Any]]:
    """In processes, for cases that spend too much of their time in Python to gain from threads."""
    import joblib

    cores = min(usable_cores(), _MOST_WORKERS)
    # A worker reads the source as it is when it starts, and this process has the run's own.
    if cores < 2 or source_was_edited():
        yield from _compute_here(cases)
        return
    # joblib replaces a worker whose memory has grown on a large grid. No case is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs")
    left = dict(enumerate(cases))
    unedited = takewhile(lambda _: not source_was_edited(), cases)
    with joblib.parallel_config("loky", inner_max_num_threads=1):
        pool = joblib.Parallel(cores, return_as="generator_unordered", batch_size=1)
        for place, value in pool(map(joblib.delayed(_compute_in_a_worker), count(), unedited)):
            if not source_was_edited():
                yield left.pop(place), value
    yield from _compute_here(list(left.values()))


class Sweep:
    def __init__(
        self,
        seed: int = 0,
        quick: bool = False,
        cache: Cache | None = None,
        cluster: Cluster | None = None,
        progress: Progress | None = None,
        every_digit: bool = False,
        notice: str | None = None,
    ) -> None:
        """The `notice` is given when the first case has to be computed, if any has."""
        self.seed = seed
        self.quick = quick
        self._cache = cache
        self._cluster = cluster
        self._progress = progress
        self._every_digit = every_digit
        self._notice = notice
        self._known: dict[str, Any] = {}
        self._has_workers = False
        self._warned_of_edit = False
        # Read now, since the files may be edited during a long run.
        provenance.source()
        source_digest()

    def stamped(self, report: Report, schemes: Iterable[Path] = ()) -> Report:
        """A report that was made from this sweep's cases, with the record of that."""
        origin = provenance.today(self.seed, self.quick, schemes)
        if self._cluster:
            origin = replace(origin, libraries=origin.libraries | self._cluster.other_versions)
        return replace(report, settings=report.settings | {"quick": self.quick}, provenance=origin)

    def compiling(self, methods: Iterable[str]) -> AbstractContextManager[None]:
        """For a block that will run these samplers, after some work on one core."""
        return nullcontext() if self._cluster or self.quick else in_the_background(methods)

    def _warn_of_edit(self) -> None:
        """Even this process may yet import a module, so no result is sure to fit its key."""
        if not self._warned_of_edit:
            print(
                "warning: the package's source was edited during this run. It goes on with the "
                "code that it has loaded, without local workers, and caches nothing more",
                file=sys.stderr,
            )
        self._warned_of_edit = True

    def map(
        self,
        function: Callable[..., Found],
        settings: Iterable[dict[str, Any]],
        timed: bool = False,
        spread: bool = False,
        brief: bool = False,
    ) -> list[Found]:
        """function(rng, **s) for each s. `timed` cases run here and are never stored on disk.

        Without a cluster, `spread` cases run side by side, one to a core. If they are
        `brief`, they do so only if the worker processes, which take seconds to start, are there.
        Results travel as JSON, and come back as the records that `function` is declared to return.
        """
        cases = [Case(function, each, self.seed, self._every_digit) for each in settings]
        cache = None if timed else self._cache
        missing = []
        for key, case in {case.key: case for case in cases}.items():
            if self._known.get(key) is None:
                self._known[key] = cache.get(key) if cache else None
            if self._known[key] is None:
                missing.append(case)
        if missing and self._notice and not timed:
            print(self._notice, file=sys.stderr)
            self._notice = None
        spread = spread and len(missing) > 1 and (self._has_workers or not brief)
        self._has_workers |= spread
        local = _compute_on_each_core if spread else _compute_here
        compute = self._cluster.compute if self._cluster and not timed else local
        label = function.__name__.replace("_", " ")
        hidden = not sys.stderr.isatty()
        bar = tqdm(compute(missing), label, len(missing), leave=False, disable=hidden)
        for case, value in bar:
            if self._progress:
                bar.set_postfix_str(self._progress.outlook(), refresh=False)
            self._known[case.key] = value
            if source_was_edited():
                self._warn_of_edit()
            elif cache and not (self._cluster and case.key in self._cluster.foreign):
                cache.put(case.key, value)
        kind = get_type_hints(function).get("return", Any)
        return [restored(kind, deepcopy(self._known[case.key])) for case in cases]

    def groups(
        self,
        function: Callable[..., Found],
        settings: dict[Key, list[dict[str, Any]]],
        spread: bool = False,
        brief: bool = False,
    ) -> dict[Key, list[Found]]:
        """`map` over several lists at once, so that a cluster sees them all together."""
        together = [each for group in settings.values() for each in group]
        values = iter(self.map(function, together, spread=spread, brief=brief))
        return {name: [next(values) for _ in group] for name, group in settings.items()}
