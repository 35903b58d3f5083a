"""Quadrature over a step's ordered midpoint times.

With k = ∞ the times fill the simplex 0 < t₁ < ⋯ < tₙ < η, of volume 1/n! in units of η. With a
finite k they are n of the k − 1 times ηi/k, i ≥ 1, and each such choice has the weight 1/kⁿ.
"""

import math

import numpy as np

from plmc_numba._simd.linking import Array


def total_weight(n: int, k: float) -> float:
    """C(k − 1, n)/kⁿ, or its limit 1/n!."""
    return math.prod((1 - i / k) / i for i in range(1, n + 1))


def ordered_times(n: int, count: int, eta: float, k: float = math.inf) -> tuple[Array, Array]:
    """A Gaussian product rule with up to `count` nodes an axis: times (T, n), and weights (T,).

    The last time is placed first, and each earlier one within what is left below it.
    """
    if math.isfinite(k):
        return _on_sub_steps(n, count, eta, k)
    from scipy.special import roots_jacobi

    times = np.full((1, 1), eta)
    weights = np.ones(1)
    for power in range(n - 1, -1, -1):
        nodes, masses = roots_jacobi(count, 0, power)
        earlier = np.outer(times[:, 0], (nodes + 1) / 2).ravel()
        times = np.column_stack([earlier, np.repeat(times, count, axis=0)])
        weights = np.outer(weights, masses / 2 ** (power + 1)).ravel()
    return times[:, :n], weights


def _on_sub_steps(n: int, count: int, eta: float, k: float) -> tuple[Array, Array]:
    """The r-th index is r + jᵣ, with 0 ≤ j₁ ≤ ⋯ ≤ jₙ ≤ k − 1 − n.

    The rule is the sum itself if `count` is k − n or more. Otherwise its nodes lie between indices.
    """
    rows = [([k - 1.0 - n], total_weight(n, k))]
    for n_earlier in range(n - 1, -1, -1):
        rows = [
            ([node, *later], weight * mass)
            for later, weight in rows
            for node, mass in zip(*_gauss_hahn(count, n_earlier, later[0]), strict=True)
        ]
    indices = np.array([row[:n] for row, _ in rows]) + np.arange(1, n + 1)
    return eta * indices / k, np.array([weight for _, weight in rows])


def _gauss_hahn(count: int, n_earlier: int, top: float) -> tuple[Array, Array]:
    """The Gaussian rule for j in 0, …, top, with a probability ∝ C(j + n_earlier, j).

    That counts the ways to place the earlier indices. The nodes are the eigenvalues of the Hahn
    polynomials' recurrence (DLMF 18.22.3, with β = 0), which also holds if `top` is not whole.
    """
    from scipy.linalg import eigh_tridiagonal

    n = np.arange(max(1.0, min(count, math.ceil(top - 1e-6) + 1)))
    order = 2 * n + n_earlier
    up = (n + n_earlier + 1) ** 2 * (top - n) / ((order + 1) * (order + 2))
    down = n**2 * (n + n_earlier + top + 1) / (np.maximum(order, 1) * (order + 1))
    nodes, vectors = eigh_tridiagonal(up + down, np.sqrt(up[:-1] * down[1:]))
    return nodes, vectors[0] ** 2


def times_from_uniforms(uniforms: Array, eta: float, k: float) -> Array:
    """Each row of n uniforms as n sorted times, all choices being equally likely."""
    if math.isinf(k):
        return eta * np.sort(uniforms, axis=1)
    chosen = np.empty((len(uniforms), 0))
    for n_chosen, column in enumerate(uniforms.T):
        # Its rank among the indices that are still free, and then the index itself.
        index = 1 + np.floor(column * (k - 1 - n_chosen))
        for taken in chosen.T:
            index += index >= taken
        chosen = np.sort(np.column_stack([chosen, index]), axis=1)
    return eta * chosen / k
