import pickle

import numpy as np
import pandas as pd
import posteriors
import pytest
from scipy import stats

import plmc_numba as plmc
from plmc_numba._targets.base import density_of

pm = pytest.importorskip("pymc")
pytestmark = pytest.mark.filterwarnings("error::plmc_numba.AccuracyWarning")

COUNTS = np.array([[12, 5, 3], [2, 9, 30]])
DAYS = pd.date_range("2020-01-01", periods=2)


@pytest.fixture(scope="module")
def shares():
    """Each day's shares are Dirichlet after the counts, and the rate is Gamma(3 + total, 2)."""
    with pm.Model(coords={"day": DAYS, "colour": ["red", "grün", "blue"]}) as model:
        share = pm.Dirichlet("share", np.ones((2, 3)), dims=("day", "colour"))
        pm.Potential("counts", (COUNTS * pm.math.log(share)).sum())
        pm.Poisson("total", pm.Gamma("rate", 3, 1), observed=pm.Data("seen", np.array([7])))
        pm.Normal("free", np.arange(4.0).reshape(2, 2))
        pm.Deterministic("one", share.sum(axis=1), dims="day")
        pm.Deterministic("redder", share[0, 0] > 0.5)
        pm.Deterministic("odds", share[1, 0] ** -2)
        target = plmc.from_pymc()
    return model, target, plmc.sample(target, rng=0)


def test_the_error_covers_constrained_variables_and_deterministics(shares):
    *_, result = shares
    laws = [stats.beta(n + 1, row.sum() + 2 - n) for row in COUNTS for n in row]
    laws += [
        stats.gamma(10, scale=0.5),
        *map(stats.norm, range(4)),
        stats.bernoulli(laws[0].sf(0.5)),
    ]
    mean, sd = np.array([(law.mean(), law.std()) for law in laws]).T
    found = result.summary().drop(list(result.uncovered))
    # The odds have no variance, which must not cost the other rows their error.
    assert result.uncovered == ("one[2020-01-01]", "one[2020-01-02]", "odds")
    assert np.abs([(found["mean"] - mean) / sd, found["sd"] / sd - 1]).max() < result.error <= 0.03
    assert list(found.index[[1, 6, 8, 11]]) == [
        "share[2020-01-01, grün]",
        "rate",
        "free[0, 1]",
        "redder",
    ]
    assert result.draws.shape[2] == len(result.names) == len(result.ess) == len(result.bias.sd) == 9
    assert "nan" not in repr(result)


def test_a_transformed_parameter_is_no_deterministic(shares):
    assert density_of(shares[1]).variables.deterministics == ("one", "redder", "odds")


def test_variables_survive_saving_and_continuing(shares, tmp_path):
    _, target, result = shares
    result.save(tmp_path / "run")
    loaded = plmc.load(tmp_path / "run")
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    posterior = loaded.extend(3 * result.thin, target).to_arviz().posterior
    assert set(posterior) == {"share", "rate", "free", "one", "redder", "odds"}
    assert posterior["share"].dims == ("chain", "draw", "day", "colour")
    assert posterior["redder"].dtype == bool
    red = posterior["share"].sel(day=DAYS[0], colour="red")
    np.testing.assert_array_equal(posterior["redder"], red > 0.5)
    np.testing.assert_allclose(
        posterior["rate"], np.exp(result.extend(3 * result.thin).draws[..., 4])
    )


def test_the_gradient_is_pymcs_on_any_threads(shares):
    model, target, _ = shares
    x = np.random.default_rng(0).normal(size=9)
    point = {
        "share_simplex__": x[:4].reshape(2, 2),
        "rate_log__": x[4],
        "free": x[5:].reshape(2, 2),
    }
    theirs = model.compile_dlogp(mode="FAST_COMPILE")(point)
    np.testing.assert_allclose(target.grad(x), -theirs)
    one, two = (plmc.sample(target, "oplmc", 0.01, 99, rng=0, threads=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.summary(), two.summary())
    assert not density_of(target).oracle().serial


def test_data_is_read_afresh(shares):
    model, target, result = shares
    try:
        pm.set_data({"seen": np.array([97])}, model)
        assert plmc.sample(target, rng=0).summary()["mean"]["rate"] == pytest.approx(50, abs=0.2)
        with pytest.raises(ValueError, match="data has been edited"):
            result.extend(9)
        pm.set_data({"seen": np.array([1, 2])}, model)
        with pytest.raises(ValueError, match="call from_pymc again"):
            plmc.sample(target)
    finally:
        pm.set_data({"seen": np.array([7])}, model)


def test_the_guides_model(example_in_guide):
    scope = example_in_guide("import pymc")
    mean, sd = np.array(posteriors.eight_schools_moments(scope))[:, [8, 10]]
    found, error = scope["result"].summary().loc[["mu", "tau"]], scope["result"].error
    assert np.abs([(found["mean"] - mean) / sd, found["sd"] / sd - 1]).max() < error <= 0.03


def test_a_wall_that_the_gradient_does_not_show():
    with pm.Model() as model:
        pm.Potential("wall", pm.math.switch(pm.Normal("x", 1) > 0, 0, -np.inf))
    target = pickle.loads(pickle.dumps(plmc.from_pymc(model)))
    with pytest.warns(plmc.AccuracyWarning, match="density is zero"):
        assert plmc.sample(target, rng=0).error == np.inf


def test_models_that_cannot_be_sampled():
    with pm.Model() as model:
        with pytest.raises(ValueError, match="no free variables"):
            plmc.from_pymc(model)
        pm.Normal("x", pm.Bernoulli("switch", 0.5) + pm.Poisson("count", 3))
    with pytest.raises(ValueError, match="discrete: 'switch', 'count'"):
        plmc.from_pymc(model)
    with pytest.raises(TypeError, match=r"pymc\.Model, not function"):
        plmc.from_pymc(lambda: model)
    with pm.Model() as model:
        batch = pm.Minibatch(np.arange(50.0), batch_size=5)
        pm.Normal("y", pm.Normal("mu"), observed=batch, total_size=50)
    with pytest.raises(ValueError, match="random numbers"):
        plmc.from_pymc(model)


def test_the_weak_error_of_a_model_is_in_its_unconstrained_coordinates():
    with pm.Model() as model:
        pm.LogNormal("scale", 1.0, 0.5)
        pm.Normal("place", -2.0, 1.0)
    error = plmc.weak_error(plmc.from_pymc(model), "uplmc", 0.02, rng=0)
    exact = plmc.exact_law(plmc.Gaussian(cov=[0.25, 1.0]), "uplmc", 0.02)
    assert error.friction == pytest.approx(exact.friction, rel=1e-3)
    assert error.w2.value == pytest.approx(exact.w2, rel=0.15)
