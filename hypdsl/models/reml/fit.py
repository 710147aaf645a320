"""A REML estimate, and the covariance of the visits that goes with it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hypdsl.basis.basis import Residuals
from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import SubjectFit
from hypdsl.basis.supplement import Exhibit, Supplement
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis, levels_at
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

    def supplement(self) -> Supplement:
        names = [", ".join(levels_at(self.axes, visit)) for visit in range(len(self.sds))]
        counts, groups = np.column_stack([self.subjects, self.counts]), list(self.groups)
        if len(groups) > 1:
            counts, groups = np.vstack([counts, counts.sum(0)]), [*groups, "all subjects"]
        attendance = pd.DataFrame(counts, pd.Index(groups, name="Group"), ["Any visit", *names])
        covariance = pd.DataFrame(
            np.column_stack([self.sds, np.where(np.tri(len(names)), self.correlations, np.nan)]),
            pd.Index(names, name=", ".join(axis.name for axis in self.axes)),
            ["SD", *names],
        )
        with np.errstate(over="ignore"):
            matrix = self.correlations * self.sds * self.sds[:, None]
        record = {
            "structure": self.structure,
            "visits": names,
            "matrix": matrix.tolist(),
            "subjects": dict(zip(self.groups, self.counts.tolist(), strict=True)),
        }
        exhibits = [
            Exhibit("Subjects at each visit", attendance),
            Exhibit("Estimated covariance, as standard deviations and correlations", covariance, names),
        ]
        return Supplement(exhibits, {"covariance": record})


@dataclass(frozen=True, eq=False, kw_only=True)
class RemlFit(Fit):
    """θ̂ by generalized least squares, at the covariance that REML estimates.

    Attributes
    ----------
    residuals : values
        Each value less its fitted mean, in the order of the design's rows.
    design, ordinary
        The model with a row for each value, and its fit by ordinary least squares. They have the same θ.
    """

    visits: Visits
    residuals: Array
    design: VisitDesign
    ordinary: SubjectFit

    def fitted_and_residuals(self) -> Residuals:
        observations = self.design.observations
        places = observations.subject, observations.visit
        values, residuals = np.full((2, self.visits.subjects.sum(), len(self.visits.sds)), np.nan)
        values[places], residuals[places] = observations.frame.responses[:, 0], self.residuals
        return Residuals(values - residuals, residuals)

    def subjects_in(self, means: Array) -> int:
        """Those who have a value for any of them."""
        return len(np.unique(self.design.observations.subject[np.isin(self.design.cell, means)]))
