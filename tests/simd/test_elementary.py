import mpmath
import numba
import numpy as np
import pytest

from plmc_numba._simd import elementary, product
from plmc_numba._simd.compiler import inline
from plmc_numba._simd.lanes import LANES, as_bits, load, store


def mapped(function, x):
    @numba.njit
    def apply(x, out):
        for i in range(0, len(x), LANES):
            store(out, i, len(x) - i, function(load(x, i, len(x) - i)))

    padded = np.full(len(x) + LANES, 7.0)
    apply(x, padded)
    assert (padded[len(x) :] == 7.0).all(), "a partial vector wrote past the end"
    return padded[: len(x)]


@inline
def cosine(x):
    return elementary.sin_cos(x, as_bits(0.0))[1]


def spread(low, high, n=1501):
    return np.random.default_rng(0).uniform(low, high, n)


@pytest.mark.parametrize(
    ("function", "exact", "x"),
    [
        (elementary.log, mpmath.log, np.r_[np.exp(spread(-46, 5)), spread(0.7, 1.5), 1 - 2**-53]),
        (elementary.exp, mpmath.exp, np.r_[spread(-708, 709), spread(-1, 1)]),
        (elementary.sin, mpmath.sin, np.r_[spread(-1e6, 1e6), spread(-4, 4), np.pi * np.r_[1:50]]),
        (cosine, mpmath.cos, spread(-np.pi / 4, np.pi / 4)),
        (
            elementary.sigmoid,
            lambda x: 1 / (1 + mpmath.exp(-x)),
            np.r_[spread(-600, 600), spread(-3, 3)],
        ),
    ],
    ids=["log", "exp", "sin", "cos", "sigmoid"],
)
def test_within_four_ulp(function, exact, x):
    with mpmath.workdps(40):
        pairs = zip(x, mapped(function, x), strict=True)
        ulps = [abs(y - exact(mpmath.mpf(a))) / np.spacing(abs(y)) for a, y in pairs]
    assert max(ulps) <= 4


def test_sigmoid_saturates_and_keeps_nan():
    low, high, nan = mapped(elementary.sigmoid, np.array([-np.inf, 1e300, np.nan]))
    assert 0 <= low < 1e-250 and high == 1 and np.isnan(nan)


@pytest.mark.parametrize(
    "shape",
    [(1, 1, 1), (4, 30, 569), (7, 100, 25), (9, 3, 33), (5, 8, 12), (16, 256, 10), (23, 40, 36)],
)
def test_product_matches_numpy_and_rounds_each_row_alike(shape):
    rows, depth, width = shape
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(rows, depth)), rng.normal(size=(depth, width))
    together, alone = np.empty((rows, width)), np.empty((1, width))
    product.multiply(left, product.pack_panels(right), together, product.FULL)
    np.testing.assert_allclose(together, left @ right, atol=1e-13)
    for row in range(rows):
        product.multiply(left[row : row + 1], product.pack_panels(right), alone, product.FULL)
        np.testing.assert_array_equal(alone[0], together[row])


@pytest.mark.parametrize("dim", [2, 9, 32, 75])
@pytest.mark.parametrize("triangle", [np.tril, np.triu])
def test_skipping_a_triangles_zeros_changes_no_bit(triangle, dim):
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(15, dim)), triangle(rng.normal(size=(dim, dim)))
    full, skipping = np.empty((2, 15, dim))
    product.multiply(left, product.pack_panels(right), full, product.FULL)
    product.multiply(left, product.pack_panels(right), skipping, form := product.form_of(right))
    assert form != product.FULL and full.tobytes() == skipping.tobytes()
