"""Evaluate a formula's terms, once it is known that they lose no level and fit the limits."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.materializers import PandasMaterializer
from formulaic.parser.types import Factor
from formulaic.transforms import C
from formulaic.utils.stateful_transforms import stateful_eval

from reproduce.regression.datafile import Dataset, limits
from reproduce.regression.datafile.messages import listing, quoted
from reproduce.regression.formula.bases import BASES
from reproduce.regression.formula.parsing import Model

# What the code that a user writes in a term may raise.
_TERM_ERRORS = (
    FormulaicError,
    ArithmeticError,
    AttributeError,
    LookupError,
    NameError,
    TypeError,
    ValueError,
)


class Matrix(NamedTuple):
    X: pd.DataFrame
    """Without the intercept."""
    baselines: dict[str, Any]
    has_intercept: bool


class _Size(NamedTuple):
    columns: int
    is_category: bool


def _categories(data: Any, contrasts: Any = None, *, levels: Any = None, **options: Any) -> Any:
    """C(), but no row joins the baseline because its level is not listed."""
    values = pd.Series(getattr(data, "__wrapped__", data))
    # So that a level is called 2, not 2.0.
    if values.dtype == float and (values % 1 == 0).all() and values.abs().max() < 1e15:
        values = values.astype(int)
    if levels is not None:
        levels = list(levels)
        listed = set(levels)
        found = values.drop_duplicates().tolist()
        if omitted := [repr(level) for level in found if level not in listed]:
            raise ValueError(f"levels= leaves out {listing(omitted, most=12)}; list every level")
        values = values.astype(pd.CategoricalDtype(levels))
    return C(values, contrasts, levels=levels, **options)


# Formulaic's own exp10 raises its argument to the tenth power.
_FUNCTIONS = {"C": _categories, "exp10": lambda exponent: 10.0**exponent, **BASES}


def _size(values: Any, name: str, lines: Sequence[int]) -> _Size:
    metadata = getattr(values, "__formulaic_metadata__", None)
    values = getattr(values, "__wrapped__", values)
    is_marked = metadata is not None and metadata.kind is Factor.Kind.CATEGORICAL
    is_text = isinstance(values, pd.Series | pd.Categorical) and values.dtype.kind == "O"
    if isinstance(values, dict):
        return _Size(len(values), False)
    if not (is_marked or is_text):
        return _Size(math.prod(np.shape(values)[1:]), False)
    # Formulaic would count both of the following as the baseline.
    if len(gaps := np.flatnonzero(pd.isna(values))):
        raise ValueError(f"line {lines[gaps[0]]}: {quoted(name)} has no level")
    # A level that is listed gets a column even if no row has it.
    levels = pd.Categorical(values).categories
    if hidden := [level for level in levels if str(level).startswith("__")]:
        raise ValueError(
            f"--formula cannot code the level {quoted(hidden[0])} of {quoted(name)}, "
            "as it starts with '__'; rename it, or use --label"
        )
    return _Size(len(levels), True)


def _factors(model: Model) -> list[Factor]:
    return list(dict.fromkeys(factor for term in model.terms for factor in term.factors))


def _factor_sizes(model: Model, context: Any, lines: Sequence[int]) -> dict[str, _Size]:
    sizes = {}
    for factor in _factors(model):
        name = model.aliases.show(factor.expr)
        try:
            if factor.eval_method is Factor.EvalMethod.LOOKUP:
                values = context[factor.expr]
            else:
                values = stateful_eval(factor.expr, context, None, None, None)
        except _TERM_ERRORS as error:
            reason = model.aliases.show(str(error))
            raise ValueError(f"--formula: in {quoted(name)}: {reason}") from None
        sizes[factor.expr] = _size(values, name, lines)
    return sizes


def _check_width(terms: Iterable[Any], sizes: dict[str, _Size], rows: int) -> None:
    """Count the columns. A term spans each subset of its categories, and no span is repeated."""
    spanned: set[frozenset[str]] = set()
    width = 0
    for term in terms:
        factors = [factor.expr for factor in term.factors]
        categories = [factor for factor in factors if sizes[factor].is_category]
        numeric = [factor for factor in factors if factor not in categories and factor != "1"]
        # This also bounds the number of subsets. The intercept does not count.
        limits.check_shape(rows, math.prod(sizes[factor].columns for factor in factors) - 1)
        numeric_width = math.prod(sizes[factor].columns for factor in numeric)
        for count in range(len(categories) + 1):
            for subset in combinations(categories, count):
                span = frozenset((*numeric, *subset))
                if span and span not in spanned:
                    spanned.add(span)
                    width += numeric_width * math.prod(sizes[each].columns - 1 for each in subset)
        limits.check_shape(rows, width)


def _frame(data: Dataset, model: Model) -> pd.DataFrame:
    columns = {}
    for name in model.columns:
        columns[model.aliases.of(name)] = data.predictors[name]
    for name, levels in data.codes.items():
        columns[model.aliases.of(name, as_levels=True)] = levels
    return pd.DataFrame(columns, range(len(data.lines)))


def _shown_names(spec: Any, model: Model) -> list[str]:
    """The columns' names, with the file's names for the aliases, and [x] for [T.x]."""
    names = []
    for term, _, columns in spec.structure:
        codes = sorted((factor.expr for factor in term.factors), key=len, reverse=True)
        factor = re.compile(rf"(?<![^:])({'|'.join(map(re.escape, codes))})(\[T\.)?")
        for column in columns:
            names.append(factor.sub(lambda m: model.aliases.show(m[1]) + "[" * bool(m[2]), column))
    return names


def _baselines(matrix: Any, model: Model) -> dict[str, Any]:
    baselines = {}
    names = "\n".join(matrix.columns)
    contrasts = matrix.model_spec.factor_contrasts
    for factor in filter(contrasts.__contains__, _factors(model)):
        levels = contrasts[factor].levels
        absent = [level for level in levels if f"{factor.expr}[T.{level}]" not in names]
        if len(absent) == 1:
            baselines[model.aliases.show(factor.expr)] = absent[0]
    return baselines


def evaluate(data: Dataset, model: Model) -> Matrix:
    materializer = PandasMaterializer(_frame(data, model), context=_FUNCTIONS)
    with np.errstate(all="ignore"):
        sizes = _factor_sizes(model, materializer.layered_context, data.lines)
        _check_width(model.terms, sizes, len(data.lines))
        try:
            matrix: Any = materializer.get_model_matrix(model.terms, na_action="ignore")
            X = pd.DataFrame(matrix).astype(float)
        except _TERM_ERRORS as error:
            raise ValueError(f"--formula: {model.aliases.show(str(error))}") from None
    X.columns = _shown_names(matrix.model_spec, model)
    has_intercept = any(term.degree == 0 for term in model.terms)
    X = X.iloc[:, int(has_intercept) :]
    limits.check_shape(*X.shape)
    for row, column in np.argwhere(~np.isfinite(X.to_numpy()))[:1]:
        raise ValueError(f"line {data.lines[row]}: {quoted(X.columns[column])} is not finite")
    return Matrix(X, _baselines(matrix, model), has_intercept)
