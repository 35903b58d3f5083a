"""A model's own variables: their names, shapes and labels, and where their values lie.

A draw's quantities are its coordinates, followed by what the model derives from them. Each
variable is a stretch of that row, so one that needs no transform is not stored twice.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from plmc_numba._simd.linking import Array


class Variable(NamedTuple):
    name: str
    shape: tuple[int, ...]
    dims: tuple[str, ...]
    first: int
    """Its first column among the quantities."""
    dtype: str = "float64"

    @property
    def columns(self) -> range:
        return range(self.first, self.first + math.prod(self.shape))


class Datum(NamedTuple):
    """An array that the model was given."""

    name: str
    dims: tuple[str, ...]
    values: Array
    observed: bool


class Variables(NamedTuple):
    each: tuple[Variable, ...]
    coords: dict[str, Array]
    """The labels along some of the dims; the others count from 0."""
    data: tuple[Datum, ...] = ()
    deterministics: tuple[str, ...] = ()
    """The names of those that are only recorded, and are not parameters. Only the tuner asks."""

    def n_derived(self, dim: int) -> int:
        return max([dim, *(variable.columns.stop for variable in self.each)]) - dim

    def columns(self) -> list[int]:
        return [column for variable in self.each for column in variable.columns]

    def deterministic_columns(self) -> list[int]:
        recorded = (variable for variable in self.each if variable.name in self.deterministics)
        return [column for variable in recorded for column in variable.columns]

    def labels(self) -> list[str]:
        """One for each of `columns`, as in theta[Choate]."""
        labels = []
        for name, shape, dims, *_ in self.each:
            axes = [
                _texts(self.coords.get(dim, range(n))) for dim, n in zip(dims, shape, strict=True)
            ]
            entries = (", ".join(index) for index in itertools.product(*axes))
            labels += [f"{name}[{entry}]" for entry in entries] if shape else [name]
        return labels

    def values(self, quantities: Array) -> dict[str, Array]:
        """From (chain, draw, column) to each variable as (chain, draw, *shape)."""
        return {
            variable.name: quantities[:, :, variable.first : variable.columns.stop]
            .reshape(quantities.shape[:2] + variable.shape)
            .astype(variable.dtype, copy=False)
            for variable in self.each
        }


def _texts(labels: Any) -> list[str]:
    if isinstance(labels, np.ndarray) and labels.dtype.kind == "M":
        return np.datetime_as_string(labels, unit="auto").tolist()
    return [str(label) for label in labels]


def _as_array(labels: Iterable[Any]) -> Array:
    """Of numbers, times or text if NumPy makes it so, and otherwise of the objects themselves."""
    import pandas as pd

    labels = list(labels)
    index = pd.Index(labels, tupleize_cols=False)
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufmM":
        return index.to_numpy()
    # NetCDF cannot store the tuples of a MultiIndex, and PyMC cannot compare them.
    has_tuples = any(isinstance(label, tuple) for label in labels)
    if has_tuples or all(isinstance(label, str | int | float | np.number) for label in labels):
        return np.array([str(label) for label in index], dtype=str)
    return np.fromiter(labels, dtype=object)


def labelled(
    unlabelled: Iterable[Variable],
    dims: Mapping[str, Sequence[str | None] | str],
    coords: Mapping[str, Any],
) -> Variables:
    """With dims and coords as PyMC and ArviZ take them. Unnamed axes get ArviZ's default names."""
    each = []
    used = {}
    for variable in unlabelled:
        given = dims.get(variable.name, ())
        names = [given] if isinstance(given, str) else list(given)
        if len(names) > len(variable.shape):
            raise ValueError(
                f"{variable.name!a} has shape {variable.shape}, but the dims {names!a}"
            )
        names += [None] * (len(variable.shape) - len(names))
        axes = tuple(str(name or f"{variable.name}_dim_{n}") for n, name in enumerate(names))
        for axis, length in zip(axes, variable.shape, strict=True):
            if coords.get(axis) is not None and axis not in used:
                used[axis] = _as_array(coords[axis])
            if axis in used and len(used[axis]) != length:
                raise ValueError(
                    f"coords[{axis!a}] has {len(used[axis])} labels, but {variable.name!a} has "
                    f"{length} entries along it"
                )
        each.append(variable._replace(dims=axes))
    return Variables(tuple(each), used)
