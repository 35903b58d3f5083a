"""The exponent of d or of κ, from a method's cost at several sizes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from reproduce.measure import fitting
from reproduce.measure.fitting import Fit
from reproduce.measure.studies.error_curve import ErrorCurve

Where = TypeVar("Where")

# What interpolation between steps may add, as a share of the step.
_INTERPOLATION = 0.003


class CostBySize(NamedTuple):
    """At one ε, from the least size up."""

    sizes: Sequence[float]
    costs: Sequence[float]
    margins: Sequence[float] = ()
    """Half of each cost's 95% interval, as a share of it. Exact costs have none."""

    @property
    def exponent(self) -> Fit:
        errors = [margin / 2 for margin in self.margins[::-1]]
        return fitting.power_law(self.sizes[::-1], self.costs[::-1], errors or None)

    @property
    def known_exponent(self) -> Fit | None:
        """For costs that may be known at too few sizes."""
        return self.exponent if len(self.sizes) >= 3 else None


def at_error(
    curves: Mapping[float, ErrorCurve], error: float, factors: Mapping[float, float]
) -> CostBySize:
    """The cost at each size is its factor over the step at which the error is `error`."""
    known = {size: curve for size, curve in curves.items() if curve.reaches(error)}
    return CostBySize(
        list(known),
        [factors[size] / curve.step(error) for size, curve in known.items()],
        [curve.step_margin(error) + _INTERPOLATION for curve in known.values()],
    )


def steepest(fits: Iterable[tuple[Fit, Where]]) -> tuple[Fit, Where]:
    """A bound holds at every ε. Of exponents that are equal to two places, it is the first."""
    return max(fits, key=lambda pair: round(pair[0].value, 2))


def verdict(fit: Fit | None, bound: float) -> str:
    return fitting.verdict(fit, bound, fitting.SIZE_TOLERANCE)
