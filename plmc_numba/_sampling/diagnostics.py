"""R-hat, effective sample size and Monte Carlo error (Gelman et al.; Geyer's truncation).

The last two are taken on the draws and on their squared deviations, not on ranks, because the
errors that the sampler states are those of the means and standard deviations.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from plmc_numba._sampling.ranks import rank_r_hat
from plmc_numba._simd.linking import Array

_FLOATS_AT_ONCE = 2**18
LEAST_DRAWS = 8
# Each holds several copies of its share of the draws.
_MOST_THREADS = 4
# With a kurtosis in this range, no few draws dominate the moments. An R-hat below
# the second number is then taken to be under its limit on ranks too.
_LIGHT_TAILED = (1.5, 15.0)
_CLEARLY_MIXED = 1.005


class Diagnostics(NamedTuple):
    """One entry a coordinate. With fewer than 8 draws a chain, all but `mean` and `sd` are NaN."""

    mean: Array
    sd: Array
    mcse_mean: Array
    mcse_sd: Array
    ess: Array
    r_hat: Array
    kurtosis: Array


def _mixing(series: Array) -> tuple[Array, Array]:
    """R-hat and ESS of (coordinate, chain, draw), whose chains are already split."""
    from scipy import fft

    _, n_chains, n = series.shape
    means = series.mean(axis=2, keepdims=True)
    size = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(series - means, size).view(np.float64)
    power = np.einsum("dcf,dcf->df", spectrum, spectrum)
    covariance = fft.irfft(power[:, ::2] + power[:, 1::2], size)[:, :n] / (n * n_chains)
    within = covariance[:, :1] * n / (n - 1)
    pooled = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (within - covariance) / pooled
    correlation[:, 0] = 1
    pairs = correlation[:, 0 : n - 1 : 2] + correlation[:, 1:n:2]
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0), axis=1).sum(axis=1) - 1
    total = n * n_chains
    return np.sqrt(pooled / within)[:, 0], total / np.maximum(time, 1 / np.log10(total))


def _diagnose_some(draws: Array) -> Array:
    series = np.array(draws.transpose(2, 0, 1), order="C")
    dim, _, n = series.shape
    mean = series.mean(axis=(1, 2))
    series -= mean[:, None, None]
    sd = np.sqrt(np.einsum("dcn,dcn->d", series, series) / (series[0].size - 1))
    if n < LEAST_DRAWS:
        return np.vstack([mean, sd, np.full((5, dim), np.nan)])
    halves = series[:, :, n % 2 :].reshape(dim, -1, n // 2) / sd[:, None, None]
    squares = halves * halves
    r_hat, ess = _mixing(halves)
    r_hat_squares, ess_squares = _mixing(squares)
    kurtosis = np.einsum("dcn,dcn->d", squares, squares) / squares[0].size
    mcse_sd = sd * np.sqrt(squares.var(axis=(1, 2)) / ess_squares) / 2
    worst = np.maximum(r_hat, r_hat_squares)
    return np.array([mean, sd, sd / np.sqrt(ess), mcse_sd, ess, worst, kurtosis])


def _by_coordinates(function: Callable[[Array], Array], draws: Array, threads: int) -> Array:
    def quietly(first: int) -> Array:
        with np.errstate(all="ignore"):
            return function(draws[:, :, first : first + width])

    width = max(1, min(_FLOATS_AT_ONCE // draws[:, :, 0].size, -(-draws.shape[2] // 2)))
    if draws.size < _FLOATS_AT_ONCE // 4:
        threads = 1
    with ThreadPoolExecutor(min(threads, _MOST_THREADS)) as pool:
        each = pool.map if threads > 1 else map
        return np.hstack(list(each(quietly, range(0, draws.shape[2], width))))


def on_ranks(found: Diagnostics, draws: Array, threads: int = 1) -> Diagnostics:
    """With R-hat on ranks, which heavy tails cannot blind."""

    def of_some(some: Array) -> Array:
        return np.array(
            [rank_r_hat(series) for series in np.ascontiguousarray(some.transpose(2, 0, 1))]
        )

    if draws.shape[1] < LEAST_DRAWS:
        return found
    return found._replace(r_hat=_by_coordinates(of_some, draws, threads))


def screened_on_ranks(
    found: Diagnostics, draws: Array, threads: int, wanted: Array | bool = True
) -> Diagnostics:
    """As `on_ranks` wherever that could bring R-hat near its limit, since sorting is slow."""
    low, high = _LIGHT_TAILED
    suspect = ~((found.r_hat < _CLEARLY_MIXED) & (low < found.kurtosis) & (found.kurtosis < high))
    suspect &= wanted
    r_hat = found.r_hat.copy()
    if suspect.any():
        some = Diagnostics(*(column[suspect] for column in found))
        r_hat[suspect] = on_ranks(some, draws[:, :, suspect], threads).r_hat
    return found._replace(r_hat=r_hat)


def from_moments(draws: Array, threads: int = 1) -> Diagnostics:
    """With a quicker R-hat: the larger of those of the draws and of their squared deviations."""
    if draws.shape[1] == 0:
        return Diagnostics(*np.full((7, draws.shape[2]), np.nan))
    return Diagnostics(*_by_coordinates(_diagnose_some, draws, threads))


def diagnose(draws: Array) -> Diagnostics:
    return on_ranks(from_moments(draws), draws)
