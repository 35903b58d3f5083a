import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import plmc_numba as plmc
from plmc_numba._sampling.diagnostics import diagnose

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal(size=(200, 3)), columns=["age", "$x_1$", "größe"])
TARGET = plmc.LogisticRegression(FRAME, RNG.integers(2, size=200))


@pytest.mark.parametrize("precondition", [False, True])
@pytest.mark.parametrize("method", plmc.METHODS)
def test_a_continued_run_equals_the_uninterrupted_one(method, precondition, tmp_path):
    options = {"n_chains": 5, "burn_in": 3, "thin": 4, "rng": 0, "precondition": precondition}
    whole, first = (plmc.sample(TARGET, method, 0.01, n, **options) for n in (41, 14))
    first.save(tmp_path / "run")
    restored = [plmc.load(tmp_path / "run"), pickle.loads(pickle.dumps(first))]
    for longer in [
        first.extend(27),
        first.extend(1).extend(26),
        *(r.extend(27, TARGET) for r in restored),
    ]:
        np.testing.assert_array_equal(longer.draws, whole.draws)
        np.testing.assert_array_equal(longer.grad_calls, whole.grad_calls)


def test_a_tuned_result_survives_a_round_trip(tmp_path):
    result = plmc.sample(TARGET, rng=0)
    result.save(tmp_path / "run.npz")
    loaded = plmc.load(tmp_path / "run.npz")
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())
    assert loaded.summary()["error"].max() == result.error and loaded.uncovered == ()
    assert repr(loaded) == repr(result) and list(result.summary().index) == list(FRAME.columns)
    np.testing.assert_array_equal(loaded.extend(9, TARGET).draws, result.extend(9).draws)
    with pytest.raises(ValueError, match="needs its target"):
        loaded.extend(1)
    with pytest.raises(ValueError, match="not the one"):
        loaded.extend(1, plmc.LogCosh(3))


def test_a_version_1_file_opens_and_continues():
    stored = plmc.load(Path(__file__).with_name("result-v1.npz"))
    fresh = plmc.sample(
        plmc.LogCosh(3), "uplmc", 0.2, 20, 2, k=5, thin=2, rng=0, precondition=[1, 2, 3]
    )
    np.testing.assert_allclose(stored.extend(11, plmc.LogCosh(3)).draws, fresh.draws, atol=1e-10)


def test_a_tuned_version_1_file_continues_as_its_own_release_did():
    stored = plmc.load(Path(__file__).with_name("tuned-v1.npz"))
    target = plmc.Gaussian([1, 2, 3], cov=[[2, 1, 0], [1, 2, 1], [0, 1, 2]])
    then = [
        [1.42391500278953, -0.4757259296952152, 1.1268495807318069],
        [2.1786280966473086, 1.5970336178169646, 2.76412469231801],
    ]
    np.testing.assert_allclose(stored.extend(4, target).draws[:, -1], then, atol=1e-12)
    assert stored.tuning_grad_calls == 58784 and "too few draws" in stored.warnings[0]


def test_a_version_2_file_of_mala_continues_as_its_own_release_did(tmp_path):
    path = Path(__file__).with_name("mala-v2.npz")
    stored = plmc.load(path)
    longer = stored.extend(7, plmc.LogCosh(2))
    then = [[-0.8484087702829497, 3.002818878977484], [0.6049632513630395, 0.8031119482288877]]
    np.testing.assert_allclose(longer.draws[:, -1], then, atol=1e-12)
    assert stored.acceptance_rate == 6 / 12
    assert longer.acceptance_rate == 10 / 26
    stored.save(tmp_path / "again.npz")
    np.testing.assert_array_equal(
        np.load(tmp_path / "again.npz")["memory"], np.load(path)["memory"]
    )


def test_bad_files(tmp_path):
    path = tmp_path / "run.npz"
    plmc.sample(TARGET, "olmc", 0.01, 5, rng=0).save(path)
    good, arrays = path.read_bytes(), dict(np.load(path, allow_pickle=False))
    newer = json.dumps({**json.loads(str(arrays["header"])), "version": 5})
    for change, message in [({"header": newer}, "upgrade"), ({"x": arrays["x"][:1]}, "damaged")]:
        np.savez(path, **arrays | change)
        with pytest.raises(ValueError, match=message):
            plmc.load(path)
    flipped = good[:2000] + bytes([good[2000] ^ 1]) + good[2001:]
    for content in (b"", good[:-50], flipped, pickle.dumps(arrays)):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            plmc.load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    (tmp_path / "run").write_text("old")
    monkeypatch.setattr(np, "savez", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        plmc.sample(TARGET, "olmc", 0.01, 5).save(tmp_path / "run")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_ess_of_an_autoregression():
    eta = 0.2
    result = plmc.sample(plmc.Gaussian(cov=[1]), "olmc", eta, 20_000, burn_in=100, rng=0)
    assert result.ess[0] == pytest.approx(result.draws.size * eta / (2 - eta), rel=0.05)


def test_r_hat_sees_a_chain_with_another_mean_or_scale():
    draws = np.random.default_rng(0).normal(size=(4, 2000, 3))
    draws[0] = draws[0] * [1, 1, 2] + [0, 1, 0]
    r_hat = diagnose(draws).r_hat
    assert r_hat[0] < 1.005 and r_hat[1:].min() > 1.05


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_it_and_agrees():
    arviz = pytest.importorskip("arviz")
    result = plmc.sample(TARGET, "ulmc", 0.05, 3000, 8, burn_in=200, rng=0)
    data = result.to_arviz()
    np.testing.assert_array_equal(data.posterior["x"].sel(parameter="age"), result.draws[:, :, 0])
    np.testing.assert_allclose(arviz.ess(data, method="mean")["x"], result.ess, rtol=0.03)
    np.testing.assert_allclose(arviz.rhat(data, method="rank")["x"], result.r_hat, rtol=1e-9)
