"""Targets and schemes that were made in the caller's process, and may change between calls."""

import importlib
import os
import subprocess
import sys

import joblib
import numba
import numpy as np
import pytest

import plmc_numba as plmc
import reproduce
from reproduce.measure import scheme_file, targets
from reproduce.measure.studies import coupled_runs

# As in a notebook's cell, it has no source file.
CELL = """
@numba.njit
def drift(gradient):
    return -SCALE * gradient

def euler(block):
    for i in range(len(block.x)):
        block.x[i, 0] += drift(1.0) * block.step_size
    block.noise(block.step_size)
"""
SCRIPT = """
import os
from reproduce.interface.running import new_sweep
from reproduce.measure.user_code import Live

def process(rng, target):
    return os.getpid()

targets = [{"sources": Live()}, {"dim": 1}, {"sources": Live()}, {"dim": 2}]
found = new_sweep(0, True).map(process, [{"target": each} for each in targets], spread=True)
print([each == os.getpid() for each in found])
"""


def test_a_live_target_gets_the_numbers_of_its_file(report, tmp_path):
    (tmp_path / "mine.py").write_text("import plmc_numba as p\ntarget = p.Gaussian(cov=[1, 0.1])")
    options = "--methods", "ulmc", "--precondition", "--quick", "--seed", 3
    (row,) = report("compare", "--target", "mine.py", *options)["rows"]
    target = plmc.Gaussian(cov=[1, 0.1])
    frame = reproduce.compare(target, ["ulmc"], precondition=True, quick=True, seed=3).to_frame()
    # These calls are estimates, so the draws too must be the same.
    assert row["remark"] != "exact" and frame["calls"][0] == row["calls"]


def test_edited_data_is_measured_again_and_nothing_is_stored(tmp_path, monkeypatch):
    # They take most of the time, and have no part in the step.
    monkeypatch.setattr(coupled_runs, "strong_errors", lambda *_: {})
    precision = np.array([1.0])
    target = plmc.Target(lambda x, p: p * x, 1, args=(precision,), batched=True)
    for precision[0] in (1.0, 4.0):
        frame = reproduce.compare(target, ["olmc"], 1e-2, quick=True).to_frame()
        exact = plmc.cheapest_run(plmc.Gaussian(precision=precision), "olmc", 1e-2)
        assert frame["η"][0] == pytest.approx(exact.step_size, rel=0.02)
    assert not list((tmp_path / "cache").rglob("output.pkl"))


def test_a_target_that_has_frozen_older_data_is_refused():
    scale = 1.0
    target = plmc.Target(lambda x: scale * x[0], 1)
    target.grad([1.0])
    scale = 4.0
    with pytest.raises(ValueError, match="older value of 'scale'"):
        reproduce.table(1, target)


@pytest.mark.filterwarnings("ignore::plmc_numba.AccuracyWarning")
def test_a_scheme_reads_its_globals_afresh_or_is_refused():
    def speed(scheme):
        return plmc.sample(plmc.LogCosh(), scheme, 1.0, 1, 1).draws.item()

    cell = {"numba": numba, "SCALE": 1.0}
    exec(CELL, cell)
    scheme = plmc.Scheme(cell["euler"], "overdamped")
    # The helper is compiled with the first value, and the step not yet.
    assert cell["drift"](1.0) == -1.0
    cell["SCALE"] = 2.0
    held = scheme_file.read_all([scheme])["euler"]
    assert speed(scheme_file.resolve("euler", held)) == -2.0
    assert speed(scheme) == -1.0
    with pytest.raises(ValueError, match=r"older value of .*'SCALE'"):
        reproduce.compare("gaussian", [scheme])


@pytest.mark.filterwarnings("ignore::plmc_numba.AccuracyWarning")
@pytest.mark.parametrize(
    ("names", "owner"), [(["ubu"], "a built-in method"), (["mine", "mine"], "another scheme")]
)
def test_a_name_that_is_taken(names, owner):
    schemes = [plmc.Scheme(lambda block: None, "underdamped", name=name) for name in names]
    with pytest.raises(ValueError, match=f"{names[0]!r} is taken by {owner}"):
        reproduce.table(2, schemes=schemes)
    with pytest.raises(ValueError, match="is taken"):
        reproduce.compare(methods=["ubu", *schemes])


def test_a_file_reads_a_module_afresh_that_the_caller_has_imported(tmp_path, monkeypatch):
    code = "import plmc_numba as p, my_prior\ntarget = p.Gaussian(cov=[my_prior.VARIANCE])"
    (tmp_path / "mine.py").write_text(code)
    (tmp_path / "my_prior.py").write_text("VARIANCE = 1.0")
    monkeypatch.syspath_prepend(tmp_path)
    callers = importlib.import_module("my_prior")
    (tmp_path / "my_prior.py").write_text("VARIANCE = 0.25")
    spec = targets.describe(str(tmp_path / "mine.py"))
    assert sys.modules.pop("my_prior") is callers
    assert spec["L"] == 4 and "my_prior.py" in spec["sources"]["code"]


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="one core has no workers")
def test_a_script_without_a_guard_sends_all_but_live_cases_to_workers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_NUM_THREADS": "2"}
    out = subprocess.check_output([sys.executable, tmp_path / "script.py"], env=environment)
    assert out.strip() == b"[True, False, True, False]"
