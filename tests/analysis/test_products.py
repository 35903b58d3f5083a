"""Laws on product targets, against Gaussian closed forms, the kernels and reduced chains."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import plmc_numba as plmc

RANDOM = ["orlmc", "oplmc", "urlmc", "uplmc", "dmrlmc", "arlmc"]
FIXED = ["olmc", "lm", "ulmc", "baoab", "ubu", "quicsort"]


def nearly_gaussian(dim):
    return plmc.GaussianMixture(1e-4, dim)


def step_for(method, overdamped, underdamped):
    return overdamped if plmc.METHODS[method].dynamics == "overdamped" else underdamped


@pytest.mark.parametrize("method", FIXED)
def test_with_fixed_times_the_law_is_a_product(method):
    one, many = (plmc.exact_law(plmc.LogCosh(dim), method, 0.1, 30, init=1) for dim in (1, 10**8))
    assert (many.w2, many.kl) == pytest.approx((1e4 * one.w2, 1e8 * one.kl), rel=1e-12)
    assert many.mean.shape == (10**8,) and many.mean[-1] == one.mean[0]
    assert many.tv == pytest.approx(1, abs=many.tv_error)


@pytest.mark.parametrize("dim", [2, 7, 3000])
def test_tv_of_a_product_is_that_between_two_chi_squares(dim):
    step = 0.04
    ratio = 1 / (1 - step / 2)
    crossing = dim * math.log(ratio) / (1 - 1 / ratio)
    expected = stats.chi2.cdf(crossing, dim) - stats.chi2.cdf(crossing / ratio, dim)
    law = plmc.exact_law(nearly_gaussian(dim), "olmc", step)
    assert abs(law.tv - expected) < law.tv_error < 0.003 * expected


@pytest.mark.parametrize("dim", [2, 300])
@pytest.mark.parametrize(("method", "k"), [(m, None) for m in RANDOM] + [("uplmc", 200)])
def test_the_pair_term_against_the_gaussian_law(method, k, dim):
    step = step_for(method, 0.03, 0.08)
    found = plmc.exact_law(nearly_gaussian(dim), method, step, k=k)
    known = plmc.exact_law(plmc.Gaussian(precision=np.ones(dim)), method, step, k=k)
    for name in ("w2", "kl", "tv"):
        allowed = getattr(found, f"{name}_error") + 2 * getattr(known, f"{name}_error")
        assert abs(getattr(found, name) - getattr(known, name)) <= allowed
        assert allowed < 0.04 * getattr(known, name)


@pytest.mark.parametrize(("method", "step"), [("uplmc", 0.2), ("oplmc", 0.05), ("arlmc", 0.3)])
def test_far_beyond_small_errors_it_is_the_reduced_chains_w2(method, step):
    dim = 10**7
    law = plmc.exact_law(nearly_gaussian(dim), method, step)
    w2 = plmc.radial_run(plmc.Radial(lambda r: r, dim), method, step, rng=0).w2()
    assert abs(law.w2 - w2.value) < law.w2_error + w2.high - w2.low < 0.12 * w2.value
    assert law.w2 > 1.5 * math.sqrt(dim) * plmc.exact_law(nearly_gaussian(1), method, step).w2


@pytest.mark.parametrize(
    ("build", "method", "step"),
    [
        (plmc.LogCosh, "urlmc", 0.25),
        (plmc.LogCosh, "uplmc", 0.25),
        (plmc.LogCosh, "oplmc", 0.1),
        (lambda dim: plmc.Rippled(2, dim), "dmrlmc", 0.55),
        (lambda dim: plmc.GaussianMixture(1.5, dim), "orlmc", 0.2),
    ],
)
def test_the_kernels_inflate_sums_as_the_pair_term_says(build, method, step):
    dim = 2000
    pairs = plmc.exact_law(build(dim), method, step)._product.sums.pairs
    values, vectors = np.linalg.eigh(pairs.matrix)
    run = plmc.sample(build(dim), method, step, 3000, 16, burn_in=300, thin=10, rng=0)
    h = np.interp(run.draws, pairs.positions, pairs.functions @ vectors[:, -1])
    h = (h - h.mean()) / h.std()
    excess = (h.sum(axis=2) ** 2 / dim - 1).mean(axis=1)
    predicted = (dim - 1) * values[-1]
    assert abs(excess.mean() - predicted) < 4.5 * stats.sem(excess) < 0.5 * predicted


def test_coordinates_may_start_apart():
    init = np.array([1.0, 0, 1])
    law = plmc.exact_law(nearly_gaussian(3), "ubu", 0.2, 8, friction=2, init=init)
    known = plmc.exact_law(plmc.Gaussian(cov=np.ones(3)), "ubu", 0.2, 8, init=init)
    assert (law.w2, law.kl, law.tv) == pytest.approx((known.w2, known.kl, known.tv), rel=5e-3)
    assert law.mean == pytest.approx(known.mean, abs=1e-5)
    assert law.covariance == pytest.approx(known.covariance, abs=1e-4)
    with pytest.raises(ValueError, match="different values"):
        plmc.exact_law(plmc.LogCosh(20), "ubu", 0.2, 8, init=np.arange(20) / 20)


def test_what_is_not_known_is_said():
    moving = plmc.exact_law(plmc.LogCosh(2), "urlmc", 0.1, 10, init=1)
    assert np.isnan(moving.covariance[0, 1]) and moving.covariance[0, 0] > 0
    assert pickle.loads(pickle.dumps(moving)).tv == moving.tv
    with pytest.warns(plmc.AccuracyWarning, match="pair term"):
        assert not plmc.exact_law(plmc.LogCosh(50), "urlmc", 1.0).in_range
    with pytest.raises(ValueError, match="dim = 1"):
        plmc.exact_law(plmc.LogCosh(2), "mala", 0.1, 10)
    with pytest.raises(ValueError, match="memory"):
        _ = plmc.exact_law(plmc.LogCosh(10**7), "olmc", 0.1).covariance
    with pytest.raises(ValueError, match="rounding"):
        plmc.cheapest_run(plmc.LogCosh(10**8), "olmc", 1e-5)
    at_start = plmc.exact_law(plmc.LogCosh(4), "urlmc", 0.1, 0)
    assert (at_start.kl, at_start.tv) == (math.inf, 1)


@pytest.mark.parametrize(("method", "metric"), [("urlmc", "w2"), ("baoab", "tv"), ("orlmc", "kl")])
def test_the_cheapest_run_gets_there_and_stays(method, metric):
    target = plmc.LogCosh(10**4)
    run = plmc.cheapest_run(target, method, 0.01, metric=metric)

    def error(n_steps):
        law = plmc.exact_law(target, method, run.step_size, n_steps)
        return math.sqrt(law.kl) if metric == "kl" else getattr(law, metric)

    assert error(run.n_steps - 1) > 0.01 >= max(map(error, (run.n_steps, 2 * run.n_steps, None)))


def test_the_cheapest_run_is_that_on_the_same_gaussian():
    found = plmc.cheapest_run(nearly_gaussian(1000), "urlmc", 1e-3)
    known = plmc.cheapest_run(plmc.Gaussian(cov=np.ones(1000)), "urlmc", 1e-3)
    assert found.grad_calls == pytest.approx(known.grad_calls, rel=0.02)


@pytest.mark.parametrize("n_steps", [3, 30, 100])
def test_on_the_way_the_stated_error_covers_the_gaussian_law(n_steps):
    options = {"step_size": 0.1, "n_steps": n_steps, "friction": 2, "init": 1}
    found = plmc.exact_law(nearly_gaussian(1000), "urlmc", **options)
    known = plmc.exact_law(plmc.Gaussian(cov=np.ones(1000)), "urlmc", **options)
    assert abs(found.w2 - known.w2) <= found.w2_error + known.w2_error
    # Far from stationarity, the whole pair term counts as uncertain.
    assert found.w2_error < (0.05 if known.kl > 1000 else 0.02) * known.w2
    assert abs(found.kl - known.kl) <= found.kl_error + known.kl_error


def test_rounding_in_the_tails_of_many_coordinates_does_not_swamp_tv():
    # Here the bias is nearly all an excess e in the variance of one sum over the coordinates. Then
    # TV is e φ(1) and KL is e²/4, with φ the normal density.
    law = plmc.exact_law(plmc.LogCosh(10**8), "uplmc", 4e-4)
    assert law.tv == pytest.approx(2 * stats.norm.pdf(1) * math.sqrt(law.kl), rel=0.05)
