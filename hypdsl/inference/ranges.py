"""The values that a row of H θ can take, and the scale on which its interval stays among them.

An estimate x of something between a and b is taken to be normal on the scale log(x − a) − log(b − x), where
a term is left out if its bound is infinite. That is the log of a variance, the logit of a relative effect,
and twice Fisher's z of a correlation or of a difference of relative effects. The standard error follows by
the delta method.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.operators import SparseArray
from hypdsl.basis.fit import Fit
from hypdsl.core.numerics import RANK_TOLERANCE, Array
from hypdsl.core.parameters import PARAMETERS


def row_ranges(fit: Fit, blocks: Sequence[Block]) -> tuple[Array, Array]:
    """The least and the most that each row can be, for entries of θ within their bounds."""
    bounds = fit.bounds or PARAMETERS[fit.parameter].bounds
    least, most = [], []
    for block in blocks:
        if bounds is not None:
            rows = block.operator.sparse()
            total, size = (np.ravel(each.sum(1)) for each in (rows, abs(rows)))
            up, down = (size + total) / 2, (size - total) / 2
            top = np.minimum(bounds[1], np.finfo(float).max ** 0.5)  # as 0 · ∞ is no number
            least.append(up * bounds[0] - down * top)
            most.append(up * top - down * bounds[0])
            continue
        sign = np.zeros(len(block.y))
        if fit.parameter == "V":
            sign = variance_signs(block.operator.sparse(), fit.space.responses)
        least.append(np.where(sign > 0, 0.0, -np.inf))
        most.append(np.where(sign < 0, 0.0, np.inf))
    return np.concatenate(least), np.concatenate(most)


def variance_signs(rows: SparseArray, variables: int) -> Array:
    """+1 for each row about `V` that is a sum of variances, as V11 + V22 − 2 V12 is; −1 for its negative."""
    first, second = np.triu_indices(variables)
    entries = rows.tocoo()
    cell, column = np.divmod(entries.col, len(first))
    on_diagonal = first[column] == second[column]
    plus, minus, covariances = (
        np.bincount(entries.row, kind, rows.shape[0]) > 0
        for kind in (on_diagonal & (entries.data > 0), on_diagonal & (entries.data < 0), ~on_diagonal)
    )
    signs = plus.astype(float) - minus
    for row in np.flatnonzero(covariances & (signs != 0)):
        run = slice(*rows.indptr[row : row + 2])
        ends = cell[run] * variables + np.array([first[column[run]], second[column[run]]])
        used, places = np.unique(ends.ravel(), return_inverse=True)
        form = np.zeros((len(used), len(used)))
        form[tuple(places.reshape(2, -1))] = entries.data[run] * signs[row]
        values = np.linalg.eigvalsh(form + form.T)
        if values[0] < -RANK_TOLERANCE * values[-1]:
            signs[row] = 0
    return np.asarray(signs)


def moved(value: Array, step: Array, least: Array, most: Array) -> Array:
    """The value after a step on its scale. `step` is in the value's units, as if it were short."""
    above, below = np.maximum(value - least, 0), np.maximum(most - value, 0)
    logit = np.log(above / below) + step / above + step / below
    inside = np.select(
        [np.isfinite(least) & np.isfinite(most), np.isfinite(least), np.isfinite(most)],
        [
            least + (most - least) * special.expit(logit),
            least + above * np.exp(step / above),
            most - below * np.exp(-step / below),
        ],
        value + step,
    )
    # At a bound the scale has no slope to go by.
    return np.asarray(np.where((above == 0) | (below == 0), np.clip(value + step, least, most), inside))
