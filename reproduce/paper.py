"""Tables 1 and 2 of Srinivasan and Nagaraj (arXiv 2506.07614), as data."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

Metric = Literal["w2", "strong", "kl", "tv"]

SLC = "strongly log-concave"
LSI = "LSI"
OVERDAMPED = ("olmc", "orlmc", "oplmc")
UNDERDAMPED = ("ulmc", "urlmc", "uplmc")
SIX = OVERDAMPED + UNDERDAMPED
POISSON = ("oplmc", "uplmc")
# What each is compared with, under the same dynamics.
LMC_FOR = {"oplmc": "olmc", "uplmc": "ulmc"}
RLMC_FOR = {"oplmc": "orlmc", "uplmc": "urlmc"}
CRITERIA = {"w2": "W2² ≤ ε²/α", "kl": "KL ≤ ε²", "tv": "TV ≤ ε"}


@dataclass(frozen=True)
class Bound:
    method: str
    assumption: str
    metric: Metric
    terms: tuple[str, ...]
    """Each term's powers of κ, d and 1/ε. The bound is their sum, up to logarithms.

    A user's scheme has none.
    """

    def _powers(self) -> list[list[Fraction]]:
        return [[Fraction(power) for power in term.split()] for term in self.terms]

    def exponent(self, of: str = "epsilon") -> Fraction:
        """The largest power of "kappa", "dim" or "epsilon" in any term."""
        return max(term[("kappa", "dim", "epsilon").index(of)] for term in self._powers())

    @property
    def short_assumption(self) -> str:
        return "LSI" if self.assumption == LSI else "SLC"

    def __str__(self) -> str:
        def raised(symbol: str, power: Fraction) -> str:
            return symbol if power == 1 else f"{symbol}^({power})"

        return " + ".join(
            f"{raised('κ', kappa)} {raised('d', dim)}/{raised('ε', epsilon)}"
            for kappa, dim, epsilon in self._powers()
        )


TABLES = {
    "table1": (
        Bound("olmc", SLC, "w2", ("1 1 2",)),
        Bound("orlmc", SLC, "w2", ("1 1/2 1", "4/3 1/3 2/3")),
        Bound("orlmc", SLC, "kl", ("1 1/2 1",)),
        Bound("orlmc", LSI, "kl", ("3/2 1/2 1",)),
        Bound("oplmc", SLC, "w2", ("4/3 1/3 2/3", "1 2/3 2/3")),
    ),
    "table2": (
        Bound("ulmc", SLC, "w2", ("3/2 1/2 1",)),
        Bound("urlmc", SLC, "w2", ("1 1/3 2/3", "7/6 1/6 1/3")),
        Bound("uplmc", LSI, "tv", ("17/12 5/12 1/2",)),
        # The second term is at p = 3, the least p for which the rate is ε^(−1/3).
        Bound("uplmc", SLC, "w2", ("7/6 1/3 1/3", "13/10 11/30 1/3")),
    ),
}
DYNAMICS = {"table1": "overdamped", "table2": "underdamped"}
BOUNDS = [bound for table in TABLES.values() for bound in table]
W2_BOUNDS = {bound.method: bound for bound in BOUNDS if bound.metric == "w2"}


def corollary_k(method: str, step_size: float, epsilon: float, dim: int, L: float) -> int:
    """The corollaries' k with α = 1, for the tables' ε, which is √d times the corollaries'."""
    theirs = epsilon / math.sqrt(dim)
    return max(1, math.ceil(step_size * L / theirs ** (2 if method == "oplmc" else 1)))
