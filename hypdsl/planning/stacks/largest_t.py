"""On stacks: the largest t among the rows of a hypothesis.

Its distribution takes milliseconds to tabulate, and depends on the rows' correlations. With a pooled SD they
follow from the design, and one table serves all data sets. With separate SDs the table of the true
correlations gives each p-value nearly, and a data set gets a table of its own if that p-value is near α.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np

from hypdsl.basis.influence import satterthwaite
from hypdsl.core.numerics import Array
from hypdsl.inference.multiplicity import maximum
from hypdsl.inference.multiplicity.t_rows import oriented, single_rows
from hypdsl.inference.problem import SubjectProblem
from hypdsl.inference.resampling.studentized import squares
from hypdsl.inference.settings import Sampling
from hypdsl.planning.stacks.pooled import Pooled
from hypdsl.planning.stacks.separate import Separate, as_extreme, by_signs

_NEAR = 1.5  # a factor


def largest_t(
    problem: SubjectProblem, method: str, alpha: float
) -> Callable[[Array, Sampling], Array] | None:
    singles, subjects = single_rows(problem), len(problem.fit.order)
    sides = np.full(len(singles), problem.side)
    if method == "exact":
        pooled = list(filter(None, (Pooled.of(single, "invariant") for single in singles)))
        return partial(
            _pooled, pooled, maximum.of_correlated(np.hstack([row.tested for row in pooled]).T, sides)
        )
    rows = list(filter(None, (Separate.of(single, "invariant") for single in singles)))
    if len(rows) < len(singles):
        return None
    if method == "wild":
        return partial(_wild, rows)
    root = np.zeros((len(rows), subjects))
    for place, row in enumerate(rows):
        root[place, row.form.rows] = row.form.scores[:, 0]
    return partial(_separate, rows, maximum.of_correlated(root, sides), alpha)


def _pooled(rows: Sequence[Pooled], table: maximum.Maximum, errors: Array, sampling: Sampling) -> Array:
    fits = (row.fitted(errors) for row in rows)
    t = np.array([z[:, 0, 0] / np.sqrt(products[:, 0, 0] / rows[0].df) for z, products in fits])
    return table.tail(oriented(t, rows[0].side).max(0), rows[0].df)


def _separate(
    rows: Sequence[Separate], table: maximum.Maximum, alpha: float, errors: Array, sampling: Sampling
) -> Array:
    roots, t, df = np.zeros((len(errors), len(rows), errors.shape[1])), [], []
    for place, row in enumerate(rows):
        form, (z, residuals) = row.form, row.fitted(errors)
        roots[:, place, form.rows] = terms = form.terms(residuals * form.hc2_factor[:, None])[..., 0]
        se, row_df = satterthwaite((squares(terms[:, run]) for run in form.runs), form.df)
        t.append(form.read(z)[:, 0] / se)
        df.append(row_df)
    sides = np.full(len(rows), rows[0].side)
    largest, least_df = oriented(np.array(t), rows[0].side).max(0), np.min(df, 0)
    pvalues = table.tail(largest, least_df)
    for near in np.flatnonzero((alpha / _NEAR < pvalues) & (pvalues < alpha * _NEAR) & (len(rows) > 1)):
        pvalues[near] = maximum.of_correlated(roots[near], sides).tail(largest[near], least_df[near])[0]
    return pvalues


def _wild(rows: Sequence[Separate], errors: Array, sampling: Sampling) -> Array:
    read, fits = (
        np.unique(np.concatenate([row.form.rows for row in rows])),
        [row.fitted(errors) for row in rows],
    )

    def count(signs: Array) -> Array:
        each = (
            row.replicates(signs[:, np.searchsorted(read, row.form.rows)], *fit)
            for row, fit in zip(rows, fits, strict=True)
        )
        return as_extreme(reduce(np.maximum, each))

    return by_signs(count, len(read), sampling)
