"""The logistic and probit links F, on vectors of margins z."""

import math
from functools import cache
from typing import Any

import numpy as np

from plmc_numba._simd.compiler import inline
from plmc_numba._simd.elementary import exp, log, sigmoid
from plmc_numba._simd.lanes import (
    LANES,
    SINGLE_LANES,
    Floats,
    absolute,
    load,
    multiply_add,
    store,
    where,
    zeros_for,
)
from plmc_numba._simd.linking import Array
from plmc_numba._simd.singles import single_exp, single_sigmoid

_ERFCX_PIVOT = 3.75


@cache
def erfcx_series(degree: int) -> Array:
    """(1 + 2x) erfcx(x) for x ≥ 0, in descending powers of (x − pivot)/(x + pivot)."""
    from scipy.special import erfcx

    def scaled(t: Any) -> Any:
        x = _ERFCX_PIVOT * (1 + t) / (1 - t)
        return (1 + 2 * x) * erfcx(x)

    chebyshev = np.polynomial.chebyshev
    return np.array(chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, degree))[::-1])


@inline
def _erfcx(x: Floats, series: Array) -> Floats:
    t = (x - _ERFCX_PIVOT) / (x + _ERFCX_PIVOT)
    value = zeros_for(series)
    for n in range(len(series)):
        value = multiply_add(value, t, series[n])
    return value / (1.0 + 2.0 * x)


@inline
def _erfcx_argument(z: Floats) -> Floats:
    return absolute(z) * math.sqrt(0.5)


@inline
def probit_loss(z: Floats, series: Array) -> Floats:
    """−log Φ(z)."""
    x = _erfcx_argument(z)
    half = 0.5 * _erfcx(x, series)
    wrong_side = z < 0.0
    return where(wrong_side, x * x, 0.0) - log(
        where(wrong_side, half, 1.0 - exp(0.0 - x * x) * half)
    )


@inline
def _probit_score(z: Floats, series: Array, bell: Floats) -> Floats:
    """φ(z)/Φ(z) through erfcx, which neither overflows nor cancels in the tails."""
    erfcx = _erfcx(_erfcx_argument(z), series)
    wrong_side = z < 0.0
    return (
        math.sqrt(2 / math.pi)
        * where(wrong_side, 1.0, bell)
        / where(wrong_side, erfcx, 2.0 - bell * erfcx)
    )


@inline
def margins_to_scores(margins: Array, series: Array) -> None:
    """z ← F′(z)/F(z). The link is logistic if `series` is empty."""
    if len(series):
        for i in range(0, margins.size, LANES):
            z = load(margins, i, LANES)
            x = _erfcx_argument(z)
            store(margins, i, LANES, _probit_score(z, series, exp(0.0 - x * x)))
    else:
        for i in range(0, margins.size, LANES):
            store(margins, i, LANES, sigmoid(0.0 - load(margins, i, LANES)))


@inline
def single_margins_to_scores(margins: Array, series: Array) -> None:
    """The same in float32."""
    if len(series):
        for i in range(0, margins.size, SINGLE_LANES):
            z = load(margins, i, SINGLE_LANES)
            store(margins, i, SINGLE_LANES, _probit_score(z, series, single_exp(-0.5 * z * z)))
    else:
        for i in range(0, margins.size, SINGLE_LANES):
            store(margins, i, SINGLE_LANES, single_sigmoid(0.0 - load(margins, i, SINGLE_LANES)))
