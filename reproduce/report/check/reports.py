"""Compare two whole reports, part by part."""

from typing import Any, NamedTuple

from reproduce.report.check import estimates, searches, uncertainty
from reproduce.report.check.compare import Change, Comparison
from reproduce.report.check.leeway import Leeway
from reproduce.report.json_values import plain
from reproduce.report.records import Report, Row

_POINTS = ("x", "y", "low", "high", "resolved", "kind")
_NEW_IN_FORMAT_3 = ("values", "parameters")


class Outcome(NamedTuple):
    comparison: Comparison
    remarks: list[str]
    """On what could not be compared."""


def _leeway(stored: Report, fresh: Report) -> Leeway:
    # Some reports keep measurements among their settings.
    measurements = [plain([each.settings, each.rows]) for each in (stored, fresh)]
    leeway = Leeway()
    searches.add_searches(leeway, *measurements)
    estimates.add_estimates(leeway, *measurements)
    estimates.add_tiny_steps(leeway, *measurements)
    estimates.add_crossings(leeway, plain(stored.tables), plain(fresh.tables))
    return leeway


def other_settings(stored: Report, fresh: Report) -> list[Change]:
    """Where the stored report answers another question, so that its numbers cannot be compared."""
    comparison = Comparison(lenient=stored.provenance is None, leeway=_leeway(stored, fresh))
    comparison.add("settings", plain(stored.settings), plain(fresh.settings))
    return comparison.differences


def _untimed_panels(report: Report) -> list[Row]:
    panels: list[Row] = plain(report.panels)
    for panel in panels:
        for axis, fields in (("x", ["x"]), ("y", ["y", "low", "high"])):
            if "seconds" in str(panel[f"{axis}_label"]):
                for series in panel["series"]:
                    series.update(dict.fromkeys(fields))
    return panels


def _curves(panels: list[Row]) -> dict[str, Row]:
    """By all that says what a curve shows. Guide lines are layout, not data."""
    curves: dict[str, Row] = {}
    for panel in panels:
        for series in panel["series"]:
            axes = f"{panel['y_label']} against {panel['x_label']}"
            name = f"{panel['title']}: {axes}, {series['kind']} {series['label']}"
            while name in curves:
                name += " again"
            if series["kind"] != "guide":
                curves[name] = {field: series[field] for field in _POINTS}
    return curves


def _old_panels(comparison: Comparison, old: list[Row], new: list[Row]) -> list[str]:
    before = _curves(old)
    now = _curves(new)
    common = [name for name in before if name in now]
    for name in common:
        comparison.add(f"panels ({name})", before[name], now[name])
    if not before:
        return []
    return [
        f"format 1 may lay its panels out otherwise: {len(common)} of its {len(before)} curves "
        "are still drawn and were compared, and guide lines were not"
    ]


def _old_list(comparison: Comparison, part: str, key: str, old: Any, new: Any) -> list[str]:
    """Tables or claims, of which the code may have gained some."""
    kept = [item for item in new if any(item[key] == each[key] for each in old)]
    if len(old) == len(new) or len(kept) != len(old):
        comparison.add(part, old, new)
        return []
    comparison.add(part, old, kept)
    return [f"{len(new) - len(kept)} of today's {part} are not in the stored report"]


def compare(stored: Report, fresh: Report) -> Outcome:
    is_old = stored.provenance is None
    rows = plain(fresh.rows)
    lacks_values = all(claim.values is None for claim in stored.claims)
    comparison = Comparison(
        uncertainty.by_value(rows),
        lenient=is_old,
        may_lack=_NEW_IN_FORMAT_3 if lacks_values else (),
        leeway=_leeway(stored, fresh),
        derived=True,
    )
    remarks = []
    for part, key in (("claims", "claim"), ("tables", "title")):
        sides = [plain(getattr(report, part)) for report in (stored, fresh)]
        if is_old:
            remarks += _old_list(comparison, part, key, *sides)
        else:
            comparison.add(part, *sides)
    comparison.add("failures", stored.failures, fresh.failures)
    comparison.derived = False
    comparison.add("rows", plain(stored.rows), rows)
    comparison.derived = True
    if is_old:
        remarks += _old_panels(comparison, _untimed_panels(stored), _untimed_panels(fresh))
    else:
        comparison.add("panels", _untimed_panels(stored), _untimed_panels(fresh))
    comparison.prose("title", stored.title, fresh.title)
    comparison.prose("caption", stored.caption, fresh.caption)
    if comparison.new_fields:
        remarks.append(f"not stored, so not compared: {', '.join(sorted(comparison.new_fields))}")
    if comparison.reworded:
        remarks.append(f"worded otherwise: {', '.join(comparison.reworded)}")
    return Outcome(comparison, remarks)
