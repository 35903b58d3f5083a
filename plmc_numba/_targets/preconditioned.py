"""A target in the coordinates z, where x = centre + factor·z."""

import numpy as np

from plmc_numba._engine.run import Oracle
from plmc_numba._simd.compiler import kernel
from plmc_numba._simd.linking import Array, Box, Closure, aligned_zeros, invoke, view
from plmc_numba._simd.product import multiply, pack_panels
from plmc_numba._targets.base import BaseTarget, gradient_closure


@kernel
def _scale(rows: Array, diagonal: Array, panels: Array, out: Array) -> None:
    """out = rows times the diagonal, or times the packed matrix if there is one."""
    if panels.size:
        multiply(rows, panels, out)
        return
    for i in range(len(rows)):
        for j in range(len(diagonal)):
            out[i, j] = rows[i, j] * diagonal[j]


@kernel
def _gradient(box: Box, points: Array, out: Array) -> None:
    """∇ of f(centre + Sz) is Sᵀ∇f."""
    inner, centre, diagonal, forward, backward, scratch = box.value
    if 2 * points.size > len(scratch):
        x, g = np.empty(points.shape), np.empty(points.shape)
    else:
        x, g = view(scratch, 0, points.shape), view(scratch, points.size, points.shape)
    _scale(points, diagonal, forward, x)
    for i in range(len(x)):
        for j in range(len(centre)):
            x[i, j] += centre[j]
    invoke(inner[0], (inner[1], x, g))
    _scale(g, diagonal, backward, out)


class Preconditioned(BaseTarget):
    """`factor` is a (d, d) matrix or a diagonal of shape (d,)."""

    def __init__(self, inner: BaseTarget, centre: Array, factor: Array) -> None:
        self.inner, self.centre, self.factor = inner, np.array(centre), np.array(factor)
        self.dim, dense = inner.dim, factor.ndim == 2
        self._diagonal = np.empty(0) if dense else self.factor
        self._forward = pack_panels(factor.T) if dense else np.empty((0, 0, 0))
        self._backward = pack_panels(factor) if dense else self._forward

    @property
    def L(self) -> None:
        return None

    def _oracle(self) -> Oracle:
        oracle = self.inner._oracle()

        def bind() -> Closure:
            inner, scratch = oracle.bind(), aligned_zeros((max(8192, 32 * self.dim),))
            maps = (self.centre, self._diagonal, self._forward, self._backward)
            return gradient_closure(_gradient, (inner.addresses, *maps, scratch), keep=inner)

        min_block = max(oracle.min_block, 4 if self.factor.ndim == 2 else 1)
        return oracle._replace(bind=bind, min_block=min_block)

    def whiten(self, x: Array) -> Array:
        offsets = x - self.centre
        dense = self.factor.ndim == 2
        return np.linalg.solve(self.factor, offsets.T).T if dense else offsets / self.factor

    def restore(self, draws: Array) -> None:
        """Turn (chain, draw, dim) from z into x in place, rounding each row the same way."""
        for chain in draws:
            for first in range(0, len(chain), 1024):
                rows = chain[first : first + 1024]
                _scale(rows.copy(), self._diagonal, self._forward, rows)
                rows += self.centre
