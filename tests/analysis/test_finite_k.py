"""PLMC's one-dimensional laws at a finite k, which is what the paper's theorems cover."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import plmc_numba as plmc
from plmc_numba._schemes.theory import times

LOGCOSH = plmc.LogCosh()


def wavy(t):
    return np.cos(3 * t[..., 0] - 2 * t[..., -1]) * np.exp(t.sum(axis=-1))


@pytest.mark.parametrize(("n", "k"), [(1, 2), (1, 50), (2, 3), (2, 9), (2, 60), (3, 5), (3, 30)])
def test_the_rule_over_times_is_the_sum_over_indices(n, k):
    every = np.array(list(itertools.combinations(range(1, k), n))) / k
    expected = wavy(every).sum() / k**n
    nodes, weights = times.ordered_times(n, 7, 1.0, k)
    assert weights @ wavy(nodes) == pytest.approx(expected, rel=1e-8)
    assert len(nodes) <= 7**n

    uniforms = np.random.default_rng(0).random((100_000, n))
    values = times.total_weight(n, k) * wavy(times.times_from_uniforms(uniforms, 1.0, k))
    assert abs(values.mean() - expected) <= 4.5 * stats.sem(values) + 1e-14


@pytest.mark.parametrize("k", [2, 3, 17, 10**4])
@pytest.mark.parametrize(("method", "step"), [("oplmc", 0.05), ("oplmc", 0.2), ("uplmc", 0.2)])
def test_a_gaussian_known_by_its_gradient_has_the_closed_form_variance(method, step, k):
    found = plmc.exact_law(plmc.Target(lambda x: 2 * x, 1, L=2, batched=True), method, step, k=k)
    known = plmc.exact_law(plmc.Gaussian(precision=[2]), method, step, k=k)
    assert found.bias == pytest.approx(known.bias, rel=2e-3)


@pytest.mark.parametrize("dynamics", "ou")
def test_k_runs_from_lmc_to_the_poisson_limit(dynamics):
    def w2(method, **options):
        return plmc.exact_law(LOGCOSH, dynamics + method, 0.1, **options).w2

    assert w2("plmc", k=1) == pytest.approx(w2("lmc"), rel=1e-3)
    assert w2("plmc", k=1e25) == pytest.approx(w2("plmc"), rel=1e-3)


@pytest.mark.parametrize(("method", "step"), [("oplmc", 0.35), ("uplmc", 0.7)])
@pytest.mark.parametrize("k", [2, 3])
def test_the_kernels_have_that_law(method, step, k):
    law = plmc.exact_law(LOGCOSH, method, step, k=k)
    run = plmc.sample(plmc.LogCosh(16), method, step, 20_000, 64, burn_in=50, thin=2, k=k, rng=0)
    squares = (run.draws**2).mean(axis=(1, 2))
    margin = 4.5 * stats.sem(squares)
    assert abs(squares.mean() - law.covariance[0, 0]) < margin
    # The test can tell this k from k = ∞.
    other = plmc.exact_law(LOGCOSH, method, step)
    assert abs(other.covariance[0, 0] - law.covariance[0, 0]) > 2 * margin


def test_the_cheapest_run_takes_a_k_that_depends_on_the_step():
    run = plmc.cheapest_run(LOGCOSH, "oplmc", 1e-3, k=lambda step: math.ceil(1000 * step))
    assert run.k == math.ceil(1000 * run.step_size)
    assert run.grad_calls == pytest.approx(run.n_steps * (2 - 1 / run.k))
    assert 0.8e-3 < plmc.exact_law(LOGCOSH, "oplmc", run.step_size, run.n_steps, run.k).w2 <= 1e-3
