"""Each method's one look. The markers alone tell the methods apart, so that grey loses nothing."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from reproduce.report.panels import Series


class Look(NamedTuple):
    colour: str
    marker: str
    size: float
    hollow: bool = False

    @property
    def points(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "marker": self.marker,
            "markersize": self.size,
            "markerfacecolor": "none" if self.hollow else self.colour,
            "markeredgecolor": self.colour,
            "markeredgewidth": 0.8 if self.hollow else 0.3,
        }


# Of two methods that often tie, one is hollow and larger, so that it shows around the other.
METHODS = {
    "olmc": Look("#2B8CBE", "o", 4.8, hollow=True),
    "orlmc": Look("#00875F", "s", 3.2),
    "oplmc": Look("#C27400", "D", 4.0, hollow=True),
    "ulmc": Look("#08519C", "o", 3.4),
    "urlmc": Look("#A0449B", "s", 5.0, hollow=True),
    "uplmc": Look("#C8400A", "D", 3.0),
    "lm": Look("#7F4F24", "P", 4.2),
    "baoab": Look("#1A1A1A", "*", 5.6),
    "ubu": Look("#1B8585", "X", 4.2),
    "dmrlmc": Look("#77770F", "^", 4.8, hollow=True),
    "quicsort": Look("#882255", "v", 4.0),
    "arlmc": Look("#11662B", ">", 4.0),
    "mala": Look("#332288", "p", 5.0, hollow=True),
}
_OTHERS = (
    Look("#1A1A1A", ".", 5.0),
    Look("#5555AA", "<", 4.4, hollow=True),
    Look("#661100", "d", 3.8),
    Look("#666666", "h", 4.8, hollow=True),
    Look("#AA3377", "^", 4.0),
    Look("#225555", "v", 4.8, hollow=True),
)
_LINES: dict[str, dict[str, Any]] = {
    "data": {"linewidth": 0.9},
    "secondary": {"linewidth": 0.9, "linestyle": (0, (4, 2))},
    "guide": {"linewidth": 1.0, "linestyle": (0, (1, 1.4))},
}


def line(kind: str, colour: str) -> dict[str, Any]:
    """The dashes say what kind of curve it is, and never whose."""
    return {"color": colour, **_LINES[kind]}


class Wardrobe:
    """The looks in one figure. What is no built-in method gets a spare one."""

    def __init__(self, series: Iterable[Series]) -> None:
        names = dict.fromkeys(each.method or each.label for each in series)
        others = [name for name in names if name not in METHODS]
        spare = {name: _OTHERS[n % len(_OTHERS)] for n, name in enumerate(others)}
        self._looks = METHODS | spare

    def look(self, series: Series) -> Look:
        return self._looks[series.method or series.label]

    def style(self, series: Series) -> dict[str, Any]:
        look = self.look(series)
        markers = look.points if series.kind == "data" else {}
        return line(series.kind, look.colour) | markers
