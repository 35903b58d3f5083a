"""How the docs print numbers: the templates' filters."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any

from reproduce.measure import fitting
from reproduce.measure.fitting import Fit

_WORDS = ("none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
# The simplest fractions, which are the only ones that a measured exponent is read as.
_DENOMINATORS = (1, 2, 3, 4)


def fixed(value: float, places: int = 0) -> str:
    return f"{value:,.{places}f}".replace("-", "−")


def significant(value: float, digits: int = 2) -> str:
    rounded = float(f"{value:.{digits}g}")
    return fixed(rounded, max(0, digits - 1 - math.floor(math.log10(abs(rounded)))))


def power(value: float) -> str:
    """As in 9e-7."""
    return re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{value:.0e}")


def word(count: float) -> str:
    return _WORDS[int(count)] if count < len(_WORDS) else fixed(count)


def upward(value: float, places: int) -> str:
    """For a margin or an upper bound, which rounding must not shrink."""
    return fixed(math.ceil(round(value * 10**places, 6)) / 10**places, places)


def interval(fit: Fit) -> str:
    """With the three places that a table holds. Rounding those again could give a wrong digit."""
    return f"{fixed(fit.value, 3)} ± {upward(fit.margin, 3)}"


def with_trend(fit: Fit) -> str:
    return interval(fit) + f", {fit.trend}" * (fit.trend != fitting.ASYMPTOTIC)


def asymptotic(fit: Fit) -> str:
    """For a sentence that takes the slope for a limit."""
    if fit.trend != fitting.ASYMPTOTIC:
        raise ValueError(f"{fit} is quoted as a limit")
    return interval(fit)


def fraction(fits: Fit | Sequence[Fit]) -> str:
    """The simplest that lies within every interval, as widened by the tolerance for κ and d."""
    some = [fits] if isinstance(fits, Fit) else fits
    for denominator in _DENOMINATORS:
        near = Fraction(round(some[0].value * denominator), denominator)
        if all(abs(fit.value - near) <= fit.margin + fitting.SIZE_TOLERANCE for fit in some):
            return str(near)
    raise ValueError(f"no simple fraction fits {'; '.join(map(str, some))}")


def span(values: Iterable[float], places: int = 1) -> str:
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(fixed(end, places) for end in (ordered[0], ordered[-1])))


def listed(names: Iterable[str]) -> str:
    *most, last = (f"`{name}`" for name in names)
    return f"{', '.join(most)} and {last}" if most else last


FILTERS: dict[str, Callable[..., Any]] = {
    each.__name__: each
    for each in (
        *(fixed, significant, power, word, upward, span, listed),
        *(interval, with_trend, asymptotic, fraction),
    )
}
