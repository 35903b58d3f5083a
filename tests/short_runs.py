"""The run that the tests of users' gradients share."""

import plmc_numba as plmc


def run(target, n_steps=300, n_chains=64, **options):
    return plmc.sample(target, "olmc", 0.1, n_steps, n_chains, rng=0, **options)
