"""A regression's design matrix, and the way back from its coefficients to the data's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reproduce.regression.datafile import Dataset, limits
from reproduce.regression.datafile.messages import listing, quoted
from reproduce.regression.formula.parsing import Formula


@dataclass(frozen=True)
class Design:
    X: Any
    """A data frame of (features − centres)/scales, and last a column of ones if `intercept`."""
    centres: np.ndarray
    scales: np.ndarray
    intercept: bool
    notes: list[str]

    def own_intercept(self, draws: np.ndarray) -> np.ndarray:
        """The linear predictor where every feature is zero."""
        slopes = draws[..., : len(self.scales)] / self.scales
        return (draws[..., -1] if self.intercept else 0.0) - slopes @ self.centres


def _baseline_note(name: str, level: Any) -> str:
    return f"{quoted(name)} is coded against the baseline {quoted(str(level))}."


def _coded(data: Dataset) -> tuple[Any, list[str]]:
    import pandas as pd

    frame = pd.DataFrame(data.predictors)
    levels = {name: frame[name].cat.categories for name in frame.select_dtypes("category")}
    limits.check_shape(len(frame), frame.shape[1] + sum(len(each) - 2 for each in levels.values()))
    parts = [
        pd.get_dummies(column, drop_first=True, dtype=float).add_prefix(f"{name}[").add_suffix("]")
        if name in levels
        else column
        for name, column in frame.items()
    ]
    notes = [_baseline_note(name, each[0]) for name, each in levels.items()]
    return pd.concat(parts, axis=1), notes


def _by_formula(data: Dataset, formula: Formula) -> tuple[Any, list[str], bool]:
    """Also says whether the formula has an intercept, which is left out."""
    from reproduce.regression.formula.matrix import evaluate

    model = formula.model(data.offered, data.withheld)
    matrix = evaluate(data, model)
    notes = [_baseline_note(name, level) for name, level in matrix.baselines.items()]
    return matrix.X, notes + model.notes, matrix.has_intercept


def build(data: Dataset, formula: Formula | None, scale: bool, intercept: bool) -> Design:
    import pandas as pd

    # Centring would bring back an intercept that the formula rules out.
    coded, notes, centre = _by_formula(data, formula) if formula else (*_coded(data), True)
    X = coded.to_numpy()
    names = list(coded)
    intercept = intercept and centre
    if repeated := coded.columns[coded.columns.duplicated()].tolist():
        raise ValueError(f"two coefficients would be named {listing(repeated)}: rename a column")
    centres = np.zeros(len(names))
    scales = np.ones(len(names))
    if scale:
        if constant := [name for name, c in zip(names, X.T, strict=True) if c.min() == c.max()]:
            raise ValueError(
                f"column {constant[0]!r} is constant, so it cannot be scaled: leave it out with "
                "--drop, or pass --no-scale"
            )
        centres = X.mean(axis=0) if centre else centres
        scales = X.std(axis=0)
        X = (X - centres) / scales
    done = f"{'centred and ' * centre}divided by their sd (ddof = 0); coefficients are per sd"
    notes.append(f"Features are {done if scale else 'used as given'}.")
    if intercept:
        X = np.column_stack([X, np.ones(len(X))])
        name = "intercept"
        while name in names:
            name = f"({name})"
        names.append(name)
        notes.append("An intercept is added last.")
    if not names:
        raise ValueError("the model has no coefficient: add a term to the formula")
    return Design(pd.DataFrame(X, columns=names), centres, scales, intercept, notes)
