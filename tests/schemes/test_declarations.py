"""What each built-in scheme declares, against what its compiled step does."""

import math

import numpy as np
import pytest
from scipy import stats

import plmc_numba as plmc
from plmc_numba._engine import stored_path
from plmc_numba._engine.run import Unrecorded
from plmc_numba._geometry.space import Space
from plmc_numba._schemes import BUILT_IN
from plmc_numba._schemes.configured import configure
from plmc_numba._targets.base import density_of

TARGET = plmc.LogCosh(2)
STEP = 0.1


@pytest.mark.parametrize("n_steps", [1, 10])
@pytest.mark.parametrize(
    ("name", "k"),
    [(name, None) for name in BUILT_IN]
    + [(name, k) for name in BUILT_IN if BUILT_IN[name].needs.k for k in (1, 3)],
)
def test_the_declared_calls_are_those_of_a_run(name, k, n_steps):
    declared = BUILT_IN[name].calls(k or math.inf)
    expected = declared.at_the_start + n_steps * declared.each_step
    counted = plmc.sample(TARGET, name, STEP, n_steps, 4000, k=k, rng=0).grad_calls
    # The standard error is zero unless the number of calls is random.
    assert abs(counted.mean() - expected) <= 4.5 * stats.sem(counted)


@pytest.mark.parametrize("name", BUILT_IN)
def test_random_times_are_declared_if_chains_cut_their_paths_at_different_times(name):
    scheme = BUILT_IN[name]
    method = configure(scheme, STEP, None, None, lambda: 1.0)
    n_chains = 32
    chains = method.start_chains(np.zeros((n_chains, TARGET.dim)), np.random.default_rng(0))
    oracle = Space(density_of(TARGET)).oracle(scheme.needs.potential)
    path = stored_path.empty_path(
        n_chains, 64, TARGET.dim, method.friction, scheme.needs.levy_areas
    )
    Unrecorded(method.stepper, oracle, stored_path.recording(path), chains, n_chains).advance(2)
    stretches = path.stretches[:, :, stored_path.DURATION]
    np.testing.assert_allclose(stretches.sum(axis=1), 2 * STEP)
    assert scheme.random_times == (stretches != stretches[0]).any()
