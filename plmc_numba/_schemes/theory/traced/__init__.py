"""A scheme's theory from its step alone: trace its tableau, and derive the rest from that."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from plmc_numba._errors import NoTableau
from plmc_numba._schemes.definition import NO_BIAS, Calls, SchemeDefinition, Theory
from plmc_numba._schemes.theory.moments import StepMoments
from plmc_numba._schemes.theory.tableau import Tableau, gaussian_moments
from plmc_numba._schemes.theory.traced import linearity
from plmc_numba._schemes.theory.traced.pieces import Pieces, TooRough
from plmc_numba._schemes.theory.traced.tracer import Tracer
from plmc_numba._schemes.theory.traced.transition import from_tableau
from plmc_numba._schemes.theory.transition import Quadrature, Transition
from plmc_numba._simd.linking import Array

# An ordinary step for the checks, and one so short that the flow's coefficients are polynomials.
_ORDINARY_STEP = 0.1
_SHORT_STEP = 1e-5
_FRICTION = 2.0
# The nodes that integrate a piece to rounding error.
_ALL_NODES = 16
# The least that `Quadrature` ever asks for, at an effort of 1.
_USUAL_NODES = 3
_EXACT = 1e-9
# Below this γη, the built-in steps are smooth in their draws, and need no search for pieces.
_LIGHT_FRICTION = 3.0


class _Traced:
    """It does no work until it is asked for something."""

    def __init__(self, scheme: SchemeDefinition) -> None:
        self._scheme = scheme
        self._friction = _FRICTION * scheme.needs.velocity
        self._pieces = lru_cache(maxsize=64)(self._find_pieces)
        self._tableau = lru_cache(maxsize=64)(self._find_tableau)

    def _tracer(self, eta: float, friction: float) -> Tracer:
        return Tracer(self._scheme, eta, friction, self.n_draws)

    @cached_property
    def n_draws(self) -> int:
        """Asking for it makes the checks that need making only once."""
        tracer = Tracer.counting_its_draws(self._scheme, _ORDINARY_STEP, self._friction)
        if not self._scheme.built_in:
            linearity.check_thoroughly(tracer)
        return tracer.n_draws

    def _cut(self, eta: float, friction: float, like: Pieces | None) -> Pieces:
        try:
            return Pieces(self._tracer(eta, friction).features, self.n_draws, like)
        except TooRough:
            reason = "its step depends on its random draws through too many jumps or kinks"
            raise NoTableau(self._scheme.name, reason) from None

    @cached_property
    def _short_pieces(self) -> Pieces:
        return self._cut(_SHORT_STEP, self._friction, None)

    @cached_property
    def _stretch(self) -> float:
        """How many more nodes it needs than if its times were proportional to its draws."""
        features = self._tracer(_SHORT_STEP, self._friction).features
        # A variance is then a cubic in a draw if underdamped, and a line if not.
        usual = 4 if self._friction else 2

        rules = [self._short_pieces.rule(n, n) for n in range(usual, _ALL_NODES + 1)]
        values = np.split(
            features(np.concatenate([draws for draws, _ in rules])),
            np.cumsum([len(weights) for _, weights in rules])[:-1],
        )
        sums = [
            weights @ np.hstack([f, f**2]) for (_, weights), f in zip(rules, values, strict=True)
        ]
        more = next(n for n, each in enumerate(sums) if np.abs(each - sums[-1]).max() < _EXACT)
        return 1 + more / usual

    def _find_pieces(self, eta: float, friction: float) -> Pieces:
        if not self._scheme.built_in:
            linearity.check(self._tracer(eta, friction))
        elif friction * eta < _LIGHT_FRICTION:
            return self._short_pieces
        return self._cut(eta, friction, self._short_pieces)

    def _find_tableau(self, eta: float, friction: float, count: int, least: int) -> Tableau:
        draws, weights = self._pieces(eta, friction).rule(count, least)
        return self._tracer(eta, friction).tableau(draws, weights)

    def tableau(self, eta: float, friction: float, quadrature: Quadrature | None) -> Tableau:
        """Without a quadrature, to rounding error."""
        if not self.n_draws or quadrature is None:
            return self._tableau(eta, friction, _ALL_NODES, _ALL_NODES)
        count = math.ceil(self._stretch * quadrature.n_times(eta, friction))
        least = math.ceil(self._stretch * quadrature.effort * _USUAL_NODES)
        return self._tableau(eta, friction, count, min(least, count))

    @cached_property
    def calls(self) -> Calls:
        rule = self._pieces(_ORDINARY_STEP, self._friction).rule(1, 1)
        return self._tracer(_ORDINARY_STEP, self._friction).calls(*rule)


def _theory(tableau: Callable[[float, float, Quadrature | None], Tableau]) -> Theory:
    def moments(curvatures: Array, eta: float, friction: float, k: float) -> StepMoments:
        return gaussian_moments(tableau(eta, friction, None), curvatures)

    def transition(eta: float, friction: float, k: float, quadrature: Quadrature) -> Transition:
        return from_tableau(tableau(eta, friction, quadrature), quadrature)

    def tableaux(eta: float, friction: float, k: float, quadrature: Quadrature) -> list[Tableau]:
        return [tableau(eta, friction, quadrature)]

    def in_units(length: float, eta: float, friction: float) -> Theory:
        def scaled(_eta: float, _friction: float, asked: Quadrature | None) -> Tableau:
            own = asked and asked._replace(wavenumber=asked.wavenumber / length)
            return tableau(eta, friction, own).in_units(length)

        return _theory(scaled)

    return Theory(moments, transition, tableaux, in_units=in_units)


@lru_cache(maxsize=64)
def with_theory(scheme: SchemeDefinition) -> SchemeDefinition:
    """A step of which there can be no theory raises NoTableau when that is first used."""
    if scheme.theory or scheme.bias_order == NO_BIAS:
        return scheme
    traced = _Traced(scheme)
    calls = scheme.calls or (lambda k: traced.calls)
    return replace(scheme, theory=_theory(traced.tableau), calls=calls)
