"""`tox -e timing`: the paper's six methods, on one thread, at equal numbers of gradient calls."""

import numpy as np
import pytest
from scipy import special, stats

import plmc_numba as plmc

CALLS_A_STEP = {"olmc": 1, "orlmc": 2, "oplmc": 2, "ulmc": 1, "urlmc": 2, "uplmc": 2}
CHAINS = 64
KEPT = 90
GAUSSIAN_CALLS = 20_000
LOGISTIC_CALLS = 2_000
# ηL if overdamped, and η√L if underdamped.
STEP = 0.2

pytestmark = [
    pytest.mark.parametrize("method", CALLS_A_STEP),
    pytest.mark.filterwarnings("error::plmc_numba.AccuracyWarning"),
]


def timed(benchmark, name, target, method, calls_a_chain):
    """The result of a run with that many calls, of which a tenth are burn-in."""
    step_size = STEP / (target.L if method.startswith("o") else target.L**0.5)
    steps = calls_a_chain // CALLS_A_STEP[method]
    n_steps = steps - steps // 10
    options = {"burn_in": steps - n_steps, "thin": n_steps // KEPT, "threads": 1, "rng": 0}
    # This compiles the kernels, which is not timed.
    plmc.sample(target, method, step_size, n_steps=1, threads=1, rng=0)

    calls = CHAINS * calls_a_chain
    benchmark.group = f"{name}, d = {target.dim}, {calls:,} gradient calls"
    result = benchmark(plmc.sample, target, method, step_size, n_steps, CHAINS, **options)

    # PLMC's midpoints are a Poisson number, with one expected in each step.
    sd = (CHAINS * steps) ** 0.5 if method.endswith("plmc") else 0
    assert abs(result.grad_calls.sum() - calls) <= 4 * sd
    return result


def assert_moments(draws, mean, variances, allowance=0.0):
    """Within the standard errors over chains, plus an allowance on the variances' mean ratio."""
    z = (draws - mean) / np.sqrt(variances)
    means = z.mean(axis=1)
    assert (np.abs(means.mean(axis=0)) < 5 * stats.sem(means)).all()
    ratios = (z**2).mean(axis=(1, 2))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) + allowance


def test_gaussian(benchmark, method):
    target = plmc.Gaussian(precision=np.linspace(1, 10, 32))
    result = timed(benchmark, "Gaussian", target, method, GAUSSIAN_CALLS)
    law = plmc.exact_law(target, method, result.step_size)
    assert_moments(result.draws, 0, np.diag(law.covariance))


@pytest.fixture(scope="module")
def posterior():
    """A target, and its moments by importance sampling, which needs no gradient."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 10))
    y = X @ rng.normal(scale=0.3, size=10) + rng.logistic(size=500) > 0
    target = plmc.LogisticRegression(X, y)

    chances = special.expit(X @ target.mode)
    hessian = X.T * (chances * (1 - chances)) @ X + np.eye(10)
    proposal = stats.multivariate_t(target.mode, np.linalg.inv(hessian), df=30, seed=rng)
    w = proposal.rvs(20_000)
    fit = special.log_expit(w @ (X.T * np.where(y, 1, -1))).sum(axis=1)
    weights = special.softmax(fit - (w**2).sum(axis=1) / 2 - proposal.logpdf(w))
    mean = weights @ w
    return target, mean, weights @ (w - mean) ** 2


def test_logistic(benchmark, method, posterior):
    target, mean, variances = posterior
    result = timed(benchmark, "logistic, 500 rows", target, method, LOGISTIC_CALLS)
    # LMC's bias is of first order in the step, and that of the others is of second order or more.
    bias = (STEP if CALLS_A_STEP[method] == 1 else STEP**2) / 2
    assert_moments(result.draws, mean, variances, allowance=bias)
