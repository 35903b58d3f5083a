"""Signs, after any run, that its draws are not from the target at all."""

import math

import numpy as np

from plmc_numba._sampling.sampler import Sampler
from plmc_numba._schemes.mala import acceptance_rate
from plmc_numba._schemes.moments import flow_over
from plmc_numba._simd.linking import Array
from plmc_numba._targets.preconditioned import Preconditioned

# The checks see at most this many numbers of the draws, and may take this share of the run's time
# or this many seconds.
_FLOATS_SEEN = 2**15
_TIME_SHARE, _LEAST_SECONDS = 0.01, 0.0005
# A spread of fewer float64 spacings than this is mostly rounding.
_LEAST_SPACINGS = 16
# A chain is suspect this many sds beyond where noise alone could have taken it, and has run off
# if f differs by this much for each coordinate.
_SUSPECT_SDS, _LOST_HEIGHT = 10, 100
_LEAST_ACCEPTANCE = 0.02
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)


def _some_draws(draws: Array) -> Array:
    n_chains, n_draws, dim = draws.shape
    wanted = max(_FLOATS_SEEN // dim, 64)
    stride = max(1, n_chains * n_draws // wanted)
    some = draws[:wanted, n_draws - 1 :: -min(stride, n_draws)]
    return some.reshape(-1, dim)


def _stuck(points: Array) -> list[str]:
    spacings = np.spacing(np.abs(points).max(axis=0))
    stuck = (points - points[0]).std(axis=0) < _LEAST_SPACINGS * spacings
    if len(points) < 8 or not stuck.any():
        return []
    j = int(np.argmax(stuck))
    return [
        f"the chains cannot move in coordinate {j}: near {points[0, j]:.6g}, float64 numbers are "
        f"{spacings[j]:.2g} apart, and the draws span hardly more, so subtract a constant from "
        "that parameter"
    ]


def _ran_off(sampler: Sampler, starts: Array, n_steps: int) -> list[str]:
    """A chain may go far to reach the mode, but not far uphill, nor ever faster downhill."""
    method, moves = sampler.method, sampler.chains.x - starts
    free = flow_over(n_steps * method.step_size, method.friction)
    reach = math.sqrt(free.covariance[0, 0, 0]) + free.change[0, 0, -1]
    distances = np.abs(moves).max(axis=1)
    chain = int(np.argmax(distances))
    if distances[chain] < _SUSPECT_SDS * reach:
        return []
    shares = np.array([0.0, 1.0, *(_NODES + 1) / 2])
    gradients = sampler.target._evaluator()(starts[chain] + np.outer(shares, moves[chain]))
    slopes = gradients @ moves[chain]
    rise, lost = _WEIGHTS @ slopes[2:] / 2, _LOST_HEIGHT * len(moves[chain])
    if not rise < lost:
        cause = "far above the target's mass, so the step is unstable: lower step_size"
    elif rise < -lost and slopes[1] < 10 * min(slopes[0], 0.0) and slopes[1] <= slopes[2:].min():
        cause = "where the density keeps growing: check that grad is that of MINUS the log density"
    else:
        return []
    return [f"chain {chain} has run off by {distances[chain]:.2g}, to a place {cause}"]


def _rejects(sampler: Sampler) -> list[str]:
    if not sampler.method.scheme._adjusted or sampler.steps_done < 1 / _LEAST_ACCEPTANCE:
        return []
    rate = acceptance_rate(sampler.chains.memory, sampler.steps_done)
    if rate >= _LEAST_ACCEPTANCE:
        return []
    return [
        f"MALA accepted {rate:.2%} of its proposals, so the chains hardly move: lower step_size"
    ]


def audit(sampler: Sampler, starts: Array, n_steps: int, draws: Array, seconds: float) -> list[str]:
    """Complaints about `draws`, which took `seconds` and `n_steps` from the states `starts`."""
    target = sampler.target.inner if isinstance(sampler.target, Preconditioned) else sampler.target
    if complaints := _rejects(sampler):
        return complaints
    with np.errstate(all="ignore"):
        try:
            if complaints := _ran_off(sampler, starts, n_steps):
                return complaints
        except Exception:
            # The gradient need not be defined on the straight line, nor take this many rows.
            pass
        if draws.size == 0:
            return []
        points = _some_draws(draws)
        budget = max(_TIME_SHARE * seconds, _LEAST_SECONDS)
        return _stuck(points[:: max(1, len(points) // 256)]) or target._check_after(points, budget)
