"""Models that grew, are frozen, are in float32, or have a spatial prior."""

import numpy as np
import pytest
from scipy import special, stats

import plmc_numba as plmc
from plmc_numba._models.pymc.graph import FlatModel
from plmc_numba._models.pymc.interpreter import Interpreted
from plmc_numba._models.pymc.terms import Terms

pm = pytest.importorskip("pymc")
pytensor = pytest.importorskip("pytensor")
pt = pytensor.tensor
pytestmark = pytest.mark.filterwarnings("error::plmc_numba.AccuracyWarning")

NEIGHBOURS = np.eye(4, k=1) + np.eye(4, k=-1)


def one_study():
    with pm.Model() as model:
        pm.Normal("first", pm.Normal("mean"), observed=[1.0, 2.0])
    return model


def interpreted_gradient(model, point):
    """Without the wait for the compiler."""
    flat = FlatModel(model)
    return Interpreted([flat.flat], flat.gradient())(np.array(point))


def test_a_model_that_has_grown():
    model = one_study()
    target = plmc.from_pymc(model)
    result = plmc.sample(target, "olmc", 0.1, 10, 2, rng=0)
    with model:
        pm.Data("unused", 1.0)
        pm.Deterministic("twice", 2 * model["mean"])
    with pytest.warns(UserWarning, match="gained 'twice'"):
        assert target.grad([0.0]) == -3
    additions = {
        "second": lambda name: pm.Normal(name, model["mean"], 0.1, observed=5.0),
        "penalty": lambda name: pm.Potential(name, -(model["mean"] ** 4)),
        "other": pm.Normal,
    }
    for name, add in additions.items():
        with model:
            add(name)
        for call in (lambda: plmc.sample(target), lambda: result.extend(1)):
            with pytest.raises(ValueError, match=f"'{name}'.*call from_pymc again"):
                call()
    # The earlier result's density is that of its own run.
    x = result.draws
    then = stats.norm.logpdf(x, [0, 1, 2]).sum(axis=2)
    np.testing.assert_allclose(result.to_arviz().sample_stats["lp"], then)


def test_a_frozen_model():
    optimization = pytest.importorskip("pymc.model.transform.optimization")
    if not hasattr(optimization, "freeze_model"):
        pytest.skip("frozen models came with PyMC 6")
    frozen = optimization.freeze_model(one_study())
    before = pytensor.dprint(frozen.logp(jacobian=True), file="str")
    with frozen:
        assert plmc.from_pymc().grad([2.0]) == 3
    assert pytensor.dprint(frozen.logp(jacobian=True), file="str") == before


def test_a_car_prior_is_taken_and_its_indices_are_checked():
    with pm.Model() as model:
        mu = pm.Data("means", np.zeros(4))[pm.Data("codes", [0, 1, 2, 3])]
        phi = pm.CAR("phi", mu=mu, W=NEIGHBOURS, alpha=0.8, tau=2.0)
    terms = Terms(FlatModel(model))
    terms.check_indices()
    point = np.array([0.5, 1.0, -0.2, 0.3])
    assert terms.not_finite(point) == []
    precision = 2 * (np.diag(NEIGHBOURS.sum(axis=1)) - 0.8 * NEIGHBOURS)
    np.testing.assert_allclose(interpreted_gradient(model, point), precision @ point, 1e-6)
    with model:
        pm.Normal("y", phi[pm.Data("region", [1, 4])], observed=[0.0, 0.0])
    with pytest.raises(IndexError, match="'y' depends on is out of range"):
        plmc.from_pymc(model)


@pytest.mark.parametrize("backend", ["numba", "jax"])
def test_a_model_in_float32_is_computed_in_float64(backend):
    pytest.importorskip(backend)
    with pytensor.config.change_flags(floatX="float32"), pm.Model():
        pm.Deterministic("offset", pm.Normal("far", 2.0**20, 2.0**-7) - 2.0**20)
        target = plmc.from_pymc(backend=backend)
        assert target.grad([2**20 + 0.01]) == pytest.approx(0.01 * 2**14, rel=1e-7)
        result = plmc.sample(target, "olmc", 1e-5, 10, 2, rng=0)
        assert pytensor.config.floatX == "float32"
    offset = result.to_arviz().posterior["offset"]
    np.testing.assert_array_equal(offset, result.draws[..., 0] - 2**20)


def test_transforms_sums_and_scans_in_float32_are_too():
    with pytensor.config.change_flags(floatX="float32"), pm.Model() as model:
        share = pm.Beta("share", 2, 3)
        pair = pm.Flat("pair", shape=2, transform=pm.distributions.transforms.ordered)
        path = pytensor.scan(
            lambda last, share: last + share,
            outputs_info=[pt.zeros(())],
            non_sequences=[share],
            n_steps=3,
            return_updates=False,
        )
        pm.Potential("sum", -pt.stack([path[-1], pair.sum()]).sum())
    x = np.array([0.1, 0.2, 0.3])
    p = special.expit(x[0])
    exact = [5 * p - 2 + 3 * p * (1 - p), 2, np.exp(x[2]) - 1]
    np.testing.assert_allclose(interpreted_gradient(model, x), exact, 1e-12)


def test_an_op_that_takes_only_float32_is_refused():
    class Narrow(pytensor.graph.Op):
        itypes = otypes = (pt.fscalar,)

        def perform(self, node, inputs, outputs):
            outputs[0][0] = inputs[0]

    with pytensor.config.change_flags(floatX="float32"), pm.Model() as model:
        pm.Potential("narrow", Narrow()(pm.Normal("x")))
    with pytest.raises(ValueError, match="Narrow cannot be computed in float64"):
        plmc.from_pymc(model)
