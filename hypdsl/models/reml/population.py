"""The population behind a model with `covariance=`, whose subjects may miss visits."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.simulation import levels_of_groups
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.data.frame import ModelFrame, Observations
from hypdsl.models.populations.linear import LinearPopulation, fitted_values, refuse_ranks
from hypdsl.models.populations.matrices import covariance_root
from hypdsl.models.populations.subjects import bar_notes, rows_of
from hypdsl.models.reml.fit import RemlFit


@dataclass(frozen=True, eq=False, kw_only=True)
class VisitPopulation(LinearPopulation):
    """A subject misses the visits that its pattern missed, whatever its values.

    Attributes
    ----------
    observations
        The pilot's. Its frame has a row for each value, and not for each pattern.
    rows : patterns × visits
        The row of each value in that frame; −1 for a visit that was missed.
    """

    observations: Observations
    rows: Array

    @property
    def least_squares(self) -> None:
        return None

    def sort_keys(self) -> list[Array]:
        last = self.rows.max(1)
        return [(self.rows < 0).sum(1), *(key[last] for key in super().sort_keys())]

    @cached_property
    def _seen(self) -> Array:
        return np.asarray(self.rows[self.patterns] >= 0)

    @cached_property
    def study_frame(self) -> ModelFrame:
        return rows_of(self.frame, self.rows[self.patterns][self._seen])

    def group_levels(self) -> Mapping[Axis, Array]:
        return levels_of_groups(self.frame, self.member[self.observations.subject])

    def fit(self, data: Array) -> Basis:
        subject, visit = np.nonzero(self._seen)
        frame = replace(self.study_frame, responses=data[subject, visit, None])
        return self.estimator(replace(self.observations, frame=frame, subject=subject, visit=visit))

    def residuals_of(self, errors: Array) -> Array:
        return np.nan_to_num(super().residuals_of(errors))

    def change_of_means(self, change: Array) -> Array:
        fit, table = self.exemplary.fit, np.zeros(self._seen.shape)
        assert isinstance(fit, RemlFit)
        table[self._seen] = fitted_values(fit.ordinary, change)[:, 0]
        return table


def of_visits(fit: RemlFit, estimator: Callable[..., Basis]) -> VisitPopulation:
    observations, visits = fit.design.observations, fit.visits
    frame, subject = observations.frame, observations.subject
    refuse_ranks(frame)
    rows = np.full((subject.max() + 1, len(visits.sds)), -1)
    rows[subject, observations.visit] = np.arange(len(subject))
    cell = np.zeros(len(rows), np.intp)
    for factor in (frame.factors[name] for name in observations.groups if name not in frame.adjusted):
        cell = cell * len(factor.axis) + factor.codes[rows.max(1)]
    _, member, sizes = np.unique(cell, return_inverse=True, return_counts=True)
    root = covariance_root(np.linalg.cholesky(visits.correlations).T * visits.sds)
    notes = ["All groups have the one covariance that the model estimates."] if len(sizes) > 1 else []
    if (rows < 0).any():
        notes.append("Simulated subjects miss visits as those in the data did, but completely at random.")
    return VisitPopulation(
        sizes=tuple(sizes.tolist()),
        notes=(*notes, *bar_notes(frame, member)),
        frame=frame,
        member=member,
        estimator=partial(estimator, covariance=visits.structure),
        means=np.where(rows < 0, 0.0, (frame.responses[:, 0] - fit.residuals)[rows]),
        roots=[root] * len(sizes),
        observations=observations,
        rows=rows,
    )
