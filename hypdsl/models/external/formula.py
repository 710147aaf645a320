"""The means and slopes of a statsmodels formula model, as linear functions of its coefficients.

Each column of the design matrix is a code for a cell times a product of numeric columns. So its coefficient
adds that code to the cell's slope of this product, and the code times the columns' means to the cell's mean.
The codes are read from the model's own description, whatever contrasts it has. They are trusted only if they
give back the very design matrix that was fitted.
"""

from __future__ import annotations

import ast
import re
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array, magnitude
from hypdsl.core.space import Axis, Slope, Space
from hypdsl.core.wording import listing
from hypdsl.data.formula.recipes import Recipe
from hypdsl.data.labels import are_numbers, label
from hypdsl.design.covariates import Column, covariates_at

_MOST_WEIGHTS = 5_000_000
_CHANGED = "Its data no longer give the design matrix that was fitted. If they were changed, fit it again."


class NoMeans(Exception):
    """The reason why this result has coefficients only."""


@dataclass(frozen=True, eq=False)
class FormulaMeans:
    """The means and slopes of one equation.

    Attributes
    ----------
    weights : rows of θ × columns of the design matrix
    counts : cells
        The number of rows of data in each.
    """

    space: Space
    weights: Array
    counts: Array


@dataclass(frozen=True, eq=False)
class _DesignColumn:
    """The product of the `numeric` columns, times each factor's entry in `codes` for the row's level."""

    codes: dict[str, Array]
    numeric: tuple[Column, ...]

    def on_grid(self, axes: Sequence[Axis]) -> Array:
        cells = np.ones(1)
        for axis in axes:
            cells = np.outer(cells, self.codes.get(axis.name, np.ones(len(axis)))).ravel()
        return cells


def formula_means(model: Any) -> FormulaMeans:
    design = _description(model)
    frame, used = _data(model)
    try:
        infos = _named(design.factor_infos.values(), str(model.formula))
        values = {name: _evaluated(info, frame)[used] for name, info in infos.items()}
    except patsy.PatsyError as error:
        raise NoMeans(f"Its formula cannot be evaluated again: {error.message}") from None
    names = {info.factor: name for name, info in infos.items()}
    columns = list(_design_columns(design, names))
    _check_against(np.asarray(model.exog, float), columns, values)

    codes = {
        name: values[name][:, 0].astype(int) for name, info in infos.items() if info.type == "categorical"
    }
    axes = tuple(_axis(name, infos[name], frame, levels) for name, levels in codes.items())
    means = {name: column.mean(0) for name, column in values.items() if name not in codes}
    products: dict[frozenset[Column], tuple[Column, ...]] = {}
    for column in columns:
        if column.numeric:
            products.setdefault(frozenset(column.numeric), column.numeric)
    slopes = tuple(_slope(numeric, columns, axes, means) for numeric in products.values())
    recipes = {name: _recipe(name, infos[name], frame.iloc[used], values[name]) for name in means}
    terms = [tuple(names[factor] for factor in term.factors) for term in design.terms]
    place = list(infos).index
    if prod(map(len, axes)) * len(columns) > _MOST_WEIGHTS:
        raise NoMeans(f"Its factors have too many cells: {' × '.join(f'{len(axis):,}' for axis in axes)}.")
    counts = np.zeros([len(axis) for axis in axes] or 1, int)
    np.add.at(counts, tuple(codes.values()) or np.zeros(len(used), int), 1)
    space = Space(
        axes,
        slopes=slopes,
        terms=tuple(sorted(terms, key=lambda term: (len(term), sorted(map(place, term))))),
        covariates=covariates_at(values, means, recipes, list(products.values())),
        observed=counts > 0 if axes else None,
    )
    weights = np.zeros((space.slope_starts[-1], len(columns)))
    for j, column in enumerate(columns):
        weights[: space.cells, j] = column.on_grid(axes) * prod(means[name][i] for name, i in column.numeric)
        if column.numeric:
            slope = list(products).index(frozenset(column.numeric))
            weights[slice(*space.slope_starts[slope : slope + 2]), j] = column.on_grid(slopes[slope].axes)
    return FormulaMeans(space, weights, counts.ravel())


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
    if len(used) != len(model.exog) or used.min() < 0:
        raise NoMeans(_CHANGED)
    return frame, used


def _description(model: Any) -> patsy.DesignInfo:
    for attribute in ("model_spec", "design_info"):  # the second before statsmodels 0.15
        if isinstance(design := getattr(model.data, attribute, None), patsy.DesignInfo):
            return design
    raise NoMeans(
        "Its design matrix was not made by patsy, or was changed afterwards. "
        "With statsmodels' formula engine set to patsy, most models have means."
    )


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


def _design_columns(design: patsy.DesignInfo, names: Mapping[Any, str]) -> Iterator[_DesignColumn]:
    for subterms in design.term_codings.values():
        for subterm in subterms:
            factors, contrasts = subterm.factors, subterm.contrast_matrices
            widths = [
                contrasts[factor].matrix.shape[1]
                if factor in contrasts
                else design.factor_infos[factor].num_columns
                for factor in factors
            ]
            for backwards in product(*map(range, widths[::-1])):  # in patsy the first factor runs fastest
                chosen = list(zip(factors, backwards[::-1], strict=True))
                yield _DesignColumn(
                    {
                        names[factor]: contrasts[factor].matrix[:, j]
                        for factor, j in chosen
                        if factor in contrasts
                    },
                    tuple((names[factor], j) for factor, j in chosen if factor not in contrasts),
                )


def _check_against(exog: Array, columns: Sequence[_DesignColumn], values: Mapping[str, Array]) -> None:
    if exog.shape[1] != len(columns):
        raise NoMeans("Its design matrix has other columns than its formula.")
    if not all(np.isfinite(term).all() for term in values.values()):
        raise NoMeans(_CHANGED)
    for fitted, column in zip(exog.T, columns, strict=True):
        parts = [codes[values[name][:, 0].astype(int)] for name, codes in column.codes.items()]
        parts += [values[name][:, j] for name, j in column.numeric]
        if not _agree(prod(parts, start=np.ones(len(exog))), fitted):
            raise NoMeans(_CHANGED)


def _agree(first: Array, second: Array) -> bool:
    return first.shape == second.shape and bool(np.all(np.abs(first - second) <= 1e-9 * magnitude(second)))


def _axis(name: str, info: patsy.FactorInfo, frame: pd.DataFrame, codes: Array) -> Axis:
    levels = [label(level) for level in info.categories]
    if len(set(levels)) < len(levels):
        raise NoMeans(f"Two levels of {name} have the same label.")
    is_categorical = name in frame and isinstance(frame[name].dtype, pd.CategoricalDtype)
    declared = is_categorical or "levels=" in info.factor.name().replace(" ", "")
    appearance = tuple(dict.fromkeys([*pd.unique(codes).tolist(), *range(len(levels))]))
    return Axis(name, tuple(levels), are_numbers(levels), declared, appearance)


def _slope(
    numeric: tuple[Column, ...],
    columns: Sequence[_DesignColumn],
    axes: Sequence[Axis],
    means: Mapping[str, Array],
) -> Slope:
    """The columns of a spline count from 0 here, as the model's coefficients do."""
    varying = {name for column in columns if set(column.numeric) == set(numeric) for name in column.codes}
    parts = [name if len(means[name]) == 1 else f"{name}[{j}]" for name, j in numeric]
    terms = tuple(name for name, _ in numeric)
    return Slope(":".join(parts), terms, tuple(axis for axis in axes if axis.name in varying))


def _recipe(name: str, info: patsy.FactorInfo, rows: pd.DataFrame, values: Array) -> Recipe:
    tree = ast.parse(info.factor.name(), mode="eval").body
    named = [column for column in dict.fromkeys(map(_column_name, ast.walk(tree))) if column in rows]
    if name == _column_name(tree):
        return Recipe(name, (name,))
    numeric = tuple(column for column in named if column and pd.api.types.is_numeric_dtype(rows[column]))
    table = rows[named].reset_index(drop=True)
    return _PatsyRecipe(name, numeric, table=table, values=values, evaluate=partial(_evaluated, info))


@dataclass(frozen=True, eq=False, kw_only=True)
class _PatsyRecipe(Recipe):
    """A numeric term that patsy computes. `table` has the columns that it reads, and `values` its own."""

    table: pd.DataFrame
    values: Array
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
        return np.asarray(moved[0] + (moved - moved[0]).mean(0))
