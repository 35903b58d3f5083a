"""Lévy areas: their law, their coupling to a finer path, and the strong orders that they allow."""

import types

import numba
import numpy as np
import pytest
from scipy import integrate

import plmc_numba as plmc
from plmc_numba._engine import run
from plmc_numba._engine.loops import Recorder, advance
from plmc_numba._schemes.configured import ConfiguredScheme
from plmc_numba._schemes.scheme import definition_of
from plmc_numba._targets.base import density_of

VARIANCES = np.array([1, 1 / 12, 1 / 720])


@numba.njit
def take(block, duration):
    return block.levy_areas(duration)


def keep_areas(block):
    """Leaves two stretches' W, H and K in x, v and the memory. The friction is where it cuts."""
    first, second = take(block, block.friction), take(block, block.step_size - block.friction)
    for component, rows in enumerate((block.x, block.v, block.memory)):
        rows[:, 0], rows[:, 1] = first[component, :, 0], second[component, :, 0]


KEEP = plmc.Scheme(keep_areas, "underdamped", memory=True)


def replayed(cut, n_chains, lengths):
    """A path of independent stretches, and the areas that the scheme takes from it."""
    rng, stepper = (
        np.random.default_rng(0),
        ConfiguredScheme(definition_of(KEEP), sum(lengths), cut, np.inf).stepper,
    )
    path, _, replaying = run.shared_path(stepper, n_chains, len(lengths), 2)
    path.noise[...] = (
        rng.normal(size=path.noise.shape) * np.sqrt(np.outer(lengths, VARIANCES))[..., None]
    )
    path.written[:], path.stretches[..., 0], keep = len(lengths), lengths, []
    recorded, chains = (
        path.noise[..., 0].copy(),
        run.start_chains(np.zeros((n_chains, 2)), rng, True, True),
    )
    block = run.new_block(
        stepper, density_of(plmc.LogCosh(2)).oracle(), replaying, chains, n_chains, keep
    )
    nowhere = Recorder(np.empty((n_chains, 0, 2)), 1, 1)
    advance(block, stepper.address, chains, nowhere, n_chains, (0, n_chains), (0, 1))
    return recorded, np.array(chains[:3]).transpose(1, 2, 0)


def by_definition(lengths, parts):
    """The areas of the piecewise cubic path that has these parts, by quadrature."""
    u = np.linspace(-0.5, 0.5, 2001)
    slopes = [w - 12 * h * u + 720 * k * (u**2 / 2 - 1 / 24) for w, h, k in parts]
    times = np.concatenate([sum(lengths[:n]) + (u + 0.5) * t for n, t in enumerate(lengths)])
    path = np.concatenate(
        [
            integrate.cumulative_trapezoid(s, u, initial=0) + parts[:n, 0].sum()
            for n, s in enumerate(slopes)
        ]
    )
    total, bridge = times[-1], path - times * path[-1] / times[-1]
    areas = (
        np.trapezoid(bridge * weight, times)
        for weight in (1 / total, (total / 2 - times) / total**2)
    )
    return np.array([path[-1], *areas])


def test_stretches_join_and_are_cut_on_one_path():
    lengths = [0.3, 0.1, 0.5, 0.2]
    recorded, taken = replayed(0.4, 3, lengths)
    for ours, theirs in zip(taken, recorded, strict=True):
        np.testing.assert_allclose(ours[0], by_definition(lengths[:2], theirs[:2]), atol=1e-5)
    recorded, taken = replayed(0.55, 3, lengths)
    for ours, theirs in zip(taken, recorded, strict=True):
        joined = by_definition([0.55, 0.55], ours)
        np.testing.assert_allclose(joined, by_definition(lengths, theirs), atol=1e-5)


@pytest.mark.parametrize("coupled", [False, True])
def test_the_areas_are_independent_with_their_variances(coupled):
    if coupled:
        taken = replayed(0.3, 40_000, [1.0])[1]
    else:
        chains = plmc.sample(
            plmc.LogCosh(2), KEEP, 1.0, 1, 40_000, friction=0.3, rng=0
        )._record.chains
        taken = np.array(chains[:3]).transpose(1, 2, 0)
    standard = (taken / np.sqrt(np.outer([0.3, 0.7], VARIANCES))).reshape(-1, 6)
    np.testing.assert_allclose(
        standard.T @ standard / 40_000, np.eye(6), atol=4.5 * (2 / 40_000) ** 0.5
    )


def sra1(block):
    """Rößler's scheme for additive noise, of strong order 3/2."""
    x, eta, areas = block.x, block.step_size, block.levy_areas(block.step_size)
    g = block.gradient(x)
    stage = x - 0.75 * eta * g + 1.5 * 2**0.5 * (areas[0] / 2 + areas[1])
    x += 2**0.5 * areas[0] - eta * (g + 2 * block.gradient(stage)) / 3


@pytest.mark.parametrize(
    ("method", "step", "order"),
    [("quicsort", 0.1, 3), (plmc.Scheme(sra1, "overdamped"), 0.01, 1.5)],
)
def test_the_reference_is_fine_enough_for_the_strong_order(method, step, order):
    errors = [
        plmc.coupled_run(plmc.LogCosh(8), method, eta, int(20 / eta), 16, rng=0).strong_error()
        for eta in (step, step / 2)
    ]
    assert all(error.value > 10 * error.floor for error in errors)
    assert np.log2(errors[0].value / errors[1].value) == pytest.approx(order, abs=0.1)


def both_kinds(block):
    half = block.step_size / 2
    block.x += block.noise(half)[0] + 2**0.5 * block.levy_areas(half)[0]


def test_two_kinds_of_noise_cannot_be_coupled():
    with pytest.raises(ValueError, match="all its noise"):
        plmc.coupled_run(plmc.LogCosh(), plmc.Scheme(both_kinds, "overdamped"), 0.1, 10)


def test_a_scheme_can_say_that_it_takes_areas():
    # The guess from names cannot see a helper that is reached through a module.
    helpers = types.ModuleType("helpers")
    helpers.step = numba.njit(sra1)

    def hidden(block):
        helpers.step(block)

    assert not definition_of(plmc.Scheme(hidden, "overdamped")).needs.levy_areas
    declared = plmc.Scheme(hidden, "overdamped", levy_areas=True)
    found, wanted = (
        plmc.coupled_run(plmc.LogCosh(2), scheme, 0.1, 20, 4, rng=0)
        for scheme in (declared, plmc.Scheme(sra1, "overdamped"))
    )
    np.testing.assert_array_equal(found.draws, wanted.draws)
    np.testing.assert_array_equal(found.reference, wanted.reference)
    assert not definition_of(plmc.Scheme(sra1, "overdamped", levy_areas=False)).needs.levy_areas
    with pytest.raises(TypeError, match="levy_areas must be"):
        plmc.Scheme(sra1, "overdamped", levy_areas="yes")
