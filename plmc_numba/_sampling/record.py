"""A run as plain data: all that a result holds, and that its file does."""

from dataclasses import dataclass

from plmc_numba._engine.block import Chains
from plmc_numba._geometry.preconditioner import Preconditioner
from plmc_numba._sampling.accuracy import Accuracy
from plmc_numba._simd.linking import Array
from plmc_numba._targets.density import Probe
from plmc_numba._targets.variables import Variables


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
    backend: str | None = None
    """What evaluated the density, if it has several ways."""


@dataclass(frozen=True)
class Record:
    settings: Settings
    draws: Array
    chains: Chains
    accuracy: Accuracy | None
    preconditioner: Preconditioner | None
    probe: Probe | None = None
    warnings: tuple[str, ...] = ()
    """Beside those of `accuracy`."""
    variables: Variables | None = None
    derived: Array | None = None
    """(chain, draw, column): the values of `variables` that are not coordinates."""
    unchecked: tuple[str, ...] = ()
    log_density: Array | None = None
    """(chain, draw): a model's, once an export or a file has needed it."""
