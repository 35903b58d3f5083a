"""`ConfiguredScheme`: a scheme with its step size, friction and k, which have been checked."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from plmc_numba import _checks
from plmc_numba._engine.block import Chains
from plmc_numba._engine.run import Stepper, start_chains
from plmc_numba._schemes.definition import Calls, SchemeDefinition, State, Theory
from plmc_numba._schemes.theory import local_error, stability
from plmc_numba._schemes.theory.local_error import LocalError
from plmc_numba._schemes.theory.moments import StepMoments
from plmc_numba._schemes.theory.tableau import Tableau
from plmc_numba._schemes.theory.transition import Quadrature, Transition
from plmc_numba._simd.linking import Array

# Three nodes for a random time, or more under heavy friction, and up to two of PLMC's midpoints.
# That is all that a step's mean and covariance need, if the gradient varies little within it.
_FOR_SHORT_STEPS = Quadrature(wavenumber=0.0, curvature=0.0, effort=0.9, series=0)


class ConfiguredScheme(NamedTuple):
    definition: SchemeDefinition
    step_size: float
    friction: float
    """0 if overdamped."""
    k: float

    @property
    def stepper(self) -> Stepper:
        areas = self.definition.needs.levy_areas
        return Stepper(self.definition.address, self.step_size, self.friction, self.k, areas)

    def start_chains(self, x: Array, generator: np.random.Generator) -> Chains:
        """At the rows of x, with all that the scheme needs and reports."""
        needs = self.definition.needs
        return start_chains(
            x,
            generator,
            underdamped=needs.velocity,
            memory=needs.memory,
            potential=needs.potential,
            acceptances=self.definition.reports_acceptances,
        )

    @property
    def bias_order(self) -> float | None:
        """The power of the step by which the bias falls, if it is known."""
        return self.definition.bias_order if math.isinf(self.k) else 1

    @property
    def calls(self) -> Calls:
        assert self.definition.calls is not None
        return self.definition.calls(self.k)

    def is_stable(self, curvatures: Array) -> bool:
        """A scheme without a theory gets the benefit of the doubt."""
        theory = self.definition.theory
        return theory is None or stability.is_stable(
            theory.moments, curvatures, self.step_size, self.friction, self.k
        )

    def instability(self, curvatures: Array) -> str | None:
        """Why the step is unstable at these curvatures, if it is known to be."""
        if self.is_stable(curvatures):
            return None
        limit = stability.step_limit(self._theory.moments, curvatures, self.friction, self.k)
        return (
            f"step_size={self.step_size:g} is unstable for {self.definition.name} at curvature "
            f"{curvatures.max():.4g}: the limit is {limit:.4g}"
        )

    @property
    def _theory(self) -> Theory:
        assert self.definition.theory is not None
        return self.definition.theory

    def in_units(self, length: float) -> "ConfiguredScheme":
        """For the theory of a target whose positions are in units of `length`."""
        time = length if self.friction else length**2
        scheme = self.definition
        if self._theory.in_units:
            theory = self._theory.in_units(length, self.step_size, self.friction)
            scheme = replace(scheme, theory=theory)
        return ConfiguredScheme(scheme, self.step_size / time, self.friction * time, self.k)

    @property
    def state(self) -> State:
        return self._theory.state(self.step_size)

    def moments(self, curvatures: Array) -> StepMoments:
        return self._theory.moments(curvatures, self.step_size, self.friction, self.k)

    def transition(self, quadrature: Quadrature) -> Transition:
        return self._theory.transition(self.step_size, self.friction, self.k, quadrature)

    def tableaux(self, quadrature: Quadrature) -> list[Tableau]:
        return self._theory.tableaux(self.step_size, self.friction, self.k, quadrature)

    def local_error(self) -> LocalError:
        if self._theory.local_error:
            return self._theory.local_error(self.step_size)
        n_times = _FOR_SHORT_STEPS.n_times(self.step_size, self.friction)
        parts = self.tableaux(_FOR_SHORT_STEPS)
        return local_error.derived(parts, self.step_size, self.friction, n_times)


def check_options(scheme: SchemeDefinition, k: Any, friction: Any) -> tuple[float, float | None]:
    if k is not None and not scheme.needs.k:
        raise ValueError(f"k applies to oplmc and uplmc only, not to {scheme.name}")
    if friction is not None and not scheme.needs.velocity:
        raise ValueError(f"friction applies to underdamped methods only, not to {scheme.name}")
    infinite = k is None or (isinstance(k, float) and k == math.inf)
    return (
        math.inf if infinite else float(_checks.integer("k", k, most=1e30)),
        None if friction is None else _checks.positive("friction", friction),
    )


def configure(
    scheme: SchemeDefinition, step_size: Any, k: Any, friction: Any, L: Callable[[], Any]
) -> ConfiguredScheme:
    """`L` is called only if the default friction 2√L is needed."""
    step_size = _checks.positive("step_size", step_size)
    k, friction = check_options(scheme, k, friction)
    if not scheme.needs.velocity:
        friction = 0.0
    elif friction is None:
        friction = 2 * math.sqrt(L())
    return ConfiguredScheme(scheme, step_size, friction, k)
