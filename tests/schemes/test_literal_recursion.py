"""The kernels against the paper's recursions, written out, on the same coins and noise."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

import plmc_numba as plmc
from plmc_numba._engine import run, stored_path
from plmc_numba._engine.loops import Recorder, advance
from plmc_numba._schemes.configured import ConfiguredScheme
from plmc_numba._schemes.scheme import definition_of
from plmc_numba._simd.random import fill_uniforms
from plmc_numba._targets.base import density_of

ETA, DIM, CHAINS = 0.4, 3, 60


def gradient(x):
    return x / 2 + np.tanh(x)


def matrices(t, gamma):
    """A(t) and G(t), from the matrix exponential."""
    if not gamma:
        return np.eye(1), np.array([t])
    whole = expm(t * np.array([[0, 1, 0], [0, -gamma, 1], [0, 0, 0]]))
    return whole[:2, :2], whole[:2, 2]


def next_uniform(streams, chain):
    out = np.empty(1)
    fill_uniforms(streams, np.array([chain]), out)
    return out[0]


def one_step(name, gamma, k, durations, noise):
    """The kernel's step when its Brownian path has these stretches: states before and after."""
    rng, scheme = np.random.default_rng(1), plmc.METHODS[name]
    chains = run.start_chains(rng.normal(size=(CHAINS, DIM)), rng, bool(gamma), scheme.memory)
    before, streams = np.hstack([chains.x, chains.v]), chains.streams.copy()
    durations = durations(streams.copy())
    path = stored_path.empty_path(CHAINS, durations.shape[1], DIM, gamma)
    path.noise[...], path.written[:], path.stretches[..., 0] = noise, durations.shape[1], durations
    for place in np.ndindex(durations.shape) if gamma else ():
        path.stretches[place][1:] = matrices(durations[place], gamma)[0][:, 1]
    stepper, keep = ConfiguredScheme(definition_of(name), ETA, gamma, k).stepper, []
    oracle = density_of(plmc.LogCosh(DIM)).oracle()
    block = run.new_block(stepper, oracle, stored_path.replaying(path), chains, CHAINS, keep)
    nowhere = Recorder(np.empty((CHAINS, 0, DIM)), 1, 1)
    advance(block, stepper.address, chains, nowhere, CHAINS, (0, CHAINS), (0, 1))
    states = (s.reshape(CHAINS, -1, DIM) for s in (before, np.hstack([chains.x, chains.v])))
    return *states, streams, chains.grad_calls


def coins(streams, chain, k):
    """The k Bernoulli(1/k) coins that the chain's geometric gaps stand for."""
    heads, index = np.zeros(k, bool), 0
    while k > 1 and index < k:
        index += int(stats.geom.isf(next_uniform(streams, chain), 1 / k))
        heads[index : index + 1] = True
    # Index 0 is its own midpoint, so its coin must not matter.
    heads[0] = chain % 2
    return heads


@pytest.mark.parametrize("k", [1, 2, 7, 40])
@pytest.mark.parametrize(("name", "gamma"), [("oplmc", 0.0), ("uplmc", 2.5)])
def test_efficient_plmc_is_the_k_sub_step_recursion(name, gamma, k):
    noise = 0.3 * np.random.default_rng(2).normal(size=(CHAINS, k, 2 if gamma else 1, DIM))
    grid = np.full((CHAINS, k), ETA / k)
    before, after, streams, calls = one_step(name, gamma, k, lambda _: grid, noise)
    A, G = matrices(ETA / k, gamma)
    for chain, start in enumerate(before):
        heads, g0, state, path = coins(streams, chain, k), gradient(start[0]), start, 0 * start
        for i in range(k):
            A_i, G_i = matrices(ETA * i / k, gamma)
            midpoint = A_i @ start - np.outer(G_i, g0) + path
            correction = k * heads[i] * np.outer(G, g0 - gradient(midpoint[0]))
            state = A @ state - np.outer(G, g0) + noise[chain, i] + correction
            path = A @ path + noise[chain, i]
        np.testing.assert_allclose(after[chain], state, atol=1e-12)
        assert calls[chain] == 1 + heads[1:].sum()
    assert k < 7 or calls.max() >= 4


@pytest.mark.parametrize(("name", "gamma"), [("orlmc", 0.0), ("urlmc", 2.5)])
def test_rlmc_is_shen_and_lees_step(name, gamma):
    def halves(streams):
        times = ETA * np.array([next_uniform(streams, chain) for chain in range(CHAINS)])
        return np.c_[times, ETA - times]

    noise = 0.3 * np.random.default_rng(2).normal(size=(CHAINS, 2, 2 if gamma else 1, DIM))
    before, after, streams, _ = one_step(name, gamma, np.inf, halves, noise)
    for start, end, (first, second), (t, rest) in zip(
        before, after, noise, halves(streams), strict=True
    ):
        (A_t, G_t), A_rest = matrices(t, gamma), matrices(rest, gamma)[0]
        midpoint = A_t @ start - np.outer(G_t, gradient(start[0])) + first
        pull = ETA * np.outer(A_rest[:, -1], gradient(midpoint[0]))
        expected = matrices(ETA, gamma)[0] @ start - pull + A_rest @ first + second
        np.testing.assert_allclose(end, expected, atol=1e-12)


def test_arlmc_is_the_mean_of_two_rlmc_steps():
    gamma = 2.5

    def thirds(streams):
        early = ETA / 2 * np.array([next_uniform(streams, chain) for chain in range(CHAINS)])
        return np.c_[early, ETA - 2 * early, early]

    noise = 0.3 * np.random.default_rng(2).normal(size=(CHAINS, 3, 2, DIM))
    before, after, streams, calls = one_step("arlmc", gamma, np.inf, thirds, noise)
    for start, end, stretches, gaps in zip(before, after, noise, thirds(streams), strict=True):
        path, pull = 0 * start, 0 * start
        for n, t in enumerate(np.cumsum(gaps)):
            path = matrices(gaps[n], gamma)[0] @ path + stretches[n]
            A_t, G_t = matrices(t, gamma)
            midpoint = (A_t @ start - np.outer(G_t, gradient(start[0])) + path)[0]
            if n < 2:
                pull += ETA / 2 * np.outer(matrices(ETA - t, gamma)[0][:, 1], gradient(midpoint))
        np.testing.assert_allclose(end, matrices(ETA, gamma)[0] @ start - pull + path, atol=1e-12)
    assert set(calls) == {3}


def double_midpoint_times(streams, chain, gamma):
    """t₁ by rejection and t₂ by inversion, from the uniforms that the kernel draws."""

    def fading():
        return stats.truncexpon.ppf(next_uniform(streams, chain), gamma * ETA) / gamma

    second = ETA - fading()
    while (age := ETA * next_uniform(streams, chain)) < fading():
        pass
    return ETA - age, second


def test_dmrlmc_is_the_double_midpoint_step():
    gamma = 2.5

    def times(streams):
        return np.array([double_midpoint_times(streams, chain, gamma) for chain in range(CHAINS)])

    def thirds(streams):
        return np.diff(np.sort(times(streams)), prepend=0, append=ETA)

    noise = 0.3 * np.random.default_rng(2).normal(size=(CHAINS, 3, 2, DIM))
    before, after, streams, calls = one_step("dmrlmc", gamma, np.inf, thirds, noise)
    A, G = matrices(ETA, gamma)
    for start, end, stretches, (t1, t2) in zip(before, after, noise, times(streams), strict=True):
        path, midpoints, now = 0 * start, {}, 0.0
        for t, stretch in zip(sorted((t1, t2, ETA)), stretches, strict=True):
            path, now = matrices(t - now, gamma)[0] @ path + stretch, t
            A_t, G_t = matrices(t, gamma)
            midpoints[t] = (A_t @ start - np.outer(G_t, gradient(start[0])) + path)[0]
        pull = G[:, None] * gradient(np.array([midpoints[t1], midpoints[t2]]))
        np.testing.assert_allclose(end, A @ start - pull + path, atol=1e-12)
    assert set(calls) == {3}


@pytest.mark.parametrize("dynamics", "ou")
def test_plmc_with_k_1_is_lmc_bit_for_bit(dynamics):
    settings = {"step_size": 0.2, "n_steps": 50, "n_chains": 9, "rng": 0}
    poisson = plmc.sample(plmc.LogCosh(19), f"{dynamics}plmc", k=1, **settings)
    plain = plmc.sample(plmc.LogCosh(19), f"{dynamics}lmc", **settings)
    np.testing.assert_array_equal(poisson.draws, plain.draws)
    np.testing.assert_array_equal(poisson.grad_calls, plain.grad_calls)


@pytest.mark.parametrize("k", [2, 16, 10**9, 1e15, None])
def test_plmc_makes_binomially_many_calls(k):
    n, p = (k - 1, 1 / k) if k and k < 100 else (10**9, 1e-9)
    result = plmc.sample(
        plmc.LogCosh(), "oplmc", step_size=0.1, n_steps=1, n_chains=200_000, k=k, rng=0
    )
    for extra in range(6):
        chance, count = stats.binom.pmf(extra, n, p), (result.grad_calls == 1 + extra).sum()
        assert abs(count - 200_000 * chance) <= 4.5 * np.sqrt(200_000 * chance * (1 - chance))
