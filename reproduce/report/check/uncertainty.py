"""Which numbers of a report state an uncertainty, and where."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from reproduce.report.records import Row

# The fields that hold an uncertainty under a name of their own, and the fields that it is of.
_MARGINS = {
    "exponent_margin": ("measured_exponent",),
    "margin": ("ratio",),
    "error": ("w2_squared", "plmc", "lmc", "between"),
    "solved_error": ("solved",),
    "noise": ("measured",),
    "noise (sd)": ("W2 measured",),
}
# This distance is a multiple of ε, and so is its rounding.
_IN_EPSILONS = "unit_stationary_error"
# In these series, `low` and `high` are values and not an interval.
_MAPS = ("cells", "grades")

# What another CPU's rounding can do. Between AVX2 and AVX-512, an end of an interval on a grid
# was seen to move by 5e-11.
_RELATIVE = 1e-5
_ON_A_GRID = 1e-10
_ABSOLUTE = 1e-16
# Numbers too small to come from a grid do not get all of its allowance.
_AT_MOST = 0.01
# An uncertainty is itself an estimate, good to about this share.
OF_A_MARGIN = 0.1
# One that is as small as a grid's rounding keeps its size within this factor, unless it is down
# in the last digits of its value, or of a variance.
_MOST_FACTOR = 100
_LAST_DIGITS = 1e-15


class Stated(NamedTuple):
    """For each field of one record. Where a field is a list, so is its entry here."""

    margins: dict[str, Any]
    owners: dict[str, Any]
    """For a field that is itself an uncertainty, the value that it is of."""


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _on_a_grid(value: float) -> float:
    return min(_ON_A_GRID, _AT_MOST * abs(value)) + _ABSOLUTE


def rounding(value: float) -> float:
    return _RELATIVE * abs(value) + _on_a_grid(value)


def margins_agree(old: float, new: float, value: float, more: float = 0.0) -> bool:
    """Whether two uncertainties of this value are the same. A NaN is not."""
    noise = _LAST_DIGITS * (1 + abs(value))
    if max(old, new) > _MOST_FACTOR * min(old, new) + noise:
        return False
    return abs(old - new) <= OF_A_MARGIN * abs(new) + _on_a_grid(value) + noise + more


def _half_width(value: Any, low: Any, high: Any) -> Any:
    if all(isinstance(each, list) and len(each) == len(value) for each in (value, low, high)):
        return list(map(_half_width, value, low, high))
    if all(map(is_number, (value, low, high))) and low <= value <= high:
        return (high - low) / 2
    return None


def _interval(record: Row) -> dict[str, Any]:
    names = list(record)
    if not {"low", "high"} <= record.keys() or record.get("kind") in _MAPS:
        return {}
    # An interval follows its value.
    owner = names[names.index("low") - 1]
    width = _half_width(record[owner], record["low"], record["high"])
    return dict.fromkeys((owner, "low", "high"), width)


def widths(old: Row, new: Row) -> Iterator[tuple[str, float, float, float]]:
    """For each interval: its index if there are several, its two widths, and its value."""
    if not (interval := _interval(new)):
        return
    fields: list[Any] = [record.get(end) for record in (old, new) for end in ("low", "high")]
    fields.append(new[next(iter(interval))])
    points: dict[str, Any] = {"": fields}
    if all(isinstance(each, list) for each in fields):
        points = {f"[{n}]": point for n, point in enumerate(zip(*fields, strict=False))}
    for index, point in points.items():
        if all(map(is_number, point)):
            old_low, old_high, low, high, value = point
            yield index, abs(old_high - old_low), abs(high - low), value


def stated(record: Row) -> Stated:
    found = Stated(_interval(record), {})
    for before, name in pairwise(record):
        owners = _MARGINS.get(name, ())
        if name.startswith("± "):
            owners = (name[2:] if name[2:] in record else before,)
        for owner in record.keys() & owners:
            found.margins[owner] = record[name]
        if present := [owner for owner in owners if owner in record]:
            found.owners[name] = record[present[0]]
    if is_number(error := record.get(_IN_EPSILONS)):
        found.margins[_IN_EPSILONS] = _on_a_grid(error * record["epsilon"]) / record["epsilon"]
    return found


def _pairs(data: Any) -> Iterator[tuple[float, float]]:
    if isinstance(data, dict):
        for name, margin in stated(data).margins.items():
            if isinstance(data[name], float) and is_number(margin):
                yield data[name], margin
        data = list(data.values())
    if isinstance(data, list):
        for item in data:
            yield from _pairs(item)


def by_value(rows: list[Row]) -> dict[float, float]:
    """Tables and panels repeat the rows' numbers, often without the uncertainty."""
    # A round number could be the same by chance.
    return {value: margin for value, margin in _pairs(rows) if value != float(f"{value:.9g}")}
