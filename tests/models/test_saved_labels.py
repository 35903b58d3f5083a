"""Whatever labels a result has, its file loads."""

import datetime
import decimal
import importlib.resources
import zoneinfo
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plmc_numba as plmc

pytest.importorskip("jax")

WAITS = pd.cut(pd.to_timedelta([1, 2, 5, 9], unit="D"), 2).categories
SPRING = pd.date_range("2024-03-30", periods=3, tz="dateutil/Europe/Oslo")
KEPT = {
    "durations": WAITS,
    "fine and negative durations": pd.IntervalIndex.from_breaks(pd.to_timedelta([-7, 1, 10**15])),
    "across summer time": pd.IntervalIndex.from_breaks(SPRING),
    "days": pd.interval_range(pd.Timestamp("2024-01-01"), periods=2, closed="left"),
    "unbounded": pd.IntervalIndex.from_breaks([-np.inf, 0, np.inf]),
    "quarters": pd.period_range("2024Q1", periods=2, freq="Q-MAR"),
    "mixed": [decimal.Decimal("1.10"), datetime.time(9, 30)],
    "long double": [np.longdouble(1.5), datetime.date(2024, 1, 1)],
}


def saved_and_loaded(labels, path):
    target = plmc.from_jax(lambda x: -x @ x, np.zeros(2), dims={"x": "d"}, coords={"d": labels})
    result = plmc.sample(target, "olmc", 0.1, 10, 2, rng=0)
    result.save(path)
    return result, plmc.load(path)


def labels_of(result):
    return list(result._record.variables.coords["d"])


@pytest.mark.parametrize("kind", KEPT)
def test_labels_come_back_equal(kind, tmp_path):
    result, loaded = saved_and_loaded(KEPT[kind], tmp_path / "run")
    assert labels_of(loaded) == list(KEPT[kind])
    np.testing.assert_array_equal(loaded.summary(), result.summary())


def test_a_label_that_cannot_be_rebuilt_comes_back_as_text(tmp_path):
    pytest.importorskip("tzdata")
    with importlib.resources.files("tzdata").joinpath("zoneinfo/Europe/Oslo").open("rb") as file:
        zone = zoneinfo.ZoneInfo.from_file(file, key="Our/Office")
    labels = [datetime.datetime(2024, 1, 1, tzinfo=zone), None]
    _, loaded = saved_and_loaded(labels, tmp_path / "run")
    assert labels_of(loaded) == ["2024-01-01 00:00:00+01:00", None]


def test_a_version_3_file_with_intervals_of_durations_opens():
    stored = plmc.load(Path(__file__).with_name("jax-v3.npz"))
    assert labels_of(stored) == list(WAITS)
    # Its one error stood for every row but the constant.
    assert stored.uncovered == ("one",)
    summary = stored.summary()
    assert (summary["error"].drop("one") == stored.error).all()
    assert "leaves out one" in repr(stored)
