"""Each part of the tuner alone, against a closed form."""

import numpy as np
import pytest
from scipy import signal, stats

import plmc_numba as plmc
from plmc_numba._findings import Findings
from plmc_numba._geometry.preconditioned import Preconditioned
from plmc_numba._geometry.preconditioner import Preconditioner
from plmc_numba._sampling.tuner import geometry, step
from plmc_numba._sampling.tuner.batch_means import BatchMeans
from plmc_numba._sampling.tuner.budget import BiasMeasurement, Forecast
from plmc_numba._sampling.tuner.guess import first_guess
from plmc_numba._sampling.tuner.modes import finds_another_mode
from plmc_numba._targets.base import density_of

RNG = np.random.default_rng


def cloud(x, g):
    return geometry.Cloud(Preconditioner(np.zeros(x.shape[2]), np.ones(x.shape[2])), x, g)


def curvatures(by, precision):
    factor = by.offsets(np.eye(len(precision))).T
    return np.linalg.eigvalsh(factor.T @ precision @ factor)


def test_a_gaussian_is_learnt_from_states_that_have_not_mixed():
    axes = stats.ortho_group.rvs(20, random_state=0)
    precision = axes * np.geomspace(1e-2, 1e2, 20) @ axes.T
    x = 5 + 0.01 * RNG(0).normal(size=(32, 8, 20))
    learnt = geometry.learn(geometry.learn(cloud(x, x @ precision), True), True)
    np.testing.assert_allclose(curvatures(learnt.by, precision), 1, rtol=0.02)


def test_the_low_rank_form_finds_the_directions_that_matter():
    axes = np.linalg.qr(RNG(0).normal(size=(700, 2)))[0]
    precision = np.eye(700) + axes * [99, -0.99] @ axes.T
    z = RNG(1).normal(size=(32, 32, 700))
    x = z + (z @ axes * [-0.9, 9]) @ axes.T
    found = curvatures(geometry.learn(cloud(x, x @ precision), False).by, precision)
    assert found.max() / found.min() < 3


@pytest.mark.parametrize("dense", [True, False])
def test_noise_is_not_learnt_as_shape(dense):
    """Independent coordinates, and fewer states than it takes to estimate their covariance."""
    x = np.log(RNG(0).gamma(2, size=(32, 16, 300)))
    found = curvatures(geometry.learn(cloud(x, np.exp(x) - 2), dense).by, np.eye(300))
    assert found.max() / found.min() < 2


def test_the_low_rank_kernel_is_its_formula():
    rng, inner = RNG(0), plmc.LogCosh(70)
    axes = np.linalg.qr(rng.normal(size=(70, 5)))[0]
    by = Preconditioner(rng.normal(size=70), rng.uniform(1, 2, 70), axes, rng.uniform(0.1, 3, 5))
    matrix = by.factor[:, None] * (np.eye(70) + axes * (by.stretches - 1) @ axes.T)
    z, space = rng.normal(size=(7, 70)), Preconditioned(density_of(inner), by)
    x = by.centre + z @ matrix.T
    np.testing.assert_allclose(space.evaluator()(z), inner.grad(x) @ matrix, atol=1e-12)
    np.testing.assert_allclose(by.whiten(x), z, atol=1e-12)
    space.restore(z[None])
    np.testing.assert_allclose(z, x, atol=1e-12)


def test_the_guess_stays_out_of_a_funnels_neck():
    def funnel(x):
        shrink = np.exp(-x[:, :1])
        first = x[:, :1] / 9 + 10 - shrink * np.sum(x[:, 1:] ** 2, axis=1, keepdims=True) / 2
        return np.hstack([first, x[:, 1:] * shrink])

    # The mode is at −90, and the mass within 6 of zero.
    assert abs(first_guess(funnel, [np.zeros(21)], True, RNG(0)).centre[0]) < 6


def test_the_largest_curvature_at_each_state():
    z = RNG(0).normal(size=(50, 2)) * [1, 0]
    found = step.largest_curvatures(lambda x: x**3 + x * [9, 1], z, z**3 + z * [9, 1], 1e-6, RNG(1))
    np.testing.assert_allclose(np.median(found / (3 * z[:, 0] ** 2 + 9)), 1, rtol=0.01)


def from_batch_means(ours, theirs, weight, alone_from=10**9):
    def parts(draws):
        return draws, draws[:, :, :0]

    batch_means = BatchMeans(parts(ours), weight)
    for first in range(0, ours.shape[1], 701):
        piece = slice(first, first + 701)
        batch_means.add(
            parts(ours[:, piece]), parts(theirs[:, piece]) if first < alone_from else None
        )
    with np.errstate(all="ignore"):
        return batch_means.estimates()


def autoregression(seed, rho, shape):
    noise = RNG(seed).normal(size=(shape[0], shape[1] + 2000, shape[2]))
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=1)[:, 2000:]


@pytest.mark.parametrize("rho", [-0.5, 0.0, 0.9, 0.99])
def test_standard_errors_of_an_autoregression(rho):
    x = autoregression(0, rho, (32, 3000, 20))
    found = from_batch_means(1e9 + x, 1e9 + x, 1.0).found
    np.testing.assert_allclose(found.mean - 1e9, x.mean(axis=(0, 1)), atol=1e-6)
    np.testing.assert_allclose(found.sd, x.std(axis=(0, 1), ddof=1), rtol=1e-6)
    np.testing.assert_allclose(found.kurtosis, stats.kurtosis(x, (0, 1), False), rtol=1e-5)
    times = np.array([(1 + rho) / (1 - rho), (1 + rho**2) / (1 - rho**2) / 2])
    errors = np.array([found.mcse_mean, found.mcse_sd]).mean(axis=1)
    # With only some hundred independent draws they may err, but upwards.
    ratios = errors / np.sqrt(times / 96_000)
    assert ratios.min() > 0.95 and ratios.max() < (1.1 if times[0] < 100 else 1.3)


@pytest.mark.parametrize("alone_from", [1402, 10**9])
def test_an_independent_coarse_chain_adds_its_noise(alone_from):
    x, y = (autoregression(seed, 0.0, (32, 2804, 200)) for seed in (0, 1))
    found, bias, noise, *_ = from_batch_means(x, 0.3 + 1.06 * y, 1 / 3, alone_from)
    np.testing.assert_allclose([bias.mean.mean(), bias.sd.mean()], [0.1, 0.02], rtol=0.02)
    spread = np.hypot(np.std(found.mean - bias.mean), 0.1 * 0.1)
    assert noise[0].mean() == pytest.approx(spread, rel=0.03)


def test_the_best_step_leaves_a_fifth_of_the_aim_to_a_second_order_bias():
    forecast = Forecast(np.array([0.06]), np.array([0.1]), 2, 1e4)
    assert 0.06 * forecast.better_shrink(0.03, 1e9) ** 2 == pytest.approx(0.006, rel=0.15)
    assert Forecast(np.array([0.007]), np.array([0.1]), 2, 1e4).better_shrink(0.03, 1e9) is None


@pytest.mark.parametrize(("log_weight", "matters"), [(0, True), (-5, True), (-40, False)])
def test_another_mode_counts_only_if_it_has_mass(log_weight, matters):
    other = np.array([15.0, 0, 0])

    def gradient(x):
        share = 1 / (1 + np.exp(other @ other / 2 - x @ other - log_weight))
        return x - share[:, None] * other

    assert (
        finds_another_mode(gradient, RNG(0).normal(size=(999, 3)), None, RNG(1), Findings())
        == matters
    )


def test_a_search_that_does_not_converge_finds_no_mode():
    """Beyond a ridge, the density rises for ever, though slowly."""

    def gradient(x):
        return np.where(x < 5, x, -1 / x)

    assert not finds_another_mode(gradient, RNG(0).normal(size=(999, 1)), None, RNG(1), Findings())


def test_a_search_that_stalls_on_a_steep_wall_finds_no_mode_and_no_fault():
    findings = Findings()
    for seed in range(150):
        rng = RNG(seed)
        factor = 0.8 * np.eye(3) + 0.02 * rng.normal(size=(3, 3))

        def gradient(z, factor=factor):
            return (np.exp(0.4 + z @ factor.T) - 2) @ factor

        assert not finds_another_mode(gradient, rng.normal(size=(999, 3)), None, rng, findings)
    assert findings.unchecked == []


def test_a_search_that_stalls_in_a_funnels_mouth_finds_no_mode():
    """In the coordinates that a warm-up learns, which are a little askew."""
    findings = Findings()
    for seed in range(20):
        rng = RNG(seed)
        factor = np.diag([2.0, 3, 3, 3, 3]) + 0.1 * rng.normal(size=(5, 5))

        def gradient(z, factor=factor):
            x = z @ factor.T
            g = x * np.exp(-x[:, :1])
            g[:, 0] = x[:, 0] / 9 + 2 - (g * x)[:, 1:].sum(axis=1) / 2
            return g @ factor

        assert not finds_another_mode(gradient, rng.normal(size=(999, 5)), None, rng, findings)
    assert findings.unchecked == []


def test_a_mode_at_a_kink_is_confirmed():
    """The gradient does not vanish there. About one search in five comes to rest."""
    other = np.array([15.0, 0, 0, 0, 0])

    def gradient(x):
        share = 1 / (1 + np.exp((np.abs(x - other) - np.abs(x)).sum(axis=1, keepdims=True)))
        return (1 - share) * np.sign(x) + share * np.sign(x - other)

    draws = RNG(0).normal(size=(999, 5))
    assert any(finds_another_mode(gradient, draws, None, RNG(n), Findings()) for n in range(99))


def test_a_coarse_chain_is_kept_only_while_its_noise_is_what_limits_the_run():
    def best(bias_noise):
        each = np.ones((2, 1))
        measured = BiasMeasurement(0 * each, bias_noise * each, 0.04 * each, z=2.0)
        return measured.best_coupled_length(aim=0.03, share=0.5)

    assert best(1e-4) == 1
    # 2 × 0.03/√n is below the aim only past n = 4.
    assert best(0.03) > 4
