"""Replicates that make new data and fit them again. This works for every design, at the cost of speed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from hypdsl.algebra.operators import Operator
from hypdsl.core.numerics import Array, column_space, settled_basis
from hypdsl.inference.contrasts.influence import InfluenceTerms
from hypdsl.inference.resampling import studentized
from hypdsl.inference.resampling.draws import Draws, Normals, Orders, Signs
from hypdsl.inference.resampling.engine import Scheme

# From the estimates Z and the HC2 residuals of a stack of data sets, to their signed statistics.
Statistic = Callable[[InfluenceTerms, Array, Array], Array]


@dataclass(frozen=True, eq=False)
class _Refit:
    """`data` turns a stack of draws into replicates × subjects × reduced responses."""

    form: InfluenceTerms
    statistic: Statistic
    data: Callable[[Array], Array]

    def __call__(self, draws: Array) -> Array:
        form, data = self.form, self.data(draws)
        return self.statistic(form, form.influence.T @ data, form.refitted(data) * form.hc2_factor[:, None])


def _scheme(
    form: InfluenceTerms, statistic: Statistic, draws: Draws, data: Callable[[Array], Array]
) -> Scheme:
    return Scheme(draws, _Refit(form, statistic, data), max(draws.width, len(form.rows) * form.shift.size))


def wild(form: InfluenceTerms, statistic: Statistic) -> Scheme:
    return _scheme(form, statistic, Signs(len(form.rows)), partial(_flipped, form.null_residuals))


def _flipped(residuals: Array, signs: Array) -> Array:
    """Replicates × the shape of the residuals, which may be those of a stack."""
    return np.asarray(signs.reshape(len(signs), *[1] * (residuals.ndim - 2), -1, 1) * residuals)


def covariance_root(rows: Array, rank: float) -> Array:
    """R with RᵀR = rowsᵀ rows and at most `rank` rows. It turns with the columns: spelling alters no draw."""
    return np.asarray(settled_basis(column_space(rows)[:, : int(rank)]).T @ rows)


def parametric(form: InfluenceTerms, statistic: Statistic) -> Scheme:
    residuals = form.residuals * form.hc2_factor[:, None]
    sizes = [run.stop - run.start for run in form.runs]
    roots = [
        covariance_root(residuals[run], size) / size**0.5 for run, size in zip(form.runs, sizes, strict=True)
    ]
    width = sum(size * len(root) for size, root in zip(sizes, roots, strict=True))
    return _scheme(form, statistic, Normals(width, np.zeros(0)), partial(_normal_data, sizes, roots))


def _normal_data(sizes: list[int], roots: list[Array], draws: Array) -> Array:
    parts, start = [], 0
    for size, root in zip(sizes, roots, strict=True):
        normals = draws[:, start : start + size * len(root)]
        parts.append(
            (normals.reshape(len(draws) * size, len(root)) @ root).reshape(len(draws), size, root.shape[1])
        )
        start += normals.shape[1]
    return np.concatenate(parts, axis=1)


def permuted_subjects(form: InfluenceTerms, inner: Operator, values: Array) -> Scheme:
    """`values` is subjects × responses, or a stack of such."""
    classes = np.repeat(np.arange(len(form.runs)), [run.stop - run.start for run in form.runs])
    reduced = inner.apply(values - values[..., :1, :]) / form.units
    return _of_orders(form, Orders(len(classes), classes), partial(_reordered, reduced), values)


def permuted_values(form: InfluenceTerms, inner: Operator, values: Array) -> Scheme:
    columns, compact = next(inner.pieces(inner.shape[1]))
    pooled = values[..., columns].reshape(*values.shape[:-2], -1, 1)
    data = partial(_reshuffled, pooled - pooled[..., :1, :], compact, form.units)
    return _of_orders(form, Orders(pooled.shape[-2], np.arange(pooled.shape[-2])), data, values)


def _of_orders(form: InfluenceTerms, orders: Orders, data: Callable[[Array], Array], values: Array) -> Scheme:
    scheme = _scheme(form, studentized.wts, orders, data)
    return replace(scheme, work=scheme.work * prod(values.shape[:-2]))


def _reordered(values: Array, orders: Array) -> Array:
    return np.moveaxis(np.take(values, orders, axis=-2), -3, 0)


def _reshuffled(pooled: Array, inner: Operator, units: Array, orders: Array) -> Array:
    data = _reordered(pooled, orders)
    return np.asarray(inner.apply(data.reshape(*data.shape[:-2], -1, inner.shape[1])) / units)
