"""Least squares for means and slopes, with weights if the frame has any."""

from __future__ import annotations

from functools import partial

import numpy as np

from hypdsl.basis.fit import Layout, Value
from hypdsl.basis.influence import Pooled, SubjectFit, columns_of
from hypdsl.basis.subjects import Subjects, cell_layout
from hypdsl.core import limits
from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array, lengths, magnitude
from hypdsl.core.wording import count
from hypdsl.design.groups import Groups
from hypdsl.design.matrix import Design
from hypdsl.design.regression import Regression


def least_squares(design: Design) -> SubjectFit:
    space, data = design.space, design.frame.responses
    groups = design.groups
    n = int(groups.sizes.sum())
    if len(groups.cells) == n and design.saturated:
        raise _no_freedom(n)

    # Measured from one member of their own group, the values keep all their digits whatever their offset.
    member = np.empty(len(groups.cells), np.intp)
    member[groups.member] = np.arange(design.n)
    anchors = data[member]
    residuals = groups.spread(anchors)
    np.subtract(data, residuals, out=residuals)
    means = groups.means(residuals)
    residuals -= groups.spread(means)

    per_response, anchors = _peeled(anchors) if design.has_intercept else (np.zeros(data.shape[1]), anchors)
    common, per_response = _peeled(per_response)
    coarse = _in_cells(anchors, groups, space.slope_starts[-1]) if design.saturated else None
    is_alike = groups.weights is None or groups.frequencies is not None  # the subjects of a group
    if design.saturated and not space.slopes and is_alike:
        layout, subjects = cell_layout(groups, space.cells), Subjects(groups)
        fine = _in_cells(means, groups, space.cells)
    else:
        regression = Regression.of(design, groups)
        layout, inverse = Layout.of(design, regression), regression.inverse
        subjects = Subjects(
            groups, regression.by_group @ inverse, regression.deviations, inverse[regression.sloped]
        )
        fine = design.span @ regression.solve(
            groups, means if design.saturated else means + anchors, residuals
        )

    residuals = groups.whitened(residuals)
    df = n - layout.design_root.shape[1]
    if not df:
        raise _no_freedom(n)
    return SubjectFit(
        has_data=True,
        space=space,
        layout=layout,
        link=design.frame.transform,
        subjects=subjects,
        value=Value(fine, coarse, per_response, float(common)),
        residuals=partial(columns_of, residuals),
        scales=magnitude(residuals, 0),
        pooled=Pooled(float(lengths(residuals[:, 0])) / df**0.5, df) if space.responses == 1 else None,
        observations=data,
        n=n,
    )


def _no_freedom(n: int) -> DataError:
    return DataError(
        "There are no residual degrees of freedom: "
        f"the model has a parameter for each of its {count(n, 'subject')}.",
        "Leave out a term (an id column, or the highest interaction), or add observations.",
    )


def _peeled(values: Array) -> tuple[Array, Array]:
    """The first of the values wherever all are so close to it that subtracting is exact, and what is left."""
    shared = np.where((np.abs(values - values[0]) <= np.abs(values[0]) / 2).all(0), values[0], 0.0)
    return shared, values - shared


def _in_cells(values: Array, groups: Groups, rows: int) -> Array:
    limits.PARAMETERS.check(rows * values.shape[1], "The model")
    placed = np.zeros((rows, values.shape[1]))
    placed[groups.cells] = values
    return placed
