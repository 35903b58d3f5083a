import datetime
from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas as pd
import posteriors
import pytest

import plmc_numba as plmc

jax = pytest.importorskip("jax")
jnp = jax.numpy
pytestmark = pytest.mark.filterwarnings("error::plmc_numba.AccuracyWarning")
Layer = namedtuple("Layer", "weights bias")


@pytest.fixture(autouse=True)
def in_float64():
    jax.config.update("jax_enable_x64", True)


def worst_error(summary, mean, sd):
    return np.abs([(summary["mean"] - mean) / sd, summary["sd"] / sd - 1]).max()


def standard(tree):
    return -sum(jnp.sum(leaf**2) for leaf in jax.tree_util.tree_leaves(tree)) / 2


@pytest.mark.parametrize(
    ("start", "labels"),
    [
        (0.0, ["x"]),
        ([0, 0.5], ["x[0]", "x[1]"]),
        (np.zeros((1, 2)), ["x[0, 0]", "x[0, 1]"]),
        ((np.zeros(1), 0), ["x.0[0]", "x.1"]),
        ({"b": 0.0, "a": Layer(np.zeros(1), 0.0)}, ["a.weights[0]", "a.bias", "b"]),
    ],
)
def test_any_pytree(start, labels):
    result = plmc.sample(plmc.from_jax(standard, start), "oplmc", 0.1, 20, init=0, rng=0)
    assert list(result.summary().index) == list(result.names) == labels
    same = plmc.sample(plmc.Gaussian(cov=np.ones(len(labels))), "oplmc", 0.1, 20, rng=0)
    np.testing.assert_allclose(result.draws, same.draws, atol=1e-12)


def test_nothing_recompiles_as_the_batch_varies():
    traces = []
    target = plmc.from_jax(lambda x: traces.append(x) or standard(x), np.zeros(3))
    first = len(traces)
    plmc.sample(target, rng=0)
    plmc.sample(target, "oplmc", 0.1, 50, 77, rng=0)
    assert len(traces) == first <= 2


def test_variables_with_labels_survive_saving(tmp_path):
    target = plmc.from_jax(
        lambda p: jnp.sum(5 * p["log_rate"] - jnp.exp(p["log_rate"])) - p["shift"] ** 2 / 2,
        {"log_rate": jnp.zeros(2), "shift": 0.0},
        variables=lambda p: {"rate": jnp.exp(p["log_rate"]), "shift": p["shift"]},
        dims={"rate": ["site"]},
        coords={"site": ["north", "south"]},
    )
    result = plmc.sample(target, rng=0)
    assert worst_error(result.summary(), [5, 5, 0], np.sqrt([5, 5, 1])) < result.error <= 0.03
    result.save(tmp_path / "run")
    loaded = plmc.load(tmp_path / "run")
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    rate = loaded.to_arviz().posterior["rate"].sel(site="south")
    np.testing.assert_allclose(rate, np.exp(result.draws[:, :, 1]))


def test_a_deterministic_that_is_not_finite_is_named():
    target = plmc.from_jax(standard, 1.0, variables=lambda x: {"x": x, "root": jnp.sqrt(x)})
    with pytest.warns(plmc.AccuracyWarning, match="'root' is not finite"):
        assert plmc.sample(target, rng=0).error <= 0.03


def test_float32_is_used_until_it_is_too_coarse():
    jax.config.update("jax_enable_x64", False)
    result = plmc.sample(plmc.from_jax(lambda x: standard(x - 3), np.zeros(2)), rng=0)
    assert worst_error(result.summary(), 3, 1) < result.error
    with pytest.raises((plmc.AccuracyWarning, ValueError), match="float32"):
        plmc.sample(plmc.from_jax(lambda x: standard((x - 3e6) / 0.3), 3e6), max_grad_calls=2e5)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((standard, {"a": 0.0, "k": np.zeros(2, int)}), {}, "continuous.*'k'"),
        ((standard, {"a": np.nan}), {}, "'a' is not"),
        ((standard, {}), {}, "no numbers"),
        ((lambda x: -(x**2), np.zeros(2)), {}, r"one number, not shape \(2,\)"),
        ((jnp.log, -1.0), {}, "not finite at start"),
        ((standard, np.zeros(2)), {"dims": {"y": ["n"]}}, "not among the variables"),
        ((standard, np.zeros(2)), {"dims": {"x": ["n"]}, "coords": {"n": [1]}}, "has 1 labels"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        plmc.from_jax(*arguments, **options)


def test_the_guides_numpyro_model(example_in_guide):
    pytest.importorskip("numpyro")
    scope = example_in_guide("numpyro")
    mean, sd = np.array(posteriors.eight_schools_moments(scope))[:, [8, 10]]
    result = scope["result"]
    assert worst_error(result.summary().loc[["mu", "tau"]], mean, sd) < result.error <= 0.03


def test_a_pytree_with_plain_keys_keeps_its_names():
    class Pair:
        def __init__(self, a, b):
            self.a = a
            self.b = b

    jax.tree_util.register_pytree_with_keys(
        Pair, lambda pair: ((("a", pair.a), ("b", pair.b)), None), lambda _, parts: Pair(*parts)
    )
    assert plmc.from_jax(standard, Pair(0.0, {"c": 0.0})).names == ("a", "b.c")


def test_a_version_2_file_of_a_model_continues():
    days = [datetime.date(2024, 1, 1), datetime.date(2024, 1, 2)]
    target = plmc.from_jax(standard, {"a": np.zeros(2)}, dims={"a": "day"}, coords={"day": days})
    stored = plmc.load(Path(__file__).with_name("jax-v2.npz"))
    assert list(stored.summary().index) == ["a[2024-01-01]", "a[2024-01-02]"]
    fresh = plmc.sample(target, "olmc", 0.1, 8, 2, rng=0)
    np.testing.assert_allclose(stored.extend(4, target).draws, fresh.draws, atol=1e-6)


def test_awkward_names_lose_no_variable_in_arviz():
    arviz = pytest.importorskip("arviz")
    start = {"a.w": 0.0, "a/w": 0.0, "draw": 0.0, "team": np.zeros(2)}
    target = plmc.from_jax(standard, start, dims={"team": ["team"]}, coords={"team": ["x", "y"]})
    result = plmc.sample(target, "olmc", 0.1, 20, 2, rng=0)
    trace = result.to_arviz()
    slashed = "a/w" if arviz.__version__.startswith("0.") else "a.w_"
    for column, name in enumerate(["a.w", slashed, "draw_"]):
        np.testing.assert_array_equal(trace.posterior[name], result.draws[..., column])
    np.testing.assert_array_equal(trace.posterior["team"].sel(team_dim="y"), result.draws[..., 4])
    np.testing.assert_allclose(trace.sample_stats["lp"], -(result.draws**2).sum(axis=2) / 2)


def test_the_weak_error_of_a_jax_model():
    target = plmc.from_jax(lambda x: -jnp.sum(x**2 / 4 + jnp.log(jnp.cosh(x))), jnp.zeros(2))
    error = plmc.weak_error(target, "ubu", 0.05, friction=2.0, rng=0)
    exact = plmc.exact_law(plmc.LogCosh(2), "ubu", 0.05, friction=2.0).w2
    assert error.w2.value == pytest.approx(exact, rel=0.15)
