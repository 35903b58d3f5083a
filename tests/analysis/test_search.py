"""The short cuts of the search for the cheapest run, against closed forms and the long way."""

import math

import numpy as np
import pytest

import plmc_numba as plmc
from plmc_numba._analysis import routes
from plmc_numba._analysis.grid import discretisation
from plmc_numba._analysis.products.nearby import NearbyTerms
from plmc_numba._analysis.products.pairs import pair_term
from plmc_numba._analysis.search import on_grid
from plmc_numba._analysis.search.run_length import crossing
from plmc_numba._targets.base import density_of


def test_a_crossing_is_the_one_that_counting_finds():
    rng = np.random.default_rng(0)
    for rate, limit in zip(10 ** rng.uniform(-3, 0, 50), rng.uniform(0, 0.9e-4, 50), strict=True):
        errors = np.hypot(np.exp(-rate * np.arange(20_000)), limit)
        found = crossing(errors.item, 1e-4, 0, len(errors) - 1)
        assert math.ceil(found) == np.argmax(errors <= 1e-4)


@pytest.mark.parametrize(("depth", "checks"), [(28.0, [True]), (10.0, [False, True]), (7.0, [])])
def test_a_grid_that_should_not_be_trusted_is_found_out(depth, checks, monkeypatch):
    # A narrow first box loses the tails. In the narrowest, no step seems to be within ε.
    monkeypatch.setattr(discretisation, "BOX_DEPTH", depth)
    verdicts = []
    check = on_grid._Search._finer_laws_agree

    def recorded(*arguments):
        verdicts.append(check(*arguments))
        return verdicts[-1]

    monkeypatch.setattr(on_grid._Search, "_finer_laws_agree", recorded)
    found = plmc.cheapest_run(plmc.Target(lambda x: x, 1, L=1, batched=True), "olmc", 1e-3)
    known = plmc.cheapest_run(plmc.Gaussian(cov=[1]), "olmc", 1e-3)
    assert verdicts == checks
    assert found.grad_calls == pytest.approx(known.grad_calls, rel=0.02)


@pytest.mark.parametrize(
    ("target", "method", "epsilon", "options"),
    [
        (plmc.Target(lambda x: x + np.logaddexp(0, x) / 2, 1, batched=True), "lm", 1e-3, {}),
        (plmc.Rippled(40), "orlmc", 1e-6, {"metric": "tv", "init": [1.0]}),
        (plmc.LogCosh(10**6), "oplmc", 0.1, {"metric": "kl"}),
    ],
)
def test_trust_changes_no_answer(target, method, epsilon, options, monkeypatch):
    trusting = plmc.cheapest_run(target, method, epsilon, **options)
    monkeypatch.setattr(on_grid, "_TRUSTING_SEARCHES", 0)
    checked = plmc.cheapest_run(target, method, epsilon, **options)
    assert trusting.limited_by == checked.limited_by
    assert trusting.grad_calls == pytest.approx(checked.grad_calls, rel=0.01)


@pytest.mark.parametrize(("step", "error"), [(0.105, 1e-3), (0.08, 0.02), (0.01, 0.0)])
def test_a_pair_term_between_beside_and_far_from_those_solved(step, error):
    problem = routes.problem_for(density_of(plmc.LogCosh(2)), None)
    method = problem.method(routes.solvable("orlmc"), step, None, None)
    terms = NearbyTerms(problem.profile)
    for solved in (0.1, 0.11):
        terms.solved(method._replace(step_size=solved), 0)
    expected = pair_term(problem.profile, method, 0).norm
    assert terms.estimated(method, 0).norm == pytest.approx(expected, rel=error)


def test_what_is_kept_of_one_target_does_not_serve_another():
    for omega in (2, 3, 2):
        own = plmc.Target(lambda x, w=omega: x - np.sin(w * x) / (2 * w), 1, batched=True)
        kept, fresh = (plmc.exact_law(each, "olmc", 0.05) for each in (plmc.Rippled(omega), own))
        assert kept.w2 == pytest.approx(fresh.w2, rel=1e-4)


@pytest.mark.long
def test_noise_in_the_tails_does_not_mislead_a_search_by_a_products_tv():
    target, init = plmc.LogCosh(50), np.arange(50) % 2
    run = plmc.cheapest_run(target, "orlmc", 0.01, metric="tv", init=init)
    for step in run.step_size * np.array([0.9, 0.95, 1.03]):
        assert plmc.exact_law(target, "orlmc", step, run.n_steps - 1, init=init).tv > 0.01


@pytest.mark.parametrize("epsilon", [1.1e-6, 1.16e-6])
def test_a_cheaper_run_beyond_a_hump_in_the_bias_is_found(epsilon):
    target = plmc.Rippled(64)
    hump, dip = (plmc.exact_law(target, "quicsort", step).tv for step in (0.038, 0.045))
    assert dip < epsilon < hump
    assert plmc.cheapest_run(target, "quicsort", epsilon, metric="tv", init=[1.0]).step_size > 0.04
