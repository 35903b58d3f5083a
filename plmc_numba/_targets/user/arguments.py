"""A compiled gradient's `args`: their form for Numba, and whether threads can share them."""

import copy
import zlib
from collections.abc import Callable, Iterator, Mapping, MutableSequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from plmc_numba._findings import Unevaluable, users_code
from plmc_numba._simd.linking import Array

# Arrays up to this size are simply copied for each thread, if the gradient writes to any.
_SMALL_BYTES = 2**20


def for_numba(args: tuple[Any, ...]) -> tuple[Any, ...]:
    """Lists and tables as arrays of what they hold now."""
    return tuple(
        np.ascontiguousarray(each) if isinstance(each, list) or hasattr(each, "to_numpy") else each
        for each in args
    )


def map_arrays(change: Callable[[Array], Array], value: Any) -> Any:
    """Of the arrays in nested tuples, from first to last."""
    if isinstance(value, np.ndarray):
        return change(value)
    if isinstance(value, tuple):
        parts = [map_arrays(change, part) for part in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    return value


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def checksum(array: Array) -> tuple[Any, ...]:
    return (
        array.shape,
        array.dtype.str,
        zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data),
    )


def _leaves(value: Any, in_tuples: bool = True) -> Iterator[tuple[Any, bool]]:
    """Everything inside, at any depth, and whether `map_arrays` reaches it."""
    fields = getattr(getattr(value, "_numba_type_", None), "struct", None)
    if isinstance(value, tuple):
        parts = list(value)
    elif isinstance(value, MutableSequence | Mapping):
        parts = list(value.values() if isinstance(value, Mapping) else value)
    elif fields is not None:
        parts = [getattr(value, name) for name in fields]
    else:
        yield value, in_tuples and isinstance(value, np.ndarray)
        return
    for part in parts:
        yield from _leaves(part, in_tuples and isinstance(value, tuple))


def _contents(args: tuple[Any, ...]) -> tuple[list[Any], list[Any]]:
    """Of the arrays that can be copied, and of all else."""
    arrays = list[Any]()
    rest = list[Any]()
    for leaf, reached in _leaves(args):
        if isinstance(leaf, np.random.Generator):
            rest.append(repr(leaf.bit_generator.state))
        else:
            state = checksum(leaf) if isinstance(leaf, np.ndarray) else repr(leaf)
            (arrays if reached else rest).append(state)
    return arrays, rest


def spare_copy(args: tuple[Any, ...]) -> tuple[Any, ...]:
    """For calls that must not move the caller's counters and generators, if it can be made."""
    shared = {id(a): a for a, reached in _leaves(args) if reached and not a.flags.writeable}
    try:
        with users_code():
            return copy.deepcopy(args, shared)
    except Unevaluable:
        return args


class Sharing(NamedTuple):
    one_thread: bool = False
    private: frozenset[int] = frozenset()
    """The places, in the order of `map_arrays`, of the arrays that each thread has its own of."""

    def for_a_thread(self, args: tuple[Any, ...]) -> tuple[Any, ...]:
        places = iter(range(2**62))
        mine: tuple[Any, ...] = map_arrays(
            lambda array: array.copy("K") if next(places) in self.private else array, args
        )
        return mine


def find_sharing(
    call: Callable[[tuple[Any, ...], int], Any], args: tuple[Any, ...], writes: bool
) -> Sharing:
    """Watch what call(args, n), the gradient at the n-th of two points, does to `args`.

    `writes` is whether the code is known to write to an array, though perhaps not at these points.
    Work space is the same after two calls at one point, and a copy of it serves as well. Anything
    else that changes, such as a counter, must stay the caller's, and so gets one thread.
    """
    spare = spare_copy(args)
    states = [_contents(spare)]
    for point in (0, 1, 1):
        call(spare, point)
        states.append(_contents(spare))
    arrays = [leaf for leaf, reached in _leaves(args) if reached]
    changed = {n for n in range(len(arrays)) if len({state[0][n] for state in states}) > 1}
    if states[2] != states[3] or any(state[1] != states[0][1] for state in states):
        return Sharing(one_thread=True)
    if not changed:
        return Sharing(one_thread=writes)
    if any(np.may_share_memory(a, b) for a, b in combinations(arrays, 2)):
        return Sharing(one_thread=True)
    # Some work space is written only now and then, or is cleared before the gradient returns.
    suspect = {
        n
        for n, array in enumerate(arrays)
        if array.nbytes <= _SMALL_BYTES or not np.count_nonzero(array)
    }
    return Sharing(private=frozenset(changed | suspect))
