"""The estimate θ̂ of one parameter, what of it is estimable, and its covariances.

A fit holds θ as a matrix. If its rows (cells, then slopes) are estimated alike for every response, as in
least squares, it has a column for each response, and a hypothesis A ⊗ B is never written out. Any other fit
holds all of θ in one column, or in one row if each subject bears on every entry. In each case its rows, in
turn, are θ as `Space` lays it out.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from hypdsl.basis.covariance import Covariance
from hypdsl.basis.likelihood import Profile
from hypdsl.basis.regrouping import Regrouping
from hypdsl.core.link import IDENTITY, Link
from hypdsl.core.numerics import Array, lengths, nonzero_or_one
from hypdsl.core.parameters import Parameter
from hypdsl.core.space import Space
from hypdsl.design.matrix import Design
from hypdsl.design.recentring import Recentring
from hypdsl.design.regression import Regression


@dataclass(frozen=True, eq=False)
class Layout:
    """What the design says about the rows of θ, before any response is seen.

    Attributes
    ----------
    design_root : rows of θ × coordinates
        A root of (XᵀX)⁻, carried over to θ. A hypothesis is reduced in its coordinates. In least squares
        they are uncorrelated and of equal variance; any other fit takes its errors from a `Covariance`.
    sizes : rows of θ
        The rough size of each row. Slopes carry the units of their covariates.
    nonestimable : rows of θ × directions
        The directions of θ that the data say nothing about.
    span : rows of θ × coefficients, or None
        The values of θ that the model allows, if not all.
    recentring
        If there is one, `design_root`, `nonestimable` and θ̂ have the centred slopes.
    units : rows of θ, or None
        What makes the rows comparable: a slope is per SD of its covariate.
    open_level
        Why the common level of the means is not estimable, in a model that has none.
    """

    design_root: Array
    sizes: Array
    nonestimable: Array
    span: Array | None = None
    recentring: Recentring | None = None
    units: Array | None = None
    open_level: str = ""

    @classmethod
    def of(cls, design: Design, regression: Regression) -> Layout:
        """For any estimate of the design's coefficients, whose θ̂ is `design.span` times them."""
        span = design.span
        sizes = nonzero_or_one(lengths(span / regression.length))
        restricted = span if len(span) > design.size else None
        return cls(
            span @ regression.inverse,
            sizes,
            span @ regression.null,
            restricted,
            design.recentring,
            design.units,
        )


@dataclass(frozen=True, eq=False)
class Value:
    """θ̂ as a sum of parts, so that a contrast cancels a huge offset exactly before small parts are added.

    Attributes
    ----------
    fine, coarse : rows × columns of θ
    per_response : columns of θ
        Added to every mean in that column.
    common
        Added to every mean.
    """

    fine: Array
    coarse: Array | None = None
    per_response: Array | None = None
    common: float = 0.0

    def differs_finely(self, other: Value) -> bool:
        """Whether the two share all parts but `fine`."""
        return (
            self.coarse is other.coarse and self.per_response is other.per_response
        ) and self.common == other.common


class Points(NamedTuple):
    """The data for a plot: rows × responses, each row's cell, and any weights."""

    values: Array
    cell: Array
    weights: Array | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """The estimate of one parameter.

    Attributes
    ----------
    covariances
        By the name of the method that each stands for, such as "kenward-roger". The first is the default.
        One with fixed degrees of freedom is called "exact", or "asymptotic" if they are infinite.
    link
        The scale of θ: a link, or a transform of the response.
    noun
        What `mu` is, if not a plain mean: a "probability", a "rate" or a "restricted mean".
    profile
        If the model has a likelihood that can be maximized under a hypothesis.
    scales : columns of θ
        The rough size of each column's errors.
    bounds
        The range of each entry of θ, if intervals are to be cut there.
    regrouping
        If subjects can be permuted among the cells.
    exponent
        θ̂ and its errors are in units of 2 to this power, which keeps fourth moments from overflowing.
    n
        The number of subjects, if it is known.
    counts : cells × responses, or None
        See `cell_sizes`.
    data
        See `points`.
    has_data
        Whether it was made from raw data, and not from summaries or another program's estimate.
    """

    parameter: Parameter = "mu"
    space: Space
    layout: Layout
    value: Value
    covariances: Mapping[str, Covariance] = field(default_factory=dict)
    link: Link = IDENTITY
    noun: str = ""
    profile: Profile | None = None
    scales: Array = field(default_factory=partial(np.ones, 1))
    bounds: tuple[float, float] | None = None
    regrouping: Regrouping | None = None
    exponent: int = 0
    n: int | None = None
    counts: Array | None = None
    data: Points | None = None
    has_data: bool = False

    def covariance(self, name: str = "") -> Covariance:
        """The one of this name, or else the default."""
        return self.covariances.get(name) or next(iter(self.covariances.values()))

    @property
    def cell_sizes(self) -> Array | None:
        """The number of subjects behind each mean, as cells × responses, if it is known."""
        return self.counts

    @property
    def points(self) -> Points | None:
        """The observations, if they are on the scale of the means."""
        return self.data

    def subjects_in(self, means: Array) -> int:
        """How many subjects lie behind these entries of θ. Each counts once, at however many visits."""
        sizes = self.cell_sizes
        assert sizes is not None
        cells, responses = np.divmod(means, sizes.shape[1])
        fullest = np.zeros(len(sizes), int)
        np.maximum.at(fullest, cells, sizes[cells, responses].astype(int))
        return int(fullest.sum())

    @property
    def mean_rows(self) -> int:
        """How many of the first rows of θ belong to cells, and not to slopes."""
        return self.space.cells * self.space.row_length(self.parameter) // len(self.scales)

    def error_sizes(self, columns: Array) -> Array:
        """The size of the errors in these columns of θ, up to a common factor."""
        return np.asarray(self.scales[columns])
