"""Exact laws from a step alone."""

import math

import numpy as np
import own_schemes as own
import pytest
from own_schemes import overdamped

import plmc_numba as plmc

LOGCOSH = plmc.LogCosh()
GAUSSIAN = plmc.Gaussian(precision=[0.3, 2.0, 7.0])


@pytest.mark.parametrize(
    ("scheme", "step_size", "w2"),
    [
        (own.HEUN, 0.2, 5.954e-3),
        (own.HEUN, 0.0125, 2.344e-5),
        (own.aboba, 0.2, 9.728e-4),
        (own.aboba, 0.1, 2.421e-4),
    ],
)
def test_against_another_solver(scheme, step_size, w2):
    assert plmc.exact_law(LOGCOSH, scheme, step_size).w2 == pytest.approx(w2, rel=0.003)


@pytest.mark.parametrize(("dim", "w2"), [(200, 0.099220), (1000, 0.128885)])
def test_lmc_against_biswas_and_mackey(dim, w2):
    target = plmc.Gaussian(cov=0.5 ** np.abs(np.subtract.outer(range(dim), range(dim))))
    assert plmc.exact_law(target, "olmc", dim ** (-1 / 3) / 8).w2 == pytest.approx(w2, abs=1e-6)


def test_heun_on_a_gaussian_against_its_closed_form():
    z = 0.1 * np.array([0.3, 2.0, 7.0])
    variances = 0.2 * (1 - z / 2) ** 2 / (1 - (1 - z + z**2 / 2) ** 2)
    found = plmc.exact_law(GAUSSIAN, own.HEUN, 0.1).covariance
    assert np.diag(found) == pytest.approx(variances, rel=1e-12)


@pytest.mark.parametrize(
    ("scheme", "name", "k"),
    [(own.rlmc, "urlmc", None), (own.baoab, "baoab", None), (own.now_and_then, "oplmc", 2)],
)
def test_a_built_in_method_written_again_has_its_laws_and_its_cost(scheme, name, k):
    fine = 0.1 if scheme.dynamics == "underdamped" else 0.01
    for target, step_size, options in [
        (GAUSSIAN, 0.05, {"n_steps": 30, "init": 1.0}),
        (LOGCOSH, 0.1, {"n_steps": 12, "init": 1.0}),
        (plmc.LogCosh(1000), 0.05, {}),
        (plmc.Rippled(40.0), fine, {}),
    ]:
        ours = plmc.exact_law(target, scheme, step_size, **options)
        theirs = plmc.exact_law(target, name, step_size, k=k, **options)
        assert (ours.w2, ours.kl) == pytest.approx((theirs.w2, theirs.kl), rel=0.005)
    ours = plmc.cheapest_run(GAUSSIAN, scheme, 1e-3)
    theirs = plmc.cheapest_run(GAUSSIAN, name, 1e-3, k=k)
    assert (ours.n_steps, ours.grad_calls) == (theirs.n_steps, theirs.grad_calls)


def rlmc_variance(times, eta):
    """On N(0, 1), for x′ = x − η(mean of the midpoints) + noise. Rows are equally likely."""
    mean_time = times.mean(axis=1)
    shared = np.minimum(times[:, :, None], times[:, None, :]).mean(axis=(1, 2))
    noise = 2 * eta - 4 * eta * mean_time + 2 * eta**2 * shared
    return noise.mean() / (1 - np.mean((1 - eta + eta * mean_time) ** 2))


def test_a_jump_in_the_draw_is_integrated_exactly():
    found = plmc.exact_law(plmc.Gaussian(cov=[1.0]), own.on_four_times, 0.3).covariance[0, 0]
    assert found == pytest.approx(rlmc_variance(0.3 * np.arange(4)[:, None] / 4, 0.3), rel=1e-6)


def test_a_kink_between_two_draws_is_integrated_exactly():
    # The means of the times, of their square, and of the lesser of two, in closed form.
    eta = 0.01
    noise = 2 * eta - 2 * eta**2 + 2 * eta**3 * (1 / 2 + 1 / 3) / 2
    decay = (1 - eta) ** 2 + (1 - eta) * eta**2 + eta**4 * 7 / 24
    found = plmc.exact_law(plmc.Gaussian(cov=[1.0, 1.0]), own.two_times, eta).covariance[0, 0]
    assert found - 1 == pytest.approx(noise / (1 - decay) - 1, rel=1e-6)


@pytest.mark.parametrize("scheme", [own.shark, own.two_times, own.on_four_times])
def test_the_law_on_a_grid_is_that_of_the_compiled_step(scheme):
    law = plmc.exact_law(LOGCOSH, scheme, 0.7)
    squares = plmc.sample(plmc.LogCosh(16), scheme, 0.7, 4000, 64, burn_in=50, rng=0).draws ** 2
    error = squares.mean(axis=1).std() / 32
    unbiased = plmc.exact_law(LOGCOSH, "mala", 0.1).covariance[0, 0]
    assert abs(squares.mean() - law.covariance[0, 0]) < 4 * error < abs(squares.mean() - unbiased)


@pytest.mark.parametrize("scheme", [own.HEUN, own.aboba, own.shark, own.two_times])
def test_the_weak_error_of_a_users_scheme(scheme):
    error = plmc.weak_error(LOGCOSH, scheme, 0.02, rng=0).w2
    exact = plmc.exact_law(LOGCOSH, scheme, 0.02).w2
    assert error.resolved and abs(error.value - exact) < 0.75 * (error.high - error.low)


def test_a_mistake_shows_as_the_first_order():
    def order(scheme):
        coarse, fine = (plmc.weak_error(LOGCOSH, scheme, eta, rng=0) for eta in (1e-3, 1e-4))
        return math.log10(coarse.w2.value / fine.w2.value)

    assert (order(own.mistaken_heun), order(own.HEUN)) == pytest.approx((1, 2), abs=0.02)


def test_a_scale_that_is_written_into_a_step_is_kept():
    @overdamped
    def capped(block):
        eta = min(block.step_size, 1e-3)
        block.flow(block.gradient(block.x), eta)

    stiff = plmc.Gaussian(precision=[100.0, 400.0])
    assert plmc.exact_law(stiff, capped, 4e-3).w2 == pytest.approx(
        plmc.exact_law(stiff, "olmc", 1e-3).w2
    )


def clipped(block):
    block.flow(np.minimum(block.gradient(block.x), 1e4), block.step_size)


def uneven(block):
    g = block.gradient(block.x)
    g[:, 0] *= 1.01
    block.flow(g, block.step_size)


def annealed(block):
    block.flow(block.gradient(block.x) * (1.0 if block.steps_done < 5000 else 2.0), block.step_size)


def restless(block):
    while block.uniform()[0] < 0.5:
        pass
    block.flow(block.gradient(block.x), block.step_size)


def momentum(block):
    block.memory[:] = (block.memory + block.gradient(block.x)) / 2
    block.flow(block.memory, block.step_size)


def with_own_noise(block):
    block.x += -block.step_size * block.gradient(block.x) + np.random.standard_normal(block.x.shape)


@pytest.mark.parametrize(
    ("step", "reason"),
    [
        (clipped, "not linear"),
        (uneven, "treats coordinates unequally"),
        (annealed, "changes with time"),
        (restless, "without bound"),
        (momentum, "memory keeps something other"),
        (with_own_noise, "outside the block"),
    ],
)
def test_a_step_without_a_law_is_told_why(step, reason):
    scheme = overdamped(step)
    for measure in (plmc.exact_law, plmc.cheapest_run, plmc.weak_error):
        with pytest.raises(ValueError, match=f"no exact law, since .*{reason}.*coupled_run"):
            measure(GAUSSIAN, scheme, 0.01)
