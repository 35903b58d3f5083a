"""Which method is cheapest, over accuracy, conditioning, dimension and roughness."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import plmc_numba as plmc
from reproduce.cases import exact, targets
from reproduce.cases.targets import Spec
from reproduce.measurements import Refusal, Run
from reproduce.records import Claim, Panel, Report, Row, Series, Table, stored
from reproduce.sweep.runner import Sweep

_POISSON = ("oplmc", "uplmc")
_DIM, _KAPPA = 10, 100.0


class _Axis(NamedTuple):
    title: str
    symbol: str
    specs: dict[float, Spec]
    epsilons: Sequence[float]
    unbiased: Sequence[str]
    """Left out of its second panel."""


class _Cell(NamedTuple):
    size: float
    epsilon: float
    winner: str
    calls: float
    runner_up: str
    margin: float
    """The runner-up's calls over the winner's."""
    plmc_ratio: float | None
    plmc_is_exact: bool
    unknown: list[str]
    """Methods whose law was refused, or that might win if it were known at larger steps."""


def _axes(quick: bool) -> list[_Axis]:
    kappas, dims, omegas = [10.0, _KAPPA, 1e4, 1e6], [2, _DIM, 300, 10_000], [1.0, 4.0, 16.0]
    fine, rough = [1e-1, 1e-3, 1e-5, 1e-7], [1e-2, 1e-4, 1e-6]
    if quick:
        kappas, dims, omegas, fine, rough = [_KAPPA], [_DIM], [1.0], [1e-3], [1e-2]
    by_kappa = {kappa: targets.two_scales(_DIM, kappa) for kappa in kappas}
    by_dim = {float(dim): targets.two_scales(dim, _KAPPA) for dim in dims}
    by_omega = {omega: targets.describe("rippled", omega=omega) for omega in omegas}
    return [
        _Axis(f"Gaussian, d = {_DIM}", "κ", by_kappa, fine, ("lm", "baoab")),
        _Axis(f"Gaussian, κ = {_KAPPA:g}", "d", by_dim, fine, ("lm", "baoab")),
        _Axis("Rippled, d = 1", "ω", by_omega, rough, ("mala",)),
    ]


def _methods(spec: Spec, quick: bool) -> list[str]:
    chosen = ("orlmc", "oplmc", "baoab", "mala") if quick else plmc.METHODS
    return [method for method in chosen if method != "mala" or spec["name"] != "gaussian"]


def _cell(size: float, epsilon: float, found: dict[str, Run | Refusal]) -> _Cell:
    runs = {method: each for method, each in found.items() if isinstance(each, Run)}
    winner, second = sorted(runs, key=lambda method: runs[method].grad_calls)[:2]
    calls = runs[winner].grad_calls
    poisson = [runs[method] for method in _POISSON if method in runs]
    best = min(poisson, key=lambda each: each.grad_calls, default=None)
    unknown = [m for m in found if m != winner and (m not in runs or runs[m].limited_by == "range")]
    return _Cell(
        size,
        epsilon,
        winner,
        calls,
        second,
        runs[second].grad_calls / calls,
        best.grad_calls / calls if best else None,
        not set(unknown) & set(_POISSON),
        unknown,
    )


def _panel(title: str, symbol: str, cells: list[_Cell]) -> Panel:
    series = []
    for method in dict.fromkeys(cell.winner for cell in cells):
        won = [cell for cell in cells if cell.winner == method]
        x, y = [cell.size for cell in won], [cell.epsilon for cell in won]
        ratios, known = [cell.plmc_ratio for cell in won], [cell.plmc_is_exact for cell in won]
        series.append(Series(method, x, y, ratios, None, known, method, "cells"))
    return Panel(title, symbol, "ε", series)


def _shown(symbol: str, cell: _Cell) -> Row:
    return {
        symbol: cell.size,
        "ε": cell.epsilon,
        "cheapest": cell.winner,
        "calls": cell.calls,
        "next": cell.runner_up,
        "next / cheapest": cell.margin,
        "PLMC / cheapest": cell.plmc_ratio,
        "only bounded": " ".join(cell.unknown),
    }


def run(sweep: Sweep) -> Report:
    rows, tables, panels, everything = [], [], [], []
    for axis in _axes(sweep.quick):
        settings = {
            (size, epsilon): [
                {"target": spec, "method": method, "epsilon": epsilon, "metric": "w2"}
                | ({"friction": "best"} if spec["name"] == "gaussian" else {})
                for method in _methods(spec, sweep.quick)
            ]
            for (size, spec), epsilon in product(axis.specs.items(), axis.epsilons)
        }
        found = {
            key: dict(zip(_methods(axis.specs[key[0]], sweep.quick), some, strict=True))
            for key, some in sweep.groups(exact.cheapest, settings, spread=not sweep.quick).items()
        }
        rows += [
            stored(each, method=method, target=axis.specs[size], epsilon=epsilon)
            for (size, epsilon), by_method in found.items()
            for method, each in by_method.items()
        ]
        for left_out in ((), axis.unbiased):
            cells = [
                _cell(*key, {m: each for m, each in by_method.items() if m not in left_out})
                for key, by_method in found.items()
            ]
            title = f"Without {' and '.join(left_out)}" if left_out else axis.title
            panels.append(_panel(title, axis.symbol, cells))
            heading = f"{axis.title}, {title[0].lower()}{title[1:]}" if left_out else title
            tables.append(Table(heading, [_shown(axis.symbol, cell) for cell in cells]))
            everything += [] if left_out else cells
    tables[-1].notes.append(
        "Calls for W2 ≤ ε/√α from the mode, by exact laws. The Gaussians have half their "
        "curvatures at 1 and half at κ, and each method its best friction; MALA's law is not known "
        "there. On ripples the friction is 2√L, and MALA's calls of f are not counted. A method is "
        "only bounded if its law is out of reach at larger steps, where it might be cheaper."
    )
    wins = sum(cell.winner in _POISSON for cell in everything)
    ratios = [cell.plmc_ratio for cell in everything if cell.plmc_ratio]
    claim = Claim(
        "PLMC is the cheapest method somewhere on the map",
        f"in {wins} of {len(everything)} cells; it needs {min(ratios):.2g} to {max(ratios):,.0f} "
        "times the winner's calls",
        "holds" if wins else "loses",
    )
    return Report(
        "map",
        "Which method wins",
        {"seed": sweep.seed},
        rows,
        tables,
        panels,
        [claim],
        caption="The cheapest method in each cell, and the better PLMC's calls over its own; ≤ "
        "marks an upper bound. On the right, methods without a bias on that target are left out.",
    )
