"""Any number of steps of a linear recursion, by repeated squaring."""

from plmc_numba._schemes.theory.moments import compose
from plmc_numba._simd.linking import Array


class Powers:
    """Of I + change, for a matrix or a batch. Each square is kept, as its own change."""

    def __init__(self, change: Array) -> None:
        self._doublings = [change]

    def applied(self, state: Array, n_steps: int) -> Array:
        for bit in range(n_steps.bit_length()):
            if bit == len(self._doublings):
                self._doublings.append(compose(self._doublings[-1], self._doublings[-1]))
            if n_steps >> bit & 1:
                state = state + self._doublings[bit] @ state
        return state
