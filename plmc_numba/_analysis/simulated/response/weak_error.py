"""`weak_error`: check the arguments, run the reference chains for long enough, and report."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from plmc_numba import _checks
from plmc_numba._analysis.routes import solvable
from plmc_numba._analysis.simulated.estimate import Estimate
from plmc_numba._analysis.simulated.response import leading_order, survey
from plmc_numba._analysis.simulated.response.basis import Basis
from plmc_numba._analysis.simulated.response.experiment import Experiment
from plmc_numba._analysis.simulated.response.norms import Norms
from plmc_numba._analysis.simulated.response.obstacles import check_target
from plmc_numba._engine.blas import one_blas_thread
from plmc_numba._errors import CopiesApart
from plmc_numba._geometry.space import Space
from plmc_numba._sampling import arguments
from plmc_numba._sampling.preconditioning import check_precondition
from plmc_numba._schemes.configured import check_options, configure
from plmc_numba._schemes.definition import NO_BIAS
from plmc_numba._schemes.scheme import Scheme
from plmc_numba._simd.linking import Array
from plmc_numba._targets.base import density_of
from plmc_numba._targets.density import Density

# Times the square of the dimension: the draws, and a dozen matrices over the basis.
_FLOATS = 120
# Where the curvature in the tails is far above the usual, the reference chains need shorter steps.
_CAUTIONS = (1, 2, 5)
# Up to here, the last call's preparation is kept for the next. It takes about 0.1 GB.
_MOST_KEPT_DIM = 64


@dataclass(frozen=True, repr=False)
class WeakError:
    """What `weak_error` returns: how far a chain's stationary law is from the target.

    Attributes
    ----------
    w2, root_kl : Estimate
        Both are lower bounds, since they see only a basis of functions.
    tv : Estimate
        From the same basis, and no bound.
    w2_bures : Estimate
        The part of `w2` that means and covariances show, to set beside `CoupledRun.w2_bures`.
    degree : int
        The basis's highest.
    basis_gain : dict
        By a distance's name, the share of its value that the last two degrees added. The
        interval's upper end allows for as much again.
    jackknife : dict
        By a distance's name, its value without each of 16 groups of chains. Calls with one `rng`
        share their noise, so a ratio between steps is far better known than either value.
    friction : float or None
        As used; None if overdamped.
    grad_calls : int
        Those of the reference chains.

    Examples
    --------
    On N(0, 1), overdamped LMC has W2 = η/4 to leading order.

    >>> import plmc_numba as plmc
    >>> error = plmc.weak_error(plmc.Gaussian(cov=[1.0]), "olmc", step_size=0.004, rng=0)
    >>> print(f"{error.w2.value:.0e}", error.w2.resolved)
    1e-03 True
    """

    w2: Estimate
    root_kl: Estimate
    tv: Estimate
    w2_bures: Estimate
    degree: int
    basis_gain: dict[str, float]
    jackknife: dict[str, tuple[float, ...]]
    friction: float | None
    grad_calls: int

    def __repr__(self) -> str:
        names = {"w2": "W2", "root_kl": "root KL", "tv": "TV"}
        return "\n".join(
            f"{shown:<8}{getattr(self, name)}; degrees {self.degree - 1} and {self.degree} added "
            f"{self.basis_gain[name]:.0%}"
            for name, shown in names.items()
        )


def _in_full_precision(density: Density) -> Density:
    fastest = density.for_tuning()
    return replace(fastest, gradient=fastest.precise_gradient or fastest.gradient)


class _Preparation(NamedTuple):
    """All that does not depend on the method."""

    space: Space
    draws: Array
    """In the coordinates of `space`, as are the scales."""
    scales: survey.Scales
    basis: Basis
    norms: Callable[[], Norms]
    generator: np.random.Generator


def _prepare(target: Any, precondition: Any, rng: Any) -> _Preparation:
    density = _in_full_precision(density_of(target))
    generator = _checks.generator(rng)
    kind = check_precondition(precondition, density.dim)
    _checks.fits_in_memory("weak_error", _FLOATS * density.dim**2, "use fewer dimensions")
    findings = arguments.check_before(density, None, precondition, 1)
    with one_blas_thread():
        pilot = survey.pilot_run(density, findings, generator)
        draws = pilot.draws.reshape(-1, density.dim)
        shape = survey.shape_of(draws, density.evaluator())
        check_target(density, pilot, shape, generator)

        space = arguments.space_for(density, kind, None, 1)
        moving = space.whiten(draws)
        own_shape = shape if kind is None else survey.shape_of(moving, space.evaluator())
        scales = survey.scales_of(moving, space.evaluator(), own_shape, generator)
    basis = Basis(shape)
    norms = cache(partial(Norms, basis, draws))
    return _Preparation(space, moving, scales, basis, norms, generator)


_last_preparation = lru_cache(maxsize=1)(_prepare)


def weak_error(
    target: Any,
    method: str | Scheme,
    step_size: float,
    *,
    k: float | None = None,
    friction: float | None = None,
    precondition: Any = False,
    precision: float = 0.1,
    rng: Any = None,
) -> WeakError:
    """The distance from a method's stationary law to any smooth target, however small it is.

    It measures the error of one step along long reference chains, and lets the dynamics carry
    it. That is the bias to leading order in the step, and its cost does not depend on the step.

    Parameters
    ----------
    target, method, step_size, k, precondition, rng
        As for `sample`. The distances are in the target's own coordinates, also with a
        preconditioner. A model's are its unconstrained ones.
    friction
        By default 2√L, or 2 if preconditioned. If the target has no L, the largest curvature
        among some draws takes its place.
    precision
        The relative half-width that the interval of `w2` aims at. The run ends sooner if its
        budget is spent, or if more noise would hardly widen the interval.

    Returns
    -------
    WeakError
        `w2`, `root_kl` and `tv`, each an `Estimate`. Its interval covers the noise, the reference
        chains' own step, and allowances for the next order in the step and for a larger basis.
        If it is not `resolved`, only its upper end says anything.

    Raises
    ------
    ValueError
        With the reason, if the target has several modes, heavy tails or a gradient that is not
        smooth, if the step is too large for the leading order, or if the run would take over
        15 minutes.

    Examples
    --------
    >>> import plmc_numba as plmc
    >>> error = plmc.weak_error(plmc.LogCosh(2), "ubu", step_size=0.01, rng=0)
    >>> print(f"{error.w2.value:.0e}")
    1e-05
    """
    scheme = solvable(method)
    if scheme.bias_order == NO_BIAS:
        raise ValueError(f"{scheme.name} has no bias to measure: its stationary law is the target")
    density = density_of(target)
    _checks.positive("step_size", step_size)
    check_options(scheme, k, friction)
    precision = _checks.positive("precision", precision)
    if precision >= 1:
        raise ValueError(f"precision is a share of W2, so it must be below 1, not {precision:g}")
    # Calls with one seed start alike, whatever the method and the step.
    is_repeatable = density.is_immutable and type(rng) is int and type(precondition) is bool
    if is_repeatable and density.dim <= _MOST_KEPT_DIM:
        prepared = _last_preparation(target, precondition, rng)
        generator = copy.deepcopy(prepared.generator)
    else:
        prepared = _prepare(target, precondition, rng)
        generator = prepared.generator
    space, moving, scales, basis, norms, _ = prepared

    with one_blas_thread():
        chosen = configure(
            scheme, step_size, k, friction, lambda: space.smoothness() or scales.most_curvature
        )
        next_order = leading_order.allowance(chosen, scales)
        for caution in _CAUTIONS:
            experiment = Experiment(space, chosen, scales, moving, precision, caution, generator)
            try:
                found = experiment.run(basis, norms(), next_order)
                break
            except CopiesApart:
                if caution == _CAUTIONS[-1]:
                    raise
    return WeakError(
        **{name: bound.estimate for name, bound in found.items()},
        degree=int(np.max(basis.degrees)),
        basis_gain={name: bound.gain for name, bound in found.items()},
        jackknife={name: tuple(bound.jackknife.tolist()) for name, bound in found.items()},
        friction=chosen.friction or None,
        grad_calls=math.ceil(experiment.grad_calls),
    )
