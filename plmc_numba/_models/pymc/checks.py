"""Whether a PyMC model's density is positive at the start and at the draws, and if not, whose."""

import contextlib
import math
from collections.abc import Callable, Collection, Iterable, Iterator

import numpy as np

from plmc_numba._findings import Findings, Unevaluable, guarded
from plmc_numba._geometry.mode import find_mode
from plmc_numba._models.pymc.terms import Terms
from plmc_numba._simd.linking import Array
from plmc_numba._targets.density import Checks
from plmc_numba._targets.variables import Variable

# The density is checked at this many of the draws.
_DRAWS_CHECKED = 256
# An observation is impossible if it is so at these distances from the start, in several directions.
_DISTANCES = (1, 3, 10, 100, 1e4, 1e8)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(map(ascii, names))


class HasMass(Checks):
    def __init__(
        self,
        potential: Callable[[Array], Array],
        gradient: Callable[[Array], Array],
        terms: Terms,
        parameters: dict[str, Variable],
        observed: Collection[str],
    ) -> None:
        self._potential = guarded(potential)
        self._gradient = guarded(gradient)
        self._terms = terms
        self._parameters = parameters
        self._observed = observed
        self._hint = ""

    def potential(self) -> Callable[[Array], Array]:
        return self._potential

    def _owners(self, row: Array) -> list[str]:
        """The variables in whose coordinates the row is not finite."""
        bad = ~np.isfinite(row)
        return [name for name, each in self._parameters.items() if bad[each.columns].any()]

    def before(self, starts: Array, findings: Findings) -> None:
        fault = None
        with findings.checking("the model's density at the start"):
            fault = self._fault_at(starts[0])
        if fault:
            raise ValueError(fault)

    def _fault_at(self, start: Array) -> str | None:
        if names := self._owners(start):
            return (
                f"the start of {_listed(names)} is not finite: give it an initval inside its "
                "support, in increasing order if it is ordered, and look for NaN in its parameters"
            )
        steep = self._owners(self._gradient(start[None])[0])
        if steep:
            self._hint = f" At the start, the gradient is not finite in {_listed(steep)}."
        elif np.isfinite(self._potential(start[None])).all():
            return None
        names = self._terms.not_finite(start)
        for name in (name for name in names if name in self._observed):
            entries = self._terms.never_finite(name, start, self._points_around(start))
            if len(entries):
                return (
                    f"the density of {name!a} is zero or undefined at entry {entries[0].tolist()} "
                    f"({len(entries):,} in all), for all parameters tried: look for an observation "
                    "outside its support, and for NaN in its predictors"
                )
        # With a finite gradient, the chains may well leave a start where the density is zero.
        if names and steep:
            return (
                f"the density of {_listed(names)} is zero or undefined at the start: check its "
                "parameters and data, or give an initval"
            )
        return None

    def _points_around(self, start: Array) -> Iterator[Array]:
        slanted = np.random.default_rng(0).standard_normal((3, len(start)))
        for distance in _DISTANCES:
            for direction in (np.ones(len(start)), *slanted):
                yield start + distance * direction
                yield start - distance * direction
        # A narrow support may lie just where the rest of the model draws the chains.
        with contextlib.suppress(ValueError, Unevaluable):
            yield find_mode(self._gradient, start).point

    def hint(self) -> str:
        return self._hint

    def after(self, points: Array, seconds: float, findings: Findings) -> None:
        extremes = np.concatenate([points.argmin(axis=0), points.argmax(axis=0)])
        stride = math.ceil(len(points) / _DRAWS_CHECKED)
        some = points[np.union1d(extremes[:_DRAWS_CHECKED], range(0, len(points), stride))]
        with findings.checking("the model's density at the draws"):
            outside = some[~np.isfinite(self._potential(some)[:, 0])]
            if len(outside):
                findings.complaints.append(
                    "the model's density is zero or undefined at some draws"
                    f"{self._whose(outside[0], findings)}: the sampler sees only the gradient, so "
                    "give every bound a transform, in place of a Potential or of a likelihood that "
                    "rules values out"
                )

    def _whose(self, point: Array, findings: Findings) -> str:
        names = []
        with findings.checking("which variable's density is zero"):
            names = self._terms.not_finite(point)
        return f", in {_listed(names)}" if names else ""
