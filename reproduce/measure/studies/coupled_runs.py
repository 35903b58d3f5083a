"""Stationary errors over a range of steps on any target, from coupled runs; and a call's time."""

from collections.abc import Sequence
from typing import Any

import plmc_numba as plmc
from reproduce import catalogue
from reproduce.measure import scheme_file, targets
from reproduce.measure.cases import coupled
from reproduce.measure.measurements import Errors, Mixing, Speed
from reproduce.measure.scheme_file import resolve
from reproduce.measure.studies.simulated import SimulatedStudy
from reproduce.measure.targets import Spec
from reproduce.measure.user_code import Sources
from reproduce.runner.sweep import Sweep

_REGRESSIONS = ("logistic", "data", "file")


def relative_steps(target: Spec, scheme: plmc.Scheme, quick: bool) -> list[float]:
    """ηL or η√L, from about half the least stability limit of the built-in methods downwards."""
    first, halvings, count = (1.2, 0.42, 7) if scheme.dynamics == "underdamped" else (0.6, 0.6, 6)
    if target["name"] in _REGRESSIONS:
        count = 5
    elif target["name"] == "mixture":
        # Its errors are small and its histograms noisy, so only large steps can be resolved.
        first = 1.25 * first
        halvings = halvings / 2
    elif catalogue.bias_order(scheme.name) == 1:
        halvings *= 2
    count = 3 if quick else count
    if scheme.name not in plmc.METHODS:
        # Smaller steps tell a slow order from a wrong law.
        count += 4
    return [round(first * 2 ** (-halvings * n), 4) for n in range(count)]


def case(
    sweep: Sweep, target: Spec, method: str, relative_step: float, **changes: Any
) -> dict[str, Any]:
    settings: dict[str, Any] = {"work": 2e5 if sweep.quick else 2.4e7}
    if target["name"] in _REGRESSIONS:
        work = (1e3 if sweep.quick else 1e5) * targets.dim_of(target)
        settings = {
            "work": work,
            "refinement": 4 if sweep.quick else 8,
            "metrics": ("w2", "kl", "tv"),
        }
    return {
        "target": target,
        "method": method,
        "relative_step": relative_step,
        **settings,
        **changes,
    }


def mixing(
    sweep: Sweep, target: Spec, methods: Sequence[str], own: dict[str, Sources]
) -> list[Mixing]:
    """That of each method's dynamics."""
    kinds = (resolve(method, own.get(method)).dynamics == "underdamped" for method in methods)
    settings = [{"target": target, "underdamped": kind} for kind in kinds]
    return sweep.map(coupled.mixing, settings, spread=True, brief=True)


def measure(
    sweep: Sweep,
    target: Spec,
    methods: Sequence[str],
    own: dict[str, Sources] | None = None,
    **changes: Any,
) -> dict[str, SimulatedStudy]:
    own = own or {}
    schemes = {method: resolve(method, own.get(method)) for method in methods}
    settings = {}
    for method, scheme in schemes.items():
        code = {"sources": own[method]} if method in own else {}
        steps = relative_steps(target, scheme, sweep.quick)
        settings[method] = [case(sweep, target, method, step, **code, **changes) for step in steps]
    points = sweep.groups(coupled.stationary_errors, settings, spread=True, brief=True)
    return {
        method: SimulatedStudy(method, [p for p in points[method] if isinstance(p, Errors)], times)
        for method, times in zip(methods, mixing(sweep, target, methods, own), strict=True)
    }


def strong_errors(
    sweep: Sweep,
    target: Spec,
    methods: Sequence[str],
    own: dict[str, Sources] | None = None,
    thorough: bool = True,
) -> dict[str, list[Errors]]:
    """A strong error is far above the noise, so short runs reach far smaller steps than in W2.

    If not `thorough`, the runs are a quarter as long, and a built-in method has fewer chains.
    """
    steps = (0.3, 0.2, 0.14) if sweep.quick else [0.2 / 2**halvings for halvings in range(6)]
    effort: dict[str, Any] = {"work": 2e4 if sweep.quick else 2e6}
    if not thorough and not sweep.quick:
        effort = {"work": 5e5, "relaxations": 3}
    if target["name"] in _REGRESSIONS:
        # As many steps as on a built-in target, which runs several copies of its coordinate.
        effort |= {"work": effort["work"] / targets.COPIES, "refinement": 16}

    def cases(method: str) -> list[dict[str, Any]]:
        its = dict(effort)
        is_brief = not (thorough or sweep.quick or method in (own or {}))
        if is_brief:
            its |= {"work": its["work"] / 4, "n_chains": 8}
        # Antithetic RLMC is so near the diffusion that the usual reference would hide its error.
        if method == "arlmc":
            its |= {"work": its["work"] / 8, "refinement": 128}
        return [
            case(sweep, target, method, step, metrics=("strong",), **its)
            | scheme_file.settings(method, own)
            for step in (steps[:-1] if is_brief else steps)
        ]

    settings = {method: cases(method) for method in methods}
    found = sweep.groups(coupled.stationary_errors, settings, spread=True, brief=True)
    # Nearer to its floor, an error is inflated by over 1% by the reference's own.
    return {
        method: [
            p for p in points if isinstance(p, Errors) and p["strong"].value > 3 * p["strong"].floor
        ]
        for method, points in found.items()
    }


def seconds_per_call(
    sweep: Sweep, target: Spec, methods: Sequence[str], own: dict[str, Sources] | None = None
) -> dict[str, Speed]:
    settings = [{"target": target, "method": m, "sources": (own or {}).get(m)} for m in methods]
    return dict(zip(methods, sweep.map(coupled.speed, settings, timed=True), strict=True))
