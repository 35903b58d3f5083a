"""The friction at which an underdamped method is cheapest."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

BEST = "best"
# As shares of 2√α, which damps the slowest direction critically. Above it the scan goes on in
# these ratios, to twice the default.
_SHARES = (0.35, 0.6, 0.85, 1.2)
_RATIO = 2.5


def wants_best(friction: object) -> bool:
    if isinstance(friction, str) and friction != BEST:
        raise ValueError(f"friction must be a positive number or {BEST!r}, not {friction!r}")
    return isinstance(friction, str)


def best_friction(
    calls_at: Callable[[float], float], flattest: float, stiffest: float, precision: float
) -> float:
    """`calls_at` may be infinite. `precision` is relative; the curvatures are the target's ends."""
    from scipy.optimize import minimize_scalar

    @cache
    def cost(log_friction: float) -> float:
        return math.log(min(max(calls_at(math.exp(log_friction)), 1e-9), 1e30))

    scan = list(np.log(2 * math.sqrt(flattest) * np.array(_SHARES)))
    # The cost need not have one dip, but past twice the best it has never come down again.
    while scan[-1] < math.log(4 * math.sqrt(stiffest)) and (
        cost(scan[-1]) < min(map(cost, scan)) + math.log(2)
    ):
        scan.append(scan[-1] + math.log(_RATIO))
    for _ in range(6):
        if cost(scan[0]) < min(map(cost, scan[1:])):
            scan.insert(0, scan[0] - math.log(_RATIO))
    n = scan.index(min(scan, key=cost))
    bounds = (scan[max(n - 1, 0)], scan[min(n + 1, len(scan) - 1)])
    found = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": precision})
    return math.exp(min(scan[n], found.x, key=cost))
