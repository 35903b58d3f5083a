"""The tables and `compare` on a user's own target, and what they rest on."""

import math
from dataclasses import replace

import numpy as np
import pytest

import plmc_numba as plmc
from reproduce.measure import fitting, targets
from reproduce.measure.cases import response
from reproduce.measure.cases.exact import errors_of
from reproduce.measure.measurements import Distance, Errors, Mixing, Response
from reproduce.measure.studies.linear_response import Agreement, Simulations, _extended
from reproduce.measure.studies.simulated import SimulatedStudy
from reproduce.runner.identity import Case

# A product of two log-cosh, in disguise.
TURNED = """
import numpy as np
import plmc_numba as plmc

print("loaded")


def grad(x, out):
    first = np.tanh(0.6 * x[0] - 0.8 * x[1])
    second = np.tanh(0.8 * x[0] + 0.6 * x[1])
    out[0] = x[0] / 2 + 0.6 * first + 0.8 * second
    out[1] = x[1] / 2 - 0.8 * first + 0.6 * second


target = plmc.Target(grad, 2, inplace=True)
"""
FROM_DATA = """
from pathlib import Path
import plmc_numba as plmc

target = plmc.Gaussian(cov=[float(Path(__file__).with_name("variance.txt").read_text()), 1.0])
"""


def test_a_table_on_a_users_target_finds_the_exact_laws_steps(report, tmp_path):
    (tmp_path / "turned.py").write_text(TURNED)
    found = report("table2", "--target", "turned.py")
    settings = found["settings"]
    assert (settings["L"], settings["alpha"]) == pytest.approx((1.5, 0.5), rel=0.03)
    assert [row["verdict"] for row in found["rows"]] == ["attains", "beats", "beats", "attains"]
    for row, exponent in zip(found["rows"], [1, 1 / 3, 1 / 3, 1 / 3], strict=True):
        assert row["measured_exponent"] == pytest.approx(exponent, abs=0.02)
        assert [point["epsilon"] for point in row["points"]] == settings["epsilons"]
        step = row["points"][-1]["step_size"]
        law = plmc.exact_law(plmc.LogCosh(2), row["method"], step)
        error = law.tv if row["metric"] == "tv" else law.w2 * math.sqrt(settings["alpha"])
        assert error == pytest.approx(1e-6, rel=0.3)
    _, mala, agreement = found["tables"]
    assert "potential" in mala["rows"][0]["remark"] and agreement["rows"][0]["agrees"] == "yes"


def test_a_file_with_an_exact_law_gets_it(report, tmp_path):
    code = "import numpy, plmc_numba as p\ntarget = p.Target(lambda x: x / 2 + numpy.tanh(x), 1)"
    (tmp_path / "line.py").write_text(code)
    (row,) = report("compare", "--target", "line.py", "--methods", "olmc", "--quick")["rows"]
    exact = plmc.cheapest_run(plmc.LogCosh(), "olmc", 1e-3).grad_calls
    assert row["remark"] == "exact" and row["calls"] == pytest.approx(exact, rel=0.01)


def test_compare_on_a_preconditioned_file_ranks_mala_too(report, tmp_path):
    (tmp_path / "stiff.py").write_text("import plmc_numba as p\ntarget = p.Gaussian(cov=[1, 1e-8])")
    options = "--methods", "ubu,mala", "--epsilon", 1e-6, "--quick"
    mala, ubu = report("compare", "--target", "stiff.py", "--precondition", *options)["rows"]
    assert mala["calls of f"] == mala["calls"] < ubu["calls"] and ubu["calls of f"] == 0
    exact = plmc.exact_law(plmc.Gaussian(cov=[1.0]), "ubu", ubu["η"]).w2
    assert exact == pytest.approx(1e-6, rel=0.3)


def test_a_target_that_would_take_hours_is_refused_with_advice(cli, tmp_path):
    code = "import plmc_numba as p\ntarget = p.Target(lambda x: x * [1, 1e8], 2, batched=True)"
    (tmp_path / "stiff.py").write_text(code)
    status, out, err = cli("table1", "--target", "stiff.py")
    assert (status, out) == (2, "") and "add --precondition" in err


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (None, "does not exist"),
        ("goal = 1", "defines no `target`"),
        ("target = (", "SyntaxError"),
        ("x = 1\nimport not_there", "line 2: ModuleNotFoundError"),
        ("import sys; sys.exit(0)", "SystemExit"),
        ("def target(x): return x", "wrap a gradient function"),
        ("import plmc_numba as p\ntarget = p.Target(lambda x: -x, 2)", "MINUS|sign"),
    ],
)
def test_a_bad_file_gets_one_line(cli, tmp_path, code, message):
    if code:
        (tmp_path / "mine.py").write_text(code)
    status, out, err = cli("table1", "--target", "mine.py")
    assert (status, out) == (2, "") and err.count("\n") == 1 and "mine.py" in err
    assert any(words in err for words in message.split("|"))


def test_the_key_notices_an_edit_to_the_code_or_its_data(tmp_path):
    def case(code, variance):
        (tmp_path / "mine.py").write_text(code)
        (tmp_path / "variance.txt").write_text(variance)
        return Case(response.adjusted_mixing, {"target": targets.describe(path)}, 0)

    path = str(tmp_path / "mine.py")
    first = case(FROM_DATA, "0.5")
    commented = case(FROM_DATA + "# a remark", "0.5")
    other_data = case(FROM_DATA, "0.50001")
    assert len({first.key, commented.key, other_data.key}) == 3 and first.seed == commented.seed
    assert case(FROM_DATA, "0.5").key == first.key


def test_malas_mixing_against_its_exact_law():
    found = response.adjusted_mixing(np.random.default_rng(0), targets.gaussian_spec(1, 1.0))
    # The mean's autocorrelations, from starts at the Gauss–Hermite nodes of the target.
    starts, weights = np.polynomial.hermite_e.hermegauss(6)
    target = plmc.Gaussian(cov=[1.0])
    means = [
        [plmc.exact_law(target, "mala", found.step_size, n, init=x).mean[0] for x in starts]
        for n in range(1, 7)
    ]
    exact = 0.5 + np.sum(means @ (weights * starts)) / weights.sum()
    assert found.low < exact < found.high and found.spread == pytest.approx(1, rel=0.05)


def _point(step, value, share=0.2):
    distance = Distance(value, value * (1 - share), value * (1 + share), 0.0, "lower", True)
    return Errors("m", step, step, 1.0, distance)


def test_shared_noise_cancels_in_an_order_and_noise_of_its_own_does_not():
    rng = np.random.default_rng(0)

    def order(noises):
        responses = [
            Response(_point(step, step), None, 0.0, {"w2": step * np.exp(0.025 * noise)})
            for step, noise in zip((0.1, 0.03, 0.01), noises, strict=True)
        ]
        return fitting.paired_order(responses, "w2")

    shared = order([rng.standard_normal(16)] * 3)
    own = order(rng.standard_normal((3, 16)))
    assert shared.trend == fitting.ASYMPTOTIC and shared.margin < 1e-3
    # Errors of 0.1 in log W2, at the ends of a range of log 10.
    assert own.trend == fitting.UNSURE and own.margin == pytest.approx(0.12, rel=0.3)


def test_a_study_gives_bounds_where_it_cannot_give_a_step():
    points = [_point(step, step**2) for step in (0.4, 0.1, 0.01)]
    study = SimulatedStudy("m", points, Mixing(1.0, 1.0), too_large=0.8)
    assert study.step_for(0.0025) == (pytest.approx(0.05), "interpolated")
    least, most = study.calls_between(0.0025)
    assert most / least == pytest.approx(math.sqrt(1.2 / 0.8))
    assert study.step_for(0.3) == (0.4, "upper bound")
    assert study.calls_between(0.3) == (study.calls(0.8, 0.3), study.calls(0.4, 0.3))


def test_two_ways_that_disagree_are_a_failure():
    one = _point(0.1, 1.0, share=0.05)["w2"]
    far = replace(one, value=1.3, low=1.25, high=1.35)
    simulations = Simulations(
        {}, [Agreement("a", 0.1, one, one), Agreement("b", 0.1, one, far)], {}
    )
    assert len(simulations.failures()) == 1 and "the b kernel" in simulations.failures()[0]


def test_no_line_is_drawn_over_unresolved_steps_to_a_point_that_bends_away():
    noisy = replace(_point(0.4, 1.0), w2=Distance(0.0, 0.0, 0.5, 0.4, "lower", False))
    fine = [_point(step, 1e-3 * step**2) for step in (0.1, 0.01, 0.001, 0.0001)]
    study = SimulatedStudy("m", [_point(1.0, 1.0), noisy, *fine], Mixing(1.0, 1.0))
    assert study.step_for(1e-3)[1] == "upper bound"
    assert study.calls_between(1e-3)[0] == study.calls(1.0, 1e-3)


def test_no_total_variation_above_one_is_scaled_from_a_coupled_run():
    def distance(value):
        return Distance(value, 0.9 * value, 1.1 * value, 0.0, "lower", True)

    errors = replace(_point(0.1, 0.01), w2=distance(0.01), kl=distance(0.03), tv=distance(0.02))
    met = Response(errors, distance(0.01), 0.0, {})
    near, edge, far = (_extended(_point(1.0, bures), met) for bures in (0.1, 0.49, 3.0))
    assert (near["kl"].value, near["tv"].value) == pytest.approx((0.3, 0.2))
    assert edge["tv"].value < edge["tv"].high == 1 and edge.kl is None
    assert far.tv is None and far["w2"].value == pytest.approx(3.0)


def test_the_interval_of_an_exact_total_variation_ends_at_one():
    tv = errors_of(plmc.LogCosh(10**6), "olmc", 0.1)["tv"]
    assert 0.99 < tv.low <= tv.value <= tv.high == 1
