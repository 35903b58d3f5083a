"""A gradient whose data changes after it was compiled, or after a run."""

import pickle
import types

import numpy as np
import pytest
from short_runs import run

import plmc_numba as plmc

pytestmark = pytest.mark.filterwarnings("error")


STALE = """
import numba, numpy as np
@numba.njit
def offset(x): return x - centre
def plain(x): return x - centre
def through_a_helper(x): return offset(x)
def from_a_module(x): return x - settings.centre
jitted = numba.njit(plain)
"""


@pytest.mark.parametrize("name", ["plain", "jitted", "through_a_helper", "from_a_module"])
def test_globals_that_changed_since_compilation(name):
    scope = {"centre": np.array([1.0]), "settings": types.ModuleType("settings")}
    scope["settings"].centre = scope["centre"]
    exec(STALE, scope)
    kept = plmc.Target(scope[name], 1)
    first = run(kept)
    scope["settings"].centre = scope["centre"] = np.array([1.0])
    assert not run(kept).warnings
    scope["centre"][0] = 5.0
    with pytest.warns(plmc.AccuracyWarning, match="older value of '.*centre'.*args"):
        assert run(kept).warnings
    # The old run can still go on, since it is the same gradient.
    assert first.extend(300).draws.mean() == pytest.approx(1, abs=0.1)
    if name in ("plain", "from_a_module"):
        assert run(plmc.Target(scope[name], 1), burn_in=99).draws.mean() == pytest.approx(
            5, abs=0.2
        )
    else:
        with pytest.warns(plmc.AccuracyWarning, match="centre"):
            run(plmc.Target(scope[name], 1))


def test_a_closure_variable_that_changed():
    scale = 1.0
    target = plmc.Target(lambda x: scale * x, 1)
    run(target)
    scale = 4.0
    with pytest.warns(plmc.AccuracyWarning, match="'scale'"):
        plmc.exact_law(target, "olmc", 0.1)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("kind", [list, np.array])
def test_args_are_read_afresh_and_an_edit_stops_extend(kind, batched):
    centre = kind([1.0])
    target = plmc.Target(lambda x, centre: x - centre, 1, args=(centre,), batched=batched)
    first = run(target)
    centre[0] = 5.0
    assert run(target, burn_in=100).draws.mean() == pytest.approx(5, abs=0.2)
    for result, given in ((first, None), (pickle.loads(pickle.dumps(first)), target)):
        with pytest.raises(ValueError, match="data has been edited"):
            result.extend(10, given)
    centre[0] = np.nan
    with pytest.raises(ValueError, match="data has been edited"):
        first.extend(10)
    centre[0] = 1.0
    np.testing.assert_array_equal(first.extend(10).draws, run(target, 310).draws)
