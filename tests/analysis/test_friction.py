"""Light friction makes the error swing, and the best friction is searched for."""

import numpy as np
import pytest

import plmc_numba as plmc


@pytest.mark.parametrize(
    ("target", "method", "friction"),
    [
        (plmc.Gaussian(cov=[1]), "baoab", 0.3),
        (plmc.Gaussian(precision=[1, 7]), "ubu", 0.5),
        (plmc.Gaussian(precision=[1, 3]), "urlmc", 0.8),
    ],
)
def test_the_error_stays_within_epsilon_through_its_swings(target, method, friction):
    run = plmc.cheapest_run(target, method, 0.01, friction=friction)
    errors = [
        plmc.exact_law(target, method, run.step_size, n, friction=friction).w2
        for n in range(run.n_steps - 1, 2 * run.n_steps)
    ]
    assert errors[0] > 0.01 >= max(errors[1:])


def test_a_fast_swing_cannot_hide_between_the_steps_that_are_looked_at():
    """The stiff variance has a period of about 32 steps, in a run of over 40,000."""
    target = plmc.Gaussian(precision=[1, 1e6])
    run = plmc.cheapest_run(target, "ubu", 1e-3, metric="kl", friction="best")
    for n in range(run.n_steps, run.n_steps + 7 * 40, 7):
        assert plmc.exact_law(target, "ubu", run.step_size, n, friction=run.friction).kl <= 1.01e-6


def test_on_a_grid_too():
    own = plmc.Target(np.copy, 1, batched=True)
    found = plmc.cheapest_run(own, "ubu", 0.003, friction=0.4)
    errors = [
        plmc.exact_law(plmc.Gaussian(cov=[1]), "ubu", found.step_size, n, friction=0.4).w2
        for n in range(found.n_steps, 2 * found.n_steps)
    ]
    assert max(errors) <= 0.003 * 1.005


@pytest.mark.parametrize("method", ["ulmc", "baoab", "quicsort"])
def test_the_best_friction_is_no_worse_than_a_scan(method):
    target = plmc.Gaussian(precision=[4, 400])
    best = plmc.cheapest_run(target, method, 1e-3, friction="best")
    scan = [
        plmc.cheapest_run(target, method, 1e-3, friction=each) for each in np.geomspace(1, 80, 14)
    ]
    assert best.grad_calls <= 1.03 * min(run.grad_calls for run in scan)
    law = plmc.exact_law(target, method, best.step_size, best.n_steps, friction=best.friction)
    assert law.w2 <= 1e-3


def test_the_best_friction_accelerates():
    """At the stability limit, critical damping needs √κ steps, and 2√L needs κ."""
    for friction, power in (("best", 0.5), (None, 1.0)):
        few, many = (
            plmc.cheapest_run(plmc.Gaussian(precision=[1, kappa]), "baoab", 1e-3, friction=friction)
            for kappa in (1e4, 1e6)
        )
        assert np.log10(many.grad_calls / few.grad_calls) / 2 == pytest.approx(power, abs=0.02)


def test_the_best_friction_on_a_grid():
    best, default = (
        plmc.cheapest_run(plmc.LogCosh(), "ubu", 1e-3, friction=each) for each in ("best", None)
    )
    assert best.grad_calls < default.grad_calls and best.friction < default.friction


def test_other_words_and_overdamped_methods():
    target = plmc.Gaussian(cov=[1, 2])
    assert plmc.cheapest_run(target, "olmc", 0.1, friction="best").friction is None
    with pytest.raises(ValueError, match="'best', not 'low'"):
        plmc.cheapest_run(target, "ulmc", 0.1, friction="low")
