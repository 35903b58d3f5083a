"""`from_jax`: a JAX log density over any pytree as a target."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from plmc_numba._models.jax.batches import ROWS, InBatches, in_precision
from plmc_numba._models.jax.roles import deterministics
from plmc_numba._simd.linking import Array
from plmc_numba._targets.density import Density, Model
from plmc_numba._targets.user.target import Target
from plmc_numba._targets.variables import Variable, labelled

# Variables are derived from many draws at once.
_DERIVED_ROWS = 512


def _named_leaves(tree: Any) -> dict[str, Any]:
    """By their paths, as in layer.weights; a bare array is x."""
    import jax

    def part(key: Any) -> str:
        # A class may register any hashable as a key, in place of one of JAX's wrappers.
        held = (getattr(key, name) for name in ("key", "name", "idx") if hasattr(key, name))
        return str(next(held, key))

    leaves = {}
    for path, leaf in jax.tree_util.tree_flatten_with_path(tree)[0]:
        name = ".".join(map(part, path))
        name = name if name and not hasattr(path[0], "idx") else f"x.{name}".rstrip(".")
        if name in leaves:
            raise ValueError(f"two variables have the name {name!a}")
        leaves[name] = leaf
    return leaves


def _checked_start(start: Any) -> Any:
    """With every leaf an array of the widest float that JAX is set to use."""
    import jax
    import jax.numpy as jnp

    if isinstance(start, list) and all(isinstance(each, int | float) for each in start):
        start = np.array(start, dtype=float)
    for name, leaf in _named_leaves(start).items():
        kind = np.asarray(leaf).dtype.kind
        if kind != "f" and not (kind == "i" and isinstance(leaf, int)):
            raise ValueError(
                f"Langevin samplers need continuous variables, but {name!a} starts as "
                f"{np.asarray(leaf).dtype}: start it from floats, or sum it out if it is discrete"
            )
        if not np.isfinite(leaf).all():
            raise ValueError(f"start must be finite, but {name!a} is not")
    if not sum(np.size(leaf) for leaf in jax.tree_util.tree_leaves(start)):
        raise ValueError("start holds no numbers, so there is nothing to sample")
    return jax.tree_util.tree_map(lambda leaf: jnp.asarray(leaf, dtype=float), start)


class _JaxTarget(Target):
    def __init__(
        self,
        log_density: Callable[[Any], Any],
        start: Any,
        variables: Callable[[Any], Any] | None,
        dims: Mapping[str, Any],
        coords: Mapping[str, Any],
    ) -> None:
        import jax
        import jax.numpy as jnp
        from jax.flatten_util import ravel_pytree

        flat, unravel = ravel_pytree(start := _checked_start(start))
        # A JAX array is unpickled in the precision of that moment, and a NumPy array in its own.
        plain_start = jax.tree_util.tree_map(np.asarray, start)
        self._arguments = flat.dtype, log_density, plain_start, variables, dims, coords
        self._first_point = np.array(flat, dtype=float)
        parameters = {}
        first = 0
        for name, leaf in _named_leaves(start).items():
            parameters[name] = Variable(name, leaf.shape, (), first)
            first = first + leaf.size
        own: list[Variable] = []

        def derived(x: Any) -> Any:
            """Tracing it also lists the variables: a parameter itself is not derived."""
            tree = unravel(x)
            rows = [jnp.zeros(0)]
            given = {id(leaf): name for name, leaf in _named_leaves(tree).items()}
            own.clear()
            for name, leaf in _named_leaves(variables(tree) if variables else tree).items():
                if id(leaf) in given:
                    own.append(parameters[given[id(leaf)]]._replace(name=name))
                    continue
                leaf = jnp.asarray(leaf)
                column = len(flat) + sum(map(len, rows))
                dtype = "float64" if leaf.dtype.kind == "f" else leaf.dtype.name
                own.append(Variable(name, leaf.shape, (), column, dtype))
                rows.append(leaf.ravel().astype(float))
            return jnp.concatenate(rows)

        def potential(x: Any) -> Any:
            value = log_density(unravel(x))
            if isinstance(value, tuple) or math.prod(jnp.shape(value)) != 1:
                what = "a tuple" if isinstance(value, tuple) else f"shape {jnp.shape(value)}"
                raise ValueError(f"log_density must return one number, not {what}: sum its terms")
            return -jnp.reshape(value, ())

        jax.eval_shape(derived, flat)
        if unknown := sorted(set(dims) - {each.name for each in own}):
            raise ValueError(f"dims names {unknown!a}, which are not among the variables")
        self._variables = labelled(own, dims, coords)
        self._derived = InBatches(derived, _DERIVED_ROWS, flat.dtype)
        gradient = InBatches(jax.grad(potential), ROWS, flat.dtype)
        names = labelled(parameters.values(), {} if variables else dims, coords).labels()
        super().__init__(gradient, len(flat), batched=True, names=names)
        # Set afterwards, since JAX's gradient needs no check near the origin.
        self._batched_potential = InBatches(potential, ROWS, flat.dtype)
        self._potential = self._batched_potential
        if not np.isfinite(self._functions.f(self._first_point)):
            raise ValueError("log_density is not finite at start")
        # Whatever the function reads from outside is frozen now, as in the potential.
        gradient(self._first_point[None])
        self._derive(self._first_point[None], 1)
        recorded = deterministics(own, parameters.values(), self._derived, self._first_point)
        self._variables = self._variables._replace(deterministics=recorded)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, self._arguments

    def __repr__(self) -> str:
        return f"from_jax(dim={self.dim})"

    def _density(self) -> Density:
        model = Model(self._variables, self._derive, self._log_density)
        return replace(super()._density(), start=lambda: self._first_point, model=model)

    def _log_density(self, points: Array) -> Array:
        return -self._batched_potential(points).astype(float)

    def _derive(self, points: Array, threads: int) -> Array:
        width = self._variables.n_derived(self.dim)
        if width == 0 or len(points) == 0:
            return np.empty((len(points), width))
        return self._derived(points).astype(float)


def _unpickled(dtype: Any, *arguments: Any) -> Target:
    with in_precision(dtype):
        return _JaxTarget(*arguments)


def from_jax(
    log_density: Callable[[Any], Any],
    start: Any,
    *,
    variables: Callable[[Any], Any] | None = None,
    dims: Mapping[str, Any] | None = None,
    coords: Mapping[str, Any] | None = None,
) -> Target:
    """The density exp(log_density), with the sign that BlackJAX uses. It needs the jax extra.

    Parameters
    ----------
    log_density
        Of one point like `start`, with every parameter free on the whole real line. It runs in
        the precision that JAX is set to now, and is traced once, now.
    start
        An array or any pytree of floats. Its leaves, flattened, are the coordinates.
    variables
        From such a point to a dict of the constrained variables and deterministics, as NumPyro's
        `postprocess_fn` is. A result's `summary()`, `error` and `to_arviz()` are about these. By
        default they are the leaves of `start`. One with the name of a leaf is a parameter.
    dims, coords
        The names of each variable's axes, and the labels along them, as in ArviZ.

    Returns
    -------
    Target
        For `sample`, and wherever else a target is taken.

    Examples
    --------
    >>> import plmc_numba as plmc
    >>> target = plmc.from_jax(lambda p: -((p["mu"] - 3) ** 2) / 2, start={"mu": 0.0})
    >>> print(target.names, target.grad([1.0]))
    ('mu',) [-2.]
    """
    try:
        import jax  # noqa: F401
    except ImportError:
        raise ImportError("from_jax needs JAX: install this package's jax extra") from None
    for name, function in (("log_density", log_density), ("variables", variables or print)):
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {type(function).__name__}")
    return _JaxTarget(log_density, start, variables, dims or {}, coords or {})
