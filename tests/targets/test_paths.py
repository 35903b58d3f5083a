"""f's change between draws against the gradient's integral: the faults, and their look-alikes."""

import numpy as np
import pytest
from scipy import stats

import plmc_numba as plmc
from plmc_numba._targets.checks.paths import Lines

pytestmark = pytest.mark.filterwarnings("error")


def fault(f, gradient, dim, seed=0):
    draws = np.random.default_rng(seed).normal(size=(200, dim))
    with np.errstate(all="ignore"):
        return Lines(f, gradient).fault(draws, np.inf)


def bowl(x):
    return (x**2).sum(axis=1) / 2


@pytest.mark.parametrize("dim", [1, 7, 3000])
@pytest.mark.parametrize("height", [0.1, -3, 1e4])
def test_a_jump_is_measured_and_placed(height, dim):
    where = dim // 3
    found = fault(lambda x: bowl(x) + height * (x[:, where] > 0.4), lambda x: x, dim)
    assert found.is_jump
    assert found.coordinate == where
    assert found.gap == pytest.approx(abs(height), rel=1e-6)


def test_many_small_jumps_add_up():
    found = fault(lambda x: bowl(x) + np.floor(300 * x[:, 2]) / 1000, lambda x: x, 4)
    assert found.is_jump
    assert found.coordinate == 2


def test_a_jump_among_kinks():
    def f(x):
        return np.abs(x).sum(axis=1) + (x[:, 5] > 0)

    found = fault(f, np.sign, 20)
    assert found.is_jump
    assert found.coordinate == 5


@pytest.mark.parametrize("extra", [lambda x: 0.1 * x, lambda x: 1.0 * (x > 1), np.tanh])
def test_a_wrong_gradient_is_no_jump(extra):
    found = fault(bowl, lambda x: x + extra(x) * (np.arange(6) == 4), 6)
    assert not found.is_jump
    assert found.coordinate == 4


def in_float32(function):
    return lambda x: function(x.astype(np.float32)).astype(float)


NOISE = np.random.default_rng(1)
CORRECT = {
    "kinks": (lambda x: 5 * np.abs(x).sum(axis=1), lambda x: 5 * np.sign(x)),
    "one steep kink": (lambda x: 500 * np.abs(x[:, 0]), lambda x: 500 * np.sign(x) * is_first(x)),
    "cusps": (
        lambda x: np.sqrt(np.abs(x) + 1e-3).sum(axis=1),
        lambda x: np.sign(x) / (2 * np.sqrt(np.abs(x) + 1e-3)),
    ),
    "steep but smooth": (
        lambda x: np.tanh(50 * x).sum(axis=1),
        lambda x: 50 / np.cosh(50 * x) ** 2,
    ),
    "ripples": (lambda x: np.cos(40 * x).sum(axis=1), lambda x: -40 * np.sin(40 * x)),
    "exponential": (lambda x: np.exp(6 * x).sum(axis=1), lambda x: 6 * np.exp(6 * x)),
    "large constant": (lambda x: bowl(x) + 1e15, lambda x: x),
    "float32": (in_float32(lambda x: bowl(x) + 1e6), in_float32(lambda x: x)),
    "cancelling in float32": (in_float32(lambda x: (bowl(x) + 3e5) - 3e5), lambda x: x),
    "random": (bowl, lambda x: x + NOISE.normal(size=x.shape)),
}


def is_first(x):
    return np.arange(x.shape[1]) == 0


@pytest.mark.parametrize("dim", [1, 5, 200])
@pytest.mark.parametrize("name", CORRECT)
def test_a_correct_gradient_has_no_fault(name, dim):
    assert [fault(*CORRECT[name], dim, seed) for seed in range(4)] == [None] * 4


def stepped(x):
    return bowl(x) + 1.5 * (x[:, 1] > 0)


STEPPED = plmc.Target(lambda x: x, 2, batched=True, potential=stepped, names=["a", "when"])


@pytest.mark.parametrize("step_size", [0.1, None])
def test_a_run_names_the_variable_that_jumps(step_size):
    with pytest.warns(plmc.AccuracyWarning, match="jumps along when, by 1.5 .*mala"):
        result = plmc.sample(STEPPED, "olmc", step_size, rng=0)
    assert result.error == (None if step_size else np.inf)


def test_mala_samples_a_jump_without_a_warning():
    result = plmc.sample(STEPPED, "mala", rng=0)
    share_above = 1 / (1 + np.exp(1.5))
    mean = (2 * share_above - 1) * stats.halfnorm.mean()
    sd = np.sqrt(1 - mean**2)
    assert abs(result.draws[..., 1].mean() - mean) < 1.5 * result.error * sd
