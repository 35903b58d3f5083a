"""Which checks a user's gradient gets, and when. Some are made only until they have passed once."""

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np

from plmc_numba._findings import Findings, Unevaluable, guarded
from plmc_numba._simd.linking import Array
from plmc_numba._targets.checks import batching, rounding
from plmc_numba._targets.checks.potential import complaints_of_walls
from plmc_numba._targets.density import Checks, Gradient, Probe, evaluate
from plmc_numba._targets.user import calling
from plmc_numba._targets.user.compiled import CompiledGradient
from plmc_numba._targets.user.functions import UserFunctions

_MIXED_ROWS = (
    "with batched=True, row i of grad's result must depend on row i of its input alone, but it "
    "changes with the other rows: look for a sum without axis=, x[0] for x[:, 0], or a missing vmap"
)
_LEAST_STARTS_PROBED = 8
_DRAWS_PROBED = 24
# A target's first run, which compiles, can afford a longer look at the potential.
_FIRST_SECONDS = 0.02


class UserChecks(Checks):
    def __init__(self, functions: UserFunctions) -> None:
        self._functions = functions
        self._passed_at_start = False
        self._passed_at_draws = False

    def quiet_gradient(self) -> Gradient:
        if compiled := self._functions.compiled:
            return compiled.for_checks()
        return partial(evaluate, self._functions.gradient_oracle().bind())

    def last_call(self) -> Probe | None:
        return self._functions.last_call

    def hint(self) -> str:
        if self._functions.gave_float32:
            return "; grad gives float32, which may be too coarse: use float64"
        return ""

    def before(self, starts: Array, findings: Findings) -> None:
        functions = self._functions
        if functions.compiled is None and self._passed_at_start:
            return
        # Chains often start at one point, or at one where a term vanishes.
        count = max(len(starts) if functions.batched else 0, _LEAST_STARTS_PROBED)
        rows = starts[np.arange(count) % len(starts)]
        nearby = rows + np.random.default_rng(0).uniform(0.05, 0.5, rows.shape)
        if functions.compiled is not None:
            self._check_outside_data(functions.compiled, nearby[:1], findings)
            return
        if functions.inplace:
            points = starts if functions.batched else starts[0]
            calling.try_out(functions.grad, np.array(points), functions.args, inplace=True)
        if functions.batched and self._mixes_rows(nearby, findings):
            raise ValueError(_MIXED_ROWS)
        self._passed_at_start = True

    def after(self, points: Array, seconds: float, findings: Findings) -> None:
        few = points[np.random.default_rng(0).permutation(len(points))[:_DRAWS_PROBED]]
        is_first = not self._passed_at_draws
        complaints = self._float32_complaints(few, points, is_first, findings)
        if not complaints and is_first and self._functions.batched:
            complaints = [_MIXED_ROWS] if self._mixes_rows(few, findings) else []
        self._passed_at_draws = not complaints
        findings.complaints += complaints
        if self._functions.potential is not None and not complaints:
            seconds = max(seconds, _FIRST_SECONDS) if is_first else seconds
            with findings.checking("the potential at the draws"):
                findings.complaints += complaints_of_walls(self._f_or_nan, points, seconds / 2)

    def potential(self) -> Callable[[Array], Array] | None:
        return None if self._functions.potential is None else self._f_on_rows

    def _f_on_rows(self, points: Array) -> Array:
        if self._functions.batched:
            # It may be a function that takes one row at a time, or raises at some.
            with contextlib.suppress(Unevaluable):
                return guarded(self._functions.f_on_rows)(points)
        return np.array([self._f_or_nan(x.copy()) for x in points])

    @staticmethod
    def _check_outside_data(compiled: CompiledGradient, points: Array, findings: Findings) -> None:
        with findings.checking("grad's globals"):
            if names := compiled.stale_data(points):
                findings.complaints.append(
                    f"grad was compiled with an older value of {' or '.join(map(ascii, names))}, "
                    "and still uses it, since Numba freezes globals and closure variables: pass "
                    "the data in args, or define the function and the Target again"
                )

    def _mixes_rows(self, points: Array, findings: Findings) -> bool:
        with findings.checking("whether grad mixes rows"):
            return batching.mixes_rows(guarded(self.quiet_gradient()), points)
        return False

    def _float32_complaints(
        self, few: Array, points: Array, is_first: bool, findings: Findings
    ) -> list[str]:
        gave_float32 = self._functions.gave_float32
        with findings.checking("grad's precision"):
            enough = len(few) == _DRAWS_PROBED
            if enough and (is_first or gave_float32 or rounding.may_matter(few)):
                return rounding.complaints(
                    guarded(self.quiet_gradient()), few, points, gave_float32, self.potential()
                )
        return []

    def _f_or_nan(self, x: Array) -> float:
        try:
            return guarded(self._functions.f)(x)
        except Unevaluable:
            # As math.log does outside its domain, where the target has no mass.
            return np.nan
