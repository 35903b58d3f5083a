import numba
import numpy as np
import pytest
from scipy import stats

import plmc_numba as plmc

PRECISION = np.array([1.0, 2.0, 4.0])


def draws(target, method="uplmc", **options):
    return plmc.sample(target, method, 0.1, 30, 11, friction=4.0, rng=0, **options).draws


def plain(x, precision):
    return precision * x


def in_place(x, out, precision):
    for j in range(len(x)):
        out[j] += precision[j] * x[j]


def overwrites_its_argument(x, precision):
    x *= precision
    return x


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("grad", "options"),
    [
        (plain, {}),
        (numba.njit(plain), {}),
        (in_place, {"inplace": True}),
        (plain, {"batched": True}),
        (overwrites_its_argument, {}),
        (overwrites_its_argument, {"batched": True}),
    ],
)
def test_every_form_gives_the_built_in_targets_draws(grad, options):
    target = plmc.Target(grad, 3, args=(PRECISION,), **options)
    np.testing.assert_array_equal(draws(target), draws(plmc.Gaussian(precision=PRECISION)))


def test_what_cannot_be_compiled_runs_with_one_warning():
    with pytest.warns(RuntimeWarning, match="batched=True") as caught:
        target = plmc.Target(lambda x: PRECISION * x + stats.norm.median(), 3)
        found = [draws(target, "ulmc") for _ in range(2)]
    assert len(caught) == 1
    np.testing.assert_array_equal(found[1], draws(plmc.Gaussian(precision=PRECISION), "ulmc"))


def test_calls_are_counted_as_they_happen():
    rows = []
    target = plmc.Target(lambda x: rows.append(len(x)) or x, 2, batched=True)
    # The first run also checks the gradient, in a few calls that are not the chains'.
    plmc.sample(target, "oplmc", 0.1, 40, 50, rng=0)
    rows.clear()
    result = plmc.sample(target, "oplmc", 0.1, 40, 50, burn_in=10, rng=0)
    assert result.grad_calls.sum() == sum(rows) and len(rows) == 2 * 50


def fails_far_out(x):
    if np.abs(x).max() > 0.5:
        raise ZeroDivisionError("too far")
    return x


@pytest.mark.parametrize("batched", [False, True])
def test_an_exception_reaches_the_caller(batched):
    with pytest.raises(ZeroDivisionError, match="too far"):
        draws(plmc.Target(fails_far_out, 3, batched=batched), threads=2)


@pytest.mark.parametrize("batched", [False, True])
def test_a_wrong_shape(batched):
    with pytest.raises(ValueError, match="shape"):
        draws(plmc.Target(lambda x: x[1:], 3, batched=batched))


def test_a_wrong_dim_is_caught_before_compiled_code_runs():
    with pytest.raises(IndexError, match="dim=5"):
        draws(plmc.Target(in_place, 5, args=(PRECISION,), inplace=True))


@pytest.mark.parametrize(("factor", "message"), [(-1, "wrong sign"), ([1, 1.1, 1], "coordinate 1")])
def test_the_potential_checks_the_gradient(factor, message):
    options = {"batched": True, "potential": lambda x: np.cosh(x).sum(axis=1)}
    assert plmc.Target(np.sinh, 3, **options).dim == 3
    with pytest.raises(ValueError, match=message):
        plmc.Target(lambda x: factor * np.sinh(x), 3, **options)


def test_stated_curvature_bounds():
    with pytest.raises(ValueError, match="friction"):
        plmc.sample(plmc.Target(np.copy, 1, batched=True), "ulmc", 0.1)
    bounded = plmc.Target(np.copy, 1, alpha=1, L=100, batched=True)
    with pytest.raises(ValueError, match="limit is 2"):
        plmc.sample(bounded, "olmc", 3)
    with pytest.warns(plmc.AccuracyWarning, match="reaches L"):
        plmc.sample(bounded, "olmc", 0.5, 5)
