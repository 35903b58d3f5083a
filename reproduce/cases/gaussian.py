"""Cases on Gaussian targets with α = 1: the role of k, and the corollaries' constants."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

import plmc_numba as plmc
from reproduce.cases import targets
from reproduce.cases.exact import quiet_law


@dataclass(frozen=True)
class BesideLmc:
    """Stationary W2 of PLMC, of LMC at step η/k, and between the two."""

    method: str
    step_size: float
    k: int | None
    plmc: float
    lmc: float
    between: float


def against_fine_lmc(
    rng: np.random.Generator, method: str, step_size: float, k: int | None, dim: int, kappa: float
) -> BesideLmc:
    target = targets.gaussian(dim, kappa)
    law = plmc.exact_law(target, method, step_size, k=k)
    fine = plmc.exact_law(target, method.replace("plmc", "lmc"), step_size / k) if k else None
    gaps = np.sqrt(1 + law.bias) - np.sqrt(1 + (fine.bias if fine else 0))
    # LMC's law is Gaussian, so PLMC's mixture term carries over.
    between = np.sum(gaps**2 / targets.eigenvalues(dim, kappa)) + law.w2**2 - law.w2_lower**2
    return BesideLmc(method, step_size, k, law.w2, fine.w2 if fine else 0.0, math.sqrt(between))


@dataclass(frozen=True)
class Constants:
    """Errors are multiples of ε√d. A unit schedule has both constants at 1."""

    method: str
    p: int
    epsilon: float
    dim: int
    kappa: float
    unit_error: float
    unit_stationary_error: float
    length_constant: float | None
    """What N needs with the unit step; None if no length is enough."""
    best_step_constant: float
    best_length_constant: float


def schedule_constants(
    rng: np.random.Generator, method: str, p: int, epsilon: float, dim: int, kappa: float
) -> Constants:
    """In the corollaries' convention, W2 ≤ ε√d."""
    target, goal = targets.gaussian(dim, kappa), epsilon * math.sqrt(dim)
    schedule = partial(plmc.corollary_schedule, method, epsilon, kappa, dim, p=p)
    unit = schedule()
    best = plmc.cheapest_run(
        target, method, goal, k=lambda eta: schedule(step_constant=eta / unit.step_size).k
    )

    def error(n_steps: int | None) -> float:
        return quiet_law(target, method, unit.step_size, n_steps, k=unit.k).w2 / goal

    needed = None
    if error(None) < 1:
        low, needed = 0, unit.n_steps
        while error(needed) > 1:
            low, needed = needed, 2 * needed
        while needed - low > 1:
            middle = (low + needed) // 2
            low, needed = (middle, needed) if error(middle) > 1 else (low, middle)
    return Constants(
        *(method, p, epsilon, dim, kappa),
        unit_error=error(unit.n_steps),
        unit_stationary_error=error(None),
        length_constant=needed and needed / unit.n_steps,
        best_step_constant=best.step_size / unit.step_size,
        best_length_constant=best.n_steps / unit.n_steps,
    )
