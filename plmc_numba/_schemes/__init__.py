"""The built-in methods. Each module holds one rule: its step and its names.

Their exact laws are traced from their steps, unless a module gives its own and says why.
"""

from plmc_numba._schemes import arlmc, baoab, dmrlmc, lm, lmc, mala, plmc, quicsort, rlmc, ubu
from plmc_numba._schemes.theory.traced import with_theory

_MODULES = (lmc, rlmc, plmc, lm, baoab, ubu, dmrlmc, quicsort, arlmc, mala)
BUILT_IN = {
    integrator.name: with_theory(integrator)
    for underdamped in (False, True)
    for module in _MODULES
    for integrator in module.INTEGRATORS
    if integrator.needs.velocity == underdamped
}
