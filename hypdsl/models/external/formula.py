"""The reference grid of a statsmodels formula model, from the description that patsy left in it.

That description is trusted only if it gives back the very design matrix that was fitted.
"""

from __future__ import annotations

import ast
import re
from collections import Counter, OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array, magnitude
from hypdsl.core.space import Axis
from hypdsl.core.wording import listing
from hypdsl.data.formula.recipes import Recipe
from hypdsl.data.frame import Factor, ModelFrame
from hypdsl.data.labels import are_numbers, label
from hypdsl.design.coding import Columns
from hypdsl.design.grid import Grid
from hypdsl.models.external.results import description

_MOST_WEIGHTS = 5_000_000
_CHANGED = "Its data no longer give the design matrix that was fitted. If they were changed, fit it again."


class NoMeans(Exception):
    """The reason why this result has coefficients only."""


def grid_of(model: Any, frequencies: Array | None) -> Grid:
    """`frequencies` says how many subjects each fitted row stands for, which may be none."""
    if (design := description(model)) is None:
        raise NoMeans(
            "Its design matrix was not made by patsy, or was changed afterwards. "
            "With statsmodels' formula engine set to patsy, most models have means."
        )
    (table, used), exog = _data(model), np.asarray(model.exog, float)
    if frequencies is not None:
        used, exog, frequencies = (each[frequencies > 0] for each in (used, exog, frequencies))
    infos = _named(design.factor_infos.values(), str(model.formula))
    try:
        values = {name: _evaluated(info, table)[used] for name, info in infos.items()}
    except patsy.PatsyError as error:
        raise NoMeans(f"Its formula cannot be evaluated again: {error.message}") from None
    if not all(np.isfinite(term).all() for term in values.values()):
        raise NoMeans(_CHANGED)
    factors = {
        name: _factor(name, info, table, values[name]) for name, info in infos.items() if info.categories
    }
    covariates = {name: values[name] for name in infos if name not in factors}
    recipes = {
        name: _recipe(name, infos[name], table.iloc[used], values[name], frequencies) for name in covariates
    }
    names, place = {info.factor: name for name, info in infos.items()}, list(infos).index
    terms = [tuple(names[factor] for factor in term.factors) for term in design.terms]
    terms.sort(key=lambda term: (len(term), sorted(map(place, term))))

    levels = [len(factor.axis) for factor in factors.values()]
    if exog.shape[1] != len(design.column_names):
        raise NoMeans("Its design matrix has other columns than its formula.")
    if prod(levels) * exog.shape[1] > _MOST_WEIGHTS:
        raise NoMeans(f"Its factors have too many cells: {' × '.join(f'{size:,}' for size in levels)}.")
    frame = ModelFrame("", exog[:, :0], "", (), None, factors, covariates, tuple(terms), (), recipes=recipes)
    grid = Grid(frame, terms, partial(Columns.of, design, names), frequencies)
    if not _agree(grid.matrix(), exog):
        raise NoMeans(_CHANGED)
    return grid


def _data(model: Any) -> tuple[pd.DataFrame, Array]:
    """The table that the formula was given, and the places of the rows that were fitted."""
    table = getattr(model.data, "frame", None)
    if table is None or model.exog is None:
        raise NoMeans("Its data were removed from it.")
    try:
        frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(dict(table))
    except (TypeError, ValueError):
        raise NoMeans("Its data are not a table. Fit it to a pandas DataFrame.") from None
    labels, dropped = model.data.row_labels, getattr(model.data, "missing_row_idx", None)
    if labels is not None and frame.index.is_unique:
        used = frame.index.get_indexer(labels)
    else:
        used = np.setdiff1d(np.arange(len(frame)), [] if dropped is None else dropped)
    if hasattr(model, "truncation") and len(used) == len(model.data.endog):
        used = used[model.data.endog > model.truncation]  # a truncated model drops the other rows itself
    if len(used) != len(model.exog) or used.min() < 0:
        raise NoMeans(_CHANGED)
    return frame, used


def _named(infos: Any, formula: str) -> dict[str, patsy.FactorInfo]:
    """The factors and numeric terms in their written order. `C(dose, Sum)` is called dose."""
    written = "".join(formula.rpartition("~")[2].split())
    infos = sorted(infos, key=lambda info: _position(info.factor.name(), written))
    short = [
        _bare_name(info.factor.name()) if info.type == "categorical" else info.factor.name() for info in infos
    ]
    uses = Counter(short)
    return {
        name if uses[name] == 1 else info.factor.name(): info for name, info in zip(short, infos, strict=True)
    }


def _position(code: str, formula: str) -> int:
    match = re.search(rf"(?<![\w.]){re.escape(''.join(code.split()))}(?![\w.])", formula)
    return match.start() if match else len(formula)


def _bare_name(code: str) -> str:
    node = ast.parse(code, mode="eval").body
    if _is_call(node, "C"):
        node = node.args[0]  # type: ignore[attr-defined]
    return _column_name(node) or code


def _is_call(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "id", None) == name and bool(node.args)


def _column_name(node: ast.AST) -> str | None:
    """`x`, or `Q("body mass")`."""
    if isinstance(node, ast.Call) and _is_call(node, "Q") and isinstance(node.args[0], ast.Constant):
        return str(node.args[0].value)
    return node.id if isinstance(node, ast.Name) else None


def _evaluated(info: patsy.FactorInfo, frame: pd.DataFrame) -> Array:
    """The columns of a numeric term, or the places of a factor's levels, for each row; NaN where missing."""
    factor, width, contrasts = info.factor, info.num_columns, {}
    if info.type == "categorical":
        width = 1
        contrasts = {factor: patsy.ContrastMatrix(np.arange(len(info.categories))[:, None], [""])}
    codings = OrderedDict({patsy.Term([factor]): [patsy.SubtermInfo([factor], contrasts, width)]})
    alone = patsy.DesignInfo([str(j) for j in range(width)], {factor: info}, codings)
    table = frame if frame.index.is_unique else frame.reset_index(drop=True)
    with np.errstate(all="ignore"):
        (columns,) = patsy.build_design_matrices([alone], table, return_type="dataframe")
    if len(columns) == len(table):
        return np.asarray(columns, float)
    return np.asarray(columns.reindex(table.index), float)


def _agree(first: Array, second: Array) -> bool:
    return first.shape == second.shape and bool(np.all(np.abs(first - second) <= 1e-9 * magnitude(second, 0)))


def _factor(name: str, info: patsy.FactorInfo, table: pd.DataFrame, places: Array) -> Factor:
    levels, codes = [label(level) for level in info.categories], places[:, 0].astype(int)
    if len(set(levels)) < len(levels):
        raise NoMeans(f"Two levels of {name} have the same label.")
    is_categorical = name in table and isinstance(table[name].dtype, pd.CategoricalDtype)
    declared = is_categorical or "levels=" in info.factor.name().replace(" ", "")
    appearance = tuple(dict.fromkeys([*pd.unique(codes).tolist(), *range(len(levels))]))
    return Factor(Axis(name, tuple(levels), are_numbers(levels), declared, appearance), codes)


def _recipe(
    name: str, info: patsy.FactorInfo, rows: pd.DataFrame, values: Array, weights: Array | None
) -> Recipe:
    tree = ast.parse(info.factor.name(), mode="eval").body
    named = [column for column in dict.fromkeys(map(_column_name, ast.walk(tree))) if column in rows]
    if name == _column_name(tree):
        return Recipe(name, (name,))
    numeric = tuple(column for column in named if column and pd.api.types.is_numeric_dtype(rows[column]))
    table = rows[named].reset_index(drop=True)
    return _PatsyRecipe(
        name, numeric, table=table, values=values, weights=weights, evaluate=partial(_evaluated, info)
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _PatsyRecipe(Recipe):
    """A numeric term that patsy computes. `table` has the columns that it reads, and `values` its own."""

    table: pd.DataFrame
    values: Array
    weights: Array | None
    evaluate: Callable[[pd.DataFrame], Array] | None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"evaluate": None}  # patsy's objects cannot be pickled

    def mean_at(self, values: Mapping[str, float]) -> Array:
        if self.evaluate is None:
            raise DataError(
                f"A model that was pickled cannot compute {self.name} at other values.",
                "Call from_estimate again.",
            )
        settings = {column: float(values[column]) for column in self.columns if column in values}
        where = listing([f"{column} = {label(value)}" for column, value in settings.items()])
        both = pd.concat([self.table, self.table.assign(**settings)], ignore_index=True)
        try:
            # patsy's own transforms remember the data, but x - x.mean() would follow the new rows.
            fitted, moved = np.split(self.evaluate(both), 2)
        except patsy.PatsyError:
            fitted, moved = self.values, np.array([np.nan])
        if not _agree(fitted, self.values):
            raise DataError(
                f"{self.name} depends on all rows at once, so it cannot be computed at {where}.",
                "Use center() or standardize() in the formula, or give the term itself a value.",
            )
        if not np.isfinite(moved).all():
            raise DataError(
                f"{self.name} has no value at {where}.",
                "A logarithm needs a positive value, and a B-spline one within the range of the data.",
            )
        return np.asarray(moved[0] + np.average(moved - moved[0], 0, self.weights))
