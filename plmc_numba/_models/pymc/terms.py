"""A PyMC model's terms one by one, so that a fault can be traced to its variable."""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from plmc_numba._findings import Unevaluable
from plmc_numba._models.pymc.graph import FlatModel
from plmc_numba._models.pymc.interpreter import Interpreted
from plmc_numba._simd.linking import Array
from plmc_numba._targets.variables import Variable


class Terms:
    def __init__(self, model: FlatModel) -> None:
        def interpreted(graphs: dict[str, Any]) -> dict[str, Interpreted]:
            return {name: Interpreted([model.flat], graph) for name, graph in graphs.items()}

        self._terms = interpreted(model.terms())
        self._derived = interpreted(model.derived())
        # In building a term, PyMC may itself turn an index out of range into a valid slice.
        self._arguments = interpreted(model.arguments())
        self._point = np.nan_to_num(model.start, posinf=0, neginf=0)

    def check_indices(self) -> None:
        """Compiled code would read whatever lies beyond the array."""
        for functions in (self._derived, self._arguments, self._terms):
            for name, function in functions.items():
                function.check_indices(name, self._point)

    def has_shapes(self, variables: Iterable[Variable]) -> bool:
        """Whether the derived ones among these still do."""
        for each in variables:
            function = self._derived.get(each.name)
            with contextlib.suppress(Unevaluable):
                if function and function(self._point).shape != each.shape:
                    return False
        return True

    def not_finite(self, point: Array) -> list[str]:
        """The variables and potentials whose log density is not."""
        return [name for name, term in self._terms.items() if not np.isfinite(term(point)).all()]

    def never_finite(self, name: str, start: Array, others: Iterable[Array]) -> Array:
        """The indices of a term's entries that are finite at none of the points."""
        term = self._terms[name]
        never = ~np.isfinite(term(start))
        for point in others:
            if not never.any():
                break
            with contextlib.suppress(Unevaluable):
                never &= ~np.isfinite(term(point))
        return np.argwhere(np.atleast_1d(never))
