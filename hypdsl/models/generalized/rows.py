"""The rows of a design, and which of them are alike. A fit needs each distinct row only once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.data.frame import ModelFrame
from hypdsl.design.matrix import Design

_SAMPLE = 5000  # rows that show whether a search for equal ones is worth its time


@dataclass(frozen=True, eq=False)
class Predictors:
    """The design matrix in factors: X[i, j] = coding[cell[i], j] · values[column[j]][i].

    Attributes
    ----------
    coding : cells × coefficients
        X for each combination of the factors' levels, with every covariate at 1.
    cell : rows
    values
        Each product of covariates that the design has, for each row. None stands for the constant 1.
    column : coefficients
    offset : rows, or None
    """

    coding: Array
    cell: Array
    values: Sequence[Array | None]
    column: Array
    offset: Array | None = None

    def values_of(self, rows: Array) -> Array:
        """`values` × these rows."""
        taken = np.empty((len(self.values), len(rows)))
        for line, values in zip(taken, self.values, strict=True):
            line[:] = 1 if values is None else values[rows]
        return taken

    @property
    def owned(self) -> Array:
        """`values` × coefficients: 1 where the coefficient multiplies that value."""
        return np.asarray(np.arange(len(self.values))[:, None] == self.column, float)


def predictors_of(design: Design, point: Mapping[str, float] | None = None) -> Predictors:
    """With the covariates as they were observed, except those to which `point` gives a value."""
    regressors = {part: each.values for part, each in design.regressors.items()}
    for name in dict.fromkeys(name for name, _ in regressors) if point else ():
        if (term := term_at(design.frame, name, point or {})) is not None:
            for part, each in design.regressors.items():
                if part[0] == name:
                    regressors[part] = (term[:, part[1] - 1] - each.origin) / each.unit
    column = np.zeros(design.size, int)
    values: list[Array | None] = []
    for product, columns in design.products.items():
        column[columns] = len(values)
        values.append(reduce(np.multiply, (regressors[part] for part in product)) if product else None)
    return Predictors(design.on_cells(design.space.between), design.cell, values, column, design.frame.offset)


def term_at(frame: ModelFrame, name: str, point: Mapping[str, float]) -> Array | None:
    """A covariate's columns in every row, if `point` gives a value to a variable that it is made of."""
    recipe, rows = frame.recipes.get(name), len(frame.responses)
    if recipe and set(recipe.columns) & set(point):
        term = recipe.at(point)
    elif name in point:
        term = np.array([[point[name]]])
    else:
        return None
    if (term == term[0]).all():
        return np.repeat(term[:1], rows, axis=0)
    if len(term) != rows:  # a simulated study has other rows than the recipe
        raise DataError(f"A simulation cannot fix {name} in part.", "Give all its columns a value.")
    return term


def distinct_rows(group: Array, columns: Sequence[Array | None]) -> tuple[Array, Array]:
    """One row of each kind, in the order of their groups; and for each row, the place of its kind.

    If few rows are alike, each counts as a kind of its own.
    """
    varying = [column for column in columns if column is not None]
    every = max(1, len(group) // _SAMPLE)
    group = group.astype(np.min_scalar_type(group.max()))  # NumPy sorts small integers in linear time
    if every > 1 and any(len(pd.unique(column[::every])) > 0.9 * len(column[::every]) for column in varying):
        order = np.argsort(group, kind="stable")
        return order, _places(order)
    kind, kinds = pd.factorize(group)
    for column in varying:
        codes, values = pd.factorize(column)
        kind, kinds = pd.factorize(kind * len(values) + codes)
    first = np.empty(len(kinds), np.intp)
    first[kind] = np.arange(len(group))
    order = np.argsort(group[first], kind="stable")
    return first[order], _places(order)[kind]


def _places(order: Array) -> Array:
    places = np.empty(len(order), np.intp)
    places[order] = np.arange(len(order))
    return places
