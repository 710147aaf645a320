"""The population behind a model with `covariance=`, whose subjects may miss visits."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit
from hypdsl.core.numerics import Array
from hypdsl.data.tables.observations import Observations
from hypdsl.inference.contrasts.reduction import ReducedHypothesis
from hypdsl.models.reml.fit import RemlFit
from hypdsl.models.reml.model import reml_model
from hypdsl.planning.population import Population, covariance_root, rows_of


@dataclass(frozen=True, eq=False, kw_only=True)
class VisitPopulation(Population):
    """A subject misses the visits that its pattern missed, whatever its values.

    Attributes
    ----------
    observations
        The pilot's. Its sample has a row for each value, and not for each pattern.
    rows : patterns × visits
        The row of each value in that sample; −1 for a visit that was missed.
    covariance
        The option of that name.
    """

    observations: Observations
    rows: Array
    covariance: str

    @classmethod
    def of(cls, fit: RemlFit) -> VisitPopulation:
        observations, visits = fit.design.observations, fit.visits
        frame, subject = observations.frame, observations.subject
        rows = np.full((subject.max() + 1, len(visits.sds)), -1)
        rows[subject, observations.visit] = np.arange(len(subject))
        cell = np.zeros(len(rows), np.intp)
        for factor in (frame.factors[name] for name in observations.groups):
            cell = cell * len(factor.axis) + factor.codes[rows.max(1)]
        _, member, sizes = np.unique(cell, return_inverse=True, return_counts=True)
        root = covariance_root(np.linalg.cholesky(visits.correlations).T * visits.sds)
        notes = ["All groups have the one covariance that the model estimates."] if len(sizes) > 1 else []
        if (rows < 0).any():
            notes.append("Simulated subjects miss visits as those in the data did, but completely at random.")
        return cls(
            frame,
            member,
            np.where(rows < 0, 0.0, (frame.responses[:, 0] - fit.residuals)[rows]),
            [root] * len(sizes),
            tuple(sizes.tolist()),
            notes=tuple(notes),
            observations=observations,
            rows=rows,
            covariance=visits.structure,
        )

    def _sort_keys(self) -> list[Array]:
        last = self.rows.max(1)
        return [(self.rows < 0).sum(1), *(key[last] for key in super()._sort_keys())]

    def fit(self, errors: Array) -> Basis:
        return self._fit(self.means[self.patterns] + errors)

    def _fit(self, responses: Array) -> Basis:
        rows = self.rows[self.patterns]
        subject, visit = np.nonzero(rows >= 0)
        frame = replace(rows_of(self.frame, rows[subject, visit]), responses=responses[subject, visit, None])
        return reml_model(
            replace(self.observations, frame=frame, subject=subject, visit=visit), self.covariance
        )

    def _residuals(self, errors: Array) -> Array:
        fit = self._fit(errors).fit
        assert isinstance(fit, RemlFit)
        return self._by_visit(fit.residuals)

    def effect_on_means(self, fit: Fit, reduced: ReducedHypothesis) -> Array:
        assert isinstance(fit, RemlFit)
        theta = fit.layout.design_root @ reduced.directions.T @ reduced.shift[:, 0]
        units = fit.layout.sizes
        coordinates = np.linalg.lstsq(
            fit.ordinary.layout.design_root / units[:, None], theta / units, rcond=None
        )[0]
        return self._by_visit(fit.ordinary.subjects.basis() @ coordinates)

    def _by_visit(self, values: Array) -> Array:
        seen = self.rows[self.patterns] >= 0
        table = np.zeros(seen.shape)
        table[seen] = values
        return table
