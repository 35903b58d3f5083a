"""A scheme with checked settings."""

import math
from typing import Any, NamedTuple

from plmc_numba import _checks
from plmc_numba._engine.run import Stepper
from plmc_numba._schemes import find_scheme, stability
from plmc_numba._schemes.scheme import Scheme
from plmc_numba._simd.linking import Array


class Method(NamedTuple):
    scheme: Scheme
    step_size: float
    friction: float  # 0 if overdamped
    k: float

    @property
    def stepper(self) -> Stepper:
        return Stepper(
            self.scheme._address, self.step_size, self.friction, self.k, self.scheme._takes_areas
        )

    @property
    def bias_order(self) -> int | None:
        """The power of the step by which the bias falls, if it is known."""
        return self.scheme._bias_order if math.isinf(self.k) else 1

    def instability(self, curvatures: Array) -> str | None:
        """Why the step is unstable at these curvatures, if it is known to be."""
        rule = self.scheme._moments
        if rule is None or stability.is_stable(rule, curvatures, *self[1:]):
            return None
        limit = stability.step_limit(rule, curvatures, self.friction, self.k)
        return (
            f"step_size={self.step_size:g} is unstable for {self.scheme.name} at curvature "
            f"{curvatures.max():.4g}: the limit is {limit:.4g}"
        )


def check_options(scheme: Scheme, k: Any, friction: Any) -> tuple[float, float | None]:
    if k is not None and not scheme._takes_k:
        raise ValueError(f"k applies to oplmc and uplmc only, not to {scheme.name}")
    if friction is not None and scheme.dynamics == "overdamped":
        raise ValueError(f"friction applies to underdamped methods only, not to {scheme.name}")
    infinite = k is None or (isinstance(k, float) and k == math.inf)
    return (
        math.inf if infinite else float(_checks.integer("k", k, most=1e30)),
        None if friction is None else _checks.positive("friction", friction),
    )


def configure(method: str | Scheme, step_size: Any, k: Any, friction: Any, L: Any) -> Method:
    """`L` is a function, called only if the default friction 2√L is needed."""
    scheme = find_scheme(method)
    step_size = _checks.positive("step_size", step_size)
    k, friction = check_options(scheme, k, friction)
    if scheme.dynamics == "overdamped":
        friction = 0.0
    elif friction is None:
        friction = 2 * math.sqrt(L())
    return Method(scheme, step_size, friction, k)
