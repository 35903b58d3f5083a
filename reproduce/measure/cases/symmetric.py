"""Cases in high dimension that run the compiled steps: on symmetric targets, and for MALA."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

import plmc_numba as plmc
from reproduce import catalogue
from reproduce.measure.measurements import Distance
from reproduce.runner.identity import seeded_as

# The best rate in high dimension (Roberts and Rosenthal).
ACCEPTANCE = 0.574
_ROUNDS = 4
_CHAINS = 256
_STEPS = 100
_PRODUCT_FLOATS = 2**19
# Its f″ is within 1e-8 of 1, so it is a Gaussian that exact_law treats as a product.
_NEARLY_NO_OFFSET = 1e-4


@cache
def _gaussian(dim: int) -> plmc.Radial:
    return plmc.Radial(lambda r: r, dim)


@dataclass(frozen=True)
class Shell:
    """Stationary W2 on N(0, I) with the friction 2, in two independent ways."""

    method: str
    dim: int
    calls_per_time: float
    step_size: float
    simulated: Distance
    solved: float
    solved_error: float
    thickness: float
    """The sd of the draws' radius, over the target's."""


@seeded_as("reproduce.cases.symmetric.on_the_shell")
def on_the_shell(rng: np.random.Generator, method: str, dim: int, calls_per_time: float) -> Shell:
    step = catalogue.calls_per_step(method) / calls_per_time
    run = plmc.radial_run(_gaussian(dim), method, step, friction=2.0, rng=rng)
    w2 = run.w2()
    law = plmc.exact_law(plmc.GaussianMixture(_NEARLY_NO_OFFSET, dim), method, step, friction=2.0)
    return Shell(
        method,
        dim,
        calls_per_time,
        step,
        simulated=Distance(**asdict(w2), resolved=w2.resolved),
        solved=law.w2,
        solved_error=law.w2_error,
        thickness=float(run.radii.std()) * math.sqrt(2),
    )


@dataclass(frozen=True)
class MalaStep:
    """The step at which MALA accepts 57.4% of its proposals, at stationarity."""

    dim: int
    step_size: float
    log_error: float
    """The standard error of its logarithm."""


# step ↦ each chain's acceptance rate
_Rates = Callable[[float], np.ndarray]


def _on_a_symmetric_target(rng: np.random.Generator, dim: int) -> _Rates:
    """F(r) = r²/4 + d log cosh(r/√d), the symmetric counterpart of log-cosh."""
    root = math.sqrt(dim)
    target = plmc.Radial(lambda r: r / 2 + root * math.tanh(r / root), dim)

    def rates(step: float) -> np.ndarray:
        radii = plmc.radial_run(target, "mala", step, _STEPS, _CHAINS, burn_in=0, rng=rng).radii
        return (np.diff(radii) != 0).mean(axis=1)

    return rates


def _on_log_cosh(rng: np.random.Generator, dim: int) -> _Rates:
    """The ordinary kernel, from exact draws."""
    exact = plmc.exact_law(plmc.LogCosh(), "mala", 0.1)
    n_chains = min(_CHAINS, _PRODUCT_FLOATS // dim)

    def rates(step: float) -> np.ndarray:
        init = exact.quantile(rng.uniform(1e-8, 1 - 1e-8, n_chains * dim)).reshape(n_chains, dim)
        run = plmc.sample(
            plmc.LogCosh(dim), "mala", step, _STEPS, n_chains, init=init, rng=rng, progress=False
        )
        return (np.diff(run.draws[:, :, 0]) != 0).mean(axis=1)

    return rates


MALA_TARGETS = {"symmetric": _on_a_symmetric_target, "log-cosh": _on_log_cosh}


@seeded_as("reproduce.cases.symmetric.mala_step")
def mala_step(rng: np.random.Generator, kind: str, dim: int) -> MalaStep:
    """Each round moves along the curve 2Φ(−cη^(3/2)). The start's power of d does not matter."""
    rates_at = MALA_TARGETS[kind](rng, dim)
    normal = NormalDist()
    wanted = normal.inv_cdf(ACCEPTANCE / 2)
    step = dim**-0.35
    for _ in range(_ROUNDS):
        rates = rates_at(step)
        step *= (wanted / normal.inv_cdf(float(np.clip(rates.mean(), 0.01, 0.99)) / 2)) ** (2 / 3)
    sensitivity = 3 * abs(wanted) * normal.pdf(wanted)
    return MalaStep(dim, step, float(rates.std(ddof=1)) / math.sqrt(len(rates)) / sensitivity)
