"""The variables after the ~ as factors and covariates."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from hypdsl.core import limits
from hypdsl.core.errors import DataError, pointing_at
from hypdsl.core.numerics import Array
from hypdsl.data.formula.parsing import quoted
from hypdsl.data.formula.variables import Variable
from hypdsl.data.frame import Factor
from hypdsl.data.tables.levels import Levels, as_written
from hypdsl.data.tables.reader import Pending, RowPlaces, Values


def factors_and_covariates(
    variables: Mapping[Variable, Pending], rows: RowPlaces, notes: list[str]
) -> tuple[dict[str, Factor], dict[str, Array]]:
    chosen: dict[str, tuple[Variable, Values]] = {}
    for variable, read in variables.items():
        values = read(rows)
        earlier, known = chosen.setdefault(variable.name, (variable, values))
        if earlier is not variable:
            _check_same(earlier, variable, isinstance(known, Levels) and isinstance(values, Levels))
    factors, covariates = {}, {}
    for name, (variable, values) in chosen.items():
        if isinstance(values, Levels):
            with pointing_at(variable.span):
                factors[name] = as_written(values, name, variables, limits.LEVELS, notes)
        else:
            covariates[name] = np.array(values, dtype=float).reshape(len(values), -1)
    return factors, covariates


def _check_same(first: Variable, second: Variable, both_factors: bool) -> None:
    """Two variables of one name, such as g and C(g)."""
    name = quoted(first.name)
    if first.source != second.source or (first.levels and second.levels):
        raise DataError(
            f"Two different terms are called {name}.", "Write it the same way twice.", second.span
        )
    if not both_factors:
        raise DataError(
            f"{name} is used both as a factor and as a covariate.",
            f"Write C({name}) everywhere, or I({name}) for the covariate if you mean both.",
            second.span,
        )
