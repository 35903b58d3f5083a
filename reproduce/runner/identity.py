"""What identifies a case: its seed depends on its settings, and its cache key also on the code."""

import hashlib
import json
import platform
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_info

import plmc_numba
from reproduce.report.json_values import plain

Function = TypeVar("Function", bound=Callable[..., Any])

_LIBRARIES = ("numba", "llvmlite", "numpy", "scipy", "POT", "scikit-learn")
_RUN_BY_CASES = (
    "measure/cases/*.py",
    "measure/targets/*.py",
    "measure/measurements.py",
    "measure/scheme_file.py",
    "measure/user_code.py",
    "catalogue.py",
    "paper.py",
    "report/json_values.py",
    "runner/*.py",
)
# A setting may be computed, as a step that a search found is. Its last digits depend on the CPU,
# and the draws must not.
_SEED_DIGITS = 5


def digest(value: Any) -> str:
    def of_array(array: np.ndarray) -> str:
        return f"{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()}"

    return hashlib.sha256(json.dumps(value, sort_keys=True, default=of_array).encode()).hexdigest()


def _blas() -> str:
    """NumPy's and SciPy's, which may be two. threadpoolctl does not see Apple's Accelerate."""
    import scipy.linalg  # noqa: F401  (a library must be loaded to be seen)

    loaded = [each for each in threadpool_info() if each["user_api"] == "blas"]
    names = sorted({f"{each['internal_api']} {each['version']}" for each in loaded})
    return " and ".join(names) or np.show_config("dicts")["Build Dependencies"]["blas"]["name"]


@cache
def versions() -> dict[str, str]:
    ours = {"plmc-numba": plmc_numba.__version__, "Python": platform.python_version()}
    return ours | {name: metadata.version(name) for name in _LIBRARIES} | {"BLAS": _blas()}


def _source_files() -> list[Path]:
    """All code that a case can run."""
    harness = Path(__file__).parents[1]
    library = sorted(Path(plmc_numba.__file__).parent.rglob("*.py"))
    return library + [file for pattern in _RUN_BY_CASES for file in sorted(harness.glob(pattern))]


@cache
def source_digest() -> str:
    return digest([file.read_text(encoding="utf-8") for file in _source_files()])


def _last_written(files: list[Path]) -> list[tuple[int, int]] | None:
    try:
        return [(status.st_mtime_ns, status.st_size) for status in map(Path.stat, files)]
    except OSError:
        return None


_FILES = _source_files()
_AS_IMPORTED = _last_written(_FILES)


def source_was_edited() -> bool:
    """Since this process read it. Unlike the digest, this shows an edit that was undone."""
    return _last_written(_FILES) != _AS_IMPORTED


@cache
def _environment() -> str:
    return digest([source_digest(), versions()])


@cache
def _thread_pools() -> ThreadpoolController:
    """Finding them takes as long as a short case."""
    import scipy.linalg  # noqa: F401  (a library must be loaded to be limited)

    return ThreadpoolController()


def one_blas_thread() -> Any:
    """BLAS rounds differently with another number of threads, and placement must change nothing."""
    return _thread_pools().limit(limits=1)


def as_for_a_seed(value: Any) -> Any:
    if isinstance(value, dict):
        # A user's target gets the same draws from a file of any name, and from none.
        return {key: as_for_a_seed(item) for key, item in value.items() if key != "file"}
    if isinstance(value, list | tuple):
        return [as_for_a_seed(item) for item in value]
    return float(f"{value:.{_SEED_DIGITS}g}") if isinstance(value, float) else value


def without_code(settings: dict[str, Any]) -> dict[str, Any]:
    return {
        key: without_code(value) if isinstance(value, dict) else value
        for key, value in settings.items()
        if key != "sources"
    }


def seeded_as(name: str) -> Callable[[Function], Function]:
    """For a case that draws from its generator. Stored reports depend on the name: never change it.

    It is only a label, so the function itself is free to move.
    """

    def label(function: Function) -> Function:
        vars(function)["seed_name"] = name
        return function

    return label


class Case(NamedTuple):
    function: Callable[..., Any]
    settings: dict[str, Any]
    run_seed: int
    every_digit: bool = False
    """Whether to seed from unrounded settings, as the reports of format 1 were."""

    @property
    def name(self) -> str:
        return f"{self.function.__module__}.{self.function.__name__}"

    @property
    def seed(self) -> int:
        """A user's code is left out, so that editing a comment changes no number."""
        name = getattr(self.function, "seed_name", self.function.__name__)
        settings = without_code(self.settings)
        seeding = settings if self.every_digit else as_for_a_seed(settings)
        return int(digest([name, seeding, self.run_seed])[:32], 16)

    @property
    def key(self) -> str:
        return digest([self.name, self.settings, self.seed, _environment()])

    def compute(self) -> Any:
        return plain(self.function(np.random.default_rng(self.seed), **self.settings))
