import re
import warnings

import numpy as np
import pytest
from scipy import special, stats

import plmc_numba as plmc
from plmc_numba._sampling.tuner.request import Request

pytestmark = pytest.mark.filterwarnings("error::plmc_numba.AccuracyWarning")
GRID = np.linspace(-15, 15, 3001)
LOG_COSH_SD = np.sqrt(np.average(GRID**2, weights=np.exp(-(GRID**2) / 4) / np.cosh(GRID)))


def errors(result, mean, sd):
    """The worst errors of the means and of the sds, in sds."""
    found = result.summary()
    return np.abs((found["mean"] - mean) / sd).max(), np.abs(found["sd"] / sd - 1).max()


def batched(grad, dim):
    return plmc.Target(grad, dim, batched=True)


def test_german_credit_with_defaults(german):
    result = plmc.sample(plmc.LogisticRegression(german["X"], german["y"]), rng=0)
    of_means, of_sds = errors(result, german["mean"], german["sd"])
    assert of_means < 0.03 and of_sds < 0.02


def test_unscaled_german_credit_against_importance_sampling(german):
    target = plmc.LogisticRegression(german["raw"], german["y"])
    signed, chance = (
        german["raw"] * (2 * german["y"] - 1)[:, None],
        special.expit(german["raw"] @ target.mode),
    )
    hessian = signed.T * (chance * (1 - chance)) @ signed + np.eye(25)
    proposal = stats.multivariate_t(target.mode, np.linalg.inv(hessian), df=40, seed=0)
    w = proposal.rvs(200_000)
    fit = np.concatenate(
        [special.log_expit(part @ signed.T).sum(axis=1) for part in np.split(w, 100)]
    )
    weights = special.softmax(fit - (w**2).sum(axis=1) / 2 - proposal.logpdf(w))
    mean = weights @ w
    assert max(errors(plmc.sample(target, rng=0), mean, np.sqrt(weights @ (w - mean) ** 2))) < 0.03


def test_a_rotated_ill_conditioned_gaussian():
    axes = stats.ortho_group.rvs(100, random_state=0)
    cov, mean = axes * np.geomspace(1, 1e-5, 100) @ axes.T, np.arange(100.0)
    precision = np.linalg.inv(cov)
    result = plmc.sample(batched(lambda x: (x - mean) @ precision, 100), rng=0)
    assert max(errors(result, mean, np.sqrt(np.diag(cov)))) < result.error <= 0.03


def test_a_large_dimension_with_very_different_scales():
    sd = np.geomspace(1e-3, 1e3, 600)
    result = plmc.sample(batched(lambda x: (x - 5) / sd**2, 600), tolerance=0.1, rng=0)
    assert max(errors(result, 5, sd)) < 0.1


@pytest.mark.parametrize(
    ("grad", "mean", "sd"),
    [
        (lambda x: np.exp(x) - 2, special.digamma(2), np.sqrt(special.polygamma(1, 2))),
        (lambda x: x**3, 0, np.sqrt(2 * special.gamma(0.75) / special.gamma(0.25))),
        (np.sign, 0, np.sqrt(2)),
    ],
    ids=["log-gamma", "quartic", "laplace"],
)
def test_tolerance_on_non_gaussian_targets(grad, mean, sd):
    result = plmc.sample(plmc.Target(lambda x: grad(x), 2, batched=True), tolerance=0.015, rng=0)
    assert max(errors(result, mean, sd)) < 0.015 and result.error <= 0.015


@pytest.mark.parametrize("precondition", [False, "diagonal", [[2, 1], [1, 3]], [2, 3]])
def test_other_preconditioners(precondition):
    target = plmc.Gaussian([1, -1], cov=[[2, 1], [1, 3]])
    result = plmc.sample(target, precondition=precondition, rng=0)
    assert max(errors(result, [1, -1], np.sqrt([2, 3]))) < 0.03


def test_the_stated_bias_is_the_true_one():
    result = plmc.sample(plmc.Gaussian(cov=[1]), "ubu", tolerance=0.05, rng=0)
    law = plmc.exact_law(plmc.Gaussian(cov=[1]), "ubu", result.step_size, friction=result.friction)
    true = np.sqrt(law.covariance[0, 0]) - 1
    assert abs(result.bias.sd[0] - true) < 4 * result.bias.sd_error[0] < abs(true)


def test_given_lengths_are_kept_and_threads_change_nothing():
    one, two = (
        plmc.sample(plmc.LogCosh(3), n_steps=2000, n_chains=8, thin=2, rng=0, threads=n)
        for n in (1, 2)
    )
    assert one.draws.shape == (8, 1000, 3)
    np.testing.assert_array_equal(one.draws, two.draws)


def test_a_budget_that_runs_out_is_said():
    with pytest.warns(plmc.AccuracyWarning, match="budget"):
        result = plmc.sample(plmc.LogCosh(2), tolerance=1e-4, max_grad_calls=10**6, rng=0)
    assert result.error > 1e-4
    assert result.grad_calls.sum() + result.tuning_grad_calls <= 1.1e6


def funnel(x):
    shrink = np.exp(-x[0])
    g = x * shrink
    g[0] = x[0] / 9 + (len(x) - 1) / 2 - shrink * np.sum(x[1:] ** 2) / 2
    return g


@pytest.mark.parametrize(
    ("build", "seed", "message"),
    [
        # Which of the two shows depends on how far out a chain happens to go.
        (
            lambda: plmc.Target(lambda x: 2 * x / (1 + x * x), 1),
            0,
            r"divergences among the draws|tails of x\[0] are heavy",
        ),
        # With this seed, a search for other modes stalls in the funnel's mouth.
        (lambda: plmc.Target(funnel, 5), 2, "divergences.*typical of a funnel"),
        (lambda: plmc.GaussianMixture(12), 0, "^the target has another mode"),
    ],
    ids=["cauchy", "funnel", "two-modes"],
)
def test_outside_the_theory_it_says_so(build, seed, message):
    with pytest.warns(plmc.AccuracyWarning, match=message):
        result = plmc.sample(build(), rng=seed)
    assert result.error > 0.1
    assert ("another mode" in "".join(result.warnings)) == ("another mode" in message)


@pytest.mark.parametrize("grad", [np.negative, np.ones_like, np.zeros_like])
def test_a_density_that_is_not_one(grad):
    with pytest.raises(ValueError, match=r"no mode|flat"):
        plmc.sample(batched(grad, 2), rng=0)


@pytest.mark.parametrize("method", plmc.METHODS)
def test_every_method_meets_the_aim_with_any_threads(method):
    one, two = (plmc.sample(plmc.LogCosh(2), method, rng=0, threads=n) for n in (1, 2))
    assert max(errors(one, 0, LOG_COSH_SD)) < one.error <= 0.03
    np.testing.assert_array_equal(one.draws, two.draws)


def too_hot(block):
    block.flow(0.8 * block.gradient(block.x), block.step_size)


def test_a_scheme_with_the_wrong_limit_is_not_measured_against_itself():
    with pytest.warns(plmc.AccuracyWarning, match="above the aim"):
        scheme = plmc.Scheme(too_hot, "overdamped")
        result = plmc.sample(plmc.Gaussian(cov=[1]), scheme, max_grad_calls=4e6, rng=0)
    assert 0.8**-0.5 - 1 < errors(result, 0, 1)[1] + 0.02 < result.error + 0.02


def test_a_run_that_ends_above_the_default_aim_says_so():
    with pytest.warns(plmc.AccuracyWarning, match="above the aim of 0.03"):
        result = plmc.sample(plmc.LogCosh(2), max_grad_calls=20_000, rng=0)
    assert 0.03 < result.error < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_grad_calls": 1}, "above the aim"),
        ({"max_grad_calls": 3000}, "above the aim"),
        ({"n_steps": 1}, "too few draws"),
        ({"n_steps": 7, "thin": 3, "burn_in": 5}, "too few draws"),
        ({"n_steps": 301, "n_chains": 1}, "raise n_steps"),
        ({"n_chains": 1}, None),
        ({"n_chains": 300, "thin": 5}, None),
    ],
)
def test_unusual_lengths_are_kept_and_the_run_continues(options, message):
    with warnings.catch_warnings(action="ignore", category=plmc.AccuracyWarning):
        result = plmc.sample(plmc.LogCosh(2), rng=0, **options)
    for name in options.keys() & {"n_steps", "thin", "burn_in"}:
        assert getattr(result, name) == options[name]
    assert result.draws.shape == (options.get("n_chains", 32), result.n_steps // result.thin, 2)
    if message:
        assert message in result.warnings[0]
    else:
        assert not result.warnings
        assert max(errors(result, 0, LOG_COSH_SD)) < result.error <= 0.03
    np.testing.assert_array_equal(result.extend(9).extend(8).draws, result.extend(17).draws)


def test_every_gradient_call_is_counted():
    rows = []

    def grad(x):
        rows.append(len(x))
        return np.exp(x) - 2

    target = batched(grad, 3)
    # A target's first run also checks it for mistakes.
    plmc.sample(target, rng=0)
    rows.clear()
    result = plmc.sample(target, "olmc", tolerance=0.06, rng=0)
    assert sum(rows) == result.grad_calls.sum() + result.tuning_grad_calls
    assert 0 < result.search_grad_calls < result.tuning_grad_calls and result.restarts == 1
    assert f"{result.search_grad_calls:,} in searches" in repr(result)
    assert "restarts: 1; divergences: 0" in repr(result)


def test_moments_outlast_the_memory_for_draws(monkeypatch, tmp_path):
    monkeypatch.setattr(Request, "most_floats", 100_000)
    sd = np.geomspace(0.1, 10, 100)
    result = plmc.sample(target := plmc.Gaussian(cov=sd**2), rng=0)
    of_draws = np.abs(result.draws.mean(axis=(0, 1)) / sd).max()
    assert result.draws.size <= 100_000 and result.draws.shape[1] == result.n_steps // result.thin
    stated = float(re.search(r"summary\(\).*alone are within ([\d.]+)", repr(result))[1])
    assert max(errors(result, 0, sd)) < result.error <= 0.03 < of_draws < stated
    result.save(tmp_path / "run")
    longer = plmc.load(tmp_path / "run").extend(4 * result.thin, target)
    assert longer.summary().equals(result.extend(4 * result.thin).summary())
    assert 0 < np.abs((longer.summary() - result.summary())["mean"] / sd).max() < 0.005


def test_many_dimensions_with_a_few_stiff_and_flat_directions(tmp_path):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(600, 3)))[0]
    curvatures = np.array([1e4, 1e2, 1e-3])
    target = batched(lambda x: x + (x @ axes * (curvatures - 1)) @ axes.T, 600)
    result = plmc.sample(target, tolerance=0.1, max_grad_calls=2e5, rng=0)
    assert max(errors(result, 0, np.sqrt(1 + axes**2 @ (1 / curvatures - 1)))) < 0.1
    result.save(tmp_path / "run")
    loaded = plmc.load(tmp_path / "run").extend(2 * result.thin, target)
    np.testing.assert_array_equal(loaded.draws, result.extend(2 * result.thin).draws)


def test_a_wall_beside_a_vague_prior():
    w = np.linspace(-700, 10, 100_001)
    weights = special.softmax(100 * special.log_expit(-w) - w * w / 2e4)
    result = plmc.sample(plmc.LogisticRegression(np.ones((100, 1)), np.zeros(100), 100), rng=0)
    mean = weights @ w
    assert max(errors(result, mean, np.sqrt(weights @ (w - mean) ** 2))) < result.error <= 0.03


def test_a_gradient_that_raises_far_out():
    def grad(x):
        if np.abs(x).max() > 4:
            raise np.linalg.LinAlgError("not positive definite")
        return x**5

    sd = np.sqrt(6 ** (1 / 3) * special.gamma(1 / 2) / special.gamma(1 / 6))
    result = plmc.sample(batched(grad, 1), init=0.5, rng=0)
    assert max(errors(result, 0, sd)) < result.error <= 0.03
