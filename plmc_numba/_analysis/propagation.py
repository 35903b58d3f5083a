"""The moments of δⱼ = λⱼ Var(xⱼ | random times) − 1, after n steps or at stationarity."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from plmc_numba._schemes import moments
from plmc_numba._schemes.method import Method
from plmc_numba._schemes.stability import contracts
from plmc_numba._simd.linking import Array

_PAIRS_AT_ONCE = 2048


class _Recursion:
    """y ↦ y + change·y on a batch of vectors whose last entry is 1."""

    def __init__(self, change: Array, start: Array) -> None:
        self._doublings, self._start = [change], start[:, None]

    def first_entry(self, n_steps: int | None) -> Array:
        if n_steps is None:
            change = self._doublings[0]
            return -np.linalg.solve(change[:, :-1, :-1], change[:, :-1, -1:])[:, 0, 0]
        return self._advanced(self._start, n_steps)[:, 0, 0]

    def _advanced(self, columns: Array, n_steps: int) -> Array:
        state = np.broadcast_to(columns, (len(self._doublings[0]), *columns.shape))
        for bit in range(n_steps.bit_length()):
            if bit == len(self._doublings):
                self._doublings.append(moments.compose(self._doublings[-1], self._doublings[-1]))
            if n_steps >> bit & 1:
                state = state + self._doublings[bit] @ state
        return state

    def first_entries(self, first: int, strides: list[int]) -> tuple[Array, Array]:
        states, steps = self._advanced(self._start, first), np.array([first])
        for stride in strides:
            later = self._advanced(np.eye(len(self._start)), stride) @ states
            states, steps = (
                np.concatenate([states, later], axis=2),
                np.append(steps, steps + stride),
            )
        steps, order = np.unique(steps, return_index=True)
        return steps, states[:, 0, order]

    def settles(self) -> bool:
        return bool(contracts(self._doublings[0]).all())


class Propagator:
    """For a chain started at the mode with v ~ N(0, I). Equal eigenvalues are treated once."""

    def __init__(self, method: Method, eigenvalues: Array) -> None:
        assert method.scheme._moments is not None
        self.curvatures, self.groups, self.counts = np.unique(
            eigenvalues, return_inverse=True, return_counts=True
        )
        # In units where L = 1 the maps are well scaled, whatever the target's units.
        top = self.curvatures[-1]
        rate = np.sqrt(top) if method.friction else top
        self._step = method.scheme._moments(
            self.curvatures / top, method.step_size * rate, method.friction / rate, method.k
        )
        size = (int(np.sqrt(8 * self._step.mean.shape[-1] - 7)) - 1) // 2
        deviation = -np.eye(size)
        if method.friction:
            deviation[1, 1] = 0
        self._start = np.append(moments.upper(deviation), 1.0)
        self._mean = _Recursion(self._step.mean, self._start)
        self._pairs = np.triu_indices(len(self.curvatures) if self._step.pairs else 0)
        self._kept: list[tuple[Array, Array, _Recursion]] = []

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
    def fourth_moments_settle(self) -> bool:
        """By Cauchy–Schwarz, a pair settles if each of its two directions does."""
        if self._step.pairs is None:
            return True
        each = np.arange(len(self.curvatures))
        return _Recursion(self._step.pairs(each, each), self._start).settles()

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
        if n_steps is not None or self.fourth_moments_settle:
            with np.errstate(over="ignore", invalid="ignore"):
                for i, j, recursion in self._pair_recursions():
                    spread[i, j] = spread[j, i] = recursion.first_entry(n_steps) - bias[i] * bias[j]
        return spread
