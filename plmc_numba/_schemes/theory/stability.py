"""Mean-square stability on a quadratic potential."""

import numpy as np

from plmc_numba._schemes.theory.moments import MomentRule
from plmc_numba._simd.linking import Array


def contracts(change: Array) -> Array:
    """Whether I + change, less its constant last entry, has spectral radius below 1."""
    linear = change[..., :-1, :-1]
    if not np.isfinite(linear).all():
        return np.zeros(change.shape[:-2], dtype=bool)
    mu = np.linalg.eigvals(linear)
    rounding = 1e-13 * np.abs(linear).max(axis=(-2, -1))
    return (2 * mu.real + np.abs(mu) ** 2).max(axis=-1) <= rounding


def is_stable(rule: MomentRule, curvatures: Array, eta: float, friction: float, k: float) -> bool:
    # The margin makes the limit itself unstable.
    curvatures = curvatures * (1 + 1e-9)
    stiffest = curvatures.max()
    # Far past every limit, where the moments would only overflow.
    if eta > 1e4 * (max(friction / stiffest, stiffest**-0.5) if friction else 1 / stiffest):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(contracts(rule(curvatures, eta, friction, k).mean).all())


def step_limit(
    rule: MomentRule, curvatures: Array, friction: float, k: float, precision: float = 1e-6
) -> float:
    """The step at which stability is first lost, to a relative `precision`."""
    stiffest = curvatures.max()
    low = 0.1 * (min(friction / stiffest, stiffest**-0.5) if friction else 1 / stiffest)
    while is_stable(rule, curvatures, 1.5 * low, friction, k):
        low *= 1.5
    high = 1.5 * low
    while high > low * (1 + precision):
        middle = (low + high) / 2
        stable = is_stable(rule, curvatures, middle, friction, k)
        low, high = (middle, high) if stable else (low, middle)
    return float(low)
