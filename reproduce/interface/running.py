"""Run an experiment for a caller in Python, whose target and schemes may be live objects."""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import plmc_numba as plmc
from reproduce.measure import targets, user_code
from reproduce.report.records import Report
from reproduce.runner.cache import Cache, default_folder
from reproduce.runner.sweep import Found, Sweep

# The frames from a warning here to the user's line.
_CALLER = 3


class _Sweep(Sweep):
    """A case with a live object runs here and is never stored. The others run as usual."""

    def map(
        self,
        function: Callable[..., Found],
        settings: Iterable[dict[str, Any]],
        *placement: Any,
        **options: Any,
    ) -> list[Found]:
        cases = list(settings)
        live = [each for each in cases if user_code.is_live(each)]
        rest = [each for each in cases if not user_code.is_live(each)]
        # Timed cases are treated in just that way.
        here = iter(super().map(function, live, timed=True))
        anywhere = iter(super().map(function, rest, *placement, **options))
        return [next(here if user_code.is_live(each) else anywhere) for each in cases]


def new_sweep(seed: int, quick: bool) -> Sweep:
    """With the command's cache."""
    folder = default_folder()
    try:
        return _Sweep(seed, quick, Cache(folder))
    except OSError:
        message = f"cannot use {folder} as the cache, so nothing is kept for the next call"
        warnings.warn(message, RuntimeWarning, stacklevel=_CALLER)
        return _Sweep(seed, quick)


@contextlib.contextmanager
def in_pythons_terms() -> Iterator[None]:
    """The experiments word their errors for the command line."""
    try:
        yield
    except ValueError as error:
        if "--precondition" not in str(error):
            raise
        message = re.sub("add (?=--precondition)", "pass ", str(error))
        raise ValueError(message.replace("--precondition", "precondition=True")) from None


def finished(sweep: Sweep, report: Report, target: Any) -> Report:
    """With its provenance. Its failures, which end the command in an error, are warned of."""
    for failure in report.failures:
        warnings.warn(failure, plmc.AccuracyWarning, stacklevel=_CALLER)
    is_file = isinstance(target, str) and target not in targets.NAMES
    return sweep.stamped(report, [Path(target)] if is_file else [])
