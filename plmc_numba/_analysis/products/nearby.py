"""The pair term between the steps at which it was solved. It is nearly a power of the step."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

from plmc_numba._analysis.grid.profile import Profile
from plmc_numba._analysis.products.pairs import PairTerm, pair_term
from plmc_numba._schemes.configured import ConfiguredScheme

# In the logarithm of the step: how far a power is followed, and the least gap that can show it.
_NEAR = 0.45
_LEAST_GAP = 0.01
_MOST_KEPT = 64


@lru_cache(maxsize=1)
def _solver_on(profile: Profile) -> Callable[[ConfiguredScheme, int], PairTerm]:
    """A term is small and serves every dimension, so it is kept for later calls."""
    return lru_cache(maxsize=_MOST_KEPT)(partial(pair_term, profile))


class NearbyTerms:
    def __init__(self, profile: Profile) -> None:
        self._solve = _solver_on(profile)
        self._solved: dict[tuple[ConfiguredScheme, int], PairTerm] = {}

    def solved(self, method: ConfiguredScheme, level: int) -> PairTerm:
        self._solved[method, level] = term = self._solve(method, level)
        return term

    def estimated(self, method: ConfiguredScheme, level: int) -> PairTerm:
        """For a search, whose answer is solved for."""
        by_offset = {
            math.log(other.step_size / method.step_size): term
            for (other, its_level), term in self._solved.items()
            if its_level == level and other._replace(step_size=method.step_size) == method
        }
        near = sorted((offset for offset in by_offset if abs(offset) < _NEAR), key=abs)
        others = [offset for offset in near if abs(offset - near[0]) > _LEAST_GAP]
        if not others:
            return self.solved(method, level)
        nearest = by_offset[near[0]]
        order = math.log(by_offset[others[0]].norm / nearest.norm) / (others[0] - near[0])
        return nearest._replace(matrix=nearest.matrix * math.exp(-order * near[0]))
