import mpmath
import numpy as np
import pytest

from plmc_numba._engine.coefficients import DECAY, coefficients
from plmc_numba._schemes.theory.moments import flow_over


def textbook(t, gamma):
    """A, G and Γ² as the paper prints them."""
    once, twice = mpmath.exp(-gamma * t), mpmath.exp(-2 * gamma * t)
    xx = 2 / gamma * (t - 2 / gamma * (1 - once) + (1 - twice) / (2 * gamma))
    xv = (1 - 2 * once + twice) / gamma
    drift = (1 - once) / gamma
    return [drift, once - 1, (t - drift) / gamma, drift, xx, xv, 1 - twice]


@pytest.mark.parametrize("gamma", [1e-3, 2.0, 300.0])
def test_coefficients_match_mpmath(gamma):
    times = np.r_[np.geomspace(1e-12, 50, 300), 1 - 1e-9, 1, 1 + 1e-9] / gamma
    flow, decay = flow_over(times, gamma), coefficients(times, gamma)[DECAY]
    rows, columns = np.triu_indices(2)
    ours = np.c_[flow.change[:, :, 1], flow.push, flow.covariance[:, rows, columns], decay]
    with mpmath.workdps(80):
        points = [(mpmath.mpf(t), mpmath.mpf(gamma)) for t in times]
        exact = np.array([[*textbook(t, g), mpmath.exp(-g * t)] for t, g in points], dtype=float)
    np.testing.assert_allclose(ours, exact, rtol=1e-12)


def test_no_time_changes_nothing():
    assert not any(part.any() for part in flow_over(0.0, 2.0))
