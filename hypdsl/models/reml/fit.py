"""A REML estimate, and how the error of its estimated covariance carries over to tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hypdsl.basis.fit import CoefficientFit, ErrorModel, Residuals, Rows
from hypdsl.basis.influence import SubjectFit
from hypdsl.core.numerics import Array, lengths, nonzero_or_one
from hypdsl.core.space import Axis
from hypdsl.models.reml.design import VisitDesign


@dataclass(frozen=True, eq=False)
class Visits:
    """Who was seen when, and the estimated covariance of a subject's visits.

    Attributes
    ----------
    structure
        The option `covariance`.
    axes
        The visits are their cells.
    sds : visits
    correlations : visits × visits
    groups
        The name of each group that has subjects.
    counts : groups × visits
        The subjects who have a value.
    subjects : groups
        Those who have any.
    """

    structure: str
    axes: tuple[Axis, ...]
    sds: Array
    correlations: Array
    groups: tuple[str, ...]
    counts: Array
    subjects: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class RemlFit(CoefficientFit):
    """θ̂ by generalized least squares, at the covariance that REML estimates.

    `layout.cov_root` is a root of Φ, the covariance that θ̂ would have if that of the visits were known. So
    Φ is the identity in its coordinates. Standard errors are Kenward and Roger's, unless "satterthwaite" is
    asked for. For a single row the two methods have the same degrees of freedom.

    Attributes
    ----------
    sensitivities : parameters × coordinates × coordinates
        ∂Φ/∂φ, for covariance parameters φ whose estimates are uncorrelated and have variance 1.
    adjusted_root : coordinates × coordinates
        A root of Kenward and Roger's covariance.
    residuals : values
        Each value less its fitted mean, in the order of the design's rows.
    design, ordinary
        The model with a row for each value, and its fit by ordinary least squares. They have the same θ,
        and say what each term stands for in an analysis of variance.
    """

    sensitivities: Array
    adjusted_root: Array
    visits: Visits
    residuals: Array
    design: VisitDesign
    ordinary: SubjectFit

    def cov_root(self, rows: Rows, errors: ErrorModel) -> Array:
        root = super().cov_root(rows, errors)
        return root if errors == "satterthwaite" else root @ self.adjusted_root

    def df(self, rows: Rows, errors: ErrorModel) -> Array:
        root = super().cov_root(rows, errors)
        return self.df_along(root / nonzero_or_one(lengths(root))[:, None])

    def fitted_and_residuals(self) -> Residuals:
        observations = self.design.observations
        places = observations.subject, observations.visit
        values, residuals = np.full((2, self.visits.subjects.sum(), len(self.visits.sds)), np.nan)
        values[places], residuals[places] = observations.frame.responses[:, 0], self.residuals
        return Residuals(values - residuals, residuals)

    def subjects_in(self, cells: Array) -> int:
        """How many subjects have a value for any of these entries of `mu`."""
        return len(np.unique(self.design.observations.subject[np.isin(self.design.cell, cells)]))

    def df_along(self, directions: Array) -> Array:
        """Satterthwaite's 2 v² / var(v̂), for the variance v = 1 along each of these unit vectors."""
        variance = sum(((directions @ each) * directions).sum(1) ** 2 for each in self.sensitivities)
        with np.errstate(divide="ignore"):
            return np.asarray(2 / variance)
