"""Argument checks. Each returns the value in the form that the kernels take."""

import math
import numbers
from typing import Any

import numpy as np

from plmc_numba import _memory


def positive(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {type(value).__name__}")
    if not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return float(value)


def integer(name: str, value: Any, least: int = 1, most: float = 2**62) -> int:
    """Whole floats such as 1e6 count as integers."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    number: Any = value
    if not least <= number < math.inf or number != int(number):
        raise ValueError(f"{name} must be an integer of at least {least}, not {value}")
    if number > most:
        raise ValueError(f"{name} must be at most {most:.3g}, not {value}")
    return int(number)


def _check_table(name: str, table: Any) -> None:
    """Name the column and the row of what a pandas object has in place of a number."""
    for label, column in table.items() if hasattr(table, "columns") else [(None, table)]:
        where = name if label is None else f"column {label!r} of {name}"
        if (missing := column.isna().to_numpy()).any():
            raise ValueError(
                f"{name} must be finite, but {where} has a missing value in row "
                f"{column.index[missing.argmax()]}: drop or fill such rows"
            )
        if column.dtype.kind not in "biufc":
            try:
                np.array(column, dtype=np.float64)
            except (TypeError, ValueError) as error:
                raise type(error)(f"{where} must hold real numbers: {error}") from None


def finite_array(name: str, value: Any, ndims: tuple[int, ...], copies: int = 2) -> np.ndarray:
    """A private, contiguous float64 copy. A sparse one must fit in memory `copies` times over."""
    if hasattr(value, "toarray"):
        advice = "it is stored as a dense array, so use fewer columns, or write a Target"
        fits_in_memory(f"the sparse {name}", copies * math.prod(value.shape), advice)
        value = value.toarray()
    elif hasattr(value, "isna") and hasattr(value, "iloc"):
        _check_table(name, value)
    try:
        if np.iscomplexobj(value) or np.ma.is_masked(value):
            raise TypeError("it has complex or masked entries")
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name} must be an array of real numbers: {error}") from None
    if array.ndim not in ndims or array.size == 0:
        wanted = " or ".join(f"{n}-D" for n in ndims)
        raise ValueError(f"{name} must be a non-empty {wanted} array, not of shape {array.shape}")
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f"{name} must be finite, but has NaN or infinity at index {place}")
    return array


def positive_definite(name: str, value: Any) -> np.ndarray:
    """A symmetric positive definite matrix, or its diagonal as a 1-D array."""
    matrix = np.atleast_1d(finite_array(name, value, (0, 1, 2)))
    if matrix.ndim == 2 and matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square, not of shape {matrix.shape}")
    diagonal = matrix if matrix.ndim == 1 else np.diag(matrix)
    if diagonal.min() <= 0:
        raise ValueError(f"{name} must be positive definite, but its diagonal has {diagonal.min()}")
    if matrix.ndim == 1:
        return matrix
    correlation = matrix / np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    if np.abs(correlation - correlation.T).max() > 1e-5:
        raise ValueError(f"{name} must be symmetric")
    if np.linalg.eigvalsh(correlation)[0] <= len(matrix) * np.finfo(float).eps:
        raise ValueError(f"{name} must be positive definite, but is singular or indefinite")
    return (matrix + matrix.T) / 2


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        message = f"rng must be None, a non-negative integer or a numpy Generator: {error}"
        raise type(error)(message) from None


def fits_in_memory(what: str, n_floats: float, advice: str) -> None:
    needed = 8 * n_floats
    if needed > 2**26 and needed > (available := _memory.available()):
        raise ValueError(
            f"{what} would need {needed / 1e9:.3g} GB of memory and {available / 1e9:.3g} GB "
            f"is available: {advice}"
        )
