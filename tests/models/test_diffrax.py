import numpy as np
import pytest

import plmc_numba as plmc
from plmc_numba._engine.run import start_chains
from plmc_numba._simd.random import fill_normals

diffrax = pytest.importorskip("diffrax")
jax = pytest.importorskip("jax")


@pytest.mark.parametrize(("eta", "friction"), [(0.5, 2.0), (0.9, 0.3)])
def test_quicsort_is_diffraxs_on_the_same_increments(eta, friction):
    jax.config.update("jax_enable_x64", True)
    start, n_steps, jnp = np.array([0.3, -1.0, 2.0]), 5, jax.numpy
    ours = plmc.sample(
        plmc.LogCosh(3), "quicsort", eta, n_steps, 1, friction=friction, init=start, rng=0
    )
    chains = start_chains(start[None], np.random.default_rng(0), True, False)
    areas = np.empty((n_steps, 3, 1, 3))
    for n, component in np.ndindex(n_steps, 3):
        sd = np.sqrt([eta / (1, 12, 720)[component]])
        fill_normals(chains.streams, np.arange(1), sd, areas[n, component])

    class Given(diffrax.AbstractBrownianPath):
        t0, t1, levy_area = 0.0, np.inf, diffrax.SpaceTimeTimeLevyArea

        def evaluate(self, t0, t1=None, left=True, use_levy=False):
            W, H, K = jnp.asarray(areas)[jnp.round(t0 / eta).astype(int), :, 0]
            return diffrax.SpaceTimeTimeLevyArea(t1 - t0, W, H, K) if use_levy else W

    terms = diffrax.MultiTerm(
        diffrax.UnderdampedLangevinDriftTerm(friction, 1.0, lambda x, _: x / 2 + jnp.tanh(x)),
        diffrax.UnderdampedLangevinDiffusionTerm(friction, 1.0, Given()),
    )
    solver, y = diffrax.QUICSORT(taylor_threshold=0.0), (jnp.array(start), jnp.array(chains.v[0]))
    state = solver.init(terms, 0.0, eta, y, None)
    for n in range(n_steps):
        y, _, _, state, _ = solver.step(terms, n * eta, (n + 1) * eta, y, None, state, False)
        np.testing.assert_allclose(ours.draws[0, n], y[0], rtol=0, atol=1e-13)
