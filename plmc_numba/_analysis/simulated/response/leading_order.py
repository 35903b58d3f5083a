"""How far the bias may be from its leading order in the step."""

from plmc_numba._analysis.simulated.response.survey import Scales
from plmc_numba._errors import NoResponse
from plmc_numba._schemes.configured import ConfiguredScheme

# For a relative step r the allowance is r/2 + 0.7r². It is sized to the largest gaps from the
# exact laws, which are those of BAOAB, and of LMC under light friction.
_LINEAR = 0.5
_QUADRATIC = 0.7
_LARGEST = 0.6


def _rate(method: ConfiguredScheme, scales: Scales) -> float:
    """The fastest that a step must follow."""
    if not method.friction:
        return scales.rate**2
    # Light friction is slow to take away the heat that a step's error adds.
    heating = max(1.0, scales.rate / method.friction) ** (1 / (method.bias_order or 1))
    return max(scales.rate * heating, method.friction / 2)


def allowance(method: ConfiguredScheme, scales: Scales) -> float:
    """As a share of the bias."""
    rate = _rate(method, scales)
    relative_step = method.step_size * rate
    if relative_step > _LARGEST:
        raise NoResponse(
            f"step_size={method.step_size:g} is too large for the leading order in the step, which "
            f"on this target holds up to about {_LARGEST / rate:.2g}: use coupled_run"
        )
    return relative_step * (_LINEAR + _QUADRATIC * relative_step)
