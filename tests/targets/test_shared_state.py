"""A gradient's work arrays, counters and BLAS, under threads and pickling."""

import os
import pickle
from collections import namedtuple

import numba
import numpy as np
import pytest
import threadpoolctl
from numba.experimental import jitclass
from short_runs import run

import plmc_numba as plmc
from plmc_numba._targets.base import density_of

pytestmark = pytest.mark.filterwarnings("error")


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
