"""An axis's marks: few, round, and short enough for a small panel's margin."""

import math
from typing import Any

from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

# Within a decade, from the closest marks to the sparsest.
_MULTIPLES = ((1, 1.2, 1.5, 2, 3, 4, 6, 8), (1, 2, 5), (1, 3), (1,))


def _first_that_fits(choices: list[list[float]], low: float, high: float, most: int) -> list[float]:
    inside = ([mark for mark in marks if low <= mark <= high] for marks in choices)
    return next((marks for marks in inside if len(marks) <= most), [])


def _short(value: float, _: Any) -> str:
    if 1e-3 <= value < 1e5:
        return f"{value:g}"
    digits, power = f"{value:.1e}".split("e")
    return f"{float(digits):g}e{int(power)}".replace("-", "−")


def place(axis: Any, most: int) -> None:
    axis.set_minor_locator(NullLocator())
    if axis.get_scale() != "log":
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
        return
    low, high = axis.get_view_interval()
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    strides = [[10.0**p for p in powers if p % stride == 0] for stride in range(1, len(powers))]
    decades = _first_that_fits(strides, low, high, most)
    is_plain = low > 3e-4 and high < min(1e5, 300 * low)
    if len(decades) >= 2 and not is_plain:
        axis.set_major_locator(FixedLocator(decades))
        return
    choices = [[m * 10.0**p for p in powers for m in multiples] for multiples in _MULTIPLES]
    # Plain numbers are wider than powers of ten, so one fewer fits.
    marks = _first_that_fits(choices, low, high, most - 1)
    axis.set_major_locator(FixedLocator(marks) if len(marks) >= 2 else MaxNLocator(most - 1))
    axis.set_major_formatter(_short)
