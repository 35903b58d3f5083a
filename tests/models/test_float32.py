"""JAX's default precision, on a model that sums thousands of terms."""

import pickle

import numpy as np
import pytest

import plmc_numba as plmc

jax = pytest.importorskip("jax")
jnp = jax.numpy


def volatility(returns):
    """Stochastic volatility, with the shocks of the log variance as parameters."""

    def log_density(p):
        persistence = jnp.tanh(2.0 + 0.3 * p["persistence"])
        scale = 0.2 * jnp.exp(0.3 * p["scale"])

        def advance(state, shock):
            state = persistence * state + scale * shock
            return state, state

        log_variance = p["level"] + jax.lax.scan(advance, 0.0, p["shocks"])[1]
        prior = sum(jnp.sum(each**2) for each in p.values())
        return -(prior + jnp.sum(log_variance + returns**2 * jnp.exp(-log_variance))) / 2

    start = {"level": 0.0, "persistence": 0.0, "scale": 0.0, "shocks": np.zeros(len(returns))}
    return plmc.from_jax(log_density, start)


def simulated_returns(n):
    from scipy.signal import lfilter

    shocks, noise = np.random.default_rng(0).standard_normal((2, n))
    return np.exp(lfilter([0.2], [1, -0.96], shocks) / 2) * noise


def test_stochastic_volatility_is_not_refused():
    summaries = []
    for in_float64 in (True, False):
        jax.config.update("jax_enable_x64", in_float64)
        target = volatility(simulated_returns(2516))
        result = plmc.sample(
            target, "baoab", step_size=0.01, friction=2, n_steps=300, n_chains=32, rng=0
        )
        assert not result.warnings
        summaries.append(result.draws.mean(axis=(0, 1)) / result.draws.std(axis=(0, 1)))
    assert 0 < np.abs(summaries[0] - summaries[1]).max() < 0.001


def test_many_small_kinks_are_not_taken_for_rounding():
    jax.config.update("jax_enable_x64", False)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 4))
    y = rng.laplace(size=400)
    target = plmc.from_jax(lambda w: -jnp.abs(y - X @ w).sum(), np.zeros(4))
    assert not plmc.sample(target, rng=0).warnings


def test_cancellation_is_found_through_the_density():
    jax.config.update("jax_enable_x64", False)
    target = plmc.from_jax(lambda x: -((jnp.sqrt((x + 4e6) ** 2) - 4e6 - 0.1) ** 2) / 2, 0.0)
    with pytest.warns(plmc.AccuracyWarning, match="float32"):
        plmc.sample(target, "baoab", step_size=0.5, friction=1, n_steps=200, n_chains=32, rng=0)


def far_from_zero(x):
    return -jnp.sum((x - 1e6) ** 2) / 2e-4


def offset(x):
    return x - 1e6


def test_a_target_keeps_the_precision_that_it_was_made_in():
    point = [1e6 + 0.01]
    targets = []
    for in_float64 in (False, True):
        jax.config.update("jax_enable_x64", in_float64)
        targets.append(plmc.from_jax(far_from_zero, np.array(point), variables=offset))
    single, double = targets
    # In float32 the point rounds to the mode.
    assert pickle.loads(pickle.dumps(single)).grad(point) == single.grad(point) == 0
    jax.config.update("jax_enable_x64", False)
    for each in (double, pickle.loads(pickle.dumps(double))):
        assert each.grad(point) == pytest.approx(100)
    result = plmc.sample(double, rng=0)
    assert abs(result.summary()["sd"].iloc[0] / 0.01 - 1) < result.error <= 0.03
    assert jnp.ones(1).dtype == np.float32
