"""The change of coordinates x = centre + S z. SSᵀ is the inverse mass matrix."""

from typing import NamedTuple

import numpy as np

from plmc_numba._simd.linking import Array


class Preconditioner(NamedTuple):
    """S is `factor`, a (d, d) matrix or a diagonal of shape (d,).

    With a diagonal there may also be orthonormal `axes` U, (d, r), and their `stretches` t, (r,).
    Then S = diag(factor)(I + U diag(t − 1) Uᵀ). Points and gradients are rows, of any shape.
    """

    centre: Array
    factor: Array
    axes: Array | None = None
    stretches: Array | None = None

    def _stretched(self, rows: Array, power: int) -> Array:
        if self.axes is None or self.stretches is None:
            return rows
        return rows + (rows @ self.axes * (self.stretches**power - 1)) @ self.axes.T

    def offsets(self, z: Array) -> Array:
        """S z, which is x − centre."""
        return z @ self.factor.T if self.factor.ndim == 2 else self._stretched(z, 1) * self.factor

    def whiten_offsets(self, offsets: Array) -> Array:
        if self.factor.ndim == 1:
            return self._stretched(offsets / self.factor, -1)
        rows = offsets.reshape(-1, len(self.factor))
        return np.linalg.solve(self.factor, rows.T).T.reshape(offsets.shape)

    def whiten(self, x: Array) -> Array:
        return self.whiten_offsets(x - self.centre)

    def whiten_gradients(self, g: Array) -> Array:
        """From ∇f in x to ∇f in z."""
        return g @ self.factor if self.factor.ndim == 2 else self._stretched(g * self.factor, 1)

    def restore_gradients(self, g: Array) -> Array:
        if self.factor.ndim == 1:
            return self._stretched(g, -1) / self.factor
        return g @ np.linalg.inv(self.factor)
