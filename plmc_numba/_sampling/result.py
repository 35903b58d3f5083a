"""The draws of a run, with its diagnostics and all that is needed to continue it."""

import contextlib
import math
import os
import time
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from plmc_numba import _checks
from plmc_numba._errors import Interrupted, warn_of
from plmc_numba._sampling import storage
from plmc_numba._sampling.audit import audit
from plmc_numba._sampling.bias import Bias
from plmc_numba._sampling.diagnostics import Diagnostics, diagnose, from_moments
from plmc_numba._sampling.sampler import Resources, Sampler
from plmc_numba._sampling.storage import Accuracy, Record, Settings
from plmc_numba._schemes import METHODS, find_scheme
from plmc_numba._schemes.method import Method
from plmc_numba._schemes.scheme import Scheme
from plmc_numba._simd.linking import Array
from plmc_numba._targets.base import BaseTarget, check_target
from plmc_numba._targets.preconditioned import Preconditioned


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
        self.names = settings.names or tuple(f"x[{j}]" for j in range(self.draws.shape[2]))
        self.bias: Bias | None = accuracy.bias if accuracy else None
        """The estimated discretisation bias; None if `step_size` was given."""
        self.error = accuracy.error if accuracy else None
        """A 95% bound, by estimate, on the error of every mean and sd, in posterior sds."""
        self.tuning_grad_calls = accuracy.tuning_grad_calls if accuracy else 0
        """Calls spent on rejected steps and on the bias; the search for the mode is not counted."""
        self.warnings = (accuracy.warnings if accuracy else ()) + record.warnings

    @cached_property
    def _from_moments(self) -> Diagnostics:
        return from_moments(self.draws)

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return diagnose(self.draws, self._from_moments)

    @property
    def r_hat(self) -> Array:
        """The rank-normalised, folded, split R-hat of Vehtari et al., (dim,)."""
        return self._diagnostics.r_hat

    @property
    def ess(self) -> Array:
        """The effective sample size for the mean, (dim,)."""
        return self._from_moments.ess

    @property
    def mcse(self) -> Array:
        """The Monte Carlo standard error of the mean, (dim,)."""
        return self._from_moments.mcse_mean

    def summary(self) -> Any:
        """A pandas data frame with a row for each coordinate."""
        import pandas as pd

        columns = self._diagnostics._asdict()
        del columns["kurtosis"]
        quantiles = np.full((self.draws.shape[2], 2), np.nan)
        for j in range(len(quantiles) if self.draws.size else 0):
            quantiles[j] = np.quantile(self.draws[:, :, j], [0.025, 0.975])
        moments = {name: columns.pop(name) for name in ("mean", "sd")}
        columns = {**moments, "2.5%": quantiles[:, 0], "97.5%": quantiles[:, 1], **columns}
        if self.bias is not None:
            columns |= {"bias_mean": self.bias.mean, "bias_sd": self.bias.sd}
        return pd.DataFrame(columns, index=list(self.names))

    def __repr__(self) -> str:
        n_chains, n_draws, dim = self.draws.shape
        lines = [
            f"Result: {n_chains} chains x {n_draws} draws x {dim} coordinates, by {self.method} "
            f"with step_size={self.step_size:.3g} and {self.grad_calls.sum():,} gradient calls"
        ]
        if self.error is not None and math.isfinite(self.error):
            lines.append(
                f"  means and sds within {self.error:.2g} sd (estimated, 95%); "
                f"R-hat <= {self.r_hat.max():.3f}, ESS >= {self.ess.min():,.0f}"
            )
        text = "\n".join(lines + [f"  warning: {warning}" for warning in self.warnings])
        # Any console can print it.
        return text.encode("ascii", "backslashreplace").decode()

    def to_arviz(self) -> Any:
        """A DataTree (ArviZ 1.x) or InferenceData (0.x) whose posterior holds the variable `x`."""
        try:
            import arviz
        except ImportError:
            raise ImportError("to_arviz needs ArviZ: install this package's arviz extra") from None
        labels: Any = {"coords": {"parameter": list(self.names)}, "dims": {"x": ["parameter"]}}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior={"x": self.draws}, **labels)
        return arviz.from_dict({"posterior": {"x": self.draws}}, **labels)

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
        floats = self.draws.size + 2 * shape[0] * shape[2] * n_steps // self.thin
        _checks.fits_in_memory("the draws", floats, "lower n_steps, or start again with more thin")
        started = time.perf_counter()
        new, outcome = sampler.advance(n_steps, resources)
        draws, record = np.concatenate([self.draws, new], axis=1), self._record
        if outcome.interrupted_at is not None:
            raise Interrupted(
                result_of(sampler, draws, record.accuracy, outcome.in_step, record.warnings)
            )
        complaints = audit(sampler, record.chains.x, n_steps, new, time.perf_counter() - started)
        warn_of(complaints, stacklevel=2)
        return result_of(sampler, draws, record.accuracy, warnings=record.warnings or complaints)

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
        kind = (scheme.name, scheme.dynamics == "underdamped", scheme.memory)
        if kind != (settings.method, bool(settings.friction), bool(record.chains.memory.size)):
            raise ValueError(f"method must be {settings.method!r}, which this result came from")
        target = target or self._target
        if record.preconditioner:
            target = Preconditioned(target, *record.preconditioner)
        k = float(settings.k or math.inf)
        chosen = Method(scheme, settings.step_size, settings.friction or 0.0, k)
        plan = (settings.burn_in, settings.thin, settings.steps_done)
        return Sampler(target, chosen, record.chains, *plan).copy()

    def _recognises(self, target: BaseTarget) -> bool:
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
    accuracy: Accuracy | None = None,
    in_step: bool = True,
    warnings: Sequence[str] = (),
) -> Result:
    target, method, preconditioner = sampler.target, sampler.method, None
    if isinstance(target, Preconditioned):
        preconditioner, target = (target.centre, target.factor), target.inner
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
    return Result(record, target, method.scheme)


def load(path: str | os.PathLike[str]) -> Result:
    """Read a file that `Result.save` wrote."""
    return Result(storage.read(Path(path)))
