"""A target from the user's own gradient."""

import contextlib
import pickle
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numba
import numpy as np

from plmc_numba import _checks, _labels
from plmc_numba._engine.run import Oracle
from plmc_numba._simd.callback import python_closure
from plmc_numba._simd.linking import Array
from plmc_numba._targets import calling, outside, probes
from plmc_numba._targets.base import BaseTarget, check_names
from plmc_numba._targets.compiled import CannotCompile, CompiledGradient
from plmc_numba._targets.potential import check_near_origin, complaints_at_draws

_MIXED_ROWS = (
    "with batched=True, row i of grad's result must depend on row i of its input alone, but it "
    "changes with the other rows: look for a sum without axis=, x[0] for x[:, 0], or a missing vmap"
)
_DRAWS_PROBED = 24
# A target's first run, which compiles, can afford a longer look at the potential.
_FIRST_SECONDS = 0.02


class Target(BaseTarget):
    """A density π ∝ exp(−f), from the gradient of f = −log density.

    Parameters
    ----------
    grad
        `grad(x, *args)` returns ∇f(x), with x of shape (dim,). It is compiled with Numba, unless
        it already is, and called from several threads at once.
    args
        Read afresh at each run. Each thread gets its own copy of an array that is work space.
    alpha, L
        Bounds on the curvature of f, if known. L sets the default friction.
    inplace
        `grad(x, out, *args)` writes into `out`, which starts at zero, and need not allocate.
    batched
        `grad` is any Python callable from an (m, dim) array to an (m, dim) array; m varies.
    potential
        `potential(x, *args)` returns f, batched if `grad` is. MALA needs it. It is also used
        to check `grad`, near the origin at once, and at the draws after each run.
    names
        One for each coordinate.
    """

    def __init__(
        self,
        grad: Callable[..., Any],
        dim: int,
        args: tuple[Any, ...] = (),
        alpha: float | None = None,
        L: float | None = None,
        *,
        inplace: bool = False,
        batched: bool = False,
        potential: Callable[..., Any] | None = None,
        names: Any = None,
    ) -> None:
        if not callable(grad):
            raise TypeError(f"grad must be a function, not {type(grad).__name__}")
        if not (potential is None or callable(potential)):
            raise TypeError(f"potential must be a function, not {type(potential).__name__}")
        if not isinstance(args, tuple | list):
            raise TypeError("args must be a tuple: write args=(value,) for a single argument")
        self.dim = _checks.integer("dim", dim)
        self.names = check_names(names, self.dim)
        self.alpha = None if alpha is None else _checks.positive("alpha", alpha)
        self._L = None if L is None else _checks.positive("L", L)
        if self.alpha and self._L and self.alpha > self._L:
            raise ValueError(f"alpha={alpha} must not exceed L={L}")
        self._grad, self._args, self._potential = grad, tuple(args), potential
        self._inplace, self._batched = bool(inplace), bool(batched)
        self._tried_at_start = self._tried_at_draws = self._gave_float32 = False
        self._last_call: tuple[Array, Array] | None = None
        _labels.warn_if_reordered(
            {f"args[{n}]": _labels.rows(each) for n, each in enumerate(self._args)}
        )
        if potential is not None:
            check_near_origin(self._f, lambda points: self.grad(points), self.dim)

    @property
    def L(self) -> float | None:
        return self._L

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if "_compiled" not in name}
        try:
            pickle.dumps(self._potential)
        except Exception:
            # Most methods use it only as a check, so a lambda here must not keep the target.
            state["_potential"] = None
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        unchecked = dict.fromkeys(("_tried_at_start", "_tried_at_draws", "_gave_float32"), False)
        vars(self).update({"_potential": None} | state | unchecked, _last_call=None)

    def _f(self, x: Array) -> float:
        assert self._potential is not None
        value = self._potential(x[None] if self._batched else x, *self._args)
        return float(np.asarray(value, dtype=float).reshape(()))

    def _in_python(self, points: Array, out: Array) -> None:
        last = points[-1].copy()
        if self._inplace:
            out[...] = 0.0
        for x, row in [(points, out)] if self._batched else zip(points, out, strict=True):
            self._gave_float32 = calling.call(self._grad, x, row, self._args, self._inplace) == "f4"
        self._last_call = last, out[-1].copy()

    @cached_property
    def _compiled(self) -> CompiledGradient | None:
        if self._batched or numba.config.DISABLE_JIT:
            return None
        try:
            compiled = CompiledGradient(self._grad, self.dim, self._args, self._inplace)
        except CannotCompile as reason:
            with contextlib.suppress(IndexError):
                calling.try_out(self._grad, np.zeros(self.dim), self._args, self._inplace)
            warnings.warn(
                "Numba cannot compile grad, so it runs in Python, one point at a time. To make it "
                "fast, use only NumPy and @numba.njit functions in it, or let it take an (m, dim) "
                f"array and pass batched=True. Numba said: {reason}",
                RuntimeWarning,
                stacklevel=2,
            )
            return None
        self._gave_float32 = compiled.gives_float32
        return compiled

    def _oracle(self) -> Oracle:
        if self._compiled is not None:
            return self._compiled.oracle()
        return Oracle(lambda: python_closure(self._in_python, self.dim, self.dim), serial=True)

    @cached_property
    def _compiled_potential(self) -> tuple[Callable[[], Oracle] | None, list[Any]]:
        """With the outside data that it has frozen."""
        assert self._potential is not None
        compiled = self._compiled.beside(self._potential) if self._compiled else None
        return compiled, outside.snapshot(self._potential)

    def _potential_in_python(self, points: Array, out: Array) -> None:
        assert self._potential is not None
        if not self._batched:
            out[:, 0] = [self._f(x) for x in points]
            return
        values = np.asarray(self._potential(points, *self._args), dtype=float)
        if values.size != len(points):
            raise ValueError(
                f"with batched=True, potential must return one value for each row, so shape "
                f"({len(points)},) and not {values.shape}: look for a sum without axis="
            )
        out[:, 0] = values.ravel()

    def _potential_oracle(self) -> Oracle:
        if self._potential is None:
            raise ValueError(
                "mala needs f itself as well as its gradient: pass it as Target(..., potential=f)"
            )
        compiled, frozen = self._compiled_potential
        if compiled and frozen == outside.snapshot(self._potential):
            return compiled()
        return Oracle(lambda: python_closure(self._potential_in_python, self.dim, 1), serial=True)

    def _for_checks(self) -> Callable[[Array], Array]:
        return self._compiled.for_checks() if self._compiled else self._evaluator()

    def _probe(self, point: Array) -> tuple[Array, Array]:
        # A Python gradient may be costly, or count its calls.
        return self._last_call or super()._probe(point)

    def _check_before(self, starts: Array) -> list[str]:
        if self._compiled is None and self._tried_at_start:
            return []
        # Chains often start at one point, or at one where a term vanishes.
        rows = starts[np.arange(max(len(starts) if self._batched else 0, 8)) % len(starts)]
        shifts = np.random.default_rng(0).uniform(0.05, 0.5, rows.shape)
        if self._compiled is not None:
            return self._stale_data(self._compiled, (rows + shifts)[:1])
        if self._inplace:
            points = starts if self._batched else starts[0]
            calling.try_out(self._grad, np.array(points), self._args, inplace=True)
        if self._batched and probes.mixes_rows(self._for_checks(), rows + shifts):
            raise ValueError(_MIXED_ROWS)
        self._tried_at_start = True
        return []

    @staticmethod
    def _stale_data(compiled: CompiledGradient, points: Array) -> list[str]:
        if not (names := compiled.stale_data(points)):
            return []
        return [
            f"grad was compiled with an older value of {' or '.join(map(ascii, names))}, and still "
            "uses it, since Numba freezes globals and closure variables: pass the data in args, or "
            "define the function and the Target again"
        ]

    def _check_after(self, points: Array, seconds: float) -> list[str]:
        few = points[np.random.default_rng(0).permutation(len(points))[:_DRAWS_PROBED]]
        first, self._tried_at_draws = not self._tried_at_draws, True
        complaints: list[str] = []
        # A gradient that takes only its own number of rows cannot be probed.
        with contextlib.suppress(Exception):
            if len(few) == _DRAWS_PROBED and (
                first or self._gave_float32 or probes.float32_may_matter(few)
            ):
                complaints = probes.float32_complaints(self._for_checks(), few, self._gave_float32)
        if (
            first
            and self._batched
            and not complaints
            and probes.mixes_rows(self._for_checks(), few)
        ):
            complaints = [_MIXED_ROWS]
        self._tried_at_draws = not complaints
        if self._potential is not None and not complaints:
            seconds = max(seconds, _FIRST_SECONDS) if first else seconds
            with contextlib.suppress(Exception):
                return complaints_at_draws(self._f_or_nan, self._for_checks(), points, seconds)
        return complaints

    def _f_or_nan(self, x: Array) -> float:
        try:
            return self._f(x)
        except Exception:
            # As math.log does outside its domain. A check must not cost the user the draws.
            return np.nan

    def _hint(self) -> str:
        return "; grad gives float32, which may be too coarse: use float64" * self._gave_float32
