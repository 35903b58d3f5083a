"""Which of a JAX model's variables are its parameters, and which are only recorded."""

from collections.abc import Callable, Collection

import numpy as np

from plmc_numba._simd.linking import Array
from plmc_numba._targets.variables import Variable

_SEVERAL_OR_NONE = -1


def _sole_sources(derive: Callable[[Array], Array], start: Array) -> Array:
    """For each derived value, the one coordinate that moves it.

    Each bit of a coordinate's index splits the coordinates in two. A value with one source moves
    with exactly one half of every split, and those halves spell the index.
    """
    dim = len(start)
    powers = 2 ** np.arange(dim.bit_length())
    has_bit = (np.arange(dim) & powers[:, None]) > 0
    # Unequal moves cannot cancel in a difference.
    moves = np.random.default_rng(0).uniform(0.1, 0.5, (2, dim)) * (1 + np.abs(start) / 1000)
    halves = np.vstack([np.zeros(dim), has_bit, ~has_bit])
    values = derive(start + moves[0] + halves * moves[1])
    with_bit, without_bit = np.split(values[1:] != values[0], 2)
    return np.where((with_bit != without_bit).all(axis=0), powers @ with_bit, _SEVERAL_OR_NONE)


def deterministics(
    variables: Collection[Variable],
    leaves: Collection[Variable],
    derive: Callable[[Array], Array],
    start: Array,
) -> tuple[str, ...]:
    """The names of the variables that are not parameters.

    A parameter is a leaf of the start, or has the name of one, as in NumPyro. Or it transforms,
    entry by entry, coordinates that no such variable shows, as a scale does its logarithm.
    """
    dim = len(start)
    names = {leaf.name for leaf in leaves}
    others = [each for each in variables if each.first >= dim and each.name not in names]
    shown = [each for each in variables if each not in others]
    hidden = {
        column
        for leaf in leaves
        if not any(each.name == leaf.name or each.first == leaf.first for each in shown)
        for column in leaf.columns
    }
    if not (hidden and others):
        return tuple(each.name for each in others)
    sources = _sole_sources(derive, start)

    def is_parameter(variable: Variable) -> bool:
        own = sources[variable.first - dim : variable.columns.stop - dim].tolist()
        return variable.dtype == "float64" and len(hidden.intersection(own)) == len(own)

    return tuple(each.name for each in others if not is_parameter(each))
