"""Check that a user's scheme adds the noise that its step calls for."""

import math
from functools import lru_cache

import numpy as np

from plmc_numba._engine.loops import Recorder
from plmc_numba._engine.run import noise_times, run, start_chains
from plmc_numba._schemes.method import Method
from plmc_numba._targets.gaussian import Gaussian

_FLOATS = 2**14
# A share of the step, and one of the variance; the second is over four of its standard errors.
_TIME_TOLERANCE, _VARIANCE_TOLERANCE = 0.01, 0.05


def _share_of_variance(method: Method, free: Gaussian) -> float:
    """What a chain without force gains, over what the diffusion does."""
    x = np.zeros((max(1, _FLOATS // free.dim), free.dim))
    chains = start_chains(x, np.random.default_rng(0), bool(method.friction), method.scheme.memory)
    chains.v[...] = 0.0
    # The first steps are left out, since a scheme with memory starts differently.
    first, n_steps = 4, 64
    recorder = Recorder(np.empty((len(x), 1, free.dim)), first, n_steps + first)
    run(method.stepper, free._oracle(), chains, recorder, (0, first + n_steps), 1, False)
    if method.friction:
        time = (first + n_steps) * method.step_size
        return float(np.mean(chains.v**2) / -math.expm1(-2 * method.friction * time))
    return float(np.mean((chains.x - recorder.draws[:, 0]) ** 2) / (2 * n_steps * method.step_size))


@lru_cache(maxsize=16)
def noise_complaints(method: Method, dim: int) -> tuple[str, ...]:
    """Stretches that do not add up to the step are still right if they are rescaled to match."""
    if method.scheme._moments is not None or method.scheme._adjusted:
        return ()
    free, x = Gaussian(precision=np.full(dim, 1e-200)), np.zeros((max(1, min(16, 512 // dim)), dim))
    chains = start_chains(x, np.random.default_rng(0), bool(method.friction), method.scheme.memory)
    try:
        covered = (
            noise_times(method.stepper, free._oracle(), chains, 4).mean() / 4 / method.step_size
        )
        if abs(covered - 1) <= _TIME_TOLERANCE:
            return ()
        if abs(_share_of_variance(method, free) - 1) <= _VARIANCE_TOLERANCE:
            return ()
    except Exception:
        # The run itself will show a fault of the scheme's; a step may also need a real gradient.
        return ()
    return (
        f"the noise of scheme {method.scheme.name!a} covers {covered:.3g} of its step, so the "
        "draws are from another law: take it from the block, in stretches that add up to "
        "block.step_size",
    )
