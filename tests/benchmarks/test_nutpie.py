"""Tuned runs beside nutpie's NUTS, on the same PyMC models and cores, to a stated error of 0.03.

nutpie states no error, so it gets ours with no bias: the same multiple of the largest Monte Carlo
error of a mean or sd. It runs for a fixed length, and its sampling time and calls are then scaled
to 0.03. One chain on each core keeps its warm-up short.
"""

from functools import cache

import numpy as np
import pytest

import plmc_numba as plmc
from plmc_numba._engine.threads import available_threads
from plmc_numba._sampling.diagnostics import from_moments
from plmc_numba._sampling.tuner.error import critical_value

nutpie = pytest.importorskip("nutpie")
models = pytest.importorskip("pymc_models")

NAMES = ("radon centred", "radon non-centred", "eight_schools", "kidiq", "arma", "garch")
NAMES += ("gp_poisson", "German credit")
DRAWS, SLOW_DRAWS = 16_000, 4000
PASSES, SLOW_PASSES = 3, 1


@pytest.fixture(scope="session")
def compiled(posterior_file, german):
    @cache
    def build(name):
        if name == "German credit":
            model = models.logistic(german["X"], german["y"])
        elif name.startswith("radon"):
            model = models.radon(posterior_file("radon")["data"], name == "radon centred")
        else:
            model = getattr(models, name)(posterior_file(name)["data"])
        target, theirs = plmc.from_pymc(model), nutpie.compile_pymc_model(model)
        # A short run compiles what is left.
        with pytest.warns(plmc.AccuracyWarning):
            plmc.sample(target, max_grad_calls=2e4, rng=0)
        return target, theirs, [each.name for each in (*model.free_RVs, *model.deterministics)]

    return build


@pytest.fixture(params=NAMES)
def name(request, timed_only, pass_number):
    if pass_number >= (SLOW_PASSES if request.param == "gp_poisson" else PASSES):
        pytest.skip("these runs are long")
    return request.param


def record(benchmark, case, pass_number, calls, work=1.0):
    info = {"case": case, "pass": pass_number, "unit": "posterior", "first_call": 0.0}
    benchmark.extra_info.update(info, calls=float(calls), work=float(work))


def ours(benchmark, case, pass_number, target):
    result = benchmark.pedantic(lambda: plmc.sample(target, rng=pass_number))
    record(benchmark, case, pass_number, result.grad_calls.sum() + result.tuning_grad_calls)
    assert result.error <= 0.03 and not result.warnings


@pytest.mark.parametrize("sampler", ["ours", "diagonal", "low-rank"])
def test_on_a_pymc_model(benchmark, measure, compiled, name, pass_number, sampler):
    target, theirs, variables = compiled(name)
    if sampler == "ours":
        return ours(benchmark, f"from_pymc: {name}", pass_number, target)
    cores, draws = available_threads(), SLOW_DRAWS if name == "gp_poisson" else DRAWS
    options = {"draws": draws // cores, "chains": cores, "cores": cores, "seed": pass_number}
    options |= {"progress_bar": False, "low_rank_modified_mass_matrix": sampler == "low-rank"}
    trace = benchmark.pedantic(lambda: nutpie.sample(theirs, **options))
    values = [trace.posterior[each].values.reshape(cores, draws // cores, -1) for each in variables]
    found = from_moments(np.concatenate(values, axis=2))
    error = critical_value(len(found.sd)) * np.max([found.mcse_mean, found.mcse_sd] / found.sd)
    warm_up, sampling = (
        int(stats["n_steps"].sum()) for stats in (trace.warmup_sample_stats, trace.sample_stats)
    )
    calls = warm_up + sampling * (error / 0.03) ** 2
    record(benchmark, f"nutpie: {name}", pass_number, calls, (warm_up + sampling) / calls)
    if found.r_hat.max() > 1.1:
        pytest.xfail("nutpie has not mixed, so the recorded cost is too low if anything")
    assert error < 1


def test_the_built_in_regression(benchmark, measure, timed_only, german, pass_number):
    target = plmc.LogisticRegression(german["X"], german["y"])
    plmc.sample(target, rng=0)
    ours(benchmark, "built-in: German credit", pass_number, target)
