"""Ordinary mistakes in a user's gradient, each beside the correct programs that resemble it."""

import math
import os
import pickle
import types
import warnings
from collections import namedtuple

import numba
import numpy as np
import pytest
import threadpoolctl
from numba.experimental import jitclass

import plmc_numba as plmc
from plmc_numba._targets.base import density_of
from plmc_numba._targets.checks import rounding

pytestmark = pytest.mark.filterwarnings("error")


def run(target, n_steps=300, n_chains=64, **options):
    return plmc.sample(target, "olmc", 0.1, n_steps, n_chains, rng=0, **options)


@pytest.mark.parametrize(
    "grad",
    [
        lambda x: x + 2 * np.exp(2 * x) / np.sum(np.exp(2 * x)),
        lambda x: x + 0.3 * (x - x.mean()),
        lambda x: x + 0.5 * np.tanh(x[0]),
        lambda x: x * (1 + 1 / len(x)),
        lambda x: x + 0.3 * np.roll(x, 1),
    ],
)
@pytest.mark.parametrize("step_size", [0.1, None])
def test_a_batched_gradient_that_mixes_rows(grad, step_size):
    with pytest.raises(ValueError, match=r"other rows.*axis="):
        plmc.sample(plmc.Target(grad, 2, batched=True), "olmc", step_size, rng=0)


def test_rows_that_mix_only_when_there_are_as_many_as_coordinates():
    precision = np.eye(8) + 0.1
    with pytest.raises(ValueError, match="other rows"):
        run(plmc.Target(lambda x: precision @ x, 8, batched=True), n_chains=8)


def test_rows_that_mix_only_on_the_scale_of_the_draws():
    target = plmc.Target(lambda x: 1e12 * x + 1e6 * np.tanh(1e6 * x[0]), 1, batched=True)
    with pytest.warns(plmc.AccuracyWarning, match="other rows"):
        plmc.sample(target, "olmc", 1e-13, rng=0)


def test_batched_gradients_that_are_random_or_differ_by_chain_are_left_alone():
    noise, centres = np.random.default_rng(0), np.arange(64.0)[:, None]
    noisy = plmc.Target(lambda x: x + noise.normal(size=x.shape), 2, batched=True)
    assert run(noisy).extend(10).draws.shape == (64, 310, 2)
    by_chain = run(plmc.Target(lambda x: x - centres, 1, batched=True), burn_in=100).extend(700)
    np.testing.assert_allclose(by_chain.draws.mean(axis=1), centres, atol=0.7)


def returns(x, out):
    return 2 * x


def rebinds(x, out):
    out = 2 * x  # noqa: F841


def skips_one(x, out):
    out[..., 0] = x[..., 0]


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    ("grad", "message"), [(returns, "inplace=True"), (rebinds, "out unwr"), (skips_one, r"out\[1]")]
)
def test_out_left_unwritten(grad, message, batched):
    with pytest.raises(ValueError, match=message):
        run(plmc.Target(grad, 2, inplace=True, batched=batched))


def flat_bottomed(x, out):
    if abs(x[0]) > 3:
        out[0] = x[0] - math.copysign(3, x[0])
    return 0.0


def test_out_may_stay_zero_where_the_gradient_is():
    assert 1 < run(plmc.Target(flat_bottomed, 1, inplace=True)).draws.std() < 4


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_value_with_the_gradient(dim, batched):
    with pytest.raises(TypeError, match=r"\(value, gradient\)"):
        run(plmc.Target(lambda x: (np.sum(x * x) / 2, x), dim, batched=batched))


def test_a_tuple_of_two_entries_is_a_gradient():
    found = run(plmc.Target(lambda x: (x[0], x[1]), 2)).draws
    np.testing.assert_array_equal(found, run(plmc.Gaussian(cov=[1, 1])).draws)


STALE = """
import numba, numpy as np
@numba.njit
def offset(x): return x - centre
def plain(x): return x - centre
def through_a_helper(x): return offset(x)
def from_a_module(x): return x - settings.centre
jitted = numba.njit(plain)
"""


@pytest.mark.parametrize("name", ["plain", "jitted", "through_a_helper", "from_a_module"])
def test_globals_that_changed_since_compilation(name):
    scope = {"centre": np.array([1.0]), "settings": types.ModuleType("settings")}
    scope["settings"].centre = scope["centre"]
    exec(STALE, scope)
    kept = plmc.Target(scope[name], 1)
    first = run(kept)
    scope["settings"].centre = scope["centre"] = np.array([1.0])
    assert not run(kept).warnings
    scope["centre"][0] = 5.0
    with pytest.warns(plmc.AccuracyWarning, match="older value of '.*centre'.*args"):
        assert run(kept).warnings
    # The old run can still go on, since it is the same gradient.
    assert first.extend(300).draws.mean() == pytest.approx(1, abs=0.1)
    if name in ("plain", "from_a_module"):
        assert run(plmc.Target(scope[name], 1), burn_in=99).draws.mean() == pytest.approx(
            5, abs=0.2
        )
    else:
        with pytest.warns(plmc.AccuracyWarning, match="centre"):
            run(plmc.Target(scope[name], 1))


def test_a_closure_variable_that_changed():
    scale = 1.0
    target = plmc.Target(lambda x: scale * x, 1)
    run(target)
    scale = 4.0
    with pytest.warns(plmc.AccuracyWarning, match="'scale'"):
        plmc.exact_law(target, "olmc", 0.1)


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("kind", [list, np.array])
def test_args_are_read_afresh_and_an_edit_stops_extend(kind, batched):
    centre = kind([1.0])
    target = plmc.Target(lambda x, centre: x - centre, 1, args=(centre,), batched=batched)
    first = run(target)
    centre[0] = 5.0
    assert run(target, burn_in=100).draws.mean() == pytest.approx(5, abs=0.2)
    for result, given in ((first, None), (pickle.loads(pickle.dumps(first)), target)):
        with pytest.raises(ValueError, match="data has been edited"):
            result.extend(10, given)
    centre[0] = np.nan
    with pytest.raises(ValueError, match="data has been edited"):
        first.extend(10)
    centre[0] = 1.0
    np.testing.assert_array_equal(first.extend(10).draws, run(target, 310).draws)


@numba.njit
def through(work, x, out):
    for i in range(len(work)):
        work[i] = x[0] / len(work)
    out[0] = work.sum()


def plain_work(x, out, work):
    through(work, x, out)


def nested_work(x, out, model):
    through(model[1].work, x, out)


def cleared_work(x, out, work):
    through(work, x, out)
    work[:] = 0.0


def listed_work(x, out, works):
    through(works[0], x, out)


def held_work(x, out, holder):
    through(holder.work, x, out)


@jitclass([("work", numba.float64[::1])])
class Holder:
    def __init__(self):
        self.work = np.zeros(64)


Model = namedtuple("Model", "work")


@pytest.mark.parametrize(
    ("grad", "make"),
    [
        (plain_work, lambda: np.zeros(64)),
        (nested_work, lambda: (1.0, Model(np.zeros(64)))),
        (cleared_work, lambda: np.zeros(64)),
        (listed_work, lambda: numba.typed.List([np.zeros(64)])),
        (held_work, Holder),
    ],
)
def test_threads_do_not_race_on_a_work_array(grad, make):
    target = plmc.Target(grad, 1, args=(make(),), inplace=True)
    one, two = (run(target, 3000, threads=n).draws for n in (1, 2))
    np.testing.assert_array_equal(one, two)
    np.testing.assert_allclose(two, run(plmc.Gaussian(cov=[1]), 3000).draws, atol=1e-12)
    assert density_of(target).oracle().serial == (grad not in (plain_work, nested_work))


def counts(x, counter):
    counter[0] += 1
    return x


def test_a_counter_in_args_stays_the_callers():
    counter = np.zeros(1, int)
    target = plmc.Target(counts, 1, args=(counter,))
    assert run(target, 3000, threads=2).extend(5).grad_calls.sum() == counter[0]


def test_a_fixed_signature_keeps_its_threads():
    grad = numba.njit("float64[::1](float64[::1], float64[::1])")(lambda x, scale: scale * x)
    target = plmc.Target(grad, 1, args=(np.ones(1),))
    np.testing.assert_array_equal(run(target).draws, run(plmc.Gaussian(cov=[1])).draws)
    assert not density_of(target).oracle().serial


def in_float32(centre, sd, result=np.float32):
    def grad(x):
        return ((x.astype(np.float32) - np.float32(centre)) / np.float32(sd**2)).astype(result)

    return grad


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize(
    "grad",
    [
        in_float32(2459000.37, 0.3),
        in_float32(1e5, 0.1, np.float64),
        in_float32(1e7, 0.01),
        lambda x: (x.astype(np.float32) + np.float32(4e6)) - np.float32(4e6),
    ],
)
def test_float32_that_is_too_coarse(grad, batched):
    # The gradient itself may overflow.
    warnings.simplefilter("ignore", RuntimeWarning)
    with pytest.raises((plmc.AccuracyWarning, ValueError, ArithmeticError), match="float32"):
        plmc.sample(plmc.Target(grad, 1, batched=batched), rng=0, max_grad_calls=1e6)


def test_float32_that_is_fine_enough():
    assert not run(plmc.Target(lambda x: np.sign(x.astype(np.float32)), 50, batched=True)).warnings
    result = plmc.sample(plmc.Target(in_float32(100.0, 0.3), 2, batched=True), rng=0)
    assert abs(result.draws.mean() - 100) < 0.3 * result.error


def test_float32_with_a_narrow_direction_that_moves_no_mean():
    # A spacing is 8% of the sd of the sum, but 0.0005 of each coordinate's.
    precision = np.linalg.inv([[1, 1e-4 - 1], [1e-4 - 1, 1]]).astype(np.float32)
    target = plmc.Target(
        lambda x: (x.astype(np.float32) - np.float32(8000)) @ precision, 2, batched=True
    )
    result = plmc.sample(target, init=[8000.0, 8000.0], rng=0)
    assert not result.warnings
    assert np.abs(result.draws.mean(axis=(0, 1)) - 8000).max() < result.error <= 0.03


def test_float32_noise_is_judged_by_what_it_does_to_the_widest_direction():
    rng = np.random.default_rng(0)
    cov = np.array([[1, 1e-6 - 1], [1e-6 - 1, 1]])
    draws = rng.multivariate_normal([0, 0], cov, 2000)

    def grad(x, offset):
        exact = x.astype(np.float32) @ np.linalg.inv(cov)
        shift = np.array([offset, 0])
        return (exact + shift).astype(np.float32) - shift

    # Steps of 1 in a gradient of size 700 look small, yet the wide direction's pull is below 1.
    assert rounding.complaints(lambda x: grad(x, 1e7), draws[:24], draws, True)
    assert not rounding.complaints(lambda x: grad(x, 1e4), draws[:24], draws, True)


Y = np.linspace(99, 101, 10)


def with_prior(x):
    return np.sum((Y - x[0]) ** 2) / 2 + x[0] ** 2 / 8


@pytest.mark.parametrize("step_size", [0.01, None])
@pytest.mark.parametrize(
    ("grad", "potential", "message"),
    [
        (lambda x: 10 * x - Y.sum(), with_prior, "does not match potential"),
        (lambda x: x, lambda x: x[0] ** 2 / 2 + min(x[0] + 0.3, 0) ** 2, "does not match"),
        (lambda x: x, lambda x: x[0] ** 2 / 2 if x[0] > -2.5 else np.inf, "potential is inf"),
        (lambda x: x, lambda x: x[0] ** 2 / 2 + 0 * math.log(x[0]), "potential is nan"),
        (lambda x: x, lambda x: x[0] ** 2 / 2 + {True: 0}[bool(x[0] > -1)], "potential is nan"),
    ],
)
def test_the_potential_is_checked_at_the_draws(grad, potential, message, step_size):
    target = plmc.Target(grad, 1, potential=potential)
    with pytest.warns(plmc.AccuracyWarning, match=message):
        result = plmc.sample(target, "olmc" if step_size else None, step_size, rng=0)
    assert result.error == (None if step_size else math.inf)


@pytest.mark.parametrize(
    ("grad", "potential", "dim"),
    [
        (lambda x: 10.25 * x - Y.sum(), with_prior, 1),
        (lambda x: np.sign(x) + x, lambda x: np.sum(np.abs(x) + x * x / 2), 200),
        (lambda x: x, lambda x: np.sum(x * x) / 2 + 1e9, 3),
    ],
)
def test_a_matching_potential_passes(grad, potential, dim):
    assert not plmc.sample(
        plmc.Target(grad, dim, potential=potential), "olmc", 0.01, rng=0
    ).warnings


def cubic(x):
    return x**3 + x


def test_a_used_target_can_be_pickled():
    target = plmc.Target(cubic, 2, potential=lambda x: np.sum(x**4 / 4 + x**2 / 2))
    first = run(target, 20)
    np.testing.assert_array_equal(run(pickle.loads(pickle.dumps(target)), 20).draws, first.draws)


def blas_threads():
    return max(
        lib["num_threads"] for lib in threadpoolctl.threadpool_info() if lib["user_api"] == "blas"
    )


def reports_blas_threads(x):
    with numba.objmode(count="int64"):
        count = blas_threads()
    return count * x


@pytest.mark.filterwarnings("ignore::numba.NumbaWarning")
@pytest.mark.skipif(os.cpu_count() < 2, reason="needs two cores")
def test_blas_has_one_thread_during_a_run_only():
    with threadpoolctl.threadpool_limits(2, "blas"):
        found = run(plmc.Target(reports_blas_threads, 1), 3, 2)
        assert blas_threads() == 2
    np.testing.assert_array_equal(found.draws, run(plmc.Gaussian(cov=[1]), 3, 2).draws)
