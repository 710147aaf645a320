"""What inference needs of any estimator: θ̂, the covariance of L θ̂, and its degrees of freedom.

A fit holds θ as a matrix. If its rows (cells, then slopes) are estimated alike for every response, as in
least squares, it has a column for each response, and a hypothesis A ⊗ B is never written out. Any other fit
holds all of θ in one column, or in one row if each subject bears on every entry. In each case its rows, in
turn, are θ as `Space` lays it out.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.core.parameters import Parameter
from hypdsl.core.space import Space
from hypdsl.design.recentring import Recentring

# How the uncertainty of θ̂ is estimated. A fit that knows only one way uses it whatever is asked.
ErrorModel = Literal["pooled", "separate", "kenward-roger", "satterthwaite"]


@dataclass(frozen=True, eq=False)
class Layout:
    """What the design says about the rows of θ, before any response is seen.

    Attributes
    ----------
    cov_root : rows of θ × coordinates
        A column of θ̂ is this times uncorrelated coordinates of equal variance.
    sizes : rows of θ
        The rough size of each row. Slopes carry the units of their covariates.
    nonestimable : rows of θ × directions
        The directions of θ that the data say nothing about.
    span : rows of θ × coefficients, or None
        The values of θ that the model allows, if not all.
    recentring
        If there is one, `cov_root`, `nonestimable` and θ̂ have the centred slopes.
    units : rows of θ, or None
        What makes the rows comparable: a slope is per SD of its covariate.
    open_level
        Why the common level of the means is not estimable, in a model that has none.
    """

    cov_root: Array
    sizes: Array
    nonestimable: Array
    span: Array | None = None
    recentring: Recentring | None = None
    units: Array | None = None
    open_level: str = ""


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


@dataclass(frozen=True, eq=False)
class Rows:
    """A matrix L about a fit's θ, written out on the columns of θ that it reads.

    Attributes
    ----------
    entries : rows of L × used columns × rows of θ
    used : used columns
    """

    entries: Array
    used: Array


@dataclass(frozen=True, eq=False)
class Residuals:
    """The fitted value and the residual of each observation, as subjects × responses; NaN where missing."""

    fitted: Array
    residuals: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC):
    """The estimate of one parameter.

    Attributes
    ----------
    source
        What it was made from: the raw data, each group's summary, or another program's estimate.
    scales : columns of θ
        The rough size of each column's errors.
    exponent
        θ̂ and its errors are in units of 2 to this power, which keeps fourth moments from overflowing.
    n
        The number of subjects, if it is known.
    """

    source: Literal["data", "summary", "estimator"]
    parameter: Parameter = "mu"
    space: Space
    layout: Layout
    value: Value
    scales: Array
    exponent: int = 0
    n: int | None

    @abstractmethod
    def cov_root(self, rows: Rows, errors: ErrorModel) -> Array:
        """W, with a row for each row of L, such that W Wᵀ estimates the covariance of L θ̂."""

    @abstractmethod
    def df(self, rows: Rows, errors: ErrorModel) -> Array:
        """The degrees of freedom of the standard error of each row of L; infinite for a normal reference."""

    @property
    @abstractmethod
    def cell_sizes(self) -> Array | None:
        """The number of subjects behind each mean, as cells × responses, if it is known."""

    @property
    def mean_rows(self) -> int:
        """How many of the first rows of θ belong to cells, and not to slopes."""
        return self.space.cells * self.space.row_length(self.parameter) // len(self.scales)

    @property
    def has_residuals(self) -> bool:
        return self.source == "data" and self.parameter == "mu"

    def fitted_and_residuals(self) -> Residuals:
        """For a fit that `has_residuals`."""
        raise NotImplementedError

    def cov_root_for(self, rows: Array) -> Array:
        """`layout.cov_root`, or what stands for it in a test of these independent rows about θ."""
        return self.layout.cov_root

    def error_sizes(self, columns: Array) -> Array:
        """The size of the errors in these columns of θ, up to a common factor."""
        return np.asarray(self.scales[columns])


@dataclass(frozen=True, eq=False, kw_only=True)
class CoefficientFit(Fit):
    """θ̂ as one column, whose covariance is `layout.cov_root` times its transpose.

    Attributes
    ----------
    residual_df
        Infinite if the estimator's reference is the normal distribution.
    counts : cells × responses, or None
        See `cell_sizes`.
    """

    residual_df: float = np.inf
    counts: Array | None = None

    def cov_root(self, rows: Rows, errors: ErrorModel) -> Array:
        return np.asarray(rows.entries[:, 0] @ self.layout.cov_root)

    def df(self, rows: Rows, errors: ErrorModel) -> Array:
        return np.full(len(rows.entries), self.residual_df)

    @property
    def cell_sizes(self) -> Array | None:
        return self.counts
