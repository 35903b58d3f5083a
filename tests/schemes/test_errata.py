"""Each erratum in the paper's printed formulas, beside what the package does instead."""

import numpy as np
import pytest
from scipy.linalg import solve_continuous_lyapunov

import plmc_numba as plmc
from plmc_numba._schemes.theory.moments import flow_over

STANDARD = plmc.Gaussian(cov=[1.0])


def algorithm_1_variance(eta, k, drift=None, last=None, shift=0, n=100_000):
    """The stationary variance on N(0, 1), with its standard error. Each option is an erratum."""
    rng, x = np.random.default_rng(0), np.zeros(n)
    drift = eta if drift is None else drift
    for _ in range(60):
        path = np.sqrt(2 * eta / k) * np.vstack([np.zeros(n), rng.normal(size=(k, n))]).cumsum(0)
        midpoints = x - eta * np.arange(k)[:, None] / k * x + path[shift : k + shift]
        correction = ((rng.random((k, n)) < 1 / k) * (x - midpoints)).sum(axis=0)
        x = x - drift * x + drift * correction + path[k if last is None else last]
    return (x**2).mean(), (x**2).std() / np.sqrt(n)


def ours(eta, k):
    return plmc.exact_law(STANDARD, "oplmc", eta, k=k).covariance[0, 0]


def test_the_corrected_algorithm_is_ours():
    variance, error = algorithm_1_variance(0.2, 3)
    assert abs(variance - ours(0.2, 3)) < 4 * error


def test_printed_drift_is_k_times_too_weak():
    assert algorithm_1_variance(0.2, 3, drift=0.2 / 3)[0] > 2.5 * ours(0.2, 3)


def test_printed_last_index_loses_a_share_of_the_noise():
    assert algorithm_1_variance(0.2, 3, last=2)[0] < 0.7 * ours(0.2, 3)


def test_printed_midpoint_makes_k_1_differ_from_lmc():
    variance, error = algorithm_1_variance(0.4, 1, shift=1)
    assert abs(variance - 0.45) < 4 * error
    assert ours(0.4, 1) == pytest.approx(1.25)


def test_printed_underdamped_midpoint_has_the_wrong_covariance():
    h, i, gamma = 0.1, 3, 2.0
    carried, wanted = (
        flow_over(h * np.arange(i), gamma).matrix,
        flow_over(h * i, gamma).covariance[0],
    )
    corrected = (carried @ flow_over(h, gamma).covariance @ carried.mT).sum(axis=0)
    printed = carried.sum(axis=0) @ wanted @ carried.sum(axis=0).T
    np.testing.assert_allclose(corrected, wanted, rtol=1e-13)
    assert printed[0, 0] > i**2 * wanted[0, 0]


def test_printed_sde_has_the_wrong_temperature():
    gamma, drift = 3.0, np.array([[0, 1], [-1, -3.0]])
    assert solve_continuous_lyapunov(drift, -np.diag([0, 2]))[0, 0] == pytest.approx(1 / gamma)
    assert flow_over(1e-9, gamma).covariance[0, 1, 1] == pytest.approx(2 * gamma * 1e-9)


def test_printed_transformed_covariance_is_not_a_covariance():
    h, gamma = 0.3, 2.0
    z, change = gamma * h, np.array([[1, 0], [1, 2 / gamma]])
    derived = change @ flow_over(h, gamma).covariance[0] @ change.T
    assert derived[0, 1] == pytest.approx((2 * z - (1 - np.exp(-2 * z))) / gamma**2)
    printed = (2 * z - (1 - np.exp(2 * z))) / gamma**2
    assert printed**2 > derived[0, 0] * derived[1, 1]


def test_printed_position_variance_cancels_in_float64():
    t = 1e-6
    printed = 2 * (t - 2 * (1 - np.exp(-t)) + (1 - np.exp(-2 * t)) / 2)
    assert abs(printed / (2 * t**3 / 3) - 1) > 0.5
    assert flow_over(t, 1.0).covariance[0, 0, 0] == pytest.approx(2 * t**3 / 3, rel=1e-5, abs=0)
