"""The chain on a few axes, against the full one and against closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import plmc_numba as plmc
from plmc_numba._analysis.simulated.radial_distance import w2_of_radii

DIM = 40


def bumpy(r):
    return r + 2 * math.tanh(r - 5)


@pytest.fixture(scope="module")
def target():
    return plmc.Radial(bumpy, DIM)


@pytest.fixture(scope="module")
def huge():
    return plmc.Radial(lambda r: r, 10**8)


def assert_same_radii(target, method, step, **options):
    """In mean, variance and one-step change, whose law depends on the velocity and the memory."""
    options |= {"n_steps": 1500, "n_chains": 96, "burn_in": 200}
    reduced = plmc.radial_run(target, method, step, rng=0, **options)
    start = np.full(target.dim, target._shell.mean / math.sqrt(target.dim))
    full = plmc.sample(target, method, step, init=start, rng=1, **options)
    both = reduced.radii, np.linalg.norm(full.draws, axis=2)
    for statistic in (lambda r: r, lambda r: (r - both[0].mean()) ** 2, lambda r: np.diff(r) ** 2):
        ours, theirs = (statistic(radii).mean(axis=1) for radii in both)
        margin = 4.5 * math.hypot(stats.sem(ours), stats.sem(theirs))
        assert abs(ours.mean() - theirs.mean()) < margin < 0.08 * theirs.mean()
    assert reduced.grad_calls.mean() == pytest.approx(full.grad_calls.mean(), rel=0.01)


@pytest.mark.parametrize("method", plmc.METHODS)
def test_the_reduced_chain_is_the_full_one(target, method):
    assert_same_radii(
        target, method, 0.15 if plmc.METHODS[method].dynamics == "overdamped" else 0.4
    )


@pytest.mark.parametrize("dim", [1, 2, 9])
@pytest.mark.parametrize("method", ["baoab", "uplmc", "mala"])
def test_dimensions_with_few_or_no_spare_axes(dim, method):
    assert_same_radii(plmc.Radial(gaussian_slope, dim), method, 0.4)


def gaussian_slope(r):
    return r


def with_a_tail_of_noise(block):
    noise = block.noise(block.step_size)[0]
    block.x[:] += -block.step_size * block.gradient(block.x) + 0.8 * noise + 0.2 * block.memory
    block.memory[:] = 0.5 * block.memory + noise


def test_a_scheme_of_ones_own_with_memory(target):
    assert_same_radii(target, plmc.Scheme(with_a_tail_of_noise, "overdamped", memory=True), 0.1)


def clipped(block):
    g = np.minimum(block.gradient(block.x), 1.0)
    block.flow(g, block.step_size)


def scaled_by_the_dimension(block):
    block.flow(block.gradient(block.x) * (1 + 1 / block.x.shape[1]), block.step_size)


@pytest.mark.parametrize("step", [clipped, scaled_by_the_dimension])
def test_a_scheme_that_is_not_symmetric_is_refused(target, step):
    with pytest.raises(ValueError, match="treats coordinates unequally"):
        plmc.radial_run(target, plmc.Scheme(step, "overdamped"), 0.1, 10)


def test_w2_is_lmcs_closed_form(huge):
    step = 0.05
    exact = 1e4 * (1 / math.sqrt(1 - step / 2) - 1)
    w2 = plmc.radial_run(huge, "olmc", step, rng=0).w2()
    assert abs(w2.value - exact) < w2.high - w2.low < 0.02
    assert w2.resolved and w2.bound == "exact" and "bound" not in str(w2)


def test_no_bias_is_below_the_floor_and_the_interval_covers(huge):
    options = {"n_steps": 600, "n_chains": 64, "burn_in": 60}
    unbiased = [plmc.radial_run(huge, "lm", 0.2, rng=seed, **options).w2() for seed in range(40)]
    assert sum(w2.resolved for w2 in unbiased) <= 2
    small, exact = plmc.Radial(gaussian_slope, 9), 3 * (1 / math.sqrt(0.9) - 1)
    biased = [plmc.radial_run(small, "olmc", 0.2, rng=seed, **options).w2() for seed in range(40)]
    # Fewer than 34 of 40 has a chance of 0.3% at a coverage of 95%.
    assert sum(w2.low <= exact <= w2.high for w2 in biased) >= 34


def test_mala_keeps_its_digits_in_high_dimension(huge):
    step = 1.36 * 1e8 ** (-1 / 3)
    radii = plmc.radial_run(huge, "mala", step, 400, 256, burn_in=0, rng=0).radii
    accepted = (np.diff(radii) != 0).mean(axis=1)
    # Roberts and Rosenthal's limit, with ℓ² = 2ηd^(1/3).
    limit = 2 * stats.norm.cdf(-((2 * 1.36) ** 1.5) / 8)
    assert abs(accepted.mean() - limit) < 4.5 * stats.sem(accepted)


def test_the_radius_has_the_law_that_quadrature_gives(target):
    def density(r):
        return r ** (DIM - 1) * math.exp(-(r**2) / 2 - 2 * math.log(math.cosh(r - 5)))

    mass, first = (integrate.quad(lambda r, n=n: r**n * density(r), 0, 20)[0] for n in (0, 1))
    assert target._shell.mean == pytest.approx(first / mass, rel=1e-8)
    levels = [1e-4, 0.3, 0.999]
    for dim in (1, 3, 10**6):
        found = plmc.Radial(gaussian_slope, dim)._shell.quantile(levels)
        assert found == pytest.approx(stats.chi.ppf(levels, dim), abs=1e-4)


def test_it_is_an_ordinary_target(target):
    x = np.arange(DIM) / 20
    assert target.grad(x) == pytest.approx(bumpy(np.linalg.norm(x)) * x / np.linalg.norm(x))
    assert not target.grad(np.zeros(DIM)).any()
    result = plmc.sample(target, rng=0)
    sd = math.sqrt((target._shell.mean**2 + target._shell.variance) / DIM)
    assert np.abs(result.draws.std(axis=(0, 1)) / sd - 1).max() < result.error
    assert pickle.loads(pickle.dumps(target)).grad(x) == pytest.approx(target.grad(x))


def test_a_seed_repeats_on_any_number_of_threads(target, monkeypatch):
    first = plmc.radial_run(target, "uplmc", 0.2, 50, 37, rng=3)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    again = plmc.radial_run(target, "uplmc", 0.2, 50, 37, rng=3)
    assert first.radii.shape == (37, 50)
    np.testing.assert_array_equal(first.radii, again.radii)


def test_a_slope_that_numba_cannot_compile_runs_in_python():
    with pytest.warns(RuntimeWarning, match="cannot compile slope"):
        slow = plmc.Radial(np.polynomial.Polynomial([0, 1]).__call__, 20)
    runs = (
        plmc.radial_run(each, "mala", 0.3, 5, 4, burn_in=0, rng=0).radii
        for each in (slow, plmc.Radial(gaussian_slope, 20))
    )
    np.testing.assert_allclose(*runs)


@pytest.mark.parametrize(
    ("slope", "error", "message"),
    [
        (lambda r: -r, ValueError, "MINUS"),
        (lambda r: 2 / (1 + r), ValueError, "does not fall off"),
        (lambda r: r if r < 2 else math.nan, ValueError, "not finite near r = 2|1.9"),
        (lambda r: np.array([r, r]), TypeError, "one real number"),
        (3.0, TypeError, "must be a function"),
    ],
)
def test_a_bad_slope_is_named(slope, error, message):
    with pytest.raises(error, match=message):
        plmc.Radial(slope, 5)


def test_bad_runs_are_named(huge):
    with pytest.raises(TypeError, match="must be a Radial"):
        plmc.radial_run(plmc.LogCosh(3), "olmc", 0.1)
    with pytest.raises(ValueError, match="unstable"):
        plmc.radial_run(huge, "olmc", 2.5)
    with pytest.raises(ValueError, match="at least 4 chains"):
        plmc.radial_run(huge, "olmc", 0.1, 10, 2).w2()


def student(degrees, dim):
    return plmc.Radial(lambda r: (degrees + dim) * r / (degrees + r * r), dim)


def test_a_heavy_tail_that_the_chains_miss_is_no_bias():
    """MALA from the target itself has none."""
    target = student(5, 10)
    with pytest.warns(plmc.AccuracyWarning, match="too few chains went beyond"):
        found = [
            plmc.radial_run(target, "mala", 0.3, 500, 64, burn_in=0, rng=seed).w2()
            for seed in range(40)
        ]
    # More than 4 of 40 has a chance of 0.3% at a rate of 2.5%.
    assert sum(w2.low > 0 for w2 in found) <= 4


@pytest.mark.filterwarnings("ignore::plmc_numba.AccuracyWarning")
@pytest.mark.parametrize("degrees", [3, 30])
def test_a_real_bias_on_a_long_tail_is_found(degrees):
    """Independent draws of the radius, stretched by a tenth, against the closed form."""
    shell, rng = student(degrees, 4)._shell, np.random.default_rng(0)
    exact = 0.1 * math.sqrt(4 * degrees / (degrees - 2))
    samples = (1.1 * np.sqrt(4 * rng.f(4, degrees, (32, 2000))) for _ in range(20))
    found = [w2_of_radii(radii, shell) for radii in samples]
    assert shell.has_long_tail
    assert shell.square_beyond(0.0) == pytest.approx(100 * exact**2, rel=1e-4)
    assert sum(w2.resolved and w2.low <= exact <= w2.high for w2 in found) >= 16


@pytest.mark.parametrize(("degrees", "has_defaults"), [(1, False), (1.5, False), (2, True)])
def test_an_infinite_variance_has_radii_but_no_w2(degrees, has_defaults):
    target = student(degrees, 3)
    if not has_defaults:
        with pytest.raises(ValueError, match=r"tails are so heavy.*n_steps and burn_in"):
            plmc.radial_run(target, "baoab", 0.2, 100)
    run = plmc.radial_run(target, "baoab", 0.2, 100, 8, burn_in=None if has_defaults else 0, rng=0)
    with pytest.raises(ValueError, match="variance is infinite"):
        run.w2()


@pytest.mark.filterwarnings("error")
def test_mala_that_hardly_moves_is_named(huge):
    with pytest.warns(plmc.AccuracyWarning, match="accepted 0.00%"):
        run = plmc.radial_run(huge, "mala", 0.1, 20, 32, burn_in=0, rng=0)
    with pytest.warns(plmc.AccuracyWarning, match="accepted 0.00%"):
        run.w2()
    plmc.radial_run(huge, "mala", 0.003, 20, 32, burn_in=0, rng=0).w2()
