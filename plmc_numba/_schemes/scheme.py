"""`Scheme`: the public face of an integrator, built in or a user's own."""

import inspect
from collections.abc import Callable
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from plmc_numba._engine.block import Block
from plmc_numba._schemes import BUILT_IN
from plmc_numba._schemes.definition import Needs, SchemeDefinition
from plmc_numba._simd.compiler import uncached


def _names_areas(function: Any, seen: set[int]) -> bool:
    """Whether a function calls `levy_areas`, or names one that does."""
    plain = getattr(function, "py_func", function)
    if not inspect.isfunction(plain) or id(plain) in seen:
        return False
    seen.add(id(plain))
    outside = inspect.getclosurevars(plain)
    callees = (*outside.globals.values(), *outside.nonlocals.values())
    return "levy_areas" in plain.__code__.co_names or any(_names_areas(f, seen) for f in callees)


class Scheme:
    """A Langevin integrator, for use wherever a method's name is taken.

    If its step is linear, it also has exact laws and a `weak_error`, traced from the step.

    Parameters
    ----------
    step
        `step(block)` advances a `Block` of chains in place by `block.step_size` and returns
        nothing. It is compiled with Numba.
    dynamics
        "overdamped" or "underdamped".
    name
        For tables and saved results; by default the function's name.
    memory
        Whether the step uses `block.memory`.
    levy_areas
        Whether the step takes its noise by `block.levy_areas`, which decides what runs beside it in
        a coupled or a tuned run. By default this is guessed from the names in its code.

    Attributes
    ----------
    name, dynamics, memory
        As given. `METHODS` holds the built-in schemes by name.

    Examples
    --------
    Euler's step has the variance 1/(1 − η/2) on N(0, 1).

    >>> import plmc_numba as plmc
    >>> def euler(block):
    ...     block.flow(block.gradient(block.x), block.step_size)
    >>> scheme = plmc.Scheme(euler, "overdamped")
    >>> plmc.exact_law(plmc.Gaussian(cov=[1.0]), scheme, 0.4).covariance
    array([[1.25]])
    """

    _levy_areas: bool | None = None

    def __init__(
        self,
        step: Callable[[Block], None],
        dynamics: str,
        *,
        name: str | None = None,
        memory: bool = False,
        levy_areas: bool | None = None,
    ) -> None:
        plain = getattr(step, "py_func", step)
        if not inspect.isfunction(plain) or len(inspect.signature(plain).parameters) != 1:
            raise TypeError("step must be a function of one argument, the block: def step(block)")
        if dynamics not in ("overdamped", "underdamped"):
            raise ValueError(f"dynamics must be 'overdamped' or 'underdamped', not {dynamics!r}")
        if not (levy_areas is None or isinstance(levy_areas, bool | np.bool_)):
            raise TypeError(f"levy_areas must be True, False or None, not {levy_areas!r}")
        self.name = str(name or plain.__name__)
        self.dynamics = dynamics
        self.memory = bool(memory)
        self._levy_areas = levy_areas
        self._step: Any = uncached(step) if plain is step else step
        if dynamics == "overdamped" and plain is step and "v" in plain.__code__.co_names:
            raise ValueError(f"scheme {self.name!r} uses block.v, so its dynamics is 'underdamped'")
        if not memory and "memory" in plain.__code__.co_names:
            raise ValueError(f"scheme {self.name!r} uses block.memory, so it needs memory=True")

    @cached_property
    def _definition(self) -> SchemeDefinition:
        """Made at first use, by when the functions that the step names are defined."""
        areas = _names_areas(self._step, set()) if self._levy_areas is None else self._levy_areas
        needs = Needs(self.dynamics == "underdamped", self.memory, levy_areas=bool(areas))
        return SchemeDefinition(self.name, self._step, needs, built_in=False)

    def __repr__(self) -> str:
        return f"Scheme({self.name!r}, {self.dynamics})"

    def __getstate__(self) -> dict[str, Any]:
        # A compiled step's address means nothing in another process.
        return {name: value for name, value in vars(self).items() if name != "_definition"}


class _BuiltIn(Scheme):
    def __init__(self, name: str) -> None:
        self._definition = BUILT_IN[name]
        self.name = name
        self.dynamics = self._definition.dynamics
        self.memory = self._definition.needs.memory

    def __reduce__(self) -> tuple[Any, ...]:
        return _BuiltIn, (self.name,)


METHODS: MappingProxyType[str, Scheme] = MappingProxyType({n: _BuiltIn(n) for n in BUILT_IN})
"""The built-in schemes by name."""


def definition_of(method: str | Scheme) -> SchemeDefinition:
    if isinstance(method, Scheme):
        return method._definition
    if isinstance(method, str) and method in BUILT_IN:
        return BUILT_IN[method]
    error = ValueError if isinstance(method, str) else TypeError
    raise error(f"unknown method {method!r}: choose from {', '.join(BUILT_IN)}, or pass a Scheme")
