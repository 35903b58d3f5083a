"""The experiments that make up the report, in its order."""

from collections.abc import Callable
from functools import partial

from reproduce.experiments import (
    batch_size,
    dimension,
    friction,
    lemmas,
    logistic,
    method_map,
    rates,
    rippled,
    rivals,
    rough,
    scaling,
    schedules,
    strong,
    tables,
    worst,
)
from reproduce.report.records import Report

Experiment = Callable[..., Report]

WITH_FIGURES: dict[str, Experiment] = {
    "rates": rates.run,
    "strong": strong.run,
    "scaling": scaling.run,
    "dimension": dimension.run,
    "batch-size": batch_size.run,
    "schedules": schedules.run,
    "lemmas": lemmas.run,
    "rippled": rippled.run,
    "worst": worst.run,
    "logistic": logistic.run,
    "rivals": rivals.run,
    "rough": rough.run,
    "friction": friction.run,
    "map": method_map.run,
}
ALL: dict[str, Experiment] = {
    f"{name}{suffix}": partial(tables.run, name=name, target=suffix[1:] or "gaussian")
    for suffix in ("", "-logcosh", "-mixture")
    for name in ("table1", "table2")
} | WITH_FIGURES
