"""Formulaic's functions that make many columns of one, each checking the limits first."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from reproduce.regression.datafile import limits


def _of_a_polynomial(given: dict[str, Any]) -> Any:
    return given["degree"]


def _of_a_spline(given: dict[str, Any]) -> Any:
    """The least that it can be. The cubic splines have no `degree`, and may lose a column."""
    n_knots = 0 if given["knots"] is None else np.size(given["knots"])
    return max(given["df"] or 0, n_knots + given.get("degree", 0))


def _of_a_hash(given: dict[str, Any]) -> Any:
    return given["levels"] - 1


def _checked(function: Callable[..., Any], width: Callable[[dict[str, Any]], Any]) -> Any:
    signature = inspect.signature(function)

    # `wraps` keeps the mark by which formulaic knows to pass a function its state.
    @wraps(function)
    def checked(*arguments: Any, **options: Any) -> Any:
        own = {name: value for name, value in options.items() if not name.startswith("_")}
        given = signature.bind(*arguments, **own)
        given.apply_defaults()
        data = given.args[0]
        columns = list(data.values()) if isinstance(data, dict) else [data]
        limits.check_shape(len(columns[0]), len(columns) * width(given.arguments))
        return function(*arguments, **options)

    return checked


_WIDTHS = {"poly": _of_a_polynomial, "hashed": _of_a_hash}
_WIDTHS |= dict.fromkeys(("bs", "cr", "cs", "cc"), _of_a_spline)
BASES = {name: _checked(TRANSFORMS[name], width) for name, width in _WIDTHS.items()}
