import os
import pickle
import signal
import threading
import time
import tracemalloc

import numpy as np
import pytest

import plmc_numba as plmc

RNG = np.random.default_rng(0)
GAUSSIAN = plmc.Gaussian(precision=[1, 4])
LOGISTIC = plmc.LogisticRegression(RNG.normal(size=(300, 19)), RNG.integers(2, size=300))


@pytest.mark.parametrize("method", plmc.METHODS)
@pytest.mark.parametrize("target", [GAUSSIAN, LOGISTIC], ids=repr)
def test_draws_depend_on_the_seed_alone(method, target):
    def draws(n_chains=37, rng=0, threads=1):
        return plmc.sample(target, method, 0.002, 20, n_chains, rng=rng, threads=threads).draws

    for threads in (2, 7):
        np.testing.assert_array_equal(draws(threads=threads), draws())
    np.testing.assert_array_equal(draws(n_chains=3), draws()[:3])
    np.testing.assert_array_equal(draws(rng=np.random.default_rng(0)), draws())
    # MALA may refuse a first move, and stay at the start that the two runs share.
    assert not np.isin(draws(rng=1)[:, -1], draws()).any()


def test_burn_in_and_thin_select_states():
    whole = plmc.sample(GAUSSIAN, "uplmc", 0.1, 30, rng=0)
    part = plmc.sample(GAUSSIAN, "uplmc", 0.1, 23, burn_in=7, thin=5, rng=0)
    np.testing.assert_array_equal(part.draws, whole.draws[:, 11::5])
    np.testing.assert_array_equal(part.grad_calls, whole.grad_calls)


def test_init_is_used_and_left_alone():
    init = np.arange(6, dtype=np.float64).reshape(3, 2)
    result = plmc.sample(GAUSSIAN, "olmc", 1e-12, 1, 3, init=init, rng=0)
    np.testing.assert_allclose(result.draws[:, 0], init, atol=1e-4)
    assert init.ravel().tolist() == [0, 1, 2, 3, 4, 5]


def test_memory_is_flat_in_the_steps():
    def peak(n_steps):
        tracemalloc.start()
        plmc.sample(GAUSSIAN, "uplmc", 0.1, n_steps, thin=n_steps // 10, rng=0)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(100_000) < peak(100) + 100_000


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "nuts"}, ValueError, "olmc, orlmc, oplmc"),
        ({"step_size": 0}, ValueError, "step_size"),
        ({"step_size": float("nan")}, ValueError, "step_size"),
        ({"step_size": "0.1"}, TypeError, "step_size"),
        ({"step_size": 0.5}, ValueError, "step_size.*limit is 0.5"),
        ({"step_size": 1e300, "method": "uplmc"}, ValueError, "step_size.*limit"),
        ({"k": 4}, ValueError, "k applies"),
        ({"k": 2.5, "method": "oplmc"}, ValueError, "k must"),
        ({"friction": 1}, ValueError, "friction applies"),
        ({"friction": -1, "method": "ulmc"}, ValueError, "friction"),
        ({"n_steps": 0}, ValueError, "n_steps"),
        ({"n_chains": True}, TypeError, "n_chains"),
        ({"burn_in": -1}, ValueError, "burn_in"),
        ({"thin": 2000}, ValueError, "thin"),
        ({"threads": 0}, ValueError, "threads"),
        ({"init": [0, 0, 0]}, ValueError, "init"),
        ({"init": [0, np.inf]}, ValueError, "init"),
        ({"rng": "a"}, TypeError, "rng"),
        ({"n_steps": 10**12}, ValueError, "memory.*thin"),
        ({"n_chains": 10**12}, ValueError, "memory.*n_chains"),
        ({"tolerance": 0.1}, ValueError, "tolerance"),
        ({"precondition": np.eye(3)}, ValueError, "precondition"),
    ],
)
def test_bad_input(options, error, message):
    with pytest.raises(error, match=message):
        plmc.sample(GAUSSIAN, **{"method": "olmc", "step_size": 0.1, **options})


def test_divergence_names_the_first_chain_and_step():
    cubic, init = plmc.Target(lambda x: x**3, 1), np.zeros((300, 1))
    init[[41, 270]], init[7] = 1e60, 1e30
    for threads in (1, 2):
        with pytest.raises(plmc.DivergenceError, match="chain 41 diverged at step 2") as caught:
            plmc.sample(cubic, "olmc", 0.01, n_chains=300, init=init, threads=threads, rng=0)
    assert pickle.loads(pickle.dumps(caught.value)).chain == 41


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_stops_the_run_and_leaves_it_whole(request):
    # A shell starts its background jobs with SIGINT ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    options = {"method": "uplmc", "step_size": 0.1, "n_chains": 8, "thin": 100_000, "rng": 0}
    plmc.sample(GAUSSIAN, n_steps=100_000, **options)
    threading.Timer(0.7, os.kill, (os.getpid(), signal.SIGINT)).start()
    started = time.monotonic()
    with pytest.raises(KeyboardInterrupt) as caught:
        plmc.sample(GAUSSIAN, n_steps=10**10, **options)
    assert time.monotonic() - started < 0.7 + 1
    longer = caught.value.result.extend(100_000)
    np.testing.assert_array_equal(
        longer.draws, plmc.sample(GAUSSIAN, n_steps=longer.n_steps, **options).draws
    )
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_progress_shows_only_when_wanted(capsys):
    plmc.sample(GAUSSIAN, "olmc", 0.1)
    assert capsys.readouterr() == ("", "")
    plmc.sample(GAUSSIAN, "olmc", 0.1, progress=True)
    assert "1000/1000" in capsys.readouterr().err
