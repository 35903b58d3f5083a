import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from reproduce.experiments import everything
from reproduce.measure.cases import lemmas
from reproduce.report import overview
from reproduce.report.render import files, page

FIGURES = Path(__file__).parents[2] / "figures"


@pytest.mark.long
def test_all_quick(tmp_path):
    command = [sys.executable, "-m", "reproduce", "all", "--quick", "--format", "json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not (tmp_path / "figures").exists()
    folder, claims = tmp_path / "results" / "quick", json.loads(done.stdout)["rows"]
    for name in everything.WITH_FIGURES:
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    # Of the 14 findings, a quick run leaves out that of PLMC on rough targets.
    assert (folder / "report.html").read_text(encoding="utf-8").count("<li>") == 13
    verdicts = {claim["claim"]: claim["verdict"] for claim in claims}
    assert verdicts["oplmc needs fewer calls than orlmc on a Gaussian"] == "loses"


def test_the_report_opens_with_its_findings_and_leaves_out_no_claim():
    reports = [files.read(FIGURES / f"{name}.json") for name in everything.ALL]
    html = page.html(reports, FIGURES, overview.of(reports), {"mode": "full"})
    assert html.count("data:image/png") == len(everything.WITH_FIGURES)
    text = re.sub('base64,[^"]*', "", html)
    places = [text.index(each) for each in ("Findings", "<img", "Scorecard", 'id="table1"')]
    assert places == sorted(places) and text.count("<li>") == 14 and "http" not in text
    assert text.count('class="verdict"') == sum(len(report.claims) for report in reports)
    assert "ε<sup>−2/3</sup>" in text and "^(" not in re.sub('alt="[^"]*', "", text)
    assert not re.search(r"±(&nbsp;| )0(\.0*)?(?![.\d])", text)


def test_committed_data_redraws_and_is_safe_from_quick_runs(cli, tmp_path):
    (tmp_path / "figures").mkdir()
    for path in FIGURES.glob("*.json"):
        shutil.copy(path, tmp_path / "figures")
    assert set(everything.WITH_FIGURES) <= {path.stem for path in FIGURES.glob("*.json")}
    status, _, err = cli("figures")
    assert status == 0 and "computing" not in err
    assert {p.name for p in (tmp_path / "figures").glob("*.png")} == {
        p.name for p in FIGURES.glob("*.png")
    }
    scorecards = (
        json.loads((f / "scorecard.json").read_text()) for f in (FIGURES, tmp_path / "figures")
    )
    assert next(scorecards)["rows"] == next(scorecards)["rows"]
    status, _, err = cli("all", "--quick", "--out", "figures")
    assert status == 2 and "overwrite" in err


def test_a_version_1_report_opens_whole():
    path = Path(__file__).with_name("report-v1.json")
    stored = json.loads(path.read_text(encoding="utf-8"))
    opened = json.loads(files.read(path).to_json())
    for panel in opened["panels"]:
        assert (panel.pop("columns"), panel.pop("shares_y"), panel.pop("note")) == (2, False, "")
    assert opened == stored | {"version": 2, "provenance": None}


def test_a_report_of_another_version_is_refused(tmp_path):
    stored = json.loads((FIGURES / "rates.json").read_text())
    (tmp_path / "rates.json").write_text(json.dumps(stored | {"version": 99}))
    with pytest.raises(ValueError, match="99"):
        files.read(tmp_path / "rates.json")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), files.replacing(tmp_path / "a") as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_lemma_1_quadrature_has_the_right_limits():
    small, large = (lemmas.perturbed_gaussian(None, beta, 0.5) for beta in (0.05, 10.0))
    assert small.w2_squared == pytest.approx((np.sqrt(1 + 0.05**2) - 1) ** 2, rel=1e-3)
    # Far apart, each half of the Gaussian moves to one bump.
    assert (10 - np.sqrt(2 / np.pi)) ** 2 < large.w2_squared < (10 - np.sqrt(2 / np.pi)) ** 2 + 0.3
