"""Exact stationary errors at smaller and smaller steps: for an order, or for a range of ε."""

import math

import numpy as np

from reproduce import catalogue
from reproduce.measure import scheme_file, targets
from reproduce.measure.cases.exact import errors_of
from reproduce.measure.measurements import Errors, Refusal
from reproduce.measure.targets import Spec
from reproduce.measure.user_code import Sources
from reproduce.paper import Metric

# `descend` skips steps while the error is this many times the largest that is wanted.
_FAR = 8.0
_MOST_REFUSALS = 2
# `finest_steps` ends at this W2: about the least that a grid gives to 1% in each coordinate,
# and on a Gaussian one that is far above rounding error.
_LEAST_ON_A_GRID = 2e-8
_LEAST_ON_A_GAUSSIAN = 1e-10
_LEAST_STEPS = 4
_MOST_STEPS = 6
# An order may yet rise by this as the step shrinks.
_ROOM_IN_ORDER = 0.3
# A scheme whose error falls more slowly than this power of the step is heading for another law.
LEAST_ORDER = 0.3
NOT_CONVERGING = "not converging"
_STALLED_BY = 1e-3


def _last_order(found: list[Errors]) -> float:
    coarse, fine = found[-2:]
    return math.log(coarse["w2"].value / fine["w2"].value, coarse.step_size / fine.step_size)


def _order_at_most(found: list[Errors]) -> float:
    """From here on. No method's is above 3."""
    if len(found) < 2 or _last_order(found) < LEAST_ORDER:
        return 3.0
    return min(3.0, _last_order(found) + _ROOM_IN_ORDER)


def _stalls(found: list[Errors]) -> bool:
    """Whether the error has stopped falling, long after the first step."""
    if found[-1].step_size > _STALLED_BY * found[0].step_size:
        return False
    return found[-1]["w2"].value > 0 and _last_order(found) < LEAST_ORDER


def finest_steps(
    rng: np.random.Generator, target: Spec, method: str, sources: Sources | None = None
) -> list[Errors] | Refusal:
    """The stationary errors at the last few of a row of halved steps, as far as W2 is resolved.

    The list is empty if the method has no bias on this target.
    """
    built = targets.solvable(target)
    scheme = scheme_file.resolve(method, sources)
    found = list[Errors]()
    least = _LEAST_ON_A_GRID * math.sqrt(built.dim)
    if target["name"] == "gaussian":
        least = _LEAST_ON_A_GAUSSIAN
    L = built.L or target["L"]
    step = 0.2 / math.sqrt(L) if catalogue.is_underdamped(scheme) else 0.1 / L
    try:
        while not (point := errors_of(built, scheme, step, L))["w2"].value < least:
            found.append(point)
            if _stalls(found):
                return Refusal(f"{NOT_CONVERGING}: W2 stays near {point['w2'].value:.2g}")
            # Far from the end, skip some halvings.
            halvings_left = math.log2(point["w2"].value / least) / _order_at_most(found)
            step /= 2 ** max(1, int(halvings_left) - _MOST_STEPS + 1)
        while found and len(found) < _LEAST_STEPS:
            found.insert(0, errors_of(built, scheme, 2 * found[0].step_size, L))
    except ValueError as error:
        if len(found) < _LEAST_STEPS:
            return Refusal(str(error))
    return found[-_MOST_STEPS:]


def descend(
    rng: np.random.Generator,
    target: Spec,
    method: str,
    first_step: float,
    metrics: list[Metric],
    span: list[float],
) -> list[Errors]:
    """From `first_step` down, until each metric is below span[0]. No error above span[1] is needed.

    It stops early where the laws cannot be resolved, or the error has stopped falling.
    """
    built = targets.solvable(target)
    found: list[Errors] = []
    step = first_step
    refusals = 0
    while refusals < _MOST_REFUSALS:
        try:
            found.append(errors_of(built, method, step))
        except ValueError:
            refusals += 1
            step /= 2
            continue
        values = [found[-1][metric].value for metric in metrics]
        if (max(values) < span[0] and len(found) > 1) or _stalls(found):
            break
        # LMC's error is of first order, and no method's is above the third.
        ratio, order = (6.0, 1) if catalogue.bias_order(method) == 1 else (2.0, 3)
        step /= max(ratio, (min(values) / (_FAR * span[1])) ** (1 / order))
    return found
