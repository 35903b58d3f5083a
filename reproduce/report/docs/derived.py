"""Numbers that the docs quote and no table holds, worked out from a report's rows."""

import math
from collections import Counter
from itertools import groupby
from typing import Any

from reproduce import paper
from reproduce.measure import targets
from reproduce.measure.cases.convergence import Ladder
from reproduce.measure.measurements import Errors
from reproduce.report.docs.lookup import Lines, Stored, numbers
from reproduce.report.docs.numerals import fixed
from reproduce.report.json_values import restored

_LADDER = ("method", "step_size", "relative_step", "calls_per_step", "w2")


def calls_per_time(dimension: Stored, dim: int, epsilon: float) -> dict[str, float]:
    """For W2 ≤ ε/√α on a product of log-cosh, as in that experiment's figure; the least first."""
    rungs: dict[Any, list[Errors]] = {}
    runs = groupby(dimension.rows, lambda row: (row.get("method"), row.get("dim"), "w2" in row))
    for (method, size, has_errors), rows in runs:
        # A method's later ladders at this d are for the title's claim.
        if size == dim and has_errors and method not in rungs:
            rungs[method] = [
                restored(Errors, {name: row[name] for name in _LADDER}) for row in rows
            ]
    error = epsilon * targets.w2_unit({"name": "logcosh"})
    ladders = {method: Ladder(points, "w2") for method, points in rungs.items()}
    if short := [method for method, ladder in ladders.items() if not ladder.reaches(error)]:
        raise LookupError(f"the steps of {short[0]} do not reach ε = {epsilon} at d = {dim}")
    calls = {m: paper.calls_per_step(m) / ladder.step(error) for m, ladder in ladders.items()}
    calls["mala"] = 1 / dimension.rows.of("mala", dim=dim)["step_size"]
    return dict(sorted(calls.items(), key=lambda pair: pair[1]))


def enough_k(batch_size: Stored, method: str, power: int) -> float:
    """The c for which k = c/(η^power L) is within the least factor of each k that gains nothing."""
    largest = {"gaussian": batch_size.settings["kappa"], "logcosh": 1.5}
    constants = [
        row["no gain past k"] * row["η"] ** power * largest[row["target"]]
        for row in batch_size.table("Stationary errors").where(method=method)
    ]
    if max(constants) > 4 * min(constants):
        raise ValueError(f"no one constant gives the k of {method} to a factor of 2")
    return math.sqrt(min(constants) * max(constants))


def worst_by_step(rows: Lines, method: str) -> dict[float, float]:
    """The largest W2 at each step."""
    own = rows.where(method=method)
    return {
        step: max(own.where(step_size=step).column("w2.value")) for step in own.column("step_size")
    }


def winners(cells: Lines) -> dict[str, int]:
    """How many of the map's decided cells each method wins; the most first."""
    decided = cells.where({"left open by": ""})
    return dict(Counter(row["cheapest found"] for row in decided).most_common())


def curvature(shape: str) -> str:
    """A target of the search, which names it by u in f″ = 1 + u/2, in terms of α and L."""
    if " outside" not in shape:
        return f"1 + u/2, with u = {shape}"
    u, left, right, *_ = numbers(shape)
    inside, outside = ("L", "α") if u > 0 else ("α", "L")
    return f"{inside} on ({fixed(left, 1)}, {fixed(right, 1)}), and {outside} outside"


def wins_only_from(cells: Lines, method: str, least: float) -> bool:
    """Whether it wins just those cells of the map in which √d/ε is at least this."""
    # With slack, since the ratio is itself a power of ten in some cells.
    return all(
        (row["cheapest found"] == method) == (math.sqrt(row["d"]) / row["ε"] > 0.999 * least)
        for row in cells
    )


FUNCTIONS = {
    each.__name__: each
    for each in (curvature, calls_per_time, enough_k, worst_by_step, winners, wins_only_from)
}
