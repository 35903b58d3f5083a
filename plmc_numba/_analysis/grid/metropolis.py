"""MALA's law on a one-dimensional target, and its cheapest run.

The chain is restricted to a grid, where it is still reversible, so one symmetric eigenproblem gives
the law after any number of steps. It starts at a point, and stays there while it rejects. That atom
never vanishes, so KL is infinite at every finite step.
"""

import math
from functools import cache

import numpy as np

from plmc_numba._analysis.grid.discretisation import BOX_DEPTH
from plmc_numba._analysis.grid.distances import Distances, Quantiles, bures_distance, of_point
from plmc_numba._analysis.grid.profile import Profile
from plmc_numba._analysis.search.run_length import CheapestRun, run_of, settling_time
from plmc_numba._engine.blas import one_blas_thread
from plmc_numba._errors import Unresolved
from plmc_numba._schemes.configured import ConfiguredScheme
from plmc_numba._schemes.mala import MALA
from plmc_numba._simd.linking import Array

# At level 0 there are this many nodes to the target's sd, to the proposal's, and to a wavelength
# at which the density's transform is above the last number.
_PER_SD = 16
_PER_PROPOSAL = 4
_PER_WAVE = 5
_THRESHOLD = 1e-4
_MOST_NODES = 3200
_TOLERANCE = 0.005
# Below this, in the target's sds for W2, rounding error takes over.
_FLOOR = 1e-9
# Of f. A start there multiplies the rounding error by exp(height/2).
_HIGHEST_START = 20.0


class _Chain:
    def __init__(self, profile: Profile, eta: float, start: float, level: int) -> None:
        self._profile = profile
        wavenumbers, force = profile.spectrum
        wave = 2 * math.pi / wavenumbers[force > _THRESHOLD * wavenumbers].max()
        spacing = min(profile.sd / _PER_SD, math.sqrt(2 * eta) / _PER_PROPOSAL, wave / _PER_WAVE)
        self._spacing = spacing = spacing / 1.5**level
        if (height := profile.height(start)) > _HIGHEST_START:
            raise Unresolved(
                f"init is too far out for MALA's law: f is {height:.3g} above the mode"
            )
        low, high = (np.array(profile.box(BOX_DEPTH + height)) - start) / spacing
        if high - low > _MOST_NODES:
            raise Unresolved(f"MALA's law would need over {_MOST_NODES:,} positions")
        self._x = start + spacing * np.arange(math.floor(low), high + 1)
        self._start = -math.floor(low)
        x = self._x
        log_target = profile.log_density(self._x)
        self._target = np.exp(log_target) / np.exp(log_target).sum()
        # The flow between two nodes is the lesser of the two that are proposed.
        moves = x - (x - eta * profile.slope(x))[:, None]
        proposed = log_target[:, None] - moves**2 / (4 * eta)
        log_flows = np.minimum(proposed, proposed.T) + math.log(
            spacing / math.sqrt(4 * math.pi * eta)
        )
        symmetric = np.exp(log_flows - (log_target[:, None] + log_target) / 2)
        leaving = np.exp(log_flows - log_target[:, None]).sum(axis=1)
        self._rejected = max(1 - leaving[self._start], 0.0)
        values, vectors = np.linalg.eigh(symmetric + np.diag(1 - leaving))
        root = np.sqrt(self._target)
        # Walls of the box hold near-copies of the eigenvalue 1, so the limit is taken out by hand.
        transient = (np.arange(len(x)) == self._start) / root[self._start] - root
        self._values = np.clip(values, -1, 1)
        self._modes = root[:, None] * vectors * (transient @ vectors)

    def after(self, n_steps: int) -> Distances:
        """Each node's mass is spread over its cell, the atom's too."""
        x = self._x
        target = self._target
        excess = self._modes @ self._values ** float(n_steps)
        masses = np.maximum(target + excess, 0.0)
        edges = np.append(x, x[-1] + self._spacing) - self._spacing / 2
        # Each half is summed from its own tail, which keeps the digits there.
        halves = [
            _transport(edges, masses, target),
            _transport(-edges[::-1], masses[::-1], target[::-1]),
        ]
        atom = self._rejected**n_steps
        cell = excess[self._start]
        tv = (np.abs(excess).sum() - abs(cell) + atom + abs(cell - atom)) / 2
        mean = masses @ x
        variance = masses @ (x - mean) ** 2
        bures = bures_distance(self._profile, mean, variance)
        quantiles = Quantiles(np.append(0.0, np.cumsum(masses)), edges, smooth=False)
        return Distances(math.sqrt(sum(halves)), math.inf, tv, bures, mean, variance, quantiles)


def _transport(edges: Array, masses: Array, target: Array) -> float:
    """The lower half's share of W2². Both quantile functions are linear between their levels."""
    ours = np.append(0.0, np.cumsum(masses))
    theirs = np.append(0.0, np.cumsum(target))
    levels = np.unique(np.minimum(np.concatenate([ours, theirs]), 0.5))
    widths = np.diff(levels)
    inner = 0.5 + np.array([[-0.5], [0.5]]) / math.sqrt(3)
    nodes = levels[:-1] + inner * widths
    gaps = np.interp(nodes, ours, edges) - np.interp(nodes, theirs, edges)
    return float(np.mean(gaps**2, axis=0) @ widths)


def _refined(profile: Profile, eta: float, n_steps: int, start: float) -> tuple[_Chain, Array]:
    """A chain whose W2 and TV agree with a coarser one's, and their errors with that of KL."""
    coarse = _Chain(profile, eta, start, 0).after(n_steps)
    for level in range(1, 99):
        chain = _Chain(profile, eta, start, level)
        fine = chain.after(n_steps)
        errors = np.array([abs(fine.w2 - coarse.w2), 0.0, abs(fine.tv - coarse.tv)])
        allowed = _TOLERANCE * np.array([fine.w2, 0.0, fine.tv]) + _FLOOR * np.array(
            [profile.sd, 1, 1]
        )
        if (errors <= allowed).all():
            break
        coarse = fine
    return chain, errors


def law(profile: Profile, eta: float, n_steps: int | None, start: float) -> tuple[Distances, Array]:
    """The distances, and the errors of W2, KL and TV."""
    from scipy.special import ndtr

    if n_steps is None:
        levels = ndtr(np.linspace(-6, 6, 1201))
        quantiles = Quantiles(levels, profile.quantile(levels))
        return Distances(0.0, 0.0, 0.0, 0.0, profile.mean, profile.sd**2, quantiles), np.zeros(3)
    if n_steps == 0:
        return of_point(profile, start), np.zeros(3)
    with one_blas_thread():
        chain, errors = _refined(profile, eta, n_steps, start)
    return chain.after(n_steps), errors


def cheapest_run(profile: Profile, epsilon: float, metric: str, start: float) -> CheapestRun:
    from scipy.optimize import minimize_scalar

    if metric == "kl":
        raise ValueError("MALA keeps an atom at its start, so its KL is infinite: use w2 or tv")
    least = 20 * _FLOOR * (1 if metric == "tv" else profile.sd)
    if epsilon < least:
        raise Unresolved(f"epsilon={epsilon:g} is below {least:.2g}, where rounding takes over")

    def steps(chain: _Chain) -> float:
        @cache
        def error(n_steps: int) -> float:
            found = chain.after(n_steps)
            return {"w2": found.w2, "w2_lower": found.bures, "tv": found.tv}[metric]

        mixed_by = next(
            (2**n for n in range(40) if max(error(2**n), error(2**n + 1)) < epsilon / 2), 0
        )
        return settling_time(error, epsilon, mixed_by) if mixed_by else 1e30

    @cache
    def cost(log_eta: float) -> float:
        return steps(_Chain(profile, math.exp(log_eta), start, 0))

    with one_blas_thread():
        # The cost can have several dips, so a scan comes first.
        best = min(np.log(np.geomspace(0.1, 3, 8) / profile.curvature), key=cost)
        bounds = (best - 0.5, best + 0.5)
        options = {"xatol": 0.02}
        found = minimize_scalar(cost, bounds=bounds, method="bounded", options=options)
        eta = math.exp(min(best, found.x, key=cost))
        n_steps = steps(_refined(profile, eta, max(1, math.ceil(cost(math.log(eta)))), start)[0])
    if n_steps >= 1e30:
        raise Unresolved(f"no step was found whose error falls below {epsilon:g}")
    return run_of(ConfiguredScheme(MALA, eta, 0.0, math.inf), math.ceil(n_steps), "acceptance")
