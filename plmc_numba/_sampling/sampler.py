"""Chains that are under way: the one place where a run is advanced and its draws are kept."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from plmc_numba import _checks, _labels
from plmc_numba._engine.block import Chains
from plmc_numba._engine.loops import Recorder
from plmc_numba._engine.run import Oracle, run, run_pair, start_chains
from plmc_numba._engine.threads import Outcome, available_threads
from plmc_numba._engine.twins import Plan, Side, run_twins
from plmc_numba._errors import AccuracyWarning
from plmc_numba._sampling import preconditioning
from plmc_numba._schemes.method import Method, configure
from plmc_numba._schemes.references import reference_for
from plmc_numba._schemes.scheme import Scheme
from plmc_numba._simd.linking import Array, aligned_copy
from plmc_numba._simd.random import STREAM_WORDS
from plmc_numba._targets.base import BaseTarget
from plmc_numba._targets.preconditioned import Preconditioned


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


def _checked_method(
    target: BaseTarget, method: str | Scheme, step_size: Any, k: Any, friction: Any
) -> Method:
    def smoothness() -> float:
        if isinstance(target, Preconditioned):
            return 1.0
        if target.L is None:
            raise ValueError(
                "friction is needed, since its default is 2 sqrt(L) and the target has no L"
            )
        return target.L

    chosen = configure(method, step_size, k, friction, smoothness)
    curvatures = target._curvatures()
    if curvatures is not None and (reason := chosen.instability(curvatures)):
        raise ValueError(reason)
    # An upper bound on the curvature may be loose, so a step past it is only suspect.
    if (loose := target._loose_curvature()) and (reason := chosen.instability(np.array([loose]))):
        warnings.warn(f"{reason}, if the curvature reaches L", AccuracyWarning, stacklevel=4)
    return chosen


def starting_points(target: BaseTarget, init: Any, n_chains: int) -> Array:
    _checks.fits_in_memory(
        "the chains", n_chains * (3 * target.dim + STREAM_WORDS), "lower n_chains"
    )
    if init is None:
        return np.broadcast_to(target._start(), (n_chains, target.dim))
    points = _checks.finite_array("init", init, (0, 1, 2))
    if points.shape not in ((), (target.dim,), (1, target.dim), (n_chains, target.dim)):
        raise ValueError(
            f"init must have shape ({target.dim},) or ({n_chains}, {target.dim}), "
            f"not {points.shape}"
        )
    points = np.broadcast_to(points, (n_chains, target.dim))
    return target.by.whiten(points) if isinstance(target, Preconditioned) else points


def check_before(target: BaseTarget, init: Any, precondition: Any, n_chains: int) -> list[str]:
    """Complaints about the gradient; labels in another order get a warning of their own."""
    _labels.warn_if_reordered(
        {"the target": target.names, "init": _labels.coordinates(init)}
        | {"precondition": _labels.coordinates(precondition)}
        | {"the rows of precondition": _labels.rows(precondition)}
    )
    return target._check_before(starting_points(target, init, n_chains))


def whitened(target: BaseTarget, kind: Any, init: Any, n_chains: int) -> Preconditioned:
    """Around the mode that a search from the first chain's start finds."""
    start = starting_points(target, init, n_chains)[0]
    try:
        return preconditioning.whitened(target, kind, start)
    except ValueError as error:
        if hint := target._hint():
            raise ValueError(f"{error}{hint}") from None
        raise


def prepare_fixed_step(
    target: BaseTarget,
    method: str | Scheme,
    step_size: Any,
    k: Any,
    friction: Any,
    kind: Any,
    init: Any,
    n_chains: int,
) -> tuple[BaseTarget, Method, Array]:
    """The first arguments of `Sampler.start`, for a run whose step the caller gave."""
    if kind is not None:
        target = whitened(target, kind, init, n_chains)
    chosen = _checked_method(target, method, step_size, k, friction)
    return target, chosen, starting_points(target, init, n_chains)


def check_lengths(n_steps: Any, burn_in: Any, thin: Any) -> tuple[int, int, int]:
    n_steps, thin = _checks.integer("n_steps", n_steps), _checks.integer("thin", thin)
    if thin > n_steps:
        raise ValueError(f"thin={thin} exceeds n_steps={n_steps}, so no draw would be kept")
    return n_steps, _checks.integer("burn_in", burn_in, least=0), thin


def n_quantities(target: BaseTarget) -> int:
    """The coordinates, and what a model derives from them."""
    target = target.inner if isinstance(target, Preconditioned) else target
    return target.dim + (target._variables.n_derived(target.dim) if target._variables else 0)


def derive(target: BaseTarget, draws: Array, threads: int) -> Array:
    """What a model derives from each draw, as (chain, draw, column); often there is no column."""
    target = target.inner if isinstance(target, Preconditioned) else target
    if target._variables:
        floats = draws[:, :, 0].size * (n_quantities(target) - target.dim)
        _checks.fits_in_memory("the model's variables", floats, "raise thin, or lower n_steps")
    rows = target._derive(draws.reshape(-1, target.dim), threads)
    return rows.reshape(*draws.shape[:2], rows.shape[1])


@dataclass
class Sampler:
    """Keeps the state after steps burn_in + thin, burn_in + 2·thin, and so on."""

    target: BaseTarget
    method: Method
    chains: Chains
    burn_in: int = 0
    thin: int = 1
    steps_done: int = 0

    @classmethod
    def start(
        cls, target: BaseTarget, method: Method, x: Array, rng: np.random.Generator, **plan: int
    ) -> "Sampler":
        scheme = method.scheme
        chains = start_chains(x, rng, bool(method.friction), scheme.memory, scheme._extra_memory)
        return cls(target, method, chains, **plan)

    def copy(self) -> "Sampler":
        return replace(self, chains=Chains(*map(aligned_copy, self.chains)))

    def _oracle(self) -> Oracle:
        adjusted = self.method.scheme._adjusted
        return self.target._oracle_with_potential() if adjusted else self.target._oracle()

    def _kept_by(self, steps: int) -> int:
        return max(0, (steps - self.burn_in) // self.thin)

    def _recorder(self, n_steps: int, copies: int = 1) -> Recorder:
        kept = self._kept_by(self.steps_done)
        shape = (
            len(self.chains.x),
            self._kept_by(self.steps_done + n_steps) - kept,
            self.target.dim,
        )
        advice = "raise thin, or lower n_steps or n_chains"
        _checks.fits_in_memory("the draws", copies * shape[0] * shape[1] * shape[2], advice)
        return Recorder(np.empty(shape), self.burn_in + (kept + 1) * self.thin, self.thin)

    def _collect(self, recorder: Recorder, steps_done: int) -> Array:
        draws = recorder.draws[:, : self._kept_by(steps_done) - self._kept_by(self.steps_done)]
        self.steps_done = steps_done
        if isinstance(self.target, Preconditioned):
            self.target.restore(draws)
        return draws

    def advance(self, n_steps: int, resources: Resources) -> tuple[Array, Outcome]:
        """The new draws; fewer if Ctrl-C came."""
        recorder, steps = self._recorder(n_steps), (self.steps_done, self.steps_done + n_steps)
        oracle, stepper = self._oracle(), self.method.stepper
        outcome = run(stepper, oracle, self.chains, recorder, steps, **vars(resources))
        return self._collect(recorder, outcome.steps_done), outcome

    def twin(self) -> "Sampler":
        """The same method with twice the step, from the same state, for `advance_guarded`."""
        coarse = self.method._replace(step_size=2 * self.method.step_size)
        return replace(self.copy(), method=coarse)

    def advance_guarded(
        self,
        companion: "Sampler | None",
        n_steps: int,
        limits: tuple[float, float],
        divergences: Array,
        resources: Resources,
    ) -> tuple[list[Array], Outcome]:
        """The new draws, and those of a twin or a reference on the same Brownian path.

        A chain whose position or velocity passes `limits` is put back, and is counted in
        `divergences`, (2, chain).
        """
        samplers = [self] if companion is None else [self, companion]
        ratio = self.method.step_size / samplers[-1].method.step_size
        # The finer side leads, and the plan counts its steps.
        ticks, order = (round(ratio), -1) if ratio > 1 else (1, 1)
        recorders = [self._recorder(n_steps, copies=2) for _ in samplers]
        steppers = [each.method.stepper for each in samplers]
        sides = [
            Side(each.chains, each.steps_done, recorder.draws, counts)
            for each, recorder, counts in zip(samplers, recorders, divergences, strict=False)
        ]
        first = recorders[0].first - self.steps_done
        plan = Plan(
            ticks * n_steps, ticks * first, ticks * self.thin, round(max(ratio, 1 / ratio)), *limits
        )
        oracle = self._oracle()
        outcome = run_twins(steppers[::order], sides[::order], oracle, plan, **vars(resources))
        taken = outcome.steps_done // ticks
        draws = [replace(self)._collect(each, self.steps_done + taken) for each in recorders]
        for each in samplers:
            each.steps_done += taken if each is self else int(taken * ratio)
        return draws, outcome

    def reference(self, refinement: int, rng: np.random.Generator) -> "Sampler":
        """A chain with a `refinement` times smaller step, from the same state."""
        scheme = reference_for(self.method.scheme)
        fine = Method(scheme, self.method.step_size / refinement, self.method.friction, np.inf)
        chains = start_chains(self.chains.x, rng, bool(fine.friction), memory=False)
        chains.v[...] = self.chains.v
        return replace(self, method=fine, chains=chains)

    def advance_with(
        self, reference: "Sampler", n_steps: int, resources: Resources
    ) -> tuple[Array, Array]:
        """Advance both on one Brownian path, and return their new draws."""
        steps = (self.steps_done, self.steps_done + n_steps)
        ours, theirs = self._recorder(n_steps, copies=2), self._recorder(n_steps)
        outcome = run_pair(
            (self.method.stepper, self.chains, ours),
            (reference.method.stepper, reference.chains, theirs),
            self._oracle(),
            steps,
            **vars(resources),
        )
        if outcome.interrupted_at is not None:
            raise KeyboardInterrupt
        return self._collect(ours, steps[1]), reference._collect(theirs, steps[1])
