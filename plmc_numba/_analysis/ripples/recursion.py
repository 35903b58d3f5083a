"""The recursion for a law's bulk on a rippled Gaussian, and the waves that go with it.

At first order each ripple raises a wave, which is what KL and TV see. At second order the ripples
turn the waves back into bulk, and into overtones. That bulk is the heat from kicks of random phase,
and is as large in W2 as a third-order method's own bias.

A wave forgets within a few radians of its ripple, so it is taken to follow the bulk at once. That
is exact at stationarity.
"""

from functools import cached_property, partial
from itertools import combinations_with_replacement, product

import numpy as np

from plmc_numba._analysis.gaussian.powers import Powers
from plmc_numba._analysis.ripples.bases import Bulk, Wave, by_real, values_at
from plmc_numba._analysis.ripples.detection import Ripples
from plmc_numba._analysis.ripples.step import Step
from plmc_numba._schemes.configured import ConfiguredScheme
from plmc_numba._schemes.theory.transition import Quadrature
from plmc_numba._simd.linking import Array

# A start at a point has waves of its own. They are followed for this many steps.
_FIRST_STEPS = 64
# Further than this from its centre, a wave's series is zero.
_WAVE_REACH = 16.0


class _Follower:
    """A wave that follows the bulk."""

    def __init__(self, step: Step, wave: Wave, raised: Array) -> None:
        """`raised` is what each step adds to the wave."""
        from scipy.linalg import lu_factor

        self.wave = wave
        self._carried = step.without_ripples(wave)
        self._factors = lu_factor(np.eye(len(raised)) - self._carried, check_finite=False)
        self.of_bulk = self.summed_over_time(raised)
        """The wave's coefficients for each of the bulk's first ones."""

    def carried(self, coefficients: Array) -> Array:
        """By a step without ripples."""
        return by_real(self._carried.dot, coefficients)

    def summed_over_time(self, coefficients: Array) -> Array:
        from scipy.linalg import lu_solve

        return by_real(partial(lu_solve, self._factors, check_finite=False), coefficients)


class Recursion:
    """For a method in the Gaussian's units. `level` refines every series and the quadrature."""

    def __init__(self, method: ConfiguredScheme, ripples: Ripples, level: int) -> None:
        self._ripples = ripples
        self._size = size = 2 if method.friction else 1
        quadrature = Quadrature(ripples.frequencies.max(), 1.0, 1.35**level, level)
        self._step = step = Step(method.tableaux(quadrature))
        self._bulk = bulk = Bulk(size, 10 + 4 * level, radius=2.0, spare=8)
        # The second order is small, so it needs only the first moments, to a few digits.
        self._coarse = coarse = Bulk(size, 4 + 3 * level, radius=0.4, spare=3)
        few = len(coarse)
        forces = list(zip(ripples.frequencies, ripples.amplitudes, strict=True))

        self._waves: list[_Follower] = []
        self._lowered: list[Array] = []
        for frequency, amplitude in forces:
            wave = Wave(frequency, (10 + 4 * level, 28 + 8 * level)[:size])
            raised = amplitude.conjugate() * step.first_order(bulk, wave, -frequency)
            self._waves.append(_Follower(step, wave, raised))
            lowered = [alpha * step.first_order(wave, coarse, up) for up, alpha in forces]
            self._lowered.append(np.sum(lowered, axis=0))

        change = step.without_ripples(bulk).real - np.eye(len(bulk))
        for (up, alpha), (down, beta) in product(forces, repeat=2):
            met = alpha * beta.conjugate() * step.second_order(coarse, coarse, up, -down)
            change[:few, :few] += met.real
        for follower, lowering in zip(self._waves, self._lowered, strict=True):
            # The wave at −ω adds the conjugate.
            change[:few, :few] += 2 * (lowering @ follower.of_bulk[:, :few]).real
        # No mass is lost.
        change[0] = 0.0
        self._change = change
        self.powers = Powers(change)

    @cached_property
    def converges(self) -> bool:
        """With a long step, the higher moments of a random scheme can be infinite."""
        rates = np.linalg.eigvals(self._change[1:, 1:])
        return bool((2 * rates.real + np.abs(rates) ** 2 < 0).all())

    @cached_property
    def limit(self) -> Array:
        return np.append(1.0, -np.linalg.solve(self._change[1:, 1:], self._change[1:, 0]))

    def first_bulks(self, z: float, v_mean: float) -> list[Array]:
        """After 0, 1, … steps from a point. Later ones follow from the last, by `powers`."""
        few = len(self._coarse)
        bulks = [self._bulk.of_start(z, v_mean)]
        own_waves = []
        for follower in self._waves:
            wave = follower.wave
            offsets = wave.points - self._on_axis(np.array([wave.frequency]))
            values = np.exp(1j * wave.frequency * z) * values_at(self._coarse, offsets)
            own_waves.append(wave.coefficients(values @ bulks[0][:few, None])[:, 0])
        for n_steps in range(1, _FIRST_STEPS + 1):
            bulk = bulks[-1] + self._change @ bulks[-1]
            for n, follower in enumerate(self._waves):
                own = own_waves[n]
                spent = follower.summed_over_time(own) if n_steps == _FIRST_STEPS else own
                bulk[1:few] += 2 * (self._lowered[n][1:] @ spent).real
                own_waves[n] = follower.carried(own)
            bulks.append(bulk)
        return bulks

    def _on_axis(self, wavenumbers: Array) -> Array:
        """The points ξ that describe the position alone."""
        return np.outer(wavenumbers, np.eye(self._size)[0])

    def _overtone(self, j: int, m: int) -> _Follower:
        """At the sum of two ripples' frequencies. It is small, so one level serves for all."""
        step = self._step
        frequencies = self._ripples.frequencies
        amplitudes = self._ripples.amplitudes.conj()
        overtone = Wave(frequencies[j] + frequencies[m], (10, 28)[: self._size])
        bulk = Bulk(self._size, 2, radius=1.0, spare=1)
        within_a_step = step.second_order(bulk, overtone, -frequencies[j], -frequencies[m])
        raised = amplitudes[j] * amplitudes[m] * within_a_step / (2 if j == m else 1)
        for earlier, later in {(j, m), (m, j)}:
            wave = self._waves[earlier].wave
            of_bulk = self._waves[earlier].of_bulk
            raising = amplitudes[later] * step.first_order(wave, overtone, -frequencies[later])
            raised += raising @ of_bulk[:, : len(bulk)]
        return _Follower(step, overtone, raised)

    def transforms(self, wavenumbers: Array) -> Array:
        """The position's characteristic function for each of the bulk's terms, with its waves."""
        xi = self._on_axis(wavenumbers)
        transforms = values_at(self._bulk, xi)
        pairs = combinations_with_replacement(range(len(self._waves)), 2)
        for follower in [*self._waves, *(self._overtone(*pair) for pair in pairs)]:
            wave = follower.wave
            of_bulk = follower.of_bulk
            near = np.abs(wavenumbers - wave.frequency) < _WAVE_REACH
            transforms[near, : of_bulk.shape[1]] += values_at(wave, xi[near]) @ of_bulk
        return transforms

    def target_transform(self, wavenumbers: Array) -> Array:
        """The same parts of the target's: with V the ripples in f, π ∝ N(0, 1)(1 − V + V²/2)."""
        frequencies = self._ripples.frequencies
        heights = self._ripples.amplitudes / (1j * frequencies)

        def waves(centres: Array, sizes: Array) -> Array:
            return np.exp(-((wavenumbers[:, None] - centres.ravel()) ** 2) / 2) @ sizes.ravel()

        beats = values_at(self._coarse, self._on_axis(np.subtract.outer(frequencies, frequencies)))
        moments = (np.outer(heights, heights.conj()).ravel() @ beats).real
        moments[0] = 1.0
        bulk = values_at(self._coarse, self._on_axis(wavenumbers)) @ moments
        overtones = waves(np.add.outer(frequencies, frequencies), np.outer(heights, heights).conj())
        return bulk - waves(frequencies, heights.conj()) + overtones / 2
