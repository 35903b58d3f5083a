"""What the parts of the experiment share."""

from collections.abc import Sequence
from typing import NamedTuple

from reproduce.measure import fitting
from reproduce.measure.cases.convergence import Ladder
from reproduce.measure.fitting import Fit
from reproduce.report.panels import Panel
from reproduce.report.records import Claim, Row, Table

# Interpolation between rungs, as a share of the step.
_INTERPOLATION = 0.003


class Part(NamedTuple):
    rows: list[Row]
    tables: list[Table]
    panels: list[Panel]
    claims: list[Claim]
    caption: str
    failures: Sequence[str] = ()


class Curve(NamedTuple):
    """A cost at one ε, over the sizes at which it is known, from the least up."""

    sizes: list[float]
    costs: list[float]
    margins: list[float]
    """Relative."""

    @property
    def exponent(self) -> Fit | None:
        if len(self.sizes) < 3:
            return None
        errors = [margin / 2 for margin in self.margins]
        return fitting.power_law(self.sizes[::-1], self.costs[::-1], errors[::-1])


def curve(ladders: dict[float, Ladder], error: float, factors: dict[float, float]) -> Curve:
    """The cost at each size is its factor over the step at which the error is `error`."""
    known = {size: ladder for size, ladder in ladders.items() if ladder.reaches(error)}
    return Curve(
        list(known),
        [factors[size] / ladder.step(error) for size, ladder in known.items()],
        [ladder.step_margin(error) + _INTERPOLATION for ladder in known.values()],
    )


def verdict(fit: Fit | None, bound: float) -> str:
    """A bound on a power of d or κ. Only settled slopes can violate it."""
    return fitting.verdict(fit, bound, fitting.SIZE_TOLERANCE)
