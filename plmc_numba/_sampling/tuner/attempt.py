"""One run at one step, beside the companion chains that show its bias.

A built-in method's companion is its twin, the same method with twice the step. If the bias is cηᵖ,
the twin's exceeds it by 2ᵖ − 1 times as much, so the gap gives the bias with less noise than the
draws have, for half as many calls again. That proves nothing for a scheme that may converge to the
wrong law, so a user's scheme runs beside a reference at a quarter of its step. MALA has no bias,
and runs alone.
"""

from dataclasses import replace

import numpy as np

from plmc_numba._errors import Interrupted
from plmc_numba._sampling.accuracy import Accuracy
from plmc_numba._sampling.result import Result, result_of
from plmc_numba._sampling.sampler import Resources, Sampler, derive, n_quantities
from plmc_numba._sampling.tuner.tally import Estimates, Quantities, Tally
from plmc_numba._simd.linking import Array

_REFINEMENT = 4
# A chain has diverged past this many sds in position, or in a velocity, which is N(0, 1).
_FARTHEST, _FASTEST = 1000.0, 10.0
_FLOATS_AT_ONCE = 2**21


def _every(stride: int, first: int, parts: Quantities) -> Quantities:
    draws, derived = (np.ascontiguousarray(part[:, first::stride]) for part in parts)
    return draws, derived


class Attempt:
    """It tallies every `sampler.thin`-th state, and keeps every `stride`-th of those as a draw."""

    def __init__(
        self, sampler: Sampler, width: float, rng: np.random.Generator, resources: Resources
    ) -> None:
        """`width` is the largest sd in the sampler's coordinates."""
        self.sampler, self._resources, self.stride = sampler, resources, 1
        order, exact = sampler.method.bias_order, sampler.method.scheme._adjusted
        self._companion = sampler.twin() if order or exact else sampler.reference(_REFINEMENT, rng)
        self._weight = 1 / (2**order - 1) if order else 0.0 if exact else -1.0
        self._farthest = _FARTHEST * max(width, float(np.abs(sampler.chains.x).max()))
        self._divergences = np.zeros((2, len(sampler.chains.x)), np.int64)
        self._tally: Tally | None = None
        self._kept: list[Quantities] = []
        self.accompanied = not exact
        """Once this is turned off, the bias stays as it was measured."""

    @property
    def grad_calls(self) -> tuple[int, int]:
        """The run's and its companion's."""
        ours, theirs = (
            int(each.chains.grad_calls.sum()) for each in (self.sampler, self._companion)
        )
        return ours, theirs

    @property
    def divergences(self) -> tuple[int, int]:
        """The run's and its companion's."""
        return int(self._divergences[0].sum()), int(self._divergences[1].sum())

    @property
    def n_steps(self) -> int:
        return max(0, self.sampler.steps_done - self.sampler.burn_in)

    @property
    def n_states(self) -> int:
        """Those in the tally."""
        return len(self.sampler.chains.x) * (self.n_steps // self.sampler.thin)

    def steps_that_fit(self, floats: int) -> int:
        """How long the run can be, if its draws may take so many floats."""
        n_draws = floats // (len(self.sampler.chains.x) * n_quantities(self.sampler.target))
        return max(16, n_draws) * self.sampler.thin * self.stride

    def _quantities(self, draws: Array) -> Quantities:
        return draws, derive(self.sampler.target, draws, self._resources.threads)

    def advance(self, n_steps: int, falling: bool = False) -> None:
        """Chains that are `falling` from a far start may go at any speed."""
        sampler, goal = self.sampler, self.sampler.steps_done + n_steps
        rows = _FLOATS_AT_ONCE // (len(sampler.chains.x) * n_quantities(sampler.target))
        piece, limits = (
            2 * sampler.thin * max(1, rows // 2),
            (self._farthest, np.inf if falling else _FASTEST),
        )
        while sampler.steps_done < goal:
            count = min(
                piece + max(0, sampler.burn_in - sampler.steps_done), goal - sampler.steps_done
            )
            companion = self._companion if self.accompanied else None
            draws, outcome = sampler.advance_guarded(
                companion, count, limits, self._divergences, self._resources
            )
            if draws[0].size:
                self._take(*map(self._quantities, draws))
            if outcome.interrupted_at is not None:
                raise Interrupted(self.so_far(outcome.in_step))

    def _take(self, ours: Quantities, theirs: Quantities | None = None) -> None:
        with np.errstate(all="ignore"):
            self._tally = self._tally or Tally(ours, self._weight)
            first = -(self._tally.n_draws + 1) % self.stride
            self._kept.append(_every(self.stride, first, ours))
            self._tally.add(ours, theirs)

    def estimates(self) -> Estimates:
        assert self._tally is not None
        with np.errstate(all="ignore"):
            return self._tally.estimates()

    def thin_out(self) -> None:
        """Keep half as many draws, of the past and from now on."""
        self._kept = [_every(2, 1, self.kept())] if self._kept else []
        self.stride *= 2

    def kept(self) -> Quantities:
        if len(self._kept) > 1:
            draws, derived = (
                np.concatenate(each, axis=1) for each in zip(*self._kept, strict=True)
            )
            self._kept = [(draws, derived)]
        return self._kept[0]

    def result(self, accuracy: Accuracy | None, in_step: bool = True) -> Result:
        sampler = replace(self.sampler, thin=self.sampler.thin * self.stride)
        return result_of(sampler, *self.kept(), accuracy, in_step)

    def so_far(self, in_step: bool) -> Result | None:
        """After Ctrl-C, which may also have come between a step and the keeping of its draws."""
        if not self._kept:
            return None
        complete = self.kept()[0].shape[1] == self.n_steps // (self.sampler.thin * self.stride)
        return self.result(None, in_step and complete)
