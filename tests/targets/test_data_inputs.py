"""Data frames and sparse matrices as inputs: their labels, their gaps and their size."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import plmc_numba as plmc

pytestmark = pytest.mark.filterwarnings("error")


def run(target, **options):
    return plmc.sample(target, "olmc", 0.1, rng=0, **options)


FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["age", "dose"])
LABELS = FRAME["age"] + FRAME["dose"] ** 3 > 0
COV = FRAME.cov()


@pytest.mark.parametrize(
    "call",
    [
        lambda: plmc.LogisticRegression(FRAME.sort_values("age"), LABELS),
        lambda: plmc.ProbitRegression(FRAME, LABELS[::-1]),
        lambda: plmc.Gaussian(FRAME.mean()[::-1], COV),
        lambda: plmc.Gaussian(FRAME.mean()[::-1], precision=FRAME.var()),
        lambda: plmc.Target(np.copy, 2, args=(FRAME, LABELS[::-1])),
        lambda: run(plmc.Gaussian(cov=COV), init=FRAME.mean()[::-1]),
        lambda: run(plmc.Gaussian(cov=COV), precondition=COV.iloc[::-1, ::-1]),
    ],
)
def test_labels_in_another_order(call):
    with pytest.warns(plmc.AccuracyWarning, match="same labels in different orders"):
        call()


def test_labels_that_agree_or_are_unrelated_pass():
    right = plmc.LogisticRegression(FRAME[::-1], LABELS[::-1]).mode
    found = plmc.LogisticRegression(FRAME.set_axis(range(100, 140)), LABELS).mode
    np.testing.assert_allclose(found, right, atol=1e-6)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
def test_sparse_data(kind):
    dense = plmc.LogisticRegression(FRAME, LABELS).mode
    np.testing.assert_array_equal(
        plmc.LogisticRegression(kind(FRAME.to_numpy()), LABELS).mode, dense
    )
    with pytest.raises(ValueError, match=r"sparse X would need .* GB"):
        plmc.LogisticRegression(kind((10**6, 10**6)), np.zeros(10**6))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pd.array([1, None, 2], dtype="Int64"), "column 'dose' of X has a missing value in row 1"),
        ([1.0, 2.0, np.nan], "column 'dose' of X has a missing value in row 2"),
        (["1", "high", "2"], "column 'dose' of X must hold real numbers"),
    ],
)
def test_a_column_that_is_not_all_numbers_is_named(column, message):
    with pytest.raises(ValueError, match=message):
        plmc.LogisticRegression(pd.DataFrame({"age": [1.0, 2, 3], "dose": column}), [0, 1, 0])
