"""Walk through stored and recomputed data together, and list what differs."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from reproduce.report.check import uncertainty, wording
from reproduce.report.check.leeway import Leeway
from reproduce.report.check.uncertainty import is_number, rounding
from reproduce.report.records import Detail, Row

_OF_A_COUNT = 1e-6
_OF_A_STATED_VALUE = 1e-3
# A fit's ± is rounded up to this.
_LAST_PLACE_OF_A_FIT = 0.001
# This column is the difference of two equal numbers, over either.
_ROUNDING_ALONE = {"relative quadrature error": 1e-9}

_TIMING = re.compile("seconds")
_PROSE = ("title", "caption", "x_label", "y_label")
_NAMING = ("claim", "title", "label", "method")
_ABSENT = "(absent)"


class Change(NamedTuple):
    place: str
    stored: Any
    recomputed: Any


class _Number(NamedTuple):
    old: float
    new: float
    margin: Any = None
    owner: Any = None
    """The value whose margin it is."""
    last_place: float = 0.0
    """If it has been rounded."""


def _has_moved(number: _Number) -> bool:
    old, new, _, owner, _ = number
    if is_number(owner):
        return abs(old - new) > max(rounding(owner), rounding(new))
    return abs(old - new) > (0 if isinstance(old, int) and isinstance(new, int) else rounding(new))


def _entry(values: Any, index: int) -> Any:
    return values[index] if isinstance(values, list) else values


def _named(item: Any) -> str:
    names = [item[key] for key in _NAMING if key in item] if isinstance(item, dict) else []
    return f" ({names[0]})" if names else ""


@dataclass
class Comparison:
    """Uncertainties come from the recomputed side, so widening a stored one excuses nothing."""

    known_margins: dict[float, float] = field(default_factory=dict)
    lenient: bool = False
    """Whether a record may lack fields that the code has gained since."""
    may_lack: tuple[str, ...] = ()
    """The fields that it may lack in any case."""
    leeway: Leeway = field(default_factory=Leeway)
    derived: bool = False
    """Whether the numbers now being added are made from the measurements."""
    n_numbers: int = 0
    differences: list[Change] = field(default_factory=list)
    moved: list[Change] = field(default_factory=list)
    """By more than rounding, but within the tolerance."""
    reworded: list[str] = field(default_factory=list)
    new_fields: set[str] = field(default_factory=set)

    def add(self, place: str, old: Any, new: Any, margin: Any = None, owner: Any = None) -> None:
        """`new` has the uncertainty `margin`, or is itself that of `owner`."""
        if isinstance(old, dict) and isinstance(new, dict):
            self._records(place, old, new)
        elif isinstance(old, list) and isinstance(new, list):
            self._lists(place, old, new, margin, owner)
        elif isinstance(old, str) and isinstance(new, str):
            self._texts(place, old, new)
        elif is_number(old) and is_number(new):
            is_rounded = is_number(owner) and round(new, 3) == new
            number = _Number(old, new, margin, owner, _LAST_PLACE_OF_A_FIT * is_rounded)
            self._numbers(Change(place, old, new), [number])
        elif old is not new:
            self.differences.append(Change(place, old, new))

    def _records(self, place: str, old: Row, new: Row) -> None:
        margins, owners = uncertainty.stated(new)
        n_differences = len(self.differences)
        for name in new | old:
            inner = f"{place}.{name}"
            if _TIMING.search(name):
                continue
            if (name not in old and self.lenient) or (
                name in self.may_lack and old.get(name) is None
            ):
                self.new_fields.add(name)
            elif name not in old or name not in new:
                sides = (record.get(name, _ABSENT) for record in (old, new))
                self.differences.append(Change(inner, *sides))
            elif name == "notes":
                self._notes(inner, old[name], new[name])
            elif name == "values":
                self._values(inner, old[name], new[name])
            elif name in _PROSE:
                self.prose(inner, old[name], new[name])
            elif name in _ROUNDING_ALONE:
                self.add(inner, old[name], new[name], _ROUNDING_ALONE[name])
            else:
                self.add(inner, old[name], new[name], margins.get(name), owners.get(name))
        if len(self.differences) == n_differences:
            self._interval(place, old, new)

    def _values(self, place: str, old: Any, new: Row) -> None:
        """A claim's ratios have no margin of their own, and are stated to three digits at most."""
        ratios = (value for value in new.values() if isinstance(value, float))
        margins = {value: _OF_A_STATED_VALUE * abs(value) for value in ratios}
        elsewhere = self.known_margins
        self.known_margins = margins | elsewhere
        self.add(place, old, new)
        self.known_margins = elsewhere

    def _interval(self, place: str, old: Row, new: Row) -> None:
        """An end may move by half the width, so that alone would let the interval vanish."""
        for index, before, now, value in uncertainty.widths(old, new):
            is_excused = (before, now) in self.leeway.pairs
            if not (is_excused or uncertainty.margins_agree(before, now, value)):
                self.differences.append(Change(f"{place}.(high − low){index}", before, now))

    def _lists(self, place: str, old: list[Any], new: list[Any], margin: Any, owner: Any) -> None:
        if len(old) != len(new):
            # Entries that are out of step would each differ, and bury the cause.
            self.differences.append(Change(place, f"{len(old)} entries", f"{len(new)} entries"))
            return
        for index, (before, now) in enumerate(zip(old, new, strict=True)):
            inner = f"{place}[{index}]{_named(now)}"
            self.add(inner, before, now, _entry(margin, index), _entry(owner, index))

    def _notes(self, place: str, old: Any, new: list[str]) -> None:
        """A caveat appears only where it applies, so one that comes or goes is a result."""
        if not (isinstance(old, list) and all(isinstance(note, str) for note in old)):
            self.differences.append(Change(place, old, new))
            return
        for index, (before, now) in enumerate(wording.paired(old, new)):
            inner = f"{place}[{index}]"
            if before is not None and now is not None:
                self.prose(inner, before, now)
            elif self.lenient or isinstance(now, Detail):
                self.reworded.append(inner)
            else:
                self.differences.append(Change(inner, before or _ABSENT, now or _ABSENT))

    def prose(self, place: str, old: Any, new: Any) -> None:
        """Other words are no difference, but other numbers or methods among them are."""
        are_texts = all(isinstance(each, str) and each.strip() for each in (old, new))
        if not are_texts or wording.words(old) == wording.words(new):
            self.add(place, old, new)
            return
        self.reworded.append(place)
        if self.lenient:
            return
        change = Change(place, old, new)
        if wording.methods(old) == wording.methods(new):
            self._quantities(change, wording.quantities(old), wording.quantities(new))
        else:
            self.differences.append(change)

    def _texts(self, place: str, old: str, new: str) -> None:
        change = Change(place, old, new)
        if wording.words(old) == wording.words(new):
            self._quantities(change, *map(wording.QUANTITY.findall, (old, new)))
        else:
            self.differences.append(change)

    def _quantities(
        self, change: Change, before: list[tuple[str, str]], now: list[tuple[str, str]]
    ) -> None:
        """Each is a numeral, and that of its ± if it has one."""
        if [bool(margin) for _, margin in before] != [bool(margin) for _, margin in now]:
            self.differences.append(change)
            return

        def number(old: str, new: str, margin: Any = None, owner: Any = None) -> _Number:
            values = wording.parsed(old), wording.parsed(new)
            return _Number(*values, margin, owner, wording.last_place(new) * ("." in new))

        numbers = []
        for (old_value, old_margin), (value, margin) in zip(before, now, strict=True):
            numbers.append(number(old_value, value, wording.parsed(margin) if margin else None))
            if margin:
                numbers.append(number(old_margin, margin, owner=wording.parsed(value)))
        self._numbers(change, numbers)

    def _has_leeway(self, number: _Number) -> bool:
        old, new = number.old, number.new
        if (old, new) in self.leeway.pairs:
            return True
        if not (self.derived and self.leeway.of_derived and old and isinstance(new, float)):
            return False
        allowed = self.leeway.of_derived * abs(new) + number.last_place + rounding(new)
        return abs(old - new) <= allowed

    def _agrees(self, number: _Number) -> bool:
        """Written so that a NaN does not."""
        old, new, margin, owner, last_place = number
        if is_number(owner):
            # A fit's scatter may be no more than its points' rounding, and can tip its last digit.
            return uncertainty.margins_agree(old, new, owner, more=rounding(owner) + last_place)
        if isinstance(old, int) and isinstance(new, int):
            return abs(old - new) <= (margin if is_number(margin) else _OF_A_COUNT * abs(new))
        margin = margin if is_number(margin) else self.known_margins.get(new, 0)
        return bool(abs(old - new) <= rounding(new) + margin)

    def _numbers(self, change: Change, numbers: list[_Number]) -> None:
        self.n_numbers += len(numbers)
        if not all(self._agrees(each) or self._has_leeway(each) for each in numbers):
            self.differences.append(change)
        elif any(map(_has_moved, numbers)):
            self.moved.append(change)
