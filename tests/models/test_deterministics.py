"""A quantity that is only recorded must not spoil the run, and a parameter keeps its checks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import plmc_numba as plmc
from plmc_numba._sampling.tuner.batch_means import BatchMeans
from plmc_numba._sampling.tuner.error import Assessment
from plmc_numba._targets.base import density_of

jax = pytest.importorskip("jax")
jnp = jax.numpy
pytestmark = pytest.mark.filterwarnings("error::plmc_numba.AccuracyWarning")


@pytest.fixture(autouse=True, scope="module")
def in_float64():
    jax.config.update("jax_enable_x64", True)


def standard(tree):
    return -sum(jnp.sum(leaf**2) for leaf in jax.tree_util.tree_leaves(tree)) / 2


def calls(result):
    return result.grad_calls.sum() + result.tuning_grad_calls


# Functions of a standard normal x, each with its law.
RECORDED = {
    "x": (lambda x: x, stats.norm()),
    "mild": (lambda x: jnp.exp(x / 4), stats.lognorm(0.25)),
    "even": (lambda x: x > 0, stats.bernoulli(0.5)),
    "skewed": (lambda x: jnp.exp(0.9 * x), stats.lognorm(0.9)),
    "wild": (lambda x: jnp.exp(4 * x), stats.lognorm(4)),
    "rare": (lambda x: x > 2.5, stats.bernoulli(special.ndtr(-2.5))),
    "nearly sure": (lambda x: 1.0 * (x > -2), stats.bernoulli(special.ndtr(2))),
    "never": (lambda x: x > 9, stats.bernoulli(special.ndtr(-9))),
}


@pytest.fixture(scope="module")
def recorded():
    def variables(x):
        return {name: function(x) for name, (function, _) in RECORDED.items()}

    target = plmc.from_jax(standard, 0.0, variables=variables)
    return target, plmc.sample(target, rng=0)


def test_heavy_rows_are_left_out_and_cost_little(recorded):
    _, result = recorded
    assert set(result.uncovered) == {"skewed", "wild", "rare", "nearly sure", "never"}
    assert result.summary()["error"].drop(list(result.uncovered)).max() == result.error <= 0.03
    assert calls(result) < 3 * calls(plmc.sample(plmc.from_jax(standard, 0.0), rng=0))
    assert "5 in `uncovered`" in repr(result)


def test_each_row_is_within_its_own_error(recorded):
    summary = recorded[1].summary()
    assert summary["error"]["wild"] == np.inf
    assert np.isnan(summary["error"]["never"])
    assert np.isfinite(summary["error"][["rare", "nearly sure"]]).all()
    for name, row in summary.drop("never").iterrows():
        law = RECORDED[name][1]
        gap = max(abs(row["mean"] - law.mean()), abs(row["sd"] - law.std()))
        assert gap / law.std() < row["error"], name


def test_the_rows_errors_survive_saving_and_continuing(recorded, tmp_path):
    target, result = recorded
    result.save(tmp_path / "run")
    loaded = plmc.load(tmp_path / "run")
    for other in (loaded, loaded.extend(8, target), pickle.loads(pickle.dumps(result))):
        assert other.uncovered == result.uncovered
        pd.testing.assert_series_equal(other.summary()["error"], result.summary()["error"])


def test_a_pole_that_only_the_coarse_chain_comes_near():
    """As for a bioassay's LD50, whose slope is near 0 more often at twice the step."""
    target = plmc.from_jax(standard, 0.0, variables=lambda x: {"x": x, "ratio": 1 / (x + 20)})
    ours = np.random.default_rng(0).normal(size=(32, 1000, 1))
    ratios = 1 / (ours + 20)
    theirs = ratios.copy()
    theirs[3, 500] = 10
    for coarse, judged in ((ratios, [0, 1]), (theirs, [0])):
        batch_means = BatchMeans((ours, ratios), 1 / 3)
        batch_means.add((ours, ratios), (ours, coarse))
        state = Assessment(batch_means.estimates(), density_of(target))
        assert state.judged.tolist() == judged
        assert state.error < 0.03


@pytest.mark.parametrize("name", ["scale", "log_scale"])
def test_a_parameter_with_heavy_tails_is_still_warned_of(name):
    target = plmc.from_jax(standard, {name: 0.0}, variables=lambda p: {"scale": jnp.exp(p[name])})
    with pytest.warns(plmc.AccuracyWarning, match="tails of 'scale' are heavy"):
        result = plmc.sample(target, rng=0, max_grad_calls=10**5)
    assert result.uncovered == ()


def test_parameters_are_told_from_deterministics():
    def variables(p):
        return {
            "renamed": p["b"],
            "scales": jnp.exp(p["x"][:2]),
            "last": p["x"][2],
            "ratio": p["x"][0] / p["x"][1],
            "curve": jnp.exp(p["x"][2] * jnp.arange(1, 3)),
            "odds": jnp.exp(p["b"]),
            "sign": p["x"][0] > 0.5,
        }

    target = plmc.from_jax(standard, {"b": 0.0, "x": np.zeros(3)}, variables=variables)
    assert set(density_of(target).variables.deterministics) == {"ratio", "curve", "odds", "sign"}


def test_an_error_that_is_void_is_so_in_every_row():
    target = plmc.from_jax(lambda x: jnp.where(x > 0, -((x - 1) ** 2) / 2, -jnp.inf), 1.0)
    with pytest.warns(plmc.AccuracyWarning, match="inf at some draws.*target has no mass"):
        result = plmc.sample(target, rng=0, max_grad_calls=10**5)
    assert result.error == result.summary()["error"]["x"] == np.inf
