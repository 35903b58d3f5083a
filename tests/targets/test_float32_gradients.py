"""Gradients in float32 that are too coarse, and those that are fine enough."""

import warnings

import numpy as np
import pytest
from short_runs import run

import plmc_numba as plmc
from plmc_numba._targets.checks import rounding

pytestmark = pytest.mark.filterwarnings("error")


def in_float32(centre, sd, result=np.float32):
    def grad(x):
        return ((x.astype(np.float32) - np.float32(centre)) / np.float32(sd**2)).astype(result)

    return grad


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    "grad",
    [
        in_float32(2459000.37, 0.3),
        in_float32(1e5, 0.1, np.float64),
        in_float32(1e7, 0.01),
        lambda x: (x.astype(np.float32) + np.float32(4e6)) - np.float32(4e6),
    ],
)
def test_float32_that_is_too_coarse(grad, batched):
    # The gradient itself may overflow.
    warnings.simplefilter("ignore", RuntimeWarning)
    with pytest.raises((plmc.AccuracyWarning, ValueError, ArithmeticError), match="float32"):
        plmc.sample(plmc.Target(grad, 1, batched=batched), rng=0, max_grad_calls=1e6)


def test_float32_that_is_fine_enough():
    assert not run(plmc.Target(lambda x: np.sign(x.astype(np.float32)), 50, batched=True)).warnings
    result = plmc.sample(plmc.Target(in_float32(100.0, 0.3), 2, batched=True), rng=0)
    assert abs(result.draws.mean() - 100) < 0.3 * result.error


def test_float32_with_a_narrow_direction_that_moves_no_mean():
    # A spacing is 8% of the sd of the sum, but 0.0005 of each coordinate's.
    precision = np.linalg.inv([[1, 1e-4 - 1], [1e-4 - 1, 1]]).astype(np.float32)
    target = plmc.Target(
        lambda x: (x.astype(np.float32) - np.float32(8000)) @ precision, 2, batched=True
    )
    result = plmc.sample(target, init=[8000.0, 8000.0], rng=0)
    assert not result.warnings
    assert np.abs(result.draws.mean(axis=(0, 1)) - 8000).max() < result.error <= 0.03


def test_float32_noise_is_judged_by_what_it_does_to_the_widest_direction():
    rng = np.random.default_rng(0)
    cov = np.array([[1, 1e-6 - 1], [1e-6 - 1, 1]])
    draws = rng.multivariate_normal([0, 0], cov, 2000)

    def grad(x, offset):
        exact = x.astype(np.float32) @ np.linalg.inv(cov)
        shift = np.array([offset, 0])
        return (exact + shift).astype(np.float32) - shift

    # Steps of 1 in a gradient of size 700 look small, yet the wide direction's pull is below 1.
    assert rounding.complaints(lambda x: grad(x, 1e7), draws[:24], draws, True)
    assert not rounding.complaints(lambda x: grad(x, 1e4), draws[:24], draws, True)
