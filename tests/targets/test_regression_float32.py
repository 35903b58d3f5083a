"""Regressions in single precision, against NumPy and SciPy in double."""

import pickle

import numpy as np
import pytest
from scipy.stats import logistic, norm

import plmc_numba as plmc

LINKS = {plmc.LogisticRegression: logistic, plmc.ProbitRegression: norm}


def simulated(n, dim, centre=0.0, spread=1.0, signal=1.0):
    rng = np.random.default_rng(n)
    X = rng.standard_normal((n, dim))
    y = signal * X.sum(axis=1) / dim**0.5 + rng.logistic(size=n) > 0.5
    return np.column_stack([np.ones(n), centre + spread * X]), y.astype(int)


def polynomial():
    X, y = simulated(5000, 1, 30.0, 5.0)
    return np.vander(X[:, 1], 5), y


DATA = {
    "plain": lambda: simulated(1000, 24),
    "odd sizes": lambda: simulated(259, 66),
    "one column": lambda: simulated(7, 1),
    "years": lambda: simulated(20_000, 3, 2000.0, 10.0),
    "a large offset": lambda: simulated(20_000, 2, 1e6, 3.0),
    "collinear": polynomial,
    "separable": lambda: simulated(300, 3, signal=1e6),
    "wide": lambda: simulated(20, 50),
    "a million rows, uncentred": lambda: simulated(1_000_000, 4, 50.0, 5.0),
}


@pytest.mark.parametrize("kind", LINKS)
@pytest.mark.parametrize("name", DATA)
def test_the_posterior_moves_by_under_a_thousandth_of_an_sd(kind, name):
    X, y = DATA[name]()
    target = kind(X, y, 10.0, dtype=np.float32)
    signed = X * (2 * y - 1)[:, None]

    def scores(margins):
        return np.exp(LINKS[kind].logpdf(margins) - LINKS[kind].logcdf(margins))

    margins = signed @ target.mode
    weights = np.abs(scores(margins - 1e-4) - scores(margins + 1e-4)) / 2e-4
    stacked = np.vstack([np.sqrt(weights)[:, None] * signed, np.eye(target.dim) / 10])
    factor = np.linalg.inv(np.linalg.qr(stacked, mode="r"))
    points = target.mode + np.random.default_rng(1).standard_normal((5, target.dim)) @ factor.T
    errors = target.grad(points) - (points / 100 - scores(points @ signed.T) @ signed)
    shifts = errors @ factor @ factor.T / np.linalg.norm(factor, axis=1)
    assert 1e-10 < np.abs(shifts).max() < 1e-3


@pytest.mark.parametrize("kind", LINKS)
@pytest.mark.parametrize("name", ["plain", "years"])
def test_chains_on_the_same_noise_stay_together(kind, name):
    X, y = DATA[name]()
    double, single = (
        plmc.sample(kind(X, y, 10.0, dtype=dtype), "baoab", 0.5, 300, 8, precondition=True, rng=0)
        for dtype in (np.float64, np.float32)
    )
    gaps = np.abs(single.draws - double.draws) / double.draws.std(axis=(0, 1))
    assert 0 < gaps.max() < 1e-3


def test_draws_depend_on_neither_blocks_nor_storage(tmp_path):
    target = plmc.LogisticRegression(*DATA["odd sizes"](), dtype="float32")
    whole = plmc.sample(target, "uplmc", 0.02, 20, 37, rng=0, threads=2)
    few = plmc.sample(pickle.loads(pickle.dumps(target)), "uplmc", 0.02, 10, 3, rng=0, threads=1)
    few.save(tmp_path / "run.npz")
    longer = plmc.load(tmp_path / "run.npz").extend(10, target=target)
    np.testing.assert_array_equal(longer.draws, whole.draws[:3])


def test_data_that_float32_cannot_hold_is_refused():
    with pytest.raises(ValueError, match=r"float32 is too coarse.* sd.*float64"):
        plmc.LogisticRegression(*simulated(20, 50, 1e5, 1.0), dtype=np.float32)


@pytest.mark.parametrize("dtype", [np.float16, int, "single precision", 32])
def test_other_types_are_refused(dtype):
    with pytest.raises(ValueError, match="dtype must be"):
        plmc.ProbitRegression(*DATA["one column"](), dtype=dtype)


@pytest.mark.parametrize("link", [plmc.LogisticRegression, plmc.ProbitRegression])
@pytest.mark.parametrize("shape", [(300, 6), (70, 13), (513, 25), (1000, 36), (20, 67)])
def test_a_gradient_has_the_same_bits_alone_and_among_many(link, shape):
    rng = np.random.default_rng(0)
    target = link(rng.standard_normal(shape), rng.random(shape[0]) < 0.5, dtype=np.float32)
    # Whole vectors of chains, one that is nearly whole, and single chains take different ways.
    points = 0.3 * rng.standard_normal((16 + 14, shape[1]))
    assert np.array_equal(target.grad(points), [target.grad(point) for point in points])
