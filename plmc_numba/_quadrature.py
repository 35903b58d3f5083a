"""Changes in f from its gradient alone, by Gauss–Legendre quadrature."""

from collections.abc import Callable

import numpy as np

from plmc_numba._simd.linking import Array

# On [−1, 1], for the narrow cells of a table.
CELL_NODES, CELL_WEIGHTS = np.polynomial.legendre.leggauss(3)


def cell_integrals(slope: Callable[[Array], Array], edges: Array) -> Array:
    """Of a function of one variable, between each two neighbouring edges."""
    halves = np.diff(edges) / 2
    nodes = (edges[:-1] + halves)[:, None] + halves[:, None] * CELL_NODES
    return halves * (slope(nodes.ravel()).reshape(nodes.shape) @ CELL_WEIGHTS)


def antiderivative(slope: Callable[[Array], Array], edges: Array) -> Array:
    """At each edge. It is zero at the first."""
    return np.append(0.0, np.cumsum(cell_integrals(slope, edges)))


def unit_rule(n_nodes: int) -> tuple[Array, Array]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2


def slopes_along(
    gradient: Callable[[Array], Array], start: Array, end: Array, shares: Array
) -> Array:
    """The derivative of f(start + t·(end − start)) at each t in `shares`."""
    move = end - start
    return gradient(start + np.outer(shares, move)) @ move
