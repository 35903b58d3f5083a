"""Coordinates with the period 2π. Chains drift by whole turns, which say nothing of the target."""

import math

import numpy as np

from plmc_numba._geometry.preconditioner import Preconditioner
from plmc_numba._simd.linking import Array


def _whole_turns(offsets: Array, angles: tuple[int, ...]) -> Array:
    """The part of each offset that is whole turns of an angle."""
    turns = np.zeros(offsets.shape)
    turns[..., angles] = math.tau * np.round(offsets[..., angles] / math.tau)
    return turns


def wrapped(points: Array, angles: tuple[int, ...], by: Preconditioner | None) -> Array:
    """With each angle within half a turn of the preconditioner's centre."""
    if not (angles and by):
        return points
    return points - _whole_turns(points - by.centre, angles)


def wrapped_whitened(z: Array, angles: tuple[int, ...], by: Preconditioner) -> Array:
    """Likewise, for points in the preconditioner's coordinates."""
    if not angles:
        return z
    turns = _whole_turns(by.offsets(z), angles)
    return z - by.whiten_offsets(np.nan_to_num(turns, posinf=0, neginf=0))


def gathered(z: Array, angles: tuple[int, ...], by: Preconditioner) -> Array:
    """Whitened (chain, state, dim), with each angle within half a turn of its circular mean."""
    if not angles:
        return z
    offsets = by.offsets(z)
    offsets[..., angles] -= np.angle(np.exp(1j * offsets[..., angles]).mean(axis=(0, 1)))
    return z - by.whiten_offsets(_whole_turns(offsets, angles))
