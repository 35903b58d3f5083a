"""One step of a chain as a banded matrix.

The law is held as masses at evenly spaced positions, each with its Hermite coefficients in v if the
chain is underdamped. It is tested against a Gaussian bump at each position times each polynomial:
with M the tests of the masses as they are, and M + C those after a step, the new masses solve
M p′ = (M + C) p. The bumps are local, so both matrices are banded; and they are wide enough that
the error falls exponentially with the spacing.
"""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from plmc_numba._analysis.grid.assembly import REACH, assemble
from plmc_numba._engine.blas import thread_pool
from plmc_numba._engine.threads import available_threads
from plmc_numba._errors import Unresolved
from plmc_numba._schemes.theory.transition import Outcomes, Slope, Transition, gauss_hermite
from plmc_numba._simd.linking import Array

# In spacings. Narrower bumps leave ripples between the nodes, and wider ones make M singular.
BUMP_WIDTH = 1.4
_BUMP_REACH = math.ceil(REACH * BUMP_WIDTH)
# Transport does not move the sawtooth (−1)ʲ, so a difference of this order damps it, at this rate
# for each spacing travelled.
_FILTER_ORDER = 26
_DAMPING = 4.0
_FLOATS_AT_ONCE = 2**18
_LEAST_TASKS = 4
# Each task tabulates every Gaussian, which costs as much as placing it from several states.
_LEAST_STATES = 24
# Gaussians in all. Below this, starting threads takes longer than they save.
_WORTH_THREADS = 2e5
MAX_ENTRIES = 2.5e7
# A state with less than this share of the heaviest one's mass adds nothing to a change of the law.
_WEIGHTLESS = 1e-12

# states (D, S) ↦ where they go
Moves = Callable[[Array], Iterable[Outcomes]]


class Grid(NamedTuple):
    """Nodes at origin + spacing × (first, …, last), where the origin is the first state."""

    origin: float
    spacing: float
    first: int
    last: int
    n_modes: int
    """Hermite polynomials in v; 1 if overdamped."""

    @property
    def x(self) -> Array:
        return self.origin + self.spacing * np.arange(self.first, self.last + 1)

    @property
    def size(self) -> int:
        return (self.last - self.first + 1) * self.n_modes

    def mirror_images(self) -> Array:
        """For each node x, the place of the node −x, or −1 if there is none."""
        places = -2 * self.origin / self.spacing - 2 * self.first - np.arange(len(self.x))
        whole = np.rint(places).astype(int)
        is_node = (np.abs(places - whole) < 1e-11) & (whole >= 0) & (whole < len(whole))
        return np.where(is_node, whole, -1)

    def are_images(self, is_even: bool) -> Array:
        """Which nodes need no step of their own, since it is the mirror image of a later one's."""
        return is_even & (self.mirror_images() > np.arange(len(self.x)))


def check_entries(grid: Grid, reach: float) -> None:
    """`reach` is how many nodes away a step can be felt."""
    if grid.size * grid.n_modes * (2 * reach + 1) > MAX_ENTRIES:
        raise Unresolved(
            f"with {grid.size // grid.n_modes:,} positions, its matrix would pass the limit of "
            f"{MAX_ENTRIES:,.0f} entries"
        )


def root_factorials(count: int) -> Array:
    """The norms of the Hermite polynomials Heₙ."""
    return np.sqrt(np.cumprod(np.maximum(np.arange(float(count)), 1)))


def _hermite(v: Array, count: int) -> Array:
    """The orthonormal polynomials at v, of shape (len(v), count)."""
    return np.polynomial.hermite_e.hermevander(v, count - 1) / root_factorials(count)


def _less_the_identity(lead: Outcomes, spacing: float) -> Outcomes:
    """One Gaussian step minus no step at all, without cancellation if the step is tiny.

    A test's expectation is analytic in a factor θ on the shift and the covariance. So its change
    from θ = 0 to θ = 1 can be interpolated from much larger ±θ, with small weights.
    """
    units = np.array([spacing, 1.0])[: len(lead.shifts)]
    sizes = np.abs(np.nan_to_num(lead.shifts)).max(axis=(1, 2)), np.diag(lead.covariance[0])
    stretch = 2e-3 / max((sizes[0] / units).max(), (sizes[1] / units**2).max(), 1e-300)
    if stretch < 4:
        factors = np.array([1.0, 0.0])
        weights = np.array([1.0, -1.0])
    else:
        factors = stretch * np.array([-4.0, -3, -2, -1, 1, 2, 3, 4])
        others = factors[np.nonzero(~np.eye(8, dtype=bool))[1].reshape(8, 7)]
        weights = np.prod((1 - others) / (factors[:, None] - others), axis=1) / factors
        factors = np.append(factors, 0.0)
        weights = np.append(weights, -weights.sum())
    return Outcomes(weights, lead.shifts * factors, lead.covariance * factors[:, None, None])


def _in_spacings(outcomes: Outcomes, v: Array, spacing: float) -> tuple[Array, Array, Array]:
    """The means and covariances as `assemble` takes them."""
    x = np.divide(outcomes.shifts[0], spacing, order="C")
    covariance = np.zeros((len(outcomes.weights), 3))
    covariance[:, 0] = outcomes.covariance[:, 0, 0] / spacing**2
    if len(outcomes.shifts) == 1:
        return x, np.zeros(x.shape), covariance
    covariance[:, 1:] = outcomes.covariance[:, 1, :] / [spacing, 1]
    return x, np.add(outcomes.shifts[1], v[:, None], order="C"), covariance


def _states(grid: Grid, x: Array) -> tuple[Array, Array]:
    """Each of the nodes x with each quadrature node in v, (D, S); and the map from v to modes."""
    underdamped = grid.n_modes > 1
    velocities, masses = gauss_hermite(grid.n_modes + 2 * underdamped)
    states = np.array([np.repeat(x, len(velocities)), np.tile(velocities, len(x))])
    return states[: 1 + underdamped], (masses[:, None] * _hermite(velocities, grid.n_modes)).T


def _tests_after(step: Iterable[Outcomes], states: Array, grid: Grid) -> Array:
    """As (state, the test's mode, offset of the test's node)."""
    tests = np.zeros((states.shape[1], grid.n_modes, 2 * _BUMP_REACH + 1))
    with np.errstate(all="ignore"):
        for outcomes in step:
            means, speeds, covariance = _in_spacings(outcomes, states[-1], grid.spacing)
            reaches = np.fmax(np.fmax.reduce(means, initial=0), -np.fmin.reduce(means, initial=0))
            reaches += REACH * np.sqrt(BUMP_WIDTH**2 + covariance[:, 0])
            more = math.ceil(min(reaches.max(), grid.last - grid.first)) - tests.shape[2] // 2
            if more > 0:
                tests = np.pad(tests, ((0, 0), (0, 0), (more, more)))
            assemble(outcomes.weights, means, speeds, covariance, BUMP_WIDTH, tests)
    return tests


def _gathered(spread: Array) -> Array:
    """Sum what each node gives to the tests around it, (node, offset, mode), by the test's node."""
    n_nodes, width, modes = spread.shape
    places = modes * np.arange(n_nodes)[:, None] + np.arange(width * modes)
    total = np.bincount(places.ravel(), spread.ravel()).reshape(-1, modes)
    return total[width // 2 : width // 2 + n_nodes]


def _columns(step: Transition, slope: Slope, grid: Grid, x: Array) -> Array:
    """C for the nodes x, as (node, its mode, offset of the test's node, the test's mode)."""
    states, to_modes = _states(grid, x)
    changes = (
        outcomes if number else _less_the_identity(outcomes, grid.spacing)
        for number, outcomes in enumerate(step.outcomes(slope, states))
    )
    tests = _tests_after(changes, states, grid)
    columns = to_modes @ tests.reshape(len(x), to_modes.shape[1], -1)
    columns = columns.reshape(len(x), grid.n_modes, grid.n_modes, -1).transpose(0, 1, 3, 2)
    # Far offsets are reached only by quadrature nodes of no weight.
    sizes = np.abs(columns).max(axis=(0, 1, 3))
    cut = np.argmax(np.maximum(sizes, sizes[::-1]) >= 1e-15 * sizes.max())
    return columns[:, :, cut : len(sizes) - cut]


def _sawtooth_filter(offsets: Array, bump: Array) -> Array:
    """A high difference that equals `bump` on the sawtooth, and is far smaller on smooth laws."""
    from scipy.special import comb

    signs = (-1.0) ** offsets
    difference = signs * comb(_FILTER_ORDER, offsets + _FILTER_ORDER // 2) / 2**_FILTER_ORDER
    return (signs @ bump) * difference


def _matrix(step: Transition, slope: Slope, grid: Grid, is_even: bool) -> Array:
    """C, in the form of `_columns`. Where f is even, a step from −x is the mirror image of x's."""
    x = grid.x
    modes = grid.n_modes
    is_image = grid.are_images(is_even)
    own = np.flatnonzero(~is_image)
    # The tasks decide the rounding, so they must not depend on the threads.
    least_tasks = _LEAST_TASKS if len(own) * modes * step.size > _WORTH_THREADS else 1
    per_task = min(_FLOATS_AT_ONCE // (modes * step.size), len(own) // least_tasks)
    per_task = max(per_task, math.ceil(_LEAST_STATES / modes))
    threads = available_threads() if least_tasks > 1 else 1
    tasks = np.array_split(own, math.ceil(len(own) / per_task))

    def columns(nodes: Array) -> Array:
        return _columns(step, slope, grid, x[nodes])

    if threads == 1:
        parts = list(map(columns, tasks))
    else:
        with thread_pool(threads) as pool:
            parts = list(pool.map(columns, tasks))
    reach = max(_FILTER_ORDER // 2, *(part.shape[2] // 2 for part in parts))
    check_entries(grid, reach)
    change = np.zeros((len(x), modes, 2 * reach + 1, modes))
    for nodes, part in zip(tasks, parts, strict=True):
        margin = reach - part.shape[2] // 2
        change[nodes, :, margin : 2 * reach + 1 - margin] = part
    signs = (-1.0) ** np.add.outer(np.arange(modes), np.arange(modes))
    change[is_image] = change[grid.mirror_images()[is_image], :, ::-1] * signs[:, None, :]
    return change


class Operator:
    """The matrices M and C, acting on laws of shape (node, mode)."""

    def __init__(
        self, step: Transition, slope: Slope, grid: Grid, travel: float, is_even: bool
    ) -> None:
        """`travel` is how far the velocity carries a chain in a step, or 0 if it has none."""
        self.grid = grid
        x = grid.x
        modes = grid.n_modes
        self._change = _matrix(step, slope, grid, is_even)
        self._reach = reach = self._change.shape[2] // 2
        offsets = np.arange(-reach, reach + 1)
        bump = np.exp(-0.5 * (offsets / BUMP_WIDTH) ** 2)
        # The damping joins M, which makes it implicit, and so stable at any strength.
        damping = _DAMPING * travel / grid.spacing * _sawtooth_filter(offsets, bump)
        self._bump = bump + damping
        # The force pumps the upper Hermite modes, whose cut-off would reflect it: absorb it there.
        ramp = np.maximum(2 * (np.arange(modes) + 1) / modes - 1, 0) ** 2
        lost = -np.expm1(-2 * travel * math.sqrt(modes) * np.outer(np.abs(slope(x)), ramp))
        self._change *= (1 - lost)[:, :, None, None]
        for mode in range(modes):
            self._change[:, mode, :, mode] -= damping + np.outer(lost[:, mode], bump)

    @property
    def n_entries(self) -> int:
        return self._change.size

    def tested(self, law: Array) -> Array:
        """M p"""
        from scipy.ndimage import convolve1d

        return convolve1d(law, self._bump, axis=0, mode="constant")

    def change(self, law: Array) -> Array:
        """C p"""
        n_nodes, modes = law.shape
        spread = law[:, None, :] @ self._change.reshape(n_nodes, modes, -1)
        return _gathered(spread.reshape(n_nodes, -1, modes))

    @cached_property
    def _bump_factor(self) -> Array:
        from scipy.linalg import cholesky_banded

        half = self._bump[self._reach : self._reach + max(_BUMP_REACH, _FILTER_ORDER // 2) + 1]
        return cholesky_banded(np.repeat(half[:, None], len(self._change), axis=1), lower=True)

    def _untested(self, tests: Array) -> Array:
        from scipy.linalg import cho_solve_banded

        return cho_solve_banded((self._bump_factor, True), tests, check_finite=False)

    def step(self, law: Array) -> Array:
        return law + self._untested(self.change(law))

    def changes_by(self, steps: Iterable[Moves], law: Array) -> Array:
        """What each of some other steps, which have no net weight, adds to an even law.

        Only the states that hold some of its mass are moved, and only those on one side.
        """
        grid = self.grid
        states, to_modes = _states(grid, grid.x)
        mirrors = grid.mirror_images()
        assert (mirrors >= 0).all()
        shares = (1 + np.sign(np.arange(len(law)) - mirrors)) / 2
        masses = (shares[:, None] * law @ to_modes).ravel()
        held = np.flatnonzero(np.abs(masses) > _WEIGHTLESS * np.abs(masses).max())
        nodes, firsts = np.unique(held // to_modes.shape[1], return_index=True)
        signs = (-1.0) ** np.arange(grid.n_modes)
        changes = []
        for step in steps:
            tests = _tests_after(step(states[:, held]), states[:, held], grid)
            spread = np.zeros((len(law), tests.shape[2], grid.n_modes))
            spread[nodes] = np.add.reduceat(tests * masses[held, None, None], firsts).mT
            one_side = _gathered(spread)
            changes.append(self._untested(one_side + signs * one_side[mirrors]))
        return np.array(changes)

    def resolvent(self, shift: float) -> "Resolvent":
        """For solving with shift·M − C."""
        n_nodes, modes = self._change.shape[:2]
        half = (self._reach + 1) * modes - 1
        # LAPACK's band storage, transposed, with room for the fill from pivoting.
        band = np.zeros((n_nodes, modes, 3 * half + 1))
        for mode in range(modes):
            top = half + modes - 1 - mode
            column = band[:, mode, top : top + len(self._bump) * modes]
            column -= self._change[:, mode].reshape(n_nodes, -1)
            column[:, mode::modes] += shift * self._bump
        return Resolvent(band.reshape(n_nodes * modes, -1).T, half)


class Resolvent:
    """A banded LU factorisation."""

    def __init__(self, band: Array, half: int) -> None:
        from scipy.linalg.lapack import dgbtrf

        self._half = half
        self._factors, self._pivots, _ = dgbtrf(band, half, half, overwrite_ab=True)

    def __call__(self, tests: Array) -> Array:
        from scipy.linalg.lapack import dgbtrs

        solution, _ = dgbtrs(self._factors, self._half, self._half, tests.ravel(), self._pivots)
        return solution.reshape(tests.shape)
