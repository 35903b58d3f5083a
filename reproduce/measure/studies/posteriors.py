"""The real posteriors, and each method's cost on them. The map shares these."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from reproduce import catalogue
from reproduce.catalogue import MALA
from reproduce.measure import targets
from reproduce.measure.measurements import AdjustedMixing, Refusal
from reproduce.measure.studies import linear_response
from reproduce.measure.studies.linear_response import Simulations
from reproduce.measure.targets import Spec
from reproduce.runner.sweep import Sweep

SPECS = {
    "iris": targets.posterior("iris"),
    "diabetes": targets.posterior("diabetes"),
    "cancer": targets.posterior(targets.BREAST_CANCER),
    "cancer, precond.": targets.posterior(targets.BREAST_CANCER, precondition=True),
}
_QUICK_METHODS = ("urlmc", "uplmc", "baoab")
# BAOAB's bias is so small that the usual effort leaves it in the noise.
_PRECISIONS = {"baoab": 0.13}
# Where one method passes another is looked for among these.
EPSILONS = np.logspace(-1, -14, 131)


class Calls(NamedTuple):
    """An estimate with its interval. With only an upper bound on the error, it is the upper end."""

    value: float
    least: float
    most: float


class Posterior(NamedTuple):
    spec: Spec
    simulations: Simulations
    mala: AdjustedMixing

    def calls(self, method: str, epsilon: float) -> Calls:
        """Of the gradient, for W2 ≤ ε."""
        if method == MALA:
            return Calls(*linear_response.mala_calls(self.mala, epsilon))
        study = self.simulations.studies[method]
        least, most = study.calls_between(epsilon)
        step = study.step_for(epsilon)
        return Calls(min(study.calls(step[0], epsilon), most) if step else most, least, most)

    def best(self, methods: Collection[str], epsilon: float) -> Calls:
        return Calls(*map(min, zip(*(self.calls(m, epsilon) for m in methods), strict=True)))

    def passing(
        self, challengers: Collection[str], holders: Collection[str], weight: float = 1.0
    ) -> list[float | None]:
        """The ε below which the best challenger is always cheaper, and the ends of its interval.

        A challenger's calls count `weight` times. None stands for an ε below all that are tried.
        """
        ours, theirs = (
            np.array([self.best(methods, epsilon) for epsilon in EPSILONS])
            for methods in (challengers, holders)
        )
        found = []
        for our_end, their_end in ((0, 0), (2, 1), (1, 2)):
            behind = np.flatnonzero(weight * ours[:, our_end] >= theirs[:, their_end])
            first = behind[-1] + 1 if len(behind) else 0
            found.append(float(EPSILONS[first]) if first < len(EPSILONS) else None)
        return found


def measure(sweep: Sweep, spec: Spec) -> Posterior:
    methods = _QUICK_METHODS if sweep.quick else catalogue.UNADJUSTED
    simulations = linear_response.measure(sweep, spec, methods, precisions=_PRECISIONS)
    mala = linear_response.mala(sweep, spec)
    if isinstance(mala, Refusal):
        raise RuntimeError(f"MALA cannot be measured on a built-in posterior: {mala.reason}")
    return Posterior(spec, simulations, mala)
