"""What `check` counts as a difference, and what it puts down to another CPU."""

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
from reproduce.report.records import Claim, Detail, Report, Table
from reproduce.report.render import files
from reproduce.runner import provenance

FIGURES = Path(__file__).parents[2] / "figures"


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


def simulated(value=1.0, floor=0.1, margin=0.2, calls=300.0, last=1e-6):
    """A report of one coupled run, with what `logistic` makes of it."""
    w2 = {"value": value, "low": value - margin, "high": value + margin, "floor": floor}
    crossing = {"below ε": 1e-7, "low": 1e-8, "high": last}
    tables = [Table("Costs", [{"calls": calls}]), Table("Crossings", [crossing])]
    return Report("logistic", "", {}, [{"w2": w2}], tables, provenance=provenance.today(0, False))


@pytest.mark.parametrize(
    ("changes", "agrees"),
    [
        ({"value": 1.003, "floor": 0.12, "margin": 0.23, "calls": 300.5}, True),
        ({"value": 1.003, "last": 10**-5.9}, True),
        ({"value": 1.003, "last": 10**-5.8}, False),
        ({"value": 1.003, "floor": 0.2}, False),
        ({"value": 1.003, "margin": 0.05}, False),
        ({"value": 1.003, "calls": 303.0}, False),
        ({"value": 1.1, "calls": 310.0}, False),
        ({"value": 1.3}, False),
        ({"floor": 0.101}, True),
        ({"floor": 0.12}, False),
        ({"margin": 0.23}, False),
        ({"calls": 300.5}, False),
        ({"last": 10**-5.9}, False),
    ],
    ids=str,
)
def test_an_estimate_may_move_and_only_then_what_follows_may_too(changes, agrees):
    comparison = reports.compare(simulated(**changes), simulated()).comparison
    assert (not comparison.differences) == agrees


@pytest.mark.parametrize(("calls", "agrees"), [(300.01, True), (300.1, False)])
def test_a_cost_may_follow_the_rounding_of_an_exact_law(calls, agrees):
    old = simulated(value=1.00002, floor=0.0, calls=calls)
    assert (not reports.compare(old, simulated(floor=0.0)).comparison.differences) == agrees


ESTIMATED = {"step_size": 0.03, "least_calls": 2900.0, "grad_calls": 4200.0, "limited_by": "bias"}
LONG = {"step_size": 1e-5, "n_steps": 2448269, "limited_by": "bias"}


def at_step(step_size, width):
    ends = {"low": 2e-7 - width / 2, "high": 2e-7 + width / 2}
    return {"step_size": step_size, "w2": {"value": 2e-7, **ends, "floor": 0.0, "bound": "exact"}}


IN_EPSILONS = {"epsilon": 1e-6, "unit_stationary_error": 4.466e-4}


@pytest.mark.parametrize(
    ("row", "changes", "agrees"),
    [
        (ESTIMATED, {"step_size": 0.03002, "least_calls": 2920.0}, True),
        (ESTIMATED, {"step_size": 0.03002, "least_calls": 3100.0}, False),
        (ESTIMATED, {"least_calls": 2920.0}, False),
        (LONG, {"step_size": 1.0000002e-5, "n_steps": 2448281}, True),
        (LONG, {"step_size": 1.0000002e-5, "n_steps": 2449281}, False),
        (at_step(3e-6, 3e-14), at_step(3e-6, 1e-10), True),
        (at_step(3e-6, 3e-14), at_step(3e-6, 1e-9), False),
        (at_step(0.01, 3e-14), at_step(0.01, 1e-10), False),
        (IN_EPSILONS, {"unit_stationary_error": 4.467e-4}, True),
        (IN_EPSILONS, {"unit_stationary_error": 4.6e-4}, False),
    ],
)
def test_a_move_of_the_size_seen_on_another_cpu_agrees_and_a_larger_does_not(row, changes, agrees):
    origin = provenance.today(0, False)
    old, new = (Report("map", "", {}, [r], [], provenance=origin) for r in (row | changes, row))
    assert (not reports.compare(old, new).comparison.differences) == agrees
