"""Chains that are under way: the one place where a run is advanced and its draws are kept."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from plmc_numba import _checks
from plmc_numba._engine.block import Chains
from plmc_numba._engine.coupling import Plan, Side, run_coupled
from plmc_numba._engine.loops import Recorder
from plmc_numba._engine.run import Oracle, run
from plmc_numba._engine.threads import Outcome, available_threads, over_chains
from plmc_numba._geometry.space import Space
from plmc_numba._schemes.configured import ConfiguredScheme
from plmc_numba._schemes.references import reference_for
from plmc_numba._simd.linking import Array, aligned_copy
from plmc_numba._targets.density import Density

# The stretches of noise in one of a leader's steps. A reference draws two at most. Two steps of
# PLMC, which leads its own coarse chain, draw more than twice the other number with a chance below
# 1e-24.
_REFERENCE_STRETCHES = 2
_OWN_STRETCHES = 16


@dataclass(frozen=True)
class Resources:
    threads: int
    progress: bool | None

    @classmethod
    def checked(cls, threads: Any, progress: Any) -> "Resources":
        if not (progress is None or isinstance(progress, bool | np.bool_)):
            raise TypeError(f"progress must be True, False or None, not {progress!r}")
        count = available_threads() if threads is None else _checks.integer("threads", threads)
        return cls(min(count, 1024), None if progress is None else bool(progress))


def derive(density: Density, draws: Array, threads: int) -> Array:
    """What a model derives from each draw, as (chain, draw, column); often there is no column."""
    n_chains, n_draws, dim = draws.shape
    n_derived = density.n_quantities - dim
    if density.model is None:
        return np.empty((n_chains, n_draws, 0))
    floats = n_chains * n_draws * n_derived
    _checks.fits_in_memory("the model's variables", floats, "raise thin, or lower n_steps")
    rows = density.model.derive(draws.reshape(-1, dim), threads)
    return rows.reshape(n_chains, n_draws, n_derived)


class Rescue(NamedTuple):
    """A chain that passes a limit is put back and counted, where it would otherwise end the run."""

    farthest: float
    fastest: float
    """On a coordinate of the position, and of the velocity."""
    ours: Array
    theirs: Array
    """The counts for each chain, and for each of those coupled to them."""


class Advanced(NamedTuple):
    draws: Array
    """The new ones; fewer if Ctrl-C came."""
    outcome: Outcome
    coupled_draws: Array | None = None


@dataclass
class Sampler:
    """Keeps the state after steps burn_in + thin, burn_in + 2·thin, and so on."""

    space: Space
    method: ConfiguredScheme
    chains: Chains
    burn_in: int = 0
    thin: int = 1
    steps_done: int = 0

    @classmethod
    def start(
        cls,
        space: Space,
        method: ConfiguredScheme,
        x: Array,
        rng: np.random.Generator,
        burn_in: int = 0,
        thin: int = 1,
    ) -> "Sampler":
        return cls(space, method, method.start_chains(x, rng), burn_in, thin)

    def copy(self) -> "Sampler":
        return replace(self, chains=Chains(*map(aligned_copy, self.chains)))

    @property
    def acceptance_rate(self) -> float | None:
        return self.chains.acceptance_rate(self.steps_done)

    def coarse(self) -> "Sampler":
        """The same method with twice the step, from the same state."""
        doubled = self.method._replace(step_size=2 * self.method.step_size)
        return replace(self.copy(), method=doubled)

    def reference(self, refinement: int, rng: np.random.Generator) -> "Sampler":
        """A chain with a `refinement` times smaller step, from the same state."""
        scheme = reference_for(self.method.definition)
        fine = ConfiguredScheme(
            scheme, self.method.step_size / refinement, self.method.friction, math.inf
        )
        chains = fine.start_chains(self.chains.x, rng)
        chains.v[...] = self.chains.v
        return replace(self, method=fine, chains=chains)

    def _oracle(self) -> Oracle:
        return self.space.oracle(self.method.definition.needs.potential)

    def _kept_by(self, steps: int) -> int:
        return max(0, (steps - self.burn_in) // self.thin)

    def _recorder(self, n_steps: int, copies: int = 1) -> Recorder:
        kept = self._kept_by(self.steps_done)
        n_draws = self._kept_by(self.steps_done + n_steps) - kept
        shape = (len(self.chains.x), n_draws, self.space.dim)
        advice = "raise thin, or lower n_steps or n_chains"
        _checks.fits_in_memory("the draws", copies * math.prod(shape), advice)
        return Recorder(np.empty(shape), self.burn_in + (kept + 1) * self.thin, self.thin)

    def _filled(self, recorder: Recorder, steps_taken: int, threads: int) -> Array:
        """The draws of the steps just taken, in the density's coordinates."""
        count = self._kept_by(self.steps_done + steps_taken) - self._kept_by(self.steps_done)
        draws = recorder.draws[:, :count]
        over_chains(lambda part: self.space.restore(draws[part]), draws.shape, threads)
        return draws

    def advance(self, n_steps: int, resources: Resources) -> Advanced:
        recorder = self._recorder(n_steps)
        steps = (self.steps_done, self.steps_done + n_steps)
        oracle = self._oracle()
        outcome = run(self.method.stepper, oracle, self.chains, recorder, steps, **vars(resources))
        draws = self._filled(recorder, outcome.steps_done - self.steps_done, resources.threads)
        self.steps_done = outcome.steps_done
        return Advanced(draws, outcome)

    def _side(self, recorder: Recorder, divergences: Array) -> Side:
        return Side(self.method.stepper, self.chains, self.steps_done, recorder.draws, divergences)

    def advance_beside(
        self,
        coupled: "Sampler | None",
        n_steps: int,
        resources: Resources,
        rescue: Rescue | None = None,
    ) -> Advanced:
        """With a coarse or a reference chain on the same Brownian path, kept at our times."""
        uncounted = np.zeros(0, np.int64)
        limits = rescue or Rescue(math.inf, math.inf, uncounted, uncounted)
        ours = self._recorder(n_steps, copies=2)
        theirs = self._recorder(n_steps, copies=2) if coupled else None
        our_side = self._side(ours, limits.ours)
        their_side = coupled._side(theirs, limits.theirs) if coupled and theirs else None

        # The finer side leads, and the plan counts its steps.
        their_steps_in_ours = self.method.step_size / (coupled or self).method.step_size
        if their_side and their_steps_in_ours > 1:
            leader: Side = their_side
            follower: Side | None = our_side
            ticks = ratio = round(their_steps_in_ours)
            stretches = _REFERENCE_STRETCHES
        else:
            leader = our_side
            follower = their_side
            ticks = 1
            ratio = round(1 / their_steps_in_ours)
            stretches = _OWN_STRETCHES
        plan = Plan(
            n_steps=ticks * n_steps,
            first=ticks * (ours.first - self.steps_done),
            thin=ticks * self.thin,
            ratio=ratio,
            stretches=stretches,
            rescues=rescue is not None,
            farthest=limits.farthest,
            fastest=limits.fastest,
        )
        outcome = run_coupled(leader, follower, self._oracle(), plan, **vars(resources))

        taken = outcome.steps_done // ticks
        draws = self._filled(ours, taken, resources.threads)
        their_draws = self._filled(theirs, taken, resources.threads) if theirs else None
        self.steps_done += taken
        if coupled:
            coupled.steps_done += int(taken * their_steps_in_ours)
        return Advanced(draws, outcome, their_draws)
