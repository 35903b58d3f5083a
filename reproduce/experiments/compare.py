"""Rank any methods, a user's own included, by gradient calls and by seconds to reach ε."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import plmc_numba as plmc
from reproduce import fitting, scheme_file
from reproduce.cases import targets
from reproduce.cases.targets import Spec
from reproduce.experiments import comparisons, coupled_ladder, exact_ladder, response_ladder
from reproduce.experiments.coupled_ladder import Ladder
from reproduce.experiments.response_ladder import Study
from reproduce.fitting import Fit
from reproduce.measurements import Refusal, Speed
from reproduce.panels import Panel, Series
from reproduce.records import Report, Row, Table, stored
from reproduce.sweep.identity import without_code
from reproduce.sweep.runner import Sweep
from reproduce.user_code import Sources

# A scheme whose error falls more slowly than this power of the step is heading for another law.
_LEAST_ORDER = 0.3
NO_BIAS = "no bias"
NOT_CONVERGING = "not converging"
_MALA = "mala"
# With more curves than this, those of the third order get a panel of their own.
_MOST_CURVES = 7
_THIRD_ORDER = "Underdamped, third order"


@dataclass(frozen=True)
class Entry:
    method: str
    remark: str
    calls: float | None = None
    step_size: float | None = None
    weak_order: Fit | None = None
    strong_order: Fit | None = None
    friction: float | None = None


class _Measured(NamedTuple):
    entries: list[Entry]
    series: list[Series]
    points: list[Row]


class Ranking(NamedTuple):
    entries: list[Entry]
    report: Report


def _stalls(ladder: Ladder) -> bool:
    finest = ladder.points[-3:]
    if len(finest) < 3:
        return True
    order = ladder.order() if ladder.responses else fitting.order(finest, "w2")
    return order is not None and order.value < _LEAST_ORDER


def _measured_entry(ladder: Ladder, epsilon: float, is_own: bool, unbiased: bool) -> Entry:
    if is_own and _stalls(ladder):
        stuck = f": W2 stays near {ladder.points[-1]['w2'].value:.2g}" if ladder.points else ""
        return Entry(ladder.method, NOT_CONVERGING + stuck)
    weak = None if unbiased else ladder.order()
    orders = (weak, fitting.order(ladder.points, "strong"))
    step = ladder.step_for(epsilon)
    if step is None:
        return Entry(ladder.method, "unresolved: ε is below the noise", None, None, *orders)
    remark = step[1] if fitting.resolved(ladder.points, "w2") else f"no bias resolved; {step[1]}"
    calls = ladder.calls(step[0], epsilon)
    return Entry(ladder.method, NO_BIAS if unbiased else remark, calls, step[0], *orders)


def _without_bias(sweep: Sweep, target: Spec, methods: Sequence[str]) -> set[str]:
    may_be_gaussian = target["name"] in ("gaussian", "file") and targets.has_exact_laws(target)
    known = [m for m in methods if m in plmc.METHODS and m != _MALA and may_be_gaussian]
    return {m for m, found in exact_ladder.finest_steps(sweep, target, known).items() if not found}


def _by_exact_laws(
    sweep: Sweep, target: Spec, methods: Sequence[str], epsilon: float, friction: str | None
) -> _Measured | None:
    """None if some method's law cannot be resolved at ε."""
    on_gaussian = target["name"] == "gaussian"
    unit = targets.w2_unit(target)
    if any(
        isinstance(f, Refusal) for f in exact_ladder.finest_steps(sweep, target, methods).values()
    ):
        return None
    decades = (1, -1, -2, -3) if not sweep.quick else (-1,) if on_gaussian else ()
    decades = decades if friction is None else ()
    least = 1e-9 if on_gaussian else 1e-7 * math.sqrt(target.get("dim", 1))
    nearby = (e for n in decades if least <= (e := epsilon * 10.0**n) <= 0.1)
    errors = sorted({epsilon, *nearby}, reverse=True)
    found = exact_ladder.measure(
        sweep, target, [(m, "w2") for m in methods], [e / unit for e in errors], friction
    )
    if any(epsilon / unit in ladder.refusals for ladder in found.values()):
        return None
    followers = [] if on_gaussian else [method for method in methods if method != _MALA]
    strong = coupled_ladder.strong_errors(sweep, targets.one_coordinate(target), followers)
    unbiased = _without_bias(sweep, target, methods)
    measured = _Measured([], [], [])
    for (method, _), ladder in found.items():
        (run,) = (run for run in ladder.runs if run.epsilon == epsilon / unit)
        remark = "upper bound" if run.limited_by == "range" else "exact"
        remark = NO_BIAS if method in unbiased or method == _MALA else remark
        orders = fitting.order(ladder.finest, "w2"), fitting.order(strong.get(method, []), "strong")
        measured.entries.append(
            Entry(method, remark, run.grad_calls, run.step_size, *orders, run.friction)
        )
        runs = [replace(run, epsilon=run.epsilon * unit) for run in ladder.runs]
        calls = [run.grad_calls for run in runs]
        reached = [run.epsilon for run in runs]
        measured.series.append(Series(method, calls, reached, method=method))
        measured.points.extend(stored(p, method=method) for p in (*runs, *strong.get(method, [])))
    return measured


def _by_simulation(
    sweep: Sweep, target: Spec, methods: Sequence[str], own: dict[str, Sources], epsilon: float
) -> tuple[_Measured, Study]:
    changes: dict[str, Any] = {"metrics": ("w2", "strong")} if own else {}
    study = response_ladder.measure(sweep, target, methods, own, **changes)
    ladders = study.ladders
    unbiased = _without_bias(sweep, target, methods)
    entries = [_measured_entry(ladders[m], epsilon, m in own, m in unbiased) for m in methods]
    series = [ladder.cost_series() for ladder in ladders.values() if ladder.points]
    return _Measured(entries, series, coupled_ladder.all_points(ladders)), study


def _of_mala(sweep: Sweep, target: Spec, epsilon: float, by_exact_laws: bool) -> _Measured:
    """In the same way as the other methods, so that their counts can be compared."""
    if not by_exact_laws:
        mixing = response_ladder.mala(sweep, target)
        if isinstance(mixing, Refusal):
            return _Measured([Entry(_MALA, f"not measured: {mixing.reason}")], [], [])
        errors = [epsilon * 10.0**n for n in (1, 0, -1, -2, -3)]
        calls = [response_ladder.mala_calls(mixing, error)[0] for error in errors]
        entry = Entry(_MALA, NO_BIAS, calls[1], mixing.step_size)
        series = Series(_MALA, calls, errors, method=_MALA)
        return _Measured([entry], [series], [stored(mixing, method=_MALA)])
    reason = "its law is known in one dimension only"
    if targets.dim_of(target) == 1:
        if measured := _by_exact_laws(sweep, target, [_MALA], epsilon, None):
            return measured
        reason = "its law cannot be resolved at this ε"
    return _Measured([Entry(_MALA, f"not measured: {reason}")], [], [])


def _ranked(
    entries: list[Entry],
    speeds: dict[str, Speed],
    with_strong: bool,
    with_friction: bool,
    with_potential: bool,
) -> list[Row]:
    def seconds(entry: Entry) -> float | None:
        return None if entry.calls is None else entry.calls * speeds[entry.method].seconds

    by_time = sorted(entries, key=lambda e: math.inf if e.calls is None else seconds(e) or 0.0)
    by_calls = sorted(by_time, key=lambda e: math.inf if e.calls is None else e.calls)
    return [
        {
            "method": entry.method,
            "rank by calls": None if entry.calls is None else place,
            "calls": entry.calls,
            **(
                {"calls of f": entry.calls if entry.method == _MALA else 0}
                if with_potential
                else {}
            ),
            "rank by seconds": None if entry.calls is None else by_time.index(entry) + 1,
            "seconds": seconds(entry),
            "η": entry.step_size,
            **({"γ": entry.friction} if with_friction else {}),
            **fitting.columns("weak order", entry.weak_order),
            **(fitting.columns("strong order", entry.strong_order) if with_strong else {}),
            "remark": entry.remark,
        }
        for place, entry in enumerate(by_calls, 1)
    ]


def _panels(target: Spec, series: list[Series], own: dict[str, Sources]) -> list[Panel]:
    groups: dict[str, list[Series]] = {"Overdamped": [], "Underdamped": [], _THIRD_ORDER: []}
    for curve in series:
        scheme = scheme_file.resolve(curve.label, own.get(curve.label))
        is_apart = len(series) > _MOST_CURVES and curve.label in comparisons.THIRD_ORDER
        groups[_THIRD_ORDER if is_apart else scheme.dynamics.capitalize()].append(curve)
    groups = {name: curves for name, curves in groups.items() if curves}
    where = comparisons.target_name(target)
    return [
        Panel(f"{name}: {where}", "gradient calls", "W2", curves, shares_y=True)
        for name, curves in groups.items()
    ]


def rank(
    sweep: Sweep,
    methods: Sequence[str] | None = None,
    scheme: Sequence[Path] | None = None,
    target: str = "logcosh",
    epsilon: float = 1e-3,
    dim: int | None = None,
    kappa: float | None = None,
    omega: float | None = None,
    friction: str = "default",
    precondition: bool = False,
) -> Ranking:
    spec = targets.describe(target, dim, kappa, omega, precondition)
    own = dict[str, Sources]()
    for path in scheme or ():
        for name, sources in scheme_file.read(path).items():
            if name in plmc.METHODS or name in own:
                raise ValueError(f"{path}: the name {name!r} is taken; pass name= to Scheme")
            own[name] = sources
    chosen = list(dict.fromkeys([*(methods or plmc.METHODS), *own]))
    if unknown := [name for name in chosen if name not in plmc.METHODS and name not in own]:
        raise ValueError(f"unknown method {unknown[0]!r}: choose from {', '.join(plmc.METHODS)}")

    notes = [
        "Seconds are for one chain among 64 on one core, and vary from run to run. Orders "
        "are in η, with 95% intervals; the weak order is that of W2."
    ]
    solvable = not own and targets.has_exact_laws(spec)
    biased = [m for m in chosen if m != _MALA]
    best = friction if friction == "best" else None
    measured = _by_exact_laws(sweep, spec, biased, epsilon, best) if solvable else None
    if best and measured is None:
        raise ValueError(
            "--friction best needs exact laws, and there are none for a scheme of your own, on "
            "a posterior, or at an epsilon that the grid cannot resolve"
        )
    if measured is None and spec != targets.one_coordinate(spec):
        raise ValueError(
            f"--dim on {target} needs exact laws, and there are none for a scheme of your own, or "
            "at an epsilon that the grid cannot resolve: coupled runs measure one coordinate only"
        )
    if best:
        notes.append("The orders are at the default friction.")
    study = None
    if measured is None:
        measured, study = _by_simulation(sweep, spec, biased, own, epsilon)
        notes += study.notes()
    if _MALA in chosen:
        more = _of_mala(sweep, spec, epsilon, by_exact_laws=study is None)
        measured.entries.extend(more.entries)
        measured.series.extend(more.series)
        measured.points.extend(more.points)
        notes.append("MALA also calls f with each gradient; that counts in its seconds only.")
    notes += targets.caveats(spec)
    # Without f, MALA cannot even be timed.
    timed = [e.method for e in measured.entries if e.calls or spec["name"] != "file"]
    speeds = coupled_ladder.seconds_per_call(sweep, spec, [m for m in chosen if m in timed], own)
    with_strong = any(entry.strong_order for entry in measured.entries)
    with_strong |= study is None and target != "gaussian"
    with_potential = study is not None and _MALA in chosen
    ranking = _ranked(measured.entries, speeds, with_strong, bool(best), with_potential)
    where = targets.described(spec)
    settings = {
        **without_code(spec),
        "epsilon": epsilon,
        "friction": friction,
        "seed": sweep.seed,
        "seconds_per_call": speeds,
    }
    report = Report(
        f"compare-{targets.label(spec)}",
        f"Methods on {where}",
        {**settings, "points": measured.points},
        ranking,
        [
            Table(
                f"Cost of W2 ≤ {epsilon:g} on {where}",
                ranking,
                notes,
                literal=bool(own),
            ),
            *response_ladder.agreement_table({target: study} if study else {}),
        ],
        _panels(spec, measured.series, own),
        failures=study.failures() if study else [],
        caption="W2 against the gradient calls that reach it. Bars are 95% intervals. A point "
        "with an arrow is unresolved, and drawn at its upper limit.",
    )
    return Ranking(measured.entries, report)
