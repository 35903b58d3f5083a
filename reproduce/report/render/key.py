"""The key under a figure, for whatever its panels do not name themselves."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from reproduce.report.panels import Panel
from reproduce.report.render import lettering, maps, styles

_LINE_INCHES = 0.15
_LETTERS = 125
_CELL_INCHES = 0.72


def shared_labels(panels: Sequence[Panel]) -> list[str]:
    """Those of dashed companions to several curves in a panel, which are named only once."""
    shared = []
    for panel in panels:
        counts = Counter(series.label for series in panel.series if series.kind == "secondary")
        shared += [label for label, count in counts.items() if count > 1]
    return list(dict.fromkeys(shared))


def _notes(panels: Sequence[Panel]) -> list[str]:
    notes = list(dict.fromkeys(panel.note for panel in panels if panel.note))
    curves = (series for panel in panels if not maps.is_map(panel) for series in panel.series)
    if any(not all(series.resolved or ()) for series in curves):
        notes.append("An arrow marks an upper limit, where noise hides the value.")
    return [line for note in notes for line in lettering.typeset(note, _LETTERS).splitlines()]


def height(panels: Sequence[Panel]) -> float:
    """In inches."""
    lines = len(shared_labels(panels)) + len(_notes(panels))
    return _LINE_INCHES * lines + _CELL_INCHES * any(map(maps.has_winners, panels))


def draw(axes: Any, panels: Sequence[Panel]) -> None:
    """On axes that measure inches from their top left."""
    y = _LINE_INCHES / 2
    if any(map(maps.has_winners, panels)):
        maps.draw_key(axes)
        y += _CELL_INCHES
    for label in shared_labels(panels):
        axes.plot([0, 0.25], [y, y], **styles.line("secondary", "0.2"))
        text = f"{lettering.typeset(label)}, beside its method's curve"
        axes.text(0.32, y, text, va="center", fontsize=7)
        y += _LINE_INCHES
    for line in _notes(panels):
        axes.text(0, y, line, va="center", fontsize=7)
        y += _LINE_INCHES
