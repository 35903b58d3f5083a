"""The calls and the warnings of a default run on each textbook model. `-s` shows the rows."""

import numpy as np
import pytest

import plmc_numba as plmc

pm = pytest.importorskip("pymc")
MODELS = pytest.importorskip("textbook_models").MODELS


@pytest.mark.filterwarnings("ignore::plmc_numba.AccuracyWarning")
@pytest.mark.parametrize("name", MODELS)
def test_a_textbook_model_meets_the_aim_without_a_warning(name, timed_only):
    with pm.Model():
        MODELS[name](np.random.default_rng(0))
        result = plmc.sample(plmc.from_pymc(), rng=0)
    calls = result.grad_calls.sum() + result.tuning_grad_calls
    print(
        f"\n| {name} | {calls / 1000:,.0f} | {result.error:.3f} | "
        f"{len(result.uncovered)} of {len(result.summary())} | {'; '.join(result.warnings)} |"
    )
    assert result.error <= 0.03
    assert not result.warnings
