"""The settings that Corollaries 1 and 2 of Srinivasan and Nagaraj prescribe."""

import math
from dataclasses import dataclass

from plmc_numba import _checks


@dataclass(frozen=True)
class Schedule:
    """What `corollary_schedule` returns: arguments for `sample` or `exact_law`.

    Attributes
    ----------
    step_size : float
        η.
    k : int
        PLMC's batch size.
    n_steps : int
        N.
    friction : float or None
        2√L; None if overdamped.

    Examples
    --------
    >>> import plmc_numba as plmc
    >>> plmc.corollary_schedule("uplmc", epsilon=0.01, kappa=9, dim=8).friction
    6.0
    """

    step_size: float
    k: int
    n_steps: int
    friction: float | None


def corollary_schedule(
    method: str,
    epsilon: float,
    kappa: float,
    dim: int,
    *,
    p: int = 3,
    alpha: float = 1.0,
    step_constant: float = 1.0,
    length_constant: float = 1.0,
) -> Schedule:
    """The η, k and N that the paper's corollaries prescribe for W2² ≤ ε²d/α.

    Parameters
    ----------
    method
        "oplmc" for Corollary 1, or "uplmc" for Corollary 2.
    epsilon
        ε. For the tables' convention, W2² ≤ ε²/α, pass ε/√d.
    kappa
        The condition number L/α, at least 1.
    dim
        The dimension d.
    p
        Corollary 2's: an integer, from 0 up.
    alpha
        The lower bound α on the curvature.
    step_constant, length_constant
        Factors on η and on N. The paper leaves its constants open, and hides logarithms in them.
        With both at 1 the run is too short: `plmc schedules` measures what they must be.

    Returns
    -------
    Schedule
        With k and N rounded up.

    Examples
    --------
    Here η = ε^(2/3)/d^(1/3), k = η/ε², and N = (1 + d^(1/3))/ε^(2/3).

    >>> import plmc_numba as plmc
    >>> plmc.corollary_schedule("oplmc", epsilon=0.01, kappa=1, dim=8)
    Schedule(step_size=0.0232..., k=233, n_steps=65, friction=None)
    """
    if method not in ("oplmc", "uplmc"):
        raise ValueError(f"method must be 'oplmc' or 'uplmc', not {method!r}")
    epsilon = _checks.positive("epsilon", epsilon)
    kappa = _checks.positive("kappa", kappa)
    dim = _checks.integer("dim", dim)
    p = _checks.integer("p", p, least=0)
    if kappa < 1:
        raise ValueError(f"kappa is L/alpha, so it must be at least 1, not {kappa}")
    L = kappa * _checks.positive("alpha", alpha)
    step_constant = _checks.positive("step_constant", step_constant)
    length_constant = _checks.positive("length_constant", length_constant)

    if method == "oplmc":
        eta = step_constant * epsilon ** (2 / 3) / L / max(kappa, dim) ** (1 / 3)
        length = (kappa ** (4 / 3) + kappa * dim ** (1 / 3)) / epsilon ** (2 / 3)
        k = eta * L / epsilon**2
        friction = None
    else:
        first = (kappa * dim) ** (1 / 6) / epsilon ** (1 / 3)
        q = 4 * p + 3
        second = kappa ** (1.5 * p / q) * dim ** (p / q) / epsilon ** ((p + 2) / q)
        eta = step_constant / (math.sqrt(L) * max(first, second))
        length = kappa * (first + second)
        k = eta * L / (epsilon * math.sqrt(alpha))
        friction = 2 * math.sqrt(L)
    return Schedule(eta, max(math.ceil(k), 1), math.ceil(length_constant * length), friction)
