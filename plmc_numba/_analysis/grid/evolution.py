"""Powers of a step's matrix: the law after n steps, and its limit."""

from functools import cached_property

import numpy as np

from plmc_numba._analysis.grid.operator import Operator, Resolvent
from plmc_numba._simd.linking import Array

_MAX_ITERATIONS = 30
# A transient that grows by this factor shows a mode of the matrix that the chain does not have.
_MOST_GROWTH = 30
# After so many relaxation times, a mode that is left is too slow to be told from the limit.
_FORGOTTEN = 1e13


class Evolution:
    """Laws have shape (node, mode). The chain starts at node 0 with v ~ N(v_mean, 1)."""

    def __init__(
        self, operator: Operator, guess: Array | None, rate: float, order: int, v_mean: float
    ) -> None:
        """`guess` is near the limit's masses, or None if the grid is too narrow to hold the limit.

        The first `order` steps are taken one by one, which smooths the start. Later laws come
        from as many rational Krylov vectors, which are most accurate for modes that lose about
        the share `rate` or less in a step.
        """
        self.operator = operator
        self._guess = guess
        self._rate = rate
        self._order = order
        grid = operator.grid
        self._early = [np.zeros((len(grid.x), grid.n_modes))]
        # E hₙ(v) = v_meanⁿ/√n!
        ratios = v_mean / np.sqrt(np.arange(1, grid.n_modes))
        self._early[0][-grid.first] = np.cumprod(np.append(1.0, ratios))

    @cached_property
    def limit(self) -> Array:
        """By inverse iteration, since a little mass leaks from the ends of the grid."""
        law = np.zeros(self._early[0].shape)
        if self._guess is None:
            return law
        law[:, 0] = self._guess / self._guess.sum()
        solve = self.operator.resolvent(1e-9 * self._rate)
        for _ in range(_MAX_ITERATIONS):
            before = law
            law = solve(self.operator.tested(law))
            law /= law[:, 0].sum()
            if not np.abs(law - before).sum() > 1e-12:
                break
        return law

    def _plainly(self, n_steps: int) -> Array:
        while len(self._early) <= n_steps:
            self._early.append(self.operator.step(self._early[-1]))
        return self._early[n_steps]

    @cached_property
    def _resolvent(self) -> Resolvent:
        return self.operator.resolvent(self._rate)

    @cached_property
    def _modes(self) -> tuple[Array, Array]:
        modes = self._decaying_modes(self._plainly(self._order))
        # A search keeps many laws, and this is their largest matrix.
        del self._resolvent
        return modes

    def _decaying_modes(self, start: Array) -> tuple[Array, Array]:
        """The transient from `start` as a sum of modes: their masses, and each one's log factor."""
        solve = self._resolvent
        start = start - start[:, 0].sum() * self.limit
        order = min(self._order, start.size - 1)
        basis = np.zeros((order + 1, start.size))
        projected = np.zeros((order + 1, order))
        length = np.linalg.norm(start) + 1e-300
        basis[0] = start.ravel() / length
        for j in range(order):
            image = solve(self.operator.tested(basis[j].reshape(start.shape))).ravel()
            for _ in range(2):
                overlaps = basis[: j + 1] @ image
                image -= overlaps @ basis[: j + 1]
                projected[: j + 1, j] += overlaps
            projected[j + 1, j] = np.linalg.norm(image) + 1e-300
            basis[j + 1] = image / projected[j + 1, j]
        inverses, vectors = np.linalg.eig(projected[:order] + 0j)
        amounts = length * np.linalg.lstsq(vectors, np.eye(order)[0])[0]
        change = self._rate - 1 / inverses
        # NumPy's complex log1p loses the digits of a small argument.
        decay = np.log1p(2 * change.real + np.abs(change) ** 2) / 2
        masses = basis[:order, :: start.shape[1]].T @ (vectors * amounts)
        return masses, decay + 1j * np.angle(1 + change)

    @cached_property
    def _is_stable(self) -> bool:
        laws = (self._plainly(n) for n in range(self._order // 3, self._order + 1))
        gaps = [np.abs(law - law[:, 0].sum() * self.limit).sum() for law in laws]
        return bool(gaps[-1] < _MOST_GROWTH * max(min(gaps), 1e-10))

    def summed_squares(self, change: Array, functions: Array) -> Array:
        """Σₙ yₙyₙᵀ, with yₙ the functions' means under a change of the law, n steps after it."""
        change = change - change[:, 0].sum() * self.limit
        early = []
        for _ in range(self._order // 2):
            early.append(change[:, 0] @ functions)
            change = self.operator.step(change)
        masses, logs = self._decaying_modes(change)
        # The limit itself is left over from rounding, and does not decay.
        decays = logs.real < -1e-6 * self._rate
        means = functions.T @ masses[:, decays]
        geometric = -1 / np.expm1(np.add.outer(logs[decays], logs[decays].conj()))
        return np.transpose(early) @ early + (means @ geometric @ means.conj().T).real

    def masses(self, n_steps: int | None) -> Array:
        """The position's law; its limit for None. NaN if the matrix is unstable."""
        if n_steps is None:
            return self.limit[:, 0]
        if n_steps <= self._order:
            return self._plainly(n_steps)[:, 0]
        if not self._is_stable:
            return np.full(len(self.limit), np.nan)
        remaining = self._plainly(self._order)[:, 0].sum() * self.limit[:, 0]
        if n_steps * self._rate > _FORGOTTEN:
            return remaining
        masses, logs = self._modes
        exponents = float(n_steps - self._order) * logs
        # No mode of a Markov chain grows; one that seems to is an artefact of the projection.
        kept = (exponents.real < 0.1) & (exponents.real > -100)
        transient = (masses[:, kept] @ np.exp(exponents[kept])).real
        return remaining + transient
