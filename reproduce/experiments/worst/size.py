"""The worst exponents of κ and of d, over the spectra of Gaussians."""

import math
from typing import NamedTuple

from reproduce import paper
from reproduce.experiments.worst.accuracy import METRICS
from reproduce.measure import fitting
from reproduce.measure.cases import worst
from reproduce.measure.cases.worst import Spectrum
from reproduce.measure.fitting import Fit, tightness
from reproduce.measure.studies import size_exponents
from reproduce.measure.studies.size_exponents import CostBySize
from reproduce.paper import Metric
from reproduce.report.records import Row, Table
from reproduce.runner.sweep import Sweep

_SYMBOLS = {"kappa": "κ", "dim": "d"}
# By ε, from the largest down. The other size stays at 10. A bound holds at every ε: at the coarse
# one stability can set the step, and the shared random time can, once d passes a few over ε².
_SIZES: dict[str, dict[float, tuple[float, ...]]] = {
    "kappa": dict.fromkeys((1e-2, 1e-6), (1e8, 1e7, 1e6)),
    "dim": {0.03: (1_000_000, 300_000, 100_000), 1e-6: (100_000, 30_000, 10_000)},
}


class Key(NamedTuple):
    method: str
    metric: Metric
    variable: str
    epsilon: float


Spectra = dict[Key, list[Spectrum]]


def _metrics(method: str) -> list[Metric]:
    return sorted({"kl", *METRICS[method]}, reverse=True)


def measure(sweep: Sweep) -> Spectra:
    powers = [1.0] if sweep.quick else [0.0, 0.5, 1.0]
    settings = {
        Key(method, metric, variable, epsilon): [
            {"method": method, "metric": metric, "epsilon": epsilon, "dim": 10, "kappa": 10.0}
            | {variable: size // 100 if sweep.quick else size, "powers": powers}
            for size in sizes
        ]
        for method in paper.SIX
        for metric in _metrics(method)
        for variable, by_epsilon in _SIZES.items()
        for epsilon, sizes in [*by_epsilon.items()][: 1 if sweep.quick else None]
    }
    return sweep.groups(worst.over_spectra, settings, spread=True)


def _worst(spectra: Spectra, method: str, metric: Metric, variable: str) -> tuple[Fit, Spectrum]:
    """The largest exponent over ε, and its target at the largest size."""

    def exponent(found: list[Spectrum]) -> Fit:
        sizes = [getattr(spectrum, variable) for spectrum in found[::-1]]
        return CostBySize(sizes, [spectrum.steps_to_relax for spectrum in found[::-1]]).exponent

    by_epsilon = (found for key, found in spectra.items() if key[:3] == (method, metric, variable))
    return size_exponents.steepest((exponent(found), found[0]) for found in by_epsilon)


def _described(spectrum: Spectrum) -> str:
    power = round(math.log(spectrum.bulk) / math.log(spectrum.kappa), 2)
    bulk = {0.0: "1", 0.5: "√κ", 1.0: "κ"}[power]
    return f"bulk at {bulk}, ε = {spectrum.epsilon:g}"


def _outcome(fit: Fit, bound: paper.Bound, variable: str) -> str:
    """For the table and the exit status alike."""
    return tightness(size_exponents.verdict(fit, float(bound.exponent(variable))))


def tables(spectra: Spectra) -> list[Table]:
    made = []
    for variable, symbol in _SYMBOLS.items():
        rows: list[Row] = []
        for bound in paper.BOUNDS:
            fit, spectrum = _worst(spectra, bound.method, bound.metric, variable)
            rows.append(
                {
                    "method": bound.method,
                    "assumption": bound.short_assumption,
                    "criterion": paper.CRITERIA[bound.metric],
                    "paper's exponent": str(bound.exponent(variable)),
                    **fitting.columns("worst found", fit),
                    "bound is": _outcome(fit, bound, variable),
                    "on the Gaussian with": _described(spectrum),
                    **fitting.columns("in KL", _worst(spectra, bound.method, "kl", variable)[0]),
                }
            )
        sizes = [
            getattr(s, variable) for k, found in spectra.items() for s in found if k[2] == variable
        ]
        note = (
            "The eigenvalues are 1, κ, and a bulk of d − 2 at 1, √κ or κ, whichever costs most. "
            "The cost is the relaxation time over the largest step within ε, which leaves out the "
            f"calls' logarithm; {symbol} runs from {min(sizes):g} to {max(sizes):g}. The paper's "
            "exponent is the largest in its bound."
        )
        made.append(Table(f"The exponent of {symbol}", rows, [note]))
    return made


def violations(spectra: Spectra) -> list[str]:
    return [
        f"{bound.method}'s bound of {symbol}^({bound.exponent(variable)}) is violated, with "
        f"exponent {fit}"
        for variable, symbol in _SYMBOLS.items()
        for bound in paper.BOUNDS
        for fit, _ in [_worst(spectra, bound.method, bound.metric, variable)]
        if _outcome(fit, bound, variable) == "violates"
    ]
