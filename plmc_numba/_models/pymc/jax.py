"""A graph of one flat point, compiled with JAX to run on all chains at once, in float64.

JAX's precision is the whole process's, and importing PyTensor's JAX code sets it. Here it is set
for the calling thread alone, and the user's own JAX code keeps the precision that it had.
"""

import contextlib
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from plmc_numba._engine.run import Oracle
from plmc_numba._models.jax.batches import ROWS, InBatches, in_precision
from plmc_numba._models.pymc.float64 import in_float64
from plmc_numba._models.pymc.graph import data_of
from plmc_numba._simd.callback import python_closure
from plmc_numba._simd.linking import Array

_SETTING = "jax_enable_x64"
_converting = threading.local()
# An Op with no rule or one that needs a missing library, or a shape that depends on the point.
_CANNOT_CONVERT = (NotImplementedError, ImportError, TypeError, ValueError, IndexError)


class NotForJax(ValueError):
    pass


def _import_without_the_switch() -> None:
    """The switch is put off until other code first converts a graph, which relies on it."""
    import jax
    from pytensor.graph.fg import FunctionGraph

    if "pytensor.link.jax.dispatch.basic" in sys.modules:
        return
    users = jax.config.values[_SETTING]
    from pytensor.link.jax.dispatch import jax_funcify

    pytensors = jax.config.values[_SETTING]
    jax.config.update(_SETTING, users)
    convert = jax_funcify.dispatch(FunctionGraph)

    @jax_funcify.register(FunctionGraph)
    def convert_after_the_switch(*arguments: Any, **options: Any) -> Any:
        if not getattr(_converting, "is_ours", False):
            jax.config.update(_SETTING, pytensors)
            jax_funcify.register(FunctionGraph, convert)
        return convert(*arguments, **options)


@contextlib.contextmanager
def _our_conversion() -> Iterator[None]:
    _import_without_the_switch()
    _converting.is_ours = True
    try:
        with in_precision(np.float64), in_float64(), warnings.catch_warnings():
            # They concern shapes and indices, which have been checked already.
            warnings.filterwarnings("ignore", "Skipping .* Op")
            yield
    finally:
        _converting.is_ours = False


def _converted(flat: Any, graph: Any) -> Any:
    import pytensor.tensor as pt
    from pytensor.compile import JAX
    from pytensor.graph import FunctionGraph, clone_replace
    from pytensor.link.jax.dispatch import jax_funcify

    # JAX needs to know every shape as it compiles, and the data may set some.
    values = {each: each.get_value() for each in data_of([graph])}
    constants = {each: pt.constant(value) for each, value in values.items()}
    frozen = FunctionGraph([flat], [clone_replace(graph, constants)], clone=True)
    # In older PyTensor, converting a `scan` rewrites its body in place, and that body is the
    # user's model's. Newer releases never do, and warn of the option.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*clone_inner_graphs", FutureWarning)
        frozen = frozen.clone(clone_inner_graphs=True)
    JAX.including("local_check_parameter_to_ninf_switch").optimizer.rewrite(frozen)
    function = jax_funcify(frozen)
    return lambda point: function(point)[0]


class InJax:
    """It is compiled at once, with the data as it is now."""

    def __init__(self, flat: Any, graph: Any, start: Array) -> None:
        try:
            with _our_conversion():
                self._batches = InBatches(_converted(flat, graph), ROWS, np.float64)
                self._width = self._batches(start[None]).shape[1]
        except _CANNOT_CONVERT as error:
            reason = str(error).partition("\n")[0]
            raise NotForJax(
                f"JAX cannot compute this model ({reason}): use backend='numba'"
            ) from error
        self._dim = len(start)

    def on_rows(self, points: Array) -> Array:
        return self._batches(points)

    def _write(self, points: Array, out: Array) -> None:
        out[...] = self.on_rows(points)

    def oracle(self) -> Oracle:
        return Oracle(lambda: python_closure(self._write, self._dim, self._width), serial=True)
