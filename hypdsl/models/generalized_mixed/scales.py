"""A fit as inference sees it: `eta` given the random effects, and `mu` averaged over them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hypdsl.basis.covariance import Covariance, FixedCovariance
from hypdsl.basis.fit import Fit, Layout, Value
from hypdsl.basis.likelihood import MODEL_BASED, Estimate, Local, Profile
from hypdsl.basis.smooth import Smooth
from hypdsl.core.numerics import Array
from hypdsl.core.space import Space
from hypdsl.models.generalized import scales
from hypdsl.models.generalized.separation import Separation, separation_of
from hypdsl.models.generalized_mixed.fit import inverse_hessian_root
from hypdsl.models.generalized_mixed.likelihood import LaplaceLikelihood
from hypdsl.models.generalized_mixed.means import Cell, means
from hypdsl.models.generalized_mixed.specification import Batch
from hypdsl.models.generalized_mixed.working import WorkingCovariance

_AT_BOUND = 1e-6  # under separation, a mean this close to 0 or 1 lies there


class Scales:
    """Of one fit of a batch."""

    def __init__(self, batch: Batch, place: int) -> None:
        self.batch, self.place, self.model = batch, place, batch.model
        self.point, self._p = batch.estimate.beta[place], batch.plain.likelihood.matrix.size

    @cached_property
    def separation(self) -> Separation | None:
        return separation_of(self.batch.plain.likelihood, self.batch.plain.side[self.place])

    @cached_property
    def estimate(self) -> Estimate:
        whole, own = self.batch.estimate, [self.place]
        if len(whole.beta) == 1:
            return whole
        likelihood = self.batch.likelihood
        return Estimate(
            replace(likelihood, responses=likelihood.responses[np.array(own)], edge=likelihood.edge[own]),
            whole.beta[own],
            Local._make(each[own] for each in whole.local if each is not None),
            whole.on_edge[own],
            whole.interior[own],
            whole.root[own],
        )

    def eta(self, projection: Array | None = None) -> Fit:
        """With a `projection` of β, that of a smaller model."""
        plain = self.batch.plain_eta
        assert plain.profile is not None
        of_beta = self.model.design.span @ self.batch.plain.likelihood.matrix.to_design
        of_beta = of_beta if projection is None else of_beta @ projection
        to_theta = np.hstack([of_beta, np.zeros((len(of_beta), len(self.point) - self._p))])
        limits = partial(scales.limits_of, self.separation, of_beta) if self.separation else None
        theta = partial(scales.entries_of, to_theta)
        return replace(
            plain,
            value=Value((to_theta @ self.point)[:, None]),
            covariances=self._covariances(to_theta),
            profile=replace(
                plain.profile, estimate=self.estimate, theta=theta, limits=limits, has_score=False
            ),
        )

    def projected(self, columns: Array) -> Fit:
        """The nearest estimate that has only these columns of the design, by the covariance of β̂."""
        within, root = self.model.plain.matrix.subspace(columns), self.estimate.root[0, : self._p]
        weighted = np.linalg.solve(root @ root.T, within)
        return self.eta(within @ np.linalg.solve(within.T @ weighted, weighted.T))

    def mu(self, space: Space) -> Fit:
        """Its covariance, by the delta method, allows for the error of the variances."""
        eta, points, likelihood = self.batch.plain_eta, ({}, *space.points), self.batch.likelihood
        cells = [cell for point in points for cell in self.model.cells(point)]
        value, jacobian, _ = means(likelihood, cells, self.point[None])
        value, inside, largest = value[0], jacobian, self.model.family.largest
        if self.separation:
            inside = means(likelihood, cells, self.estimate.interior).jacobian
            value = np.where(value < _AT_BOUND, 0.0, np.where(value > largest - _AT_BOUND, largest, value))
        least, most = np.zeros(len(cells)), np.full(len(cells), largest)
        is_open = np.array([cell.is_open for cell in cells])
        return Fit(
            parameter="mu",
            space=space,
            layout=Layout(inside[0, :, : self._p], np.ones(len(cells)), np.eye(len(cells))[:, is_open]),
            value=Value(value[:, None]),
            covariances=self._covariances(jacobian[0]),
            bounds=(0.0, largest),
            noun=self.model.plain.noun,
            profile=Profile(
                self.estimate, partial(_some_means, likelihood, cells), least, most, has_score=False
            ),
            n=eta.n,
            counts=eta.counts,
            has_data=True,
        )

    def _covariances(self, jacobian: Array) -> dict[str, Covariance]:
        """Infinite estimates have no working model. What is finite beside them keeps its standard error."""
        of_beta, of_others = np.hsplit(jacobian, [self._p])
        if self.separation:
            finite = np.hstack(
                [of_beta @ self.separation.identified @ self.separation.identified.T, of_others]
            )
            return {MODEL_BASED: FixedCovariance(finite @ inverse_hessian_root(self.estimate.local)[0])}
        beta, others = np.vsplit(self.estimate.root[0], [self._p])
        working, places = self.batch.corrections
        own = places[self.place]
        errors = of_beta @ working.growth[own] @ beta + of_others @ others
        return {
            "satterthwaite": WorkingCovariance(
                of_beta @ working.root[own], working.sensitivities[own], errors, self.model.df
            ),
            MODEL_BASED: FixedCovariance(jacobian @ self.estimate.root[0]),
        }


def _some_means(likelihood: LaplaceLikelihood, cells: Sequence[Cell], entries: Array) -> Smooth:
    return partial(means, likelihood, [cells[entry] for entry in entries])
