"""The numbers behind a result's tables and plots."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hypdsl.basis.basis import Residuals
from hypdsl.basis.curves import Curves
from hypdsl.basis.random_effects import RandomEffects
from hypdsl.basis.supplement import Supplement
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.records.sets import SetTests
from hypdsl.records.variables import Variables


@dataclass(frozen=True, eq=False)
class Estimates:
    """An entry for each written row of H θ = y; NaN if it is not estimable.

    Attributes
    ----------
    name
        From a row to the text of its H θ. It is made on demand, as there may be very many rows.
    null
        y.
    limits
        From a critical value of t to the lower and upper limits, on the same scale as `lower` and `upper`.
    title, function
        What the entries are, as a column's heading says it; and what gave them, if they are `transformed`.
    ratios
        On a log or logit scale, the same rows as ratios. Those that are no comparison or slope are NaN.
    """

    name: Callable[[int], str]
    estimate: Array
    se: Array
    df: Array
    lower: Array
    upper: Array
    null: Array
    limits: Callable[[float], tuple[Array, Array]]
    title: str = "estimate"
    function: Callable[[Array], Array] | None = None
    ratios: Estimates | None = None

    def transformed(self, function: Callable[[Array], Array], title: str) -> Estimates:
        """On another scale, by a monotone function. Half the change over ± 1 SE stands for the error."""
        with np.errstate(invalid="ignore"):
            se = np.abs(function(self.estimate + self.se) - function(self.estimate - self.se)) / 2
        return Estimates(
            self.name,
            function(self.estimate),
            np.where(np.isinf(se), np.nan, se),
            self.df,
            *transformed_limits(function, self.lower, self.upper),
            function(self.null),
            partial(_limits_on_scale, function, self.limits),
            title,
            function,
        )


def transformed_limits(function: Callable[[Array], Array], lower: Array, upper: Array) -> tuple[Array, Array]:
    ends = function(lower), function(upper)
    return np.minimum(*ends), np.maximum(*ends)


def _limits_on_scale(
    function: Callable[[Array], Array], limits: Callable[[float], tuple[Array, Array]], critical: float
) -> tuple[Array, Array]:
    return transformed_limits(function, *limits(critical))


class EffectSize(NamedTuple):
    """`name` is its row of `Result.effect_sizes`. The limits are NaN where there is no interval."""

    name: str
    estimate: float
    lower: float
    upper: float


@dataclass(frozen=True)
class AnovaRow:
    """A row of an analysis of variance."""

    name: str
    ss: float
    df: float
    f: float | None = None
    p: float | None = None
    is_total: bool = False

    @property
    def mean_square(self) -> float | None:
        return self.ss / self.df if self.df and not self.is_total else None


@dataclass(frozen=True)
class RepeatedTerm:
    """What the classical F of repeated measures gives beside F.

    Attributes
    ----------
    ss, error_ss
        The sums of squares of the hypothesis, and of the error that it is tested against.
    contrasts
        How many of them lie within a subject. With one, sphericity holds, and the last four fields are 1.
    mauchly, mauchly_pvalue
        Mauchly's W and its test; NaN if the contrasts' covariance is singular.
    greenhouse_geisser, huynh_feldt
        Their estimates of ε.
    """

    ss: float
    error_ss: float
    contrasts: int
    generalized_eta_squared: float
    mauchly: float
    mauchly_pvalue: float
    greenhouse_geisser: float
    huynh_feldt: float


@dataclass(frozen=True, eq=False)
class CellMeans:
    """Cells × responses, NaN where a mean is not estimable; and the data, unless there are only summaries."""

    name: str
    between: tuple[Axis, ...]
    inner: tuple[Axis, ...]
    estimate: Array
    lower: Array
    upper: Array
    noun: str  # "mean", "adjusted mean" or "relative effect"
    standing: Mapping[str, float]  # of the covariates
    observations: Array | None
    cell: Array | None
    weights: Array | None


@dataclass(frozen=True, eq=False)
class Covariances:
    """One covariance or correlation matrix for each group, cut to the first variables if there are many."""

    parameter: str
    groups: Sequence[str]
    variables: Sequence[str]
    matrices: Array
    all_variables: int


@dataclass(frozen=True, eq=False)
class NullDistribution:
    """A null distribution, as the density in each bin. `observed` may lie far outside the bins."""

    name: str
    observed: float
    edges: Array
    density: Array
    simulated: bool


@dataclass(frozen=True, eq=False)
class Scores:
    """An LSD test's scores, and its first tested variable: codes if it has `levels`, None if constant."""

    rule: str  # the kind of weights, or "given" for an array or a function
    variables: Sequence[str]
    subjects: pd.Index[Any] | None  # their labels in the table
    weights: Array  # variables × scores
    scores: Array  # subjects × scores
    adjusted: Array  # the scores less the fit of the nuisance terms other than the intercept
    tested: str
    values: Array | None
    levels: Sequence[str] | None
    most: int  # how many scores these data allow


@dataclass(frozen=True)
class ResultDetails:
    """Each part is computed when it is called, and is None where a test has no such part."""

    null: Callable[[], NullDistribution]
    estimates: Callable[[], Estimates] | None = None
    table: Callable[[], Sequence[AnovaRow]] | None = None
    components: Callable[[], Sequence[AnovaRow]] | None = None
    means: Callable[..., CellMeans] | None = None  # of every cell, or of the factors that are given
    effect_sizes: Callable[[], Sequence[EffectSize]] | None = None
    residuals: Callable[[], Residuals] | None = None
    curves: Callable[[], Curves] | None = None
    covariances: Callable[[], Covariances] | None = None
    supplement: Callable[[], Supplement] | None = None
    random_effects: Callable[[], RandomEffects] | None = None
    scores: Scores | None = None
    variables: Callable[[], Variables] | None = None
    sets: SetTests | None = None  # all that were tested with this one
