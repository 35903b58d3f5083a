"""The draws of a run, with its diagnostics and all that is needed to continue it."""

import contextlib
import math
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from plmc_numba import _checks
from plmc_numba._errors import Interrupted, warn_of
from plmc_numba._sampling import storage
from plmc_numba._sampling.accuracy import Accuracy, Bias, describe
from plmc_numba._sampling.audit import audit
from plmc_numba._sampling.diagnostics import Diagnostics, from_moments, on_ranks
from plmc_numba._sampling.sampler import Resources, Sampler, derive, n_quantities
from plmc_numba._sampling.storage import Record, Settings
from plmc_numba._schemes import METHODS, find_scheme, mala
from plmc_numba._schemes.method import Method
from plmc_numba._schemes.scheme import Scheme
from plmc_numba._simd.linking import Array
from plmc_numba._targets.base import BaseTarget, check_target
from plmc_numba._targets.preconditioned import Preconditioned
from plmc_numba._targets.variables import Variable, Variables


class Result:
    """What `sample` and `load` return. Not built directly."""

    def __init__(
        self, record: Record, target: BaseTarget | None = None, scheme: Scheme | None = None
    ) -> None:
        self._record, self._target, self._scheme = record, target, scheme
        settings, accuracy = record.settings, record.accuracy
        self.draws: Array = record.draws
        """float64, (chain, draw, dim)."""
        self.grad_calls: Array = record.chains.grad_calls.copy()
        """(chain,), counted as they happen, burn-in included."""
        self.method, self.step_size = settings.method, settings.step_size
        self.friction, self.k = settings.friction, settings.k
        self.burn_in, self.thin = settings.burn_in, settings.thin
        self.n_steps = max(0, settings.steps_done - settings.burn_in)
        adjusted = settings.built_in and METHODS.get(settings.method) is mala.MALA
        self.potential_calls: Array = self.grad_calls * adjusted
        """(chain,): the calls of f, which MALA makes with each gradient call."""
        self.acceptance_rate = (
            mala.acceptance_rate(record.chains.memory, settings.steps_done) if adjusted else None
        )
        """MALA's, over all chains and steps, burn-in included; None for other methods."""
        self.names = settings.names or tuple(f"x[{j}]" for j in range(self.draws.shape[2]))
        dim, effort = self.draws.shape[2], accuracy.effort if accuracy else None
        self.bias = Bias(*(part[:dim] for part in accuracy.bias)) if accuracy else None
        """The estimated discretisation bias; None if `step_size` was given."""
        self.error = accuracy.error if accuracy else None
        """A 95% bound, by estimate, on the error of every mean and sd, in posterior sds."""
        self.tuning_grad_calls = accuracy.tuning_grad_calls if accuracy else 0
        """All calls beside `grad_calls`: searches, warm-up, the bias, and steps given up."""
        self.search_grad_calls = effort.search_calls if effort else 0
        """Those of them that went into finding a start, the curvature and other modes."""
        self.restarts = effort.restarts if effort else 0
        """How often the tuner began again with a smaller step."""
        self.divergences = effort.divergences if effort else 0
        """Of the tuner's chains, at all steps tried. Any among the draws gives a warning."""
        self.warnings = (accuracy.warnings if accuracy else ()) + record.warnings

    @property
    def _quantities(self) -> Array:
        """The coordinates, then whatever a model derives from them."""
        derived = self._record.derived
        return self.draws if derived is None else np.concatenate([self.draws, derived], axis=2)

    @cached_property
    def _from_moments(self) -> Diagnostics:
        found, accuracy = from_moments(self._quantities), self._record.accuracy
        if accuracy and accuracy.moments:
            return found._replace(**dict(list(accuracy.moments._asdict().items())[2:]))
        return found

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return on_ranks(self._from_moments, self._quantities)

    @property
    def r_hat(self) -> Array:
        """The rank-normalised, folded, split R-hat of Vehtari et al., (dim,)."""
        return self._diagnostics.r_hat[: len(self.names)]

    @property
    def ess(self) -> Array:
        """The effective sample size for the mean, (dim,)."""
        return self._from_moments.ess[: len(self.names)]

    @property
    def mcse(self) -> Array:
        """The Monte Carlo standard error of the mean, (dim,)."""
        return self._from_moments.mcse_mean[: len(self.names)]

    def summary(self) -> Any:
        """A pandas data frame with a row for each coordinate, or each of a model's variables."""
        import pandas as pd

        columns, quantities = self._diagnostics._asdict(), self._quantities
        del columns["kurtosis"]
        quantiles = np.full((quantities.shape[2], 2), np.nan)
        for j in range(len(quantiles) if self.draws.size else 0):
            quantiles[j] = np.quantile(quantities[:, :, j], [0.025, 0.975])
        moments = {name: columns.pop(name) for name in ("mean", "sd")}
        columns = {**moments, "2.5%": quantiles[:, 0], "97.5%": quantiles[:, 1], **columns}
        if accuracy := self._record.accuracy:
            columns |= {"bias_mean": accuracy.bias.mean, "bias_sd": accuracy.bias.sd}
        if (variables := self._record.variables) is None:
            return pd.DataFrame(columns, index=list(self.names))
        return pd.DataFrame(columns).iloc[variables.columns()].set_axis(variables.labels())

    def __repr__(self) -> str:
        n_chains, n_draws, dim = self.draws.shape
        lines = [
            f"Result: {n_chains} chains x {n_draws} draws x {dim} coordinates, by {self.method} "
            f"with step_size={self.step_size:.3g} and {self.grad_calls.sum():,} gradient calls"
        ]
        if self.acceptance_rate is not None:
            lines.append(
                f"acceptance rate {self.acceptance_rate:.2f}, with "
                f"{self.potential_calls.sum():,} calls of f"
            )
        if self.error is not None and math.isfinite(self.error):
            # A model's constants have neither.
            r_hat, ess = np.nanmax(self._diagnostics.r_hat), np.nanmin(self._diagnostics.ess)
            lines.append(
                f"means and sds within {self.error:.2g} sd (estimated, 95%); "
                f"R-hat <= {r_hat:.3f}, ESS >= {ess:,.0f}"
            )
        lines += describe(self._record.accuracy) if self._record.accuracy else []
        text = "\n  ".join(lines + [f"warning: {warning}" for warning in self.warnings])
        # Any console can print it.
        return text.encode("ascii", "backslashreplace").decode()

    def to_arviz(self) -> Any:
        """A DataTree (ArviZ 1.x) or InferenceData (0.x) of a model's variables, or else of `x`."""
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: install this package's arviz extra") from None
        variables = self._record.variables or Variables(
            (Variable("x", (len(self.names),), ("parameter",), 0),),
            {"parameter": np.array(self.names)},
        )
        posterior = variables.values(self._quantities)
        dims = {variable.name: list(variable.dims) for variable in variables.each}
        labels: Any = {"coords": variables.coords, "dims": dims}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior, **labels)
        return arviz.from_dict({"posterior": posterior}, **labels)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write to exactly `path`, atomically. The target's code and data are not stored."""
        storage.write(self._record, Path(path))

    def __getstate__(self) -> dict[str, Any]:
        # A user's functions need not be picklable, so a pickle holds what a saved file does.
        return {**vars(self), "_target": None, "_scheme": None}

    def extend(
        self,
        n_steps: int,
        target: Any = None,
        method: Scheme | None = None,
        *,
        threads: int | None = None,
        progress: bool | None = None,
    ) -> "Result":
        """A new result, `n_steps` longer, bit for bit as if the run had never stopped.

        A loaded result needs its `target` again, and its `method` if that was your own scheme.
        `bias`, `error` and `warnings` carry over as they are. If the gradient is no longer the
        one that the run had, because its data was edited, ValueError says so.
        """
        n_steps, resources = (
            _checks.integer("n_steps", n_steps),
            Resources.checked(threads, progress),
        )
        sampler = self._resumed(target, method)
        shape = self.draws.shape
        floats = shape[0] * n_quantities(sampler.target) * (shape[1] + 2 * n_steps // self.thin)
        _checks.fits_in_memory("the draws", floats, "lower n_steps, or start again with more thin")
        started = time.perf_counter()
        new, outcome = sampler.advance(n_steps, resources)
        draws, record = np.concatenate([self.draws, new], axis=1), self._record
        seconds, accuracy = time.perf_counter() - started, record.accuracy
        derived = derive(sampler.target, new, resources.threads)
        if accuracy and accuracy.moments:
            added = np.concatenate([new, derived], axis=2)
            accuracy = accuracy._replace(moments=accuracy.moments.with_draws(added))
        if record.derived is not None:
            derived = np.concatenate([record.derived, derived], axis=1)
        if outcome.interrupted_at is not None:
            raise Interrupted(
                result_of(sampler, draws, derived, accuracy, outcome.in_step, record.warnings)
            )
        complaints = audit(sampler, record.chains.x, n_steps, new, seconds)
        warn_of(complaints, stacklevel=2)
        return result_of(sampler, draws, derived, accuracy, warnings=record.warnings or complaints)

    def _resumed(self, target: Any, method: Scheme | None) -> Sampler:
        record, settings = self._record, self._record.settings
        if not settings.in_step:
            raise ValueError("this run was cut off in the middle of a step, and cannot go on")
        if target is None and self._target is None:
            raise ValueError("a loaded result needs its target: result.extend(n_steps, target)")
        if not self._recognises(check_target(self._target if target is None else target)):
            raise ValueError(
                "target is not the one that this result was sampled from, or its data has been "
                "edited since: restore the data, or start a new run"
            )
        if not (method or self._scheme or settings.built_in):
            raise ValueError(f"this result needs its scheme {settings.method!r}: pass it as method")
        scheme = find_scheme(method or self._scheme or settings.method)
        kind = (scheme.name, scheme.dynamics == "underdamped")
        columns = (record.draws.shape[2] + scheme._extra_memory) * scheme.memory
        if (*kind, columns) != (
            settings.method,
            bool(settings.friction),
            record.chains.memory.shape[1],
        ):
            raise ValueError(f"method must be {settings.method!r}, which this result came from")
        target = target or self._target
        if record.preconditioner:
            target = Preconditioned(target, record.preconditioner)
        k = float(settings.k or math.inf)
        chosen = Method(scheme, settings.step_size, settings.friction or 0.0, k)
        plan = (settings.burn_in, settings.thin, settings.steps_done)
        return Sampler(target, chosen, record.chains, *plan).copy()

    def _recognises(self, target: BaseTarget) -> bool:
        ours, theirs = self._record.variables, target._variables
        if (ours and ours.each) != (theirs and theirs.each):
            return False
        if target.dim != self.draws.shape[2] or self._record.probe is None:
            return target.dim == self.draws.shape[2]
        point, then = self._record.probe
        # A Python gradient may take only its own number of rows, and round by that number.
        rows = np.tile(point, (len(self.draws) if target._oracle().serial else 1, 1))
        gradient = target._for_checks()
        now, again = (gradient(rows)[-1] for _ in range(2))
        single = np.array_equal(then, then.astype(np.float32))
        slack = (1e-3 if single else 1e-6) * (np.abs(then) + np.abs(then).max())
        # A random gradient differs from itself.
        return not np.array_equal(now, again, equal_nan=True) or bool(
            (np.abs(now - then) <= slack).all()
        )


def result_of(
    sampler: Sampler,
    draws: Array,
    derived: Array,
    accuracy: Accuracy | None = None,
    in_step: bool = True,
    warnings: Sequence[str] = (),
) -> Result:
    target, method, preconditioner = sampler.target, sampler.method, None
    if isinstance(target, Preconditioned):
        preconditioner, target = target.by, target.inner
    settings = Settings(
        method=method.scheme.name,
        built_in=method.scheme is METHODS.get(method.scheme.name),
        step_size=float(method.step_size),
        friction=float(method.friction) or None,
        k=None if math.isinf(method.k) else int(method.k),
        burn_in=int(sampler.burn_in),
        thin=int(sampler.thin),
        steps_done=int(sampler.steps_done),
        in_step=in_step,
        names=target.names,
    )
    probe = None
    if draws.size:
        # The draws matter more than the probe, which may fail at a point that no step has used.
        with contextlib.suppress(Exception):
            probe = target._probe(draws[0, -1])
    if probe and not np.isfinite(probe).all():
        probe = None
    record = Record(
        settings, draws, sampler.chains, accuracy, preconditioner, probe, tuple(warnings)
    )
    if target._variables:
        record = replace(record, variables=target._variables, derived=derived)
    return Result(record, target, method.scheme)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file that `Result.save` wrote."""
    return Result(storage.read(Path(path)))
