"""The docstrings' examples that need an extra."""

import pytest
from docstrings import NEEDS, run_examples


@pytest.mark.filterwarnings("error::plmc_numba.AccuracyWarning")
@pytest.mark.parametrize("name", NEEDS)
def test_examples(name):
    pytest.importorskip(NEEDS[name])
    run_examples(name)
