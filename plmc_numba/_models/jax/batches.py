"""A JAX function of one flat point, on the rows of a NumPy array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from plmc_numba._simd.linking import Array

# JAX compiles for each shape, so every call is padded to this many rows: the default chains.
ROWS = 32


def in_precision(dtype: Any) -> Any:
    """A context in which JAX's widest float is this one, for the calling thread alone."""
    import jax
    import jax.experimental

    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(bool(dtype == np.float64))


class InBatches:
    """It is jitted once for a fixed number of rows and one precision, and takes any number."""

    def __init__(self, function: Callable[[Any], Any], rows: int, dtype: Any) -> None:
        import jax

        self._jitted = jax.jit(jax.vmap(function))
        self._rows = rows
        self._dtype = dtype

    def __call__(self, points: Array) -> Array:
        # Under another setting, JAX would trace the function again.
        with in_precision(self._dtype):
            return self._on_rows(points)

    def _on_rows(self, points: Array) -> Array:
        if len(points) == self._rows:
            return np.array(self._jitted(points.astype(self._dtype)))
        # Repeating real rows keeps the padding where the function is defined.
        padded = np.resize(points, (-(-len(points) // self._rows) * self._rows, points.shape[1]))
        batches = padded.astype(self._dtype).reshape(-1, self._rows, points.shape[1])
        values = [self._jitted(batch) for batch in batches]
        return np.concatenate([np.asarray(each) for each in values])[: len(points)]
