"""A check that could not be made is told apart from one that passed."""

import warnings

import numpy as np
import pytest

import plmc_numba as plmc
from plmc_numba._targets.checks import batching


def run(grad):
    return plmc.sample(plmc.Target(grad, 2, batched=True), "olmc", 0.1, 50, 16, rng=0)


def test_a_run_whose_checks_all_pass_lists_none():
    assert run(lambda x: x).unchecked == ()
    assert plmc.sample(plmc.LogCosh(2), rng=0).unchecked == ()


def test_a_gradient_that_refuses_a_checks_points_is_listed_without_a_warning(tmp_path):
    def only_whole_blocks(x):
        if len(x) != 16:
            raise IndexError("sixteen rows, please")
        return x

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = run(only_whole_blocks)
    assert any("IndexError: sixteen rows" in entry for entry in result.unchecked)
    np.testing.assert_array_equal(result.draws, run(lambda x: x).draws)
    result.save(tmp_path / "run.npz")
    assert plmc.load(tmp_path / "run.npz").unchecked == result.unchecked


def test_a_fault_in_a_check_warns_and_keeps_the_draws(monkeypatch):
    wanted = run(lambda x: x).draws
    monkeypatch.setattr(batching, "mixes_rows", lambda *_: 1 / 0)
    with pytest.warns(plmc.AccuracyWarning, match="mixes rows could not be made: ZeroDivision"):
        result = run(lambda x: x)
    assert "whether grad mixes rows" in result.unchecked[0]
    np.testing.assert_array_equal(result.draws, wanted)
