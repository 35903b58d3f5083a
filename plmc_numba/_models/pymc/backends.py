"""The ways to evaluate a PyMC model's density, and the choice between them.

Each rounds differently, so the choice rests on the graph alone, and a result records it.
"""

import importlib.util
from functools import cached_property
from typing import Any, Protocol

from plmc_numba._engine.run import Oracle
from plmc_numba._models.pymc import batches
from plmc_numba._models.pymc.graph import FlatModel, compiled, operations
from plmc_numba._models.pymc.jax import InJax, NotForJax
from plmc_numba._models.pymc.numba import InNumba
from plmc_numba._simd.linking import Array

# One chain at a time with Numba; several at once with Numba; all at once with JAX.
ROWS = "rows"
BATCHES = "batches"
JAX = "jax"
_REQUESTS = ("auto", "numba", "jax")


class OnRows(Protocol):
    def oracle(self) -> Oracle: ...

    def on_rows(self, points: Array) -> Array: ...


def _has_jax() -> bool:
    return importlib.util.find_spec("jax") is not None


def check_backend(request: Any) -> None:
    if not (isinstance(request, str) and request in _REQUESTS):
        raise ValueError(f"backend must be 'auto', 'numba' or 'jax', not {request!r}")
    if request == JAX and not _has_jax():
        raise ImportError("backend='jax' needs JAX: install this package's jax extra")


class Functions:
    """The gradient and the potential by each backend, compiled when they are first needed."""

    def __init__(self, model: FlatModel, request: str) -> None:
        self._model = model
        self._request = request
        self.gradient_graph = model.gradient()
        self._in_jax: dict[str, InJax] = {}

    @property
    def for_fixed_steps(self) -> str:
        return JAX if self._request == JAX else ROWS

    def for_tuning(self) -> str:
        if self._request == JAX or (self._request == "auto" and self._gains_from_jax):
            return JAX
        return BATCHES if self._gains_from_batches else ROWS

    @cached_property
    def _gains_from_jax(self) -> bool:
        """Numba's `scan` allocates at each turn, where JAX's takes all chains as one vector."""
        from pytensor.scan.op import Scan

        has_scan = any(isinstance(op, Scan) for op in operations(self.gradient_graph))
        if not (has_scan and _has_jax()):
            return False
        try:
            self.gradient(JAX)
            self.potential(JAX)
        except NotForJax:
            return False
        return True

    @cached_property
    def _gains_from_batches(self) -> bool:
        if not batches.is_worth_it(self._model.flat, self.gradient_graph):
            return False
        return not self._gradient_by_batches.oracle().serial

    @cached_property
    def _potential_graph(self) -> Any:
        return self._model.potential()[None]

    @cached_property
    def _gradient_by_rows(self) -> InNumba:
        return InNumba(compiled(self._model.flat, self.gradient_graph), len(self._model.start))

    @cached_property
    def _gradient_by_batches(self) -> InNumba:
        points, graph = batches.on_a_batch(self._model.flat, self.gradient_graph)
        return InNumba(compiled(points, graph), len(self._model.start))

    @cached_property
    def potential_by_rows(self) -> InNumba:
        return InNumba(compiled(self._model.flat, self._potential_graph), 1)

    def forget_the_data(self) -> None:
        """JAX compiles them in."""
        self._in_jax = {}

    def _by_jax(self, name: str, graph: Any) -> InJax:
        if not _has_jax():
            raise ImportError("this run began with JAX, and needs it: install the jax extra")
        if name not in self._in_jax:
            self._in_jax[name] = InJax(self._model.flat, graph, self._model.start)
        return self._in_jax[name]

    def gradient(self, backend: str) -> OnRows:
        if backend == JAX:
            return self._by_jax("gradient", self.gradient_graph)
        return self._gradient_by_batches if backend == BATCHES else self._gradient_by_rows

    def potential(self, backend: str) -> OnRows:
        if backend == JAX:
            return self._by_jax("potential", self._potential_graph)
        return self.potential_by_rows
