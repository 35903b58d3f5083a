"""A target in the coordinates z, where x = centre + S z."""

from typing import Any, NamedTuple

import numpy as np

from plmc_numba._engine.run import Oracle
from plmc_numba._simd.compiler import inline, kernel
from plmc_numba._simd.linking import Array, Box, Closure, aligned_zeros, invoke, view
from plmc_numba._simd.product import FULL, form_of, multiply, pack_panels
from plmc_numba._targets.base import BaseTarget, gradient_closure

_NO_PANELS = np.empty((0, 0, 0))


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


@kernel
def _scale(rows: Array, diagonal: Array, matrix: tuple[Array, int], out: Array) -> None:
    """out = rows times the diagonal, or times the packed matrix if there is one."""
    panels, form = matrix
    if panels.size:
        multiply(rows, panels, out, form)
        return
    for i in range(len(rows)):
        for j in range(len(diagonal)):
            out[i, j] = rows[i, j] * diagonal[j]


@kernel
def _stretch(rows: Array, onto: Array, back: Array, out: Array) -> None:
    """out = rows (I + U diag(t − 1) Uᵀ), from the packed U and diag(t − 1) Uᵀ."""
    along = np.empty((len(rows), back.shape[1]))
    multiply(rows, onto, along, FULL)
    multiply(along, back, out, FULL)
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            out[i, j] += rows[i, j]


@inline
def _restored(box: Box, points: Array, x: Array, spare: Array) -> None:
    _, centre, diagonal, forward, _, onto, back, _ = box.value
    if onto.size:
        _stretch(points, onto, back, spare)
    _scale(spare if onto.size else points, diagonal, forward, x)
    for i in range(len(x)):
        for j in range(len(centre)):
            x[i, j] += centre[j]


@inline
def _work_space(scratch: Array, points: Array) -> tuple[Array, Array]:
    if 2 * points.size > len(scratch):
        return np.empty(points.shape), np.empty(points.shape)
    return view(scratch, 0, points.shape), view(scratch, points.size, points.shape)


@kernel
def _gradient(box: Box, points: Array, out: Array) -> None:
    """∇ of f(centre + Sz) is Sᵀ∇f."""
    inner, _, diagonal, _, backward, onto, back, scratch = box.value
    x, g = _work_space(scratch, points)
    _restored(box, points, x, g)
    invoke(inner[0], (inner[1], x, g))
    _scale(g, diagonal, backward, x if onto.size else out)
    if onto.size:
        _stretch(x, onto, back, out)


@kernel
def _potential(box: Box, points: Array, out: Array) -> None:
    inner, (x, spare) = box.value[0], _work_space(box.value[-1], points)
    _restored(box, points, x, spare)
    invoke(inner[0], (inner[1], x, out))


class Preconditioned(BaseTarget):
    def __init__(self, inner: BaseTarget, by: Preconditioner) -> None:
        self.inner, self.dim = inner, inner.dim
        self.by = by = by._replace(centre=np.array(by.centre), factor=np.array(by.factor))
        dense = by.factor.ndim == 2
        self._diagonal = np.empty(0) if dense else by.factor
        self._forward, self._backward = (
            (pack_panels(matrix), form_of(matrix)) if dense else (_NO_PANELS, FULL)
            for matrix in (by.factor.T, by.factor)
        )
        self._low_rank = (_NO_PANELS, _NO_PANELS)
        if by.axes is not None and by.stretches is not None:
            self._low_rank = pack_panels(by.axes), pack_panels((by.axes * (by.stretches - 1)).T)

    @property
    def L(self) -> None:
        return None

    def _oracle(self) -> Oracle:
        return self._wrapped(_gradient, self.inner._oracle())

    def _potential_oracle(self) -> Oracle:
        return self._wrapped(_potential, self.inner._potential_oracle())

    def _wrapped(self, function: Any, oracle: Oracle) -> Oracle:
        def bind() -> Closure:
            inner, scratch = oracle.bind(), aligned_zeros((max(8192, 32 * self.dim),))
            maps = (self.by.centre, self._diagonal, self._forward, self._backward, *self._low_rank)
            return gradient_closure(function, (inner.addresses, *maps, scratch), keep=inner)

        has_products = self._forward[0].size or self._low_rank[0].size
        return oracle._replace(
            bind=bind, min_block=max(oracle.min_block, 16 if has_products else 1)
        )

    def restore(self, draws: Array) -> None:
        """Turn (chain, draw, dim) from z into x in place, rounding each row the same way."""
        for chain in draws:
            for first in range(0, len(chain), 1024):
                rows = chain[first : first + 1024]
                z = rows.copy()
                if self._low_rank[0].size:
                    _stretch(rows, *self._low_rank, z)
                _scale(z, self._diagonal, self._forward, rows)
                rows += self.by.centre
