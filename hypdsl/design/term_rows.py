"""What each term of a model stands for in an analysis of variance, as rows about the centred θ."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hypdsl.core.numerics import (
    Array,
    added_space,
    column_space,
    lengths,
    nonzero_or_one,
    unit_columns,
    without_noise,
)
from hypdsl.data.frame import Term
from hypdsl.design.groups import Groups
from hypdsl.design.matrix import Design
from hypdsl.design.regression import Regression


def contains(outer: Term, inner: Term) -> bool:
    return set(inner) < set(outer)


def in_sequence(terms: Sequence[Term]) -> list[Term]:
    """The written order, except that no term comes before one that it contains."""
    by_size = sorted(terms, key=len)
    return list(
        dict.fromkeys(part for term in terms for part in by_size if part == term or contains(term, part))
    )


def unweighted_rows(design: Design, term: Term) -> Array:
    """Type 3: the term's effects on unweighted means and slopes, at the means of the covariates."""
    return np.asarray(design.averages[design.columns_of([term])])


def over_nested_levels(design: Design, groups: Groups, term: Term, rows: Array) -> tuple[Array, list[str]]:
    """The rows, averaged over only those levels of nested factors that occur; and these factors."""
    axes, cells = design.space.between, design.space.cells
    observed = np.isin(np.arange(cells), groups.cells).reshape([len(axis) for axis in axes])
    weights, nested = np.ones(observed.shape), []
    for place, axis in enumerate(axes):
        family = set.intersection(*(set(holder) for holder in design.terms if axis.name in holder))
        others = tuple(index for index, other in enumerate(axes) if other.name not in family)
        present = observed.any(others, keepdims=True)
        has_parent = family - {axis.name} in map(set, design.terms)
        if has_parent and axis.name not in term and not present.all():
            share = present.mean(place, keepdims=True)
            weights = weights * np.where(share > 0, present / nonzero_or_one(share), 1)
            nested.append(axis.name)
    return np.hstack([rows[:, :cells] * weights.ravel(), rows[:, cells:]]), nested


def columns_without(design: Design, dropped: Sequence[Term]) -> Array:
    """Those of the model without these terms, and without all that contain one of them."""
    return design.columns_of(
        [term for term in design.terms if not any(set(each) <= set(term) for each in dropped)]
    )


class AddedRows:
    """Types 1 and 2: what a term adds to a smaller model."""

    def __init__(self, design: Design, groups: Groups) -> None:
        self._design, self._x = design, Regression.of(design, groups).coordinates

    def rows(self, term: Term, before: Array) -> Array:
        """Against the model that has the columns `before`."""
        design, x = self._design, self._x
        added = added_space(x[:, design.columns_of([term])], column_space(unit_columns(x[:, before])))
        on_coefficients = without_noise(added.T @ x, lengths(x, 0), 1e-11) * ~before
        own = on_coefficients[:, design.columns_of([term])]
        signs = np.array(
            [np.copysign(1, row[np.abs(row).argmax()]) for row in own]
        )  # the SVD's are arbitrary
        return np.asarray(signs[:, None] * on_coefficients @ design.from_theta)
