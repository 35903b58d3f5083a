"""The moments of a chain on a Gaussian, after n steps or at stationarity.

Given its random times it is Gaussian, with δⱼ = λⱼ Var(xⱼ | random times) − 1.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from plmc_numba._analysis.gaussian.displaced import DisplacedMixture
from plmc_numba._analysis.gaussian.mixture import Mixture
from plmc_numba._analysis.gaussian.powers import Powers
from plmc_numba._schemes.configured import ConfiguredScheme
from plmc_numba._schemes.theory import moments
from plmc_numba._schemes.theory.stability import contracts
from plmc_numba._schemes.theory.transition import Quadrature
from plmc_numba._simd.linking import Array

_PAIRS_AT_ONCE = 2048
# Enough nodes for rounding error. PLMC's step is linear in its midpoints' kicks, so a product of
# two steps needs two terms of its series.
_TO_ROUNDING = Quadrature(wavenumber=0.0, curvature=0.0, effort=4.0, series=0)


class _Recursion:
    """y ↦ y + change·y on a batch of vectors. The start is one for all, or one for each."""

    def __init__(self, change: Array, start: Array) -> None:
        self._change = change
        self._powers = Powers(change)
        self._start = np.broadcast_to(start[..., None], (len(change), start.shape[-1], 1))
        self._latest: tuple[int, Array] | None = None

    def first_entry(self, n_steps: int | None) -> Array:
        """The limit, for None, is that of vectors whose last entry stays 1."""
        if n_steps is None:
            return -np.linalg.solve(self._change[:, :-1, :-1], self._change[:, :-1, -1:])[:, 0, 0]
        # Each law asks for its means twice: for themselves, and for their spread.
        if self._latest is None or self._latest[0] != n_steps:
            self._latest = n_steps, self._powers.applied(self._start, n_steps)[:, 0, 0]
        return self._latest[1].copy()

    def first_entries(self, first: int, strides: list[int]) -> tuple[Array, Array]:
        states = self._powers.applied(self._start, first)
        steps = np.array([first])
        identity = np.eye(self._change.shape[-1])
        for stride in strides:
            later = self._powers.applied(identity, stride) @ states
            states = np.concatenate([states, later], axis=2)
            steps = np.append(steps, steps + stride)
        steps, order = np.unique(steps, return_index=True)
        return steps, states[:, 0, order]


class Shares:
    """The moments of μⱼ, the share of the start's offset that is left in the mean, given the times.

    μ is the first entry of a product of the steps' matrices M, applied to the first state.
    """

    def __init__(self, method: ConfiguredScheme, curvatures: Array) -> None:
        tableaux = method.tableaux(_TO_ROUNDING)
        size = tableaux[0].change.shape[1]
        self._state = state = method.state
        self._weights = np.concatenate([tableau.weights for tableau in tableaux])
        self._changes = np.array(
            [
                np.concatenate([t.around_gaussian(curvature).change[..., :size] for t in tableaux])
                for curvature in curvatures
            ]
        )
        self._mean_change = np.einsum("q,cqab->cab", self._weights, self._changes)
        self._starts = np.eye(size)[0] + np.outer(curvatures, [state.x_lead, state.v_lead][:size])
        self._mean = _Recursion(self._mean_change, self._starts)
        self._pairs = np.triu_indices(len(curvatures))

    def _pair_recursion(self, i: Array, j: Array) -> _Recursion:
        identity = np.eye(self._starts.shape[1])
        both = np.einsum("q,pqab->pab", self._weights, moments.kron(*self._changes[[i, j]]))
        alone = moments.kron(self._mean_change[i], identity)
        alone += moments.kron(identity, self._mean_change[j])
        starts = self._starts[i, :, None] * self._starts[j, None, :]
        return _Recursion(alone + both, starts.reshape(len(i), -1))

    @cached_property
    def _first_pairs(self) -> _Recursion:
        return self._pair_recursion(*(index[:_PAIRS_AT_ONCE] for index in self._pairs))

    def mean(self, n_steps: int) -> Array:
        if n_steps == 0:
            return np.ones(len(self._starts))
        return self._mean.first_entry(self._state.steps_of_state(n_steps))

    def means(self, first: int, strides: list[int]) -> Array:
        """At the steps of `Propagator.biases`. For underdamped schemes."""
        return self._mean.first_entries(first, strides)[1]

    def covariance(self, n_steps: int) -> Array | None:
        """None if μ is not random."""
        if len(self._weights) == 1 or n_steps == 0:
            return None
        mean = self.mean(n_steps)
        covariance = np.empty((len(mean), len(mean)))
        for first in range(0, len(self._pairs[0]), _PAIRS_AT_ONCE):
            i, j = (index[first : first + _PAIRS_AT_ONCE] for index in self._pairs)
            recursion = self._pair_recursion(i, j) if first else self._first_pairs
            covariance[i, j] = covariance[j, i] = recursion.first_entry(n_steps) - mean[i] * mean[j]
        return covariance


class Propagator:
    """For a chain started at a point, with v ~ N(0, I). Equal eigenvalues are treated once."""

    def __init__(
        self, method: ConfiguredScheme, eigenvalues: Array, offsets: Array | None = None
    ) -> None:
        """`offsets` are the start's from the mean, along the eigenvectors."""
        self.curvatures, self.groups, self.counts = np.unique(
            eigenvalues, return_inverse=True, return_counts=True
        )
        # In units where L = 1 the maps are well scaled, whatever the target's units.
        top = self.curvatures[-1]
        scaled = method.in_units(float(top) ** -0.5)
        self._step = scaled.moments(self.curvatures / top)
        self.offsets = np.zeros(len(eigenvalues)) if offsets is None else offsets
        self.radii = np.sqrt(self.curvatures * np.bincount(self.groups, self.offsets**2))
        """The start's distance within each group of equal eigenvalues, in the target's sds."""
        self._scaled = scaled
        size = (int(np.sqrt(8 * self._step.mean.shape[-1] - 7)) - 1) // 2
        deviation = -np.eye(size)
        if method.friction:
            deviation[1, 1] = 0
        self._start = np.append(moments.upper(deviation), 1.0)
        self._mean = _Recursion(self._step.mean, self._start)
        self._pairs = np.triu_indices(len(self.curvatures) if self._step.pairs else 0)
        self._kept: list[tuple[Array, Array, _Recursion]] = []

    @cached_property
    def shares(self) -> Shares | None:
        """None for a start at the mean."""
        relative = self.curvatures / self.curvatures[-1]
        return Shares(self._scaled, relative) if self.radii.any() else None

    def mixture(self, n_steps: int | None) -> Mixture:
        centred = (self.curvatures, self.counts, self.bias(n_steps), self.spread(n_steps))
        if n_steps is None or self.shares is None:
            return Mixture(*centred)
        covariance = self.shares.covariance(n_steps)
        if covariance is not None:
            covariance *= np.outer(self.radii, self.radii)
        return DisplacedMixture(*centred, self.radii * self.shares.mean(n_steps), covariance)

    def _pair_recursions(self) -> Iterator[tuple[Array, Array, _Recursion]]:
        if self._kept or self._step.pairs is None:
            yield from self._kept
            return
        for first in range(0, len(self._pairs[0]), _PAIRS_AT_ONCE):
            i, j = (index[first : first + _PAIRS_AT_ONCE] for index in self._pairs)
            batch = (i, j, _Recursion(self._step.pairs(i, j), np.kron(self._start, self._start)))
            if len(self._pairs[0]) <= _PAIRS_AT_ONCE:
                self._kept.append(batch)
            yield batch

    @cached_property
    def fourth_moments_converge(self) -> bool:
        """By Cauchy–Schwarz, a pair converges if each of its two directions does."""
        if self._step.pairs is None:
            return True
        each = np.arange(len(self.curvatures))
        return bool(contracts(self._step.pairs(each, each)).all())

    def bias(self, n_steps: int | None) -> Array:
        """E δ for each distinct eigenvalue."""
        return self._mean.first_entry(n_steps)

    def biases(self, first: int, strides: list[int]) -> tuple[Array, Array]:
        """The steps `first` plus any sum of strides, and E δ at them as (eigenvalue, step)."""
        return self._mean.first_entries(first, strides)

    def spread(self, n_steps: int | None) -> Array | None:
        """Cov(δᵢ, δⱼ) between distinct eigenvalues; None if δ is not random."""
        if self._step.pairs is None or n_steps == 0:
            return None
        bias = self.bias(n_steps)
        spread = np.full((len(bias), len(bias)), np.inf)
        if n_steps is not None or self.fourth_moments_converge:
            with np.errstate(over="ignore", invalid="ignore"):
                for i, j, recursion in self._pair_recursions():
                    spread[i, j] = spread[j, i] = recursion.first_entry(n_steps) - bias[i] * bias[j]
        return spread
