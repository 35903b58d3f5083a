"""What the caller asked of the tuner."""

from dataclasses import dataclass

from plmc_numba._schemes.definition import SchemeDefinition
from plmc_numba._simd.linking import Array

DEFAULT_TOLERANCE = 0.03


@dataclass(frozen=True)
class Request:
    """None leaves a setting to the tuner."""

    scheme: SchemeDefinition
    k: float
    friction: float | None
    n_chains: int
    n_steps: int | None
    burn_in: int | None
    thin: int | None
    starts: Array | None
    """One row a chain, in the target's own coordinates."""
    precondition: str | Array | None
    """A kind, a factor, or None for no preconditioning."""
    tolerance: float | None
    max_grad_calls: int | None

    @property
    def aim(self) -> float:
        return self.tolerance or DEFAULT_TOLERANCE

    @property
    def most_calls(self) -> int:
        return self.max_grad_calls or (10**8 if self.tolerance else 2 * 10**7)

    @property
    def most_floats(self) -> int:
        """For the kept draws: 1 GB or 256 MB."""
        return 2**27 if self.tolerance else 2**25
