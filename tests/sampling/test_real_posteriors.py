"""With defaults, on posteriordb's models and on hierarchies in awkward units."""

import numpy as np
import posteriors
import pytest

import plmc_numba as plmc

pytestmark = pytest.mark.filterwarnings("error::plmc_numba.AccuracyWarning")
# Two standard errors of a reference from 10,000 draws, in sds.
REFERENCE_NOISE = 0.02


def true_error(result, mean, sd):
    means, sds = result.draws.mean(axis=(0, 1)), result.draws.std(axis=(0, 1))
    return max(np.abs((means - mean) / sd).max(), np.abs(sds / sd - 1).max())


def calls(result):
    return result.grad_calls.sum() + result.tuning_grad_calls


@pytest.mark.parametrize("form", ["centred", "noncentred"])
def test_radon(posterior_file, form):
    stored = posterior_file("radon")
    result = plmc.sample(posteriors.radon(stored["data"], form == "centred"), rng=0)
    assert true_error(result, **stored[form]) <= result.error <= 0.03 and calls(result) < 1e6


def test_eight_schools(posterior_file):
    stored = posterior_file("eight_schools")
    mean, sd = (moments[:10] for moments in posteriors.eight_schools_moments(stored["data"]))
    np.testing.assert_allclose([mean / sd, sd / sd], [stored["mean"], stored["sd"]] / sd, atol=0.04)
    result = plmc.sample(posteriors.eight_schools(stored["data"]), rng=0)
    assert true_error(result, mean, sd) <= result.error <= 0.03


@pytest.mark.parametrize("name", ["kidiq", "arma", "garch", "gp_poisson"])
def test_against_reference_draws(posterior_file, name):
    stored = posterior_file(name)
    result = plmc.sample(getattr(posteriors, name)(stored["data"]), rng=0)
    assert result.error <= 0.03
    assert true_error(result, stored["mean"], stored["sd"]) <= result.error + REFERENCE_NOISE


def test_arma_from_scattered_starts(posterior_file):
    """Half of them have |θ| > 1, where the gradient is astronomical."""
    stored = posterior_file("arma")
    target = posteriors.arma(stored["data"])
    for seed in range(9):
        init = np.random.default_rng(seed).uniform(-2, 2, (32, 4) if seed % 3 else 4)
        result = plmc.sample(target, init=init, burn_in=500 if seed > 6 else None, rng=seed)
        assert true_error(result, stored["mean"], stored["sd"]) <= 0.03 + REFERENCE_NOISE


def test_a_real_funnel_is_named(posterior_file):
    target = posteriors.eight_schools(posterior_file("eight_schools")["data"], centred=True)
    with pytest.warns(plmc.AccuracyWarning, match="divergences.*funnel"):
        result = plmc.sample(target, rng=0)
    assert result.restarts > 0 and result.divergences > 0 and not result.error < 0.1


def groups(q, out, means, size, scatter):
    """q is μ, log τ, log σ and the groups' effects, with flat priors on μ, τ and log σ."""
    between, within, gaps, misses = (
        np.exp(-2 * q[1]),
        np.exp(-2 * q[2]),
        q[3:] - q[0],
        q[3:] - means,
    )
    out[0], out[1] = -between * gaps.sum(), len(means) - 1 - between * (gaps * gaps).sum()
    out[2] = len(means) * size - within * (scatter + size * (misses * misses).sum())
    out[3:] = between * gaps + size * within * misses


@pytest.mark.parametrize(
    ("n_groups", "centre", "unit"),
    [(40, 0, 1e4), (40, 5, 1e4), (40, 1e3, 1), (40, 0, 1e-5), (600, 3, 1)],
)
def test_a_centred_hierarchy_far_from_its_start(n_groups, centre, unit):
    """From zero, the way to the mass leads through the neck of a funnel."""
    rng = np.random.default_rng(0)
    y = unit * (centre + rng.normal(size=(n_groups, 1)) + rng.normal(size=(n_groups, 20)))
    args = y.mean(axis=1), 20, 20 * y.var(axis=1).sum()
    result = plmc.sample(
        plmc.Target(groups, n_groups + 3, args, inplace=True), tolerance=0.1, rng=0
    )
    found = result.summary().iloc[0]
    assert abs(found["mean"] - y.mean()) < 0.1 * found["sd"] and calls(result) < 3e5
    assert np.exp(result.draws[:, :, 1].mean()) == pytest.approx(args[0].std(), rel=0.1)
