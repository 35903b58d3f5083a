"""A PyMC model's observed and constant data, as `pm.sample` puts them in its trace."""

import warnings
from typing import Any

import numpy as np

from plmc_numba._targets.variables import Datum, Variable, Variables, labelled


def with_data(variables: Variables, model: Any) -> Variables:
    """With copies of the data as they are now."""
    from pymc.backends.arviz import find_constants, find_observations

    # PyMC warns of an observation that is an expression, and leaves it out.
    with warnings.catch_warnings(action="ignore"):
        groups = {True: find_observations(model), False: find_constants(model)}
    data = []
    coords = dict(variables.coords)
    lengths = {
        dim: length
        for each in variables.each
        for dim, length in zip(each.dims, each.shape, strict=True)
    }
    for observed, group in groups.items():
        for name, given in group.items():
            values = np.array(given)
            # A sparse matrix has no place in a trace.
            if values.dtype == object:
                continue
            layout = _layout(Variable(name, values.shape, (), 0), model, lengths)
            dims = layout.each[0].dims
            lengths.update(zip(dims, values.shape, strict=True))
            coords.update(layout.coords)
            data.append(Datum(name, dims, values, observed))
    return variables._replace(coords=coords, data=tuple(data))


def _layout(variable: Variable, model: Any, lengths: dict[str, int]) -> Variables:
    """PyMC samples data that do not fit their dims, so those only lose their labels."""
    try:
        layout = labelled([variable], model.named_vars_to_dims, model.coords)
    except ValueError:
        return labelled([variable], {}, {})
    axes = zip(layout.each[0].dims, variable.shape, strict=True)
    fits = all(lengths.get(dim, length) == length for dim, length in axes)
    return layout if fits else labelled([variable], {}, {})
