"""Whether a batched gradient mixes its rows."""

import contextlib

import numpy as np

from plmc_numba._findings import Unevaluable
from plmc_numba._simd.linking import Array
from plmc_numba._targets.density import Gradient

# A share of the gradient's typical size. An error of that share moves a mean by about as many sds.
_MOST_CROSSTALK = 3e-3
_FEW_ROWS = 5


def _differ(first: Array, second: Array, same: Array) -> bool:
    """`same` is `first` computed again, which shows the noise of a random gradient."""
    size = np.sqrt(np.mean(first**2, axis=0))
    slack = _MOST_CROSSTALK * size + 1e-5 * size.max() + 30 * np.abs(first - same).max(axis=0)
    return bool((np.abs(first - second) > slack).any())


def mixes_rows(gradient: Gradient, points: Array) -> bool:
    """Whether a row's gradient depends on the other rows. `points` must be distinct.

    A function that takes only its own number of rows is tried at that number. `gradient` raises
    only `Unevaluable`.
    """
    few = points[: _FEW_ROWS + (points.shape[1] == _FEW_ROWS)]
    with np.errstate(all="ignore"):
        with contextlib.suppress(Unevaluable):
            together = gradient(few)
            same = gradient(few)
            return _differ(together, np.vstack([gradient(x[None]) for x in few]), same)
        others = points.copy()
        others[1::2] = (points[1::2] + points[0]) / 2
        return _differ(*(gradient(rows)[::2] for rows in (points, others, points)))
