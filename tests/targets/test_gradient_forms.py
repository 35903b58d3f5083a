"""Gradients that mix rows, leave `out` unwritten or return too much, and their correct kin."""

import math

import numpy as np
import pytest
from short_runs import run

import plmc_numba as plmc

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "grad",
    [
        lambda x: x + 2 * np.exp(2 * x) / np.sum(np.exp(2 * x)),
        lambda x: x + 0.3 * (x - x.mean()),
        lambda x: x + 0.5 * np.tanh(x[0]),
        lambda x: x * (1 + 1 / len(x)),
        lambda x: x + 0.3 * np.roll(x, 1),
    ],
)
@pytest.mark.parametrize("step_size", [0.1, None])
def test_a_batched_gradient_that_mixes_rows(grad, step_size):
    with pytest.raises(ValueError, match=r"other rows.*axis="):
        plmc.sample(plmc.Target(grad, 2, batched=True), "olmc", step_size, rng=0)


def test_rows_that_mix_only_when_there_are_as_many_as_coordinates():
    precision = np.eye(8) + 0.1
    with pytest.raises(ValueError, match="other rows"):
        run(plmc.Target(lambda x: precision @ x, 8, batched=True), n_chains=8)


def test_rows_that_mix_only_on_the_scale_of_the_draws():
    target = plmc.Target(lambda x: 1e12 * x + 1e6 * np.tanh(1e6 * x[0]), 1, batched=True)
    with pytest.warns(plmc.AccuracyWarning, match="other rows"):
        plmc.sample(target, "olmc", 1e-13, rng=0)


def test_batched_gradients_that_are_random_or_differ_by_chain_are_left_alone():
    noise, centres = np.random.default_rng(0), np.arange(64.0)[:, None]
    noisy = plmc.Target(lambda x: x + noise.normal(size=x.shape), 2, batched=True)
    assert run(noisy).extend(10).draws.shape == (64, 310, 2)
    by_chain = run(plmc.Target(lambda x: x - centres, 1, batched=True), burn_in=100).extend(700)
    np.testing.assert_allclose(by_chain.draws.mean(axis=1), centres, atol=0.7)


def returns(x, out):
    return 2 * x


def rebinds(x, out):
    out = 2 * x  # noqa: F841


def skips_one(x, out):
    out[..., 0] = x[..., 0]


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    ("grad", "message"), [(returns, "inplace=True"), (rebinds, "out unwr"), (skips_one, r"out\[1]")]
)
def test_out_left_unwritten(grad, message, batched):
    with pytest.raises(ValueError, match=message):
        run(plmc.Target(grad, 2, inplace=True, batched=batched))


def flat_bottomed(x, out):
    if abs(x[0]) > 3:
        out[0] = x[0] - math.copysign(3, x[0])
    return 0.0


def test_out_may_stay_zero_where_the_gradient_is():
    found = run(plmc.Target(flat_bottomed, 1, inplace=True)).draws
    in_full = plmc.Target(lambda x: x - np.clip(x, -3, 3), 1, batched=True)
    np.testing.assert_array_equal(found, run(in_full).draws)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_value_with_the_gradient(dim, batched):
    with pytest.raises(TypeError, match=r"\(value, gradient\)"):
        run(plmc.Target(lambda x: (np.sum(x * x) / 2, x), dim, batched=batched))


def test_a_tuple_of_two_entries_is_a_gradient():
    found = run(plmc.Target(lambda x: (x[0], x[1]), 2)).draws
    np.testing.assert_array_equal(found, run(plmc.Gaussian(cov=[1, 1])).draws)
