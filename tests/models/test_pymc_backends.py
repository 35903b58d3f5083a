import pickle
import subprocess
import sys

import numpy as np
import pytest

import plmc_numba as plmc
from plmc_numba._models.pymc import backends
from plmc_numba._targets.base import density_of
from plmc_numba._targets.density import evaluate

pm = pytest.importorskip("pymc")
pytest.importorskip("jax")
pytensor = pytest.importorskip("pytensor")
pt = pytensor.tensor
pytestmark = pytest.mark.filterwarnings("error::plmc_numba.AccuracyWarning")

SEEN = np.array([0.3, -1.2, 2.0, 0.7, 1.1])
# The running sum below makes `level` a linear regression on these weights.
WEIGHTS = np.cumsum(0.5 ** np.arange(len(SEEN)))


def with_a_scan():
    with pm.Model() as model:
        level = pm.Normal("level")
        path = pytensor.scan(
            lambda last, level: level + 0.5 * last,
            outputs_info=[pt.zeros((), "float64")],
            non_sequences=[level],
            n_steps=len(SEEN),
            return_updates=False,
        )
        pm.Normal("y", path, 1, observed=pm.Data("seen", SEEN))
    return model


def posterior(seen):
    precision = 1 + WEIGHTS @ WEIGHTS
    return WEIGHTS @ seen / precision, precision**-0.5


def assert_covered(result, mean, sd):
    found = result.summary().iloc[0]
    assert max(abs(found["mean"] - mean) / sd, abs(found["sd"] / sd - 1)) < result.error <= 0.03


def chosen(target):
    return density_of(target).for_tuning().backend


def gradients(target, backend, points):
    return evaluate(density_of(target).by(backend).oracle().bind(), points, points.shape[1])


@pytest.fixture(scope="module")
def recursion():
    model = with_a_scan()
    target = plmc.from_pymc(model)
    return model, target, plmc.sample(target, rng=0)


@pytest.fixture(scope="module")
def regression():
    """The scale is not transformed, so some points are outside the model."""
    design = np.column_stack([np.ones(len(SEEN)), WEIGHTS])
    with pm.Model() as model:
        beta = pm.Normal("beta", shape=2)
        scale = pm.Normal("scale", 2, 0.1)
        pm.Normal("y", pt.dot(design, beta), scale, observed=SEEN)
    return plmc.from_pymc(model)


def test_a_tuned_run_takes_jax_for_a_scan(recursion):
    _, target, result = recursion
    assert chosen(target) == "jax"
    assert_covered(result, *posterior(SEEN))
    np.testing.assert_array_equal(plmc.sample(target, rng=0, threads=1).draws, result.draws)


@pytest.mark.filterwarnings("error::FutureWarning")
def test_the_conversion_to_jax_warns_of_nothing():
    plmc.from_pymc(with_a_scan(), backend="jax")


def test_jax_computes_in_float64(recursion):
    _, target, _ = recursion
    points = np.linspace(-1, 1, 45)[:, None]
    mean, sd = posterior(SEEN)
    np.testing.assert_allclose(gradients(target, "jax", points), (points - mean) / sd**2, 1e-12)


def test_a_fixed_step_run_stays_with_numba(recursion):
    model, target, _ = recursion
    by_default, by_numba = (
        plmc.sample(each, "olmc", 0.01, 20, 4, rng=0)
        for each in (target, plmc.from_pymc(model, backend="numba"))
    )
    np.testing.assert_array_equal(by_default.draws, by_numba.draws)
    assert density_of(target).backend == "rows"


def test_a_saved_run_continues_as_it_began(recursion, tmp_path, monkeypatch):
    model, _, result = recursion
    result.save(tmp_path / "run")
    by_numba = plmc.from_pymc(model, backend="numba")
    longer = plmc.load(tmp_path / "run").extend(4 * result.thin, by_numba)
    np.testing.assert_array_equal(longer.draws, result.extend(4 * result.thin).draws)
    monkeypatch.setattr(backends, "_has_jax", lambda: False)
    with pytest.raises(ImportError, match="began with JAX"):
        plmc.load(tmp_path / "run").extend(4, by_numba)


def test_jax_reads_the_data_afresh(recursion):
    model, target, _ = recursion
    try:
        pm.set_data({"seen": SEEN + 3}, model)
        assert_covered(plmc.sample(target, rng=0), *posterior(SEEN + 3))
    finally:
        pm.set_data({"seen": SEEN}, model)


def test_without_jax(recursion, monkeypatch):
    model, *_ = recursion
    monkeypatch.setattr(backends, "_has_jax", lambda: False)
    assert chosen(plmc.from_pymc(model)) == "rows"
    with pytest.raises(ImportError, match="jax extra"):
        plmc.from_pymc(model, backend="jax")


def test_the_request_is_checked_and_pickled(recursion):
    model, *_ = recursion
    with pytest.raises(ValueError, match="'auto', 'numba' or 'jax', not 'c'"):
        plmc.from_pymc(model, backend="c")
    assert chosen(pickle.loads(pickle.dumps(plmc.from_pymc(model, backend="numba")))) == "rows"


def test_a_scan_that_jax_cannot_take():
    from pytensor.scan.utils import until

    with pm.Model() as model:
        level = pm.Normal("level")
        path = pytensor.scan(
            lambda last, level: (last + level, until(last > 1e9)),
            outputs_info=[pt.zeros((), "float64")],
            non_sequences=[level],
            n_steps=3,
            return_updates=False,
        )
        pm.Normal("y", path[-1], 1, observed=1.0)
    assert chosen(plmc.from_pymc(model)) == "rows"
    with pytest.raises(ValueError, match=r"JAX cannot compute this model .* backend='numba'"):
        plmc.from_pymc(model, backend="jax")


def test_the_precision_of_the_users_jax_is_left_alone():
    code = (
        "import jax, plmc_numba as plmc, pymc as pm\n"
        "with pm.Model():\n"
        "    pm.Normal('x')\n"
        "    plmc.from_pymc(backend='jax').grad([1.0])\n"
        "print(jax.numpy.ones(1).dtype)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "float32"


def test_a_point_outside_the_model_does_not_spoil_its_batch(regression):
    assert chosen(regression) == "batches"
    points = np.random.default_rng(0).normal([0, 0, 2], 0.1, (21, 3))
    points[5, 2] = -1
    by_batches, by_rows = (gradients(regression, each, points) for each in ("batches", "rows"))
    inside = points[:, 2] > 0
    assert np.isfinite(by_rows[inside]).all()
    np.testing.assert_allclose(by_batches[inside], by_rows[inside], 1e-11)


def test_batches_give_the_same_draws_on_any_threads(regression):
    one, three = (plmc.sample(regression, n_chains=40, rng=0, threads=n) for n in (1, 3))
    np.testing.assert_array_equal(one.draws, three.draws)


def test_indexing_and_long_data_go_row_by_row():
    with pm.Model() as indexed:
        pm.Normal("y", pm.Normal("a", shape=2)[[0, 1, 1, 0, 1]], observed=SEEN)
    with pm.Model() as long:
        pm.Normal("y", pm.Normal("a"), observed=np.arange(10_000.0))
    assert chosen(plmc.from_pymc(indexed)) == chosen(plmc.from_pymc(long)) == "rows"
