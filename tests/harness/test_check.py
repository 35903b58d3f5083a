import copy
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest

from reproduce.experiments import everything
from reproduce.measure.measurements import KernelCheck, Run
from reproduce.report.check import reports
from reproduce.report.check.compare import Comparison
from reproduce.report.panels import Panel, Series
from reproduce.report.records import Claim, Detail, Report, Table
from reproduce.report.render import files
from reproduce.runner import provenance
from reproduce.runner.sweep import Sweep

FIGURES = Path(__file__).parents[2] / "figures"
COMPUTED = []


def draw(rng, n, step):
    COMPUTED.append(n)
    return 1 + rng.random()


def toy(sweep):
    """An experiment with one number of each kind, whose timings differ in every run."""
    (value,) = sweep.map(draw, [{"n": 1 if sweep.quick else 2, "step": 1 / 3}])
    seconds = float(len(COMPUTED))
    row = {"w2": {"value": value, "low": value - 0.01, "high": value + 0.01}, "calls": 11144184}
    shown = {"order": 0.334, "± order": 0.002, "ratio": value / 3, "seconds": seconds}
    return Report(
        "rates",
        "A toy",
        {"dim": 10, "seconds_per_call": seconds},
        [row],
        [Table("Orders", [shown | {"verdict": "beats", "text": "0.334 ± 0.002"}], ["2,053 laws"])],
        [
            Panel("By calls", "calls", "W2", [Series("olmc", [8.0], [value])]),
            Panel("By time", "seconds", "W2", [Series("olmc", [seconds], [value])]),
        ],
        [Claim("It is tight", "exponent 0.33 ± 0.01, at 8.35 times the calls", "holds")],
    )


@pytest.fixture
def stored(cli, monkeypatch, tmp_path):
    """The toy's file, as its own command writes it."""
    monkeypatch.setitem(everything.ALL, "rates", toy)
    monkeypatch.setitem(everything.WITH_FIGURES, "rates", toy)
    monkeypatch.setattr(files, "write_figure", lambda *_: None)
    assert cli("rates", "--seed", 7, "--quick", "--out", "figures")[0] == 0
    return tmp_path / "figures" / "rates.json"


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def snapshot(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_it_recomputes_with_the_stored_seed_and_writes_nothing(cli, stored):
    before = snapshot(stored.parent)
    COMPUTED.clear()
    status, out, err = cli("check", "rates")
    assert status == 0 and "rates: agrees" in out and "other source" not in out
    assert COMPUTED == [1] and "left in all" in err
    assert snapshot(stored.parent) == before


@pytest.mark.parametrize(
    ("old", "new", "status", "words"),
    [
        ('"order": 0.334', '"order": 0.335', 0, "within tolerance: tables[0]"),
        ('"order": 0.334', '"order": 0.337', 1, "stored 0.337, recomputed 0.334"),
        ('"order": 0.334', '"order": NaN', 1, "stored None"),
        # A ± is rounded up, so other rounding can tip its last digit.
        ('order": 0.002', 'order": 0.003', 0, "within tolerance"),
        ('order": 0.002', 'order": 0.004', 1, "± order"),
        ('"0.334 ', '"0.336 ', 0, "within tolerance"),
        ('"0.334 ', '"0.337 ', 1, "0.337 ± 0.002"),
        ('"0.334 \\u00b1 0.002', '"0.4 \\u00b1 0.2', 1, "0.4 ± 0.2"),
        ("8.35 times", "8.36 times", 1, "claims[0] (It is tight).measurement"),
        ("11144184", "11144284", 1, "rows[0].calls"),
        ("11144184", "11144185", 0, "within tolerance: rows[0].calls"),
        ("2,053", "2,054", 1, "notes"),
        ('"beats"', '"attains"', 1, "verdict"),
        ('"holds"', '"loses"', 1, "verdict"),
        ('"calls": ', '"cost": ', 1, "(absent)"),
        ('"A toy"', '"A game"', 0, "worded otherwise"),
        ('"source": "', '"source": "0', 0, "computed by other source"),
        ('"numpy": "', '"numpy": "0.', 0, "other libraries: numpy 0."),
        ('"BLAS": "', '"BLAS": "mkl ', 0, "other libraries: BLAS mkl"),
        ('"seed": 7', '"seed": 8', 1, "rows[0].w2.value"),
        ('"seed": 7', '"seed": "7"', 2, "damaged"),
        ('"dim": 10', '"dim": 3', 2, "other settings.dim: stored 3"),
        ('"name": "rates"', '"name": "map"', 2, "holds the report 'map'"),
        ('"tables"', '"chairs"', 2, "rates.json: not a readable report: it lacks 'tables'"),
        ("{", "", 2, "not a readable report"),
    ],
)
def test_an_edit_of_the_stored_file(cli, stored, old, new, status, words):
    edit(stored, old, new)
    found, out, err = cli("check", "rates", "--stored", stored.parent)
    assert found == status and words in out + err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["rate"], "no experiment 'rate'"),
        (["rates", "map"], "lacks map.json"),
        ([], "name the experiments to check, from rates"),
        (["--stored", "nowhere"], "no folder nowhere"),
    ],
)
def test_bad_arguments_fail_before_any_work(cli, stored, arguments, words):
    COMPUTED.clear()
    status, _, err = cli("check", *arguments)
    assert status == 2 and words in err and not COMPUTED


def test_the_scorecard_is_set_against_the_claims(cli, stored, monkeypatch):
    monkeypatch.setattr(everything, "ALL", {"rates": toy})
    claims = [claim.in_words for claim in files.read(stored).claims]
    scorecard = Report("scorecard", "Every claim", {}, claims, [Table("Scorecard", claims)])
    files.write(scorecard, stored.parent)
    assert cli("check")[0] == 0
    edit(stored.with_name("scorecard.json"), '"holds"', '"loses"')
    status, out, _ = cli("check")
    assert status == 1 and "scorecard: DIFFERS" in out and "rates: agrees" in out


def test_a_released_report_of_format_2_is_checked_in_full(cli, tmp_path):
    stored = tmp_path / "lemmas.json"
    stored.write_bytes(Path(__file__).with_name("lemmas-v2.json").read_bytes())
    status, out, _ = cli("check", "lemmas", "--stored", tmp_path, "--cache", "cache")
    assert status == 0 and "not stored, so not compared: values" in out
    edit(stored, '"naive"', '"other"')
    assert cli("check", "lemmas", "--stored", tmp_path, "--cache", "cache")[0] == 1


def test_format_1_is_compared_as_far_as_it_can_be(cli, stored):
    data = json.loads(toy(Sweep(quick=True, every_digit=True)).to_json())
    del data["provenance"], data["rows"][0]["calls"]
    data["settings"]["quick"] = True
    data["panels"] = data["panels"][:1] + [data["panels"][0] | {"title": "Gone"}] * 2
    stored.write_text(json.dumps(data | {"version": 1}))
    status, out, _ = cli("check", "rates")
    assert status == 0 and "1 of its 3 curves" in out and "not compared: calls" in out
    edit(stored, "[8.0]", "[9.0]")
    assert cli("check", "rates")[0] == 1


def leaves(data, path=()):
    if isinstance(data, dict | list):
        for key, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from leaves(item, (*path, key))
    elif data is not None:
        yield path, data


def changed(data, path, value):
    """A copy that shares all that is off the path."""
    if not path:
        return value
    data = copy.copy(data)
    data[path[0]] = changed(data[path[0]], path[1:], value)
    return data


def falsified(value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, str):
        return re.sub(r"(?<![A-Za-z\d])\d", r"77\g<0>", value, count=1) + "?" * value.isalpha()
    return 1000 * abs(value) + 1


@pytest.mark.parametrize("name", everything.ALL)
def test_an_edit_in_any_field_of_the_published_data_is_caught(name):
    """One of each field's values is edited. Each record is compared alone, which is faster."""
    data = json.loads((FIGURES / f"{name}.json").read_text())
    tried = set()
    for part in ("rows", "tables", "claims", "panels"):
        for record in data[part]:
            for path, value in leaves(record):
                field = (part, *(key for key in path if isinstance(key, str)))
                is_prose = isinstance(value, str) and re.search("title|_label|notes", str(path))
                if (
                    field in tried
                    or is_prose
                    or "seconds" in str(path)
                    or falsified(value) == value
                ):
                    continue
                tried.add(field)
                comparison = Comparison()
                comparison.add(part, changed(record, path, falsified(value)), record)
                assert len(comparison.differences) == 1, field
    assert len(tried) > 15


def rounded_otherwise(data):
    if isinstance(data, dict):
        return {key: rounded_otherwise(item) for key, item in data.items()}
    if isinstance(data, list):
        return [rounded_otherwise(item) for item in data]
    return math.nextafter(data * (1 + 1e-9), 1) if isinstance(data, float) else data


@pytest.mark.parametrize("name", ["table2", "lemmas", "logistic"])
def test_rounding_is_no_difference_but_a_thousandth_is(name):
    fresh = files.read(FIGURES / f"{name}.json")
    fresh.provenance = provenance.today(0, False)
    other = Report.from_json(json.dumps(rounded_otherwise(json.loads(fresh.to_json()))))
    comparison = reports.compare(other, fresh).comparison
    assert comparison.n_numbers > 500 and not comparison.differences and not comparison.moved
    path, value = next(leaf for leaf in leaves(other.rows) if isinstance(leaf[1], float))
    other.rows = changed(other.rows, path, 1.001 * value)
    assert len(reports.compare(other, fresh).comparison.differences) == 1


def test_a_real_experiment_differs_only_where_it_was_edited(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "write_figure", lambda *_: None)
    assert cli("lemmas", "--quick", "--seed", 3, "--out", "data")[0] == 0
    path = tmp_path / "data" / "lemmas.json"
    data = json.loads(path.read_text())
    data["panels"][0]["series"][0]["x"][-1] *= 1.01
    path.write_text(json.dumps(data))
    status, out, _ = cli("check", "lemmas", "--stored", "data")
    assert status == 1 and "DIFFERS in 1 place;" in out and "panels[0]" in out


def records(data, path=()):
    if isinstance(data, dict):
        yield path, data
    if isinstance(data, dict | list):
        for key, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from records(item, (*path, key))


def resized(record, factor):
    """For each uncertainty of a record, its name and the record with it scaled."""
    for name, value in record.items():
        is_margin = name.startswith("± ") or re.search("(^|_)margin|^(solved_)?error|^noise", name)
        if is_margin and isinstance(value, float) and value > 1e-14:
            yield name, record | {name: factor * value}
    low, high = (np.array(record.get(end), float) for end in ("low", "high"))
    if (high - low > 1e-14).any():
        ends = (low + high) / 2 + np.multiply.outer([-factor, factor], (high - low) / 2)
        yield "interval", record | dict(zip(("low", "high"), ends.tolist(), strict=True))


@pytest.mark.parametrize("factor", [0, 1e-3, 1e3])
def test_an_uncertainty_of_another_size_is_caught_on_either_side(factor):
    """In each field, the first of each order of magnitude is tried."""
    tried = set()
    for name in everything.ALL:
        for path, record in records(json.loads((FIGURES / f"{name}.json").read_text())):
            is_distance = "floor" in record and "value" in record
            size = f"{record['high'] - record['low']:.0e}"[-3:] if is_distance else ""
            kind = (name, size, *(key for key in path if isinstance(key, str)))
            if kind in tried or path[:1] == ("provenance",):
                continue
            tried.add(kind)
            for field, other in resized(record, factor):
                for sides in ((record, other), (other, record)):
                    comparison = Comparison()
                    comparison.add("", *sides)
                    assert comparison.differences, (name, path, field)
    assert len(tried) > 300


METHOD = Detail("Fitted over the 4 finest steps, with 95% intervals.")
CAPPED = "Upper bounds, since stability caps the step: oplmc in W2, orlmc in KL."
SOLVED = "2,053 laws were solved for, and 1 more could not be resolved."
DIVERGED = "Some chains diverged."
REWORDED = "With 95% intervals, from a fit to the finest 4 steps."


@pytest.mark.parametrize(
    ("notes", "n_differences"),
    [
        ([DIVERGED, SOLVED, CAPPED, REWORDED], 0),
        ([CAPPED, SOLVED, DIVERGED], 0),
        ([REWORDED, CAPPED, SOLVED.replace("1 more", "0 more"), DIVERGED], 1),
        ([REWORDED.replace("4", "3"), CAPPED, SOLVED, DIVERGED], 1),
        ([REWORDED, CAPPED, SOLVED], 1),
        ([REWORDED, CAPPED, SOLVED, ""], 1),
        ([METHOD, CAPPED, SOLVED, DIVERGED, "The mixture is not log-concave."], 1),
        ([METHOD, CAPPED.replace(", orlmc in KL", ""), SOLVED, DIVERGED], 1),
        ([METHOD, CAPPED.replace("KL", "TV"), SOLVED, DIVERGED], 1),
        ([], 3),
        (None, 1),
    ],
)
def test_each_note_is_checked_alone(notes, n_differences):
    fresh = [METHOD, CAPPED, SOLVED, DIVERGED]
    comparison = Comparison()
    comparison.add("table", {"notes": notes}, {"notes": fresh})
    assert len(comparison.differences) == n_differences


def searched(step=1.0, n_steps=1000, measured=0.02, ratio=None, friction=2.0):
    """A report of a cheapest run, with what the real ones make of it."""
    run = Run(0.1, step, None, n_steps, 2.0 * n_steps, "bias", friction)
    check = KernelCheck(
        "uplmc", 0.1, 256, 2.0 * n_steps, measured, 0.02, 1e-3, 0.02, 9 * measured, True
    )
    ratio = ratio or n_steps / 700
    shown = {"η": step, "calls": run.grad_calls, "ratio": ratio, "W2 measured": measured}
    return Report(
        "table",
        "",
        {"points": [run]},
        [{"points": [run], "checks": [check]}],
        [Table("Calls", [shown])],
        claims=[Claim("It is cheaper", f"{ratio:.3f} times its calls", "loses")],
        provenance=provenance.today(0, False),
    )


@pytest.mark.parametrize(
    ("changes", "agrees"),
    [
        ({"step": 1.001}, True),
        ({"step": 1.01, "n_steps": 998, "measured": 0.023, "friction": 2.05}, True),
        ({"step": 1 + 1e-8, "n_steps": 1001}, True),
        ({"step": 1.05}, False),
        ({"step": 1.01, "n_steps": 980}, False),
        ({"step": 1.01, "measured": 0.03}, False),
        ({"step": 1.01, "friction": 2.5}, False),
        ({"step": 1.01, "n_steps": 998, "ratio": 1.45}, False),
        ({"step": 1.001, "ratio": 1.43}, False),
        ({"n_steps": 998}, False),
        ({"measured": 0.023}, False),
        # The step lies on a fixed grid, so it can stay where the friction moves.
        ({"friction": 2.05}, True),
        ({"friction": 2.3}, False),
    ],
    ids=str,
)
def test_a_search_may_end_nearby_and_only_then_what_follows_may_move(changes, agrees):
    old, new = searched(**changes), searched()
    comparison = reports.compare(old, new).comparison
    assert (not comparison.differences) == agrees
    if agrees:
        assert comparison.moved and not reports.other_settings(old, new)


@pytest.mark.parametrize(("factor", "agrees"), [(1.0002, True), (1.01, False)])
def test_the_largest_step_in_worst_has_its_own_tolerance(factor, agrees):
    old, new = (files.read(FIGURES / "worst.json") for _ in range(2))
    next(row for row in old.rows if "bulk" in row)["steps_to_relax"] *= factor
    assert (not reports.compare(old, new).comparison.differences) == agrees
