"""A graph of one flat point, compiled with Numba to run on the rows of an array without the GIL."""

from collections.abc import Callable
from typing import Any

import numpy as np

from plmc_numba._engine.blas import one_blas_thread, thread_pool
from plmc_numba._engine.run import Oracle
from plmc_numba._models.pymc.graph import Compiled, without_advice
from plmc_numba._simd.compiler import uncached
from plmc_numba._simd.linking import Array, Box, Closure, view
from plmc_numba._targets.density import evaluate, gradient_closure
from plmc_numba._targets.user.compiled import pack_uncached

# Below this many rows, starting a thread costs more than it saves.
_ROWS_PER_THREAD = 1000
_NEW_SHAPES = "the shapes of the model's variables have changed"


def _row_by_row(function: Any) -> Callable[[Box, Array, Array], None]:
    def loop(box: Box, points: Array, out: Array) -> None:
        data, x = box.value
        for i in range(len(points)):
            for j in range(len(x)):
                x[j] = points[i, j]
            values = function(x, *data)[0]
            row = view(out, i * out.shape[1], out.shape[1:])
            if len(values) != len(row):
                raise ValueError(_NEW_SHAPES)
            for j in range(len(row)):
                row[j] = values[j]

    return loop


def _batch_by_batch(function: Any) -> Callable[[Box, Array, Array], None]:
    def loop(box: Box, points: Array, out: Array) -> None:
        data, batch = box.value
        for first in range(0, len(points), len(batch)):
            count = min(len(batch), len(points) - first)
            # Repeating a real row keeps the padding where the model is defined.
            for i in range(len(batch)):
                for j in range(batch.shape[1]):
                    batch[i, j] = points[first + min(i, count - 1), j]
            values = function(batch, *data)[0]
            if values.shape != (len(batch), out.shape[1]):
                raise ValueError(_NEW_SHAPES)
            for i in range(count):
                for j in range(out.shape[1]):
                    out[first + i, j] = values[i, j]

    return loop


class InNumba:
    """`compiled` takes one point, or a fixed number of them as rows."""

    def __init__(self, compiled: Compiled, width: int) -> None:
        self._data = compiled.data
        self._serial = compiled.calls_python
        self._shape = compiled.shape
        self._width = width
        # BLAS rounds a row by its place in a batch, so the threads must not decide that place.
        self._block = self._shape[0] if len(self._shape) == 2 else None
        self._loop = uncached((_batch_by_batch if self._block else _row_by_row)(compiled.function))

    def oracle(self) -> Oracle:
        return Oracle(self.bind, serial=self._serial, may_use_blas=True, block=self._block)

    def bind(self, earlier: dict[Any, Array] | None = None) -> Closure:
        """For one thread, with the data as it is now, or as it was `earlier`."""
        data = tuple((earlier or {}).get(each, each.get_value(borrow=True)) for each in self._data)
        with without_advice():
            return gradient_closure(self._loop, (data, np.zeros(self._shape)), packer=pack_uncached)

    def on_rows(
        self, points: Array, threads: int = 1, earlier: dict[Any, Array] | None = None
    ) -> Array:
        threads = 1 if self._serial else threads
        parts = np.array_split(points, max(1, min(threads, len(points) // _ROWS_PER_THREAD)))
        closures = [self.bind(earlier) for _ in parts]
        with one_blas_thread(), thread_pool(len(parts)) as pool:
            each = pool.map if len(parts) > 1 else map
            return np.concatenate(list(each(evaluate, closures, parts, [self._width] * len(parts))))
