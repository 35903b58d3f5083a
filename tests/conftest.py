import json
import os
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(autouse=True)
def private_case_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def outside_file():
    def find(name):
        path = Path(os.environ.get("PLMC_DATA", "")) / name
        if not path.is_file():
            pytest.skip(f"set PLMC_DATA to a folder that holds {name}")
        return path

    return find


@pytest.fixture(scope="session")
def posterior_file(outside_file):
    """A posterior of posteriordb's: its `data`, and the `mean` and `sd` of its parameters."""
    return lambda name: json.loads(outside_file(f"posteriors/{name}.json").read_text())


@pytest.fixture(scope="session")
def german(outside_file):
    """The German credit data, and the posterior that TensorFlow Probability publishes for it."""
    table = np.loadtxt(outside_file("german.data-numeric"))
    truth = json.loads(outside_file("german_logistic_ground_truth.json").read_text())
    raw, ones = table[:, :24], np.ones((len(table), 1))
    return {
        "X": np.hstack([(raw - raw.mean(axis=0)) / raw.std(axis=0), ones]),
        "raw": np.hstack([raw, ones]),
        "y": table[:, 24] - 1,
        "mean": np.array(truth["mean"]),
        "sd": np.array(truth["standard_deviation"]),
    }
