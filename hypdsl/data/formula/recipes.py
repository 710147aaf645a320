"""How a numeric term is made from columns, so that it can be computed at other values of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import listing
from hypdsl.data.formula import evaluation
from hypdsl.data.labels import label
from hypdsl.data.weights import Weights, frequencies_of, shares_of


@dataclass(frozen=True, eq=False)
class Recipe:
    """A numeric term of a formula.

    Attributes
    ----------
    source
        Python, with argument i called _i; empty for a plain column.
    names, arguments
        What the source speaks of: columns at the rows used, and constants. A plain column needs no argument.
    functions
        The user's own, in the order in which the source has them.
    columns
        The names that are columns of numbers.
    """

    name: str
    columns: tuple[str, ...]
    source: str = ""
    names: tuple[str, ...] = ()
    arguments: Sequence[Any] = ()
    functions: Sequence[Any] = ()
    row_weights: Weights | None = None

    def mean_at(self, values: Mapping[str, float]) -> Array:
        """The mean of each column of `at`."""
        term = self.at(values)
        shares = shares_of(self.row_weights) if len(term) > 1 else None
        return np.asarray(term[0] + np.average(term - term[0], 0, shares), dtype=float)

    def at(self, values: Mapping[str, float]) -> Array:
        """The term, as rows × columns, if all rows had these values. One row may stand for all.

        What the term took from the data stays as it was fitted: a centre, a scale, knots or a median.
        """
        if not self.source:
            return np.array([[values[self.name]]], dtype=float)
        moved = [
            pd.Series(float(values[name]), argument.index)
            if name in values and name in self.columns
            else argument
            for name, argument in zip(self.names, self.arguments, strict=True)
        ]
        where = listing([f"{name} = {label(values[name])}" for name in self.columns if name in values])
        try:
            term = evaluation.evaluate_elsewhere(
                self.source, self.arguments, self.functions, moved, frequencies_of(self.row_weights)
            )
        except evaluation.Unrepeatable:
            raise
        except DataError:
            term = np.array([np.nan])
        if not np.isfinite(term).all():
            raise DataError(
                f"{self.name} has no value at {where}.",
                "A logarithm needs a positive value, a B-spline one within the range of the data, "
                "and ranks have none elsewhere.",
            )
        return np.asarray(term.reshape(len(term), -1), dtype=float)
