"""What all targets share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from plmc_numba import _checks, _labels
from plmc_numba._engine.run import Oracle
from plmc_numba._simd.callback import surfacing_errors
from plmc_numba._simd.compiler import kernel
from plmc_numba._simd.linking import MATRIX, Array, Closure, closure, invoke
from plmc_numba._targets.variables import Variables


def gradient_closure(function: Any, value: Any, **options: Any) -> Closure:
    """Bind function(box, points, out), which writes ∇f at each row of points."""
    return closure(function, value, (MATRIX, MATRIX), **options)


@kernel
def _evaluate(gradient: tuple[int, int], points: Array, out: Array) -> None:
    invoke(gradient[0], (gradient[1], points, out))


def evaluate(gradient: Closure, points: Array, width: int | None = None) -> Array:
    """`width` is for a function whose rows are not as long as the points."""
    out = np.empty(points.shape if width is None else (len(points), width))
    with surfacing_errors():
        _evaluate(gradient.addresses, np.ascontiguousarray(points), out)
    return out


class BaseTarget(ABC):
    """A density π ∝ exp(−f), known through ∇f."""

    dim: int
    names: tuple[str, ...] | None = None
    alpha: float | None = None
    """A lower bound on the curvature of f, if it has a known positive one."""

    _variables: Variables | None = None
    """A model's own variables, if they are not simply the coordinates."""

    @property
    @abstractmethod
    def L(self) -> float | None:
        """An upper bound on the curvature of f, if one is known."""

    @abstractmethod
    def _oracle(self) -> Oracle: ...

    @abstractmethod
    def _potential_oracle(self) -> Oracle:
        """Likewise for f, up to a constant, which it writes into one column."""

    def _oracle_with_potential(self) -> Oracle:
        of_gradient, of_f = self._oracle(), self._potential_oracle()
        return of_gradient._replace(
            serial=of_gradient.serial or of_f.serial, bind_potential=of_f.bind
        )

    def _start(self) -> Array:
        """Where chains start by default."""
        return np.zeros(self.dim)

    def _curvatures(self) -> Array | None:
        """Curvatures at which a step must be stable to be of any use."""
        return None if self.alpha is None else np.array([self.alpha])

    def _loose_curvature(self) -> float | None:
        """L, unless `_curvatures` is the better guide."""
        return self.L

    def _evaluator(self) -> Callable[[Array], Array]:
        """∇f on the rows of an array, unchecked, for one thread."""
        return partial(evaluate, self._oracle().bind())

    def _for_checks(self) -> Callable[[Array], Array]:
        """As `_evaluator`, but if possible without a trace in the user's own objects."""
        return self._evaluator()

    def _probe(self, point: Array) -> tuple[Array, Array]:
        """This point or another from the last run, with the gradient there."""
        return point.copy(), self._for_checks()(point[None])[0]

    def _derive(self, points: Array, threads: int) -> Array:
        """For each row, the values of `_variables` that are not among its coordinates."""
        return np.empty((len(points), 0))

    def _check_before(self, starts: Array) -> list[str]:
        """Complaints about the gradient, before a run from the rows of `starts`."""
        return []

    def _check_after(self, points: Array, seconds: float) -> list[str]:
        """Complaints about the gradient at a run's draws, found in about this time."""
        return []

    def _hint(self) -> str:
        """What to add to the message if the search for a mode or a step fails."""
        return ""

    def grad(self, x: Any) -> Array:
        """∇f at a point of shape (dim,), or at each row of an (m, dim) array."""
        points = _checks.finite_array("x", x, (1, 2))
        if points.shape[-1] != self.dim:
            raise ValueError(f"x must have {self.dim} columns, not shape {points.shape}")
        _labels.warn_if_reordered({"x": _labels.coordinates(x), "the target": self.names})
        return self._evaluator()(np.atleast_2d(points)).reshape(points.shape)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim={self.dim})"


def check_target(target: Any) -> BaseTarget:
    if not isinstance(target, BaseTarget):
        raise TypeError(
            f"target must be a plmc_numba target, not {type(target).__name__}; "
            "wrap a gradient function in Target(grad, dim)"
        )
    return target


def check_names(names: Any, dim: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, str) or len(names) != dim:
        raise ValueError(f"names must be a sequence of {dim} strings")
    return tuple(str(name) for name in names)


def frozen(array: Array) -> Array:
    """A read-only copy for a public attribute, since edits would not reach the kernels."""
    copy = np.array(array)
    copy.flags.writeable = False
    return copy
