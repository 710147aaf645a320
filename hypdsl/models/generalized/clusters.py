"""Simulated studies of a generalized linear model with clusters.

The clusters' effects b must leave the mean of each row as it is, or a null would no longer hold. So a mean μ
becomes μ exp(b − v/2), and a risk becomes Φ((Φ⁻¹(μ) + b) / √(1 − v)), where v is the variance of b.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import special

from hypdsl.basis.basis import Basis
from hypdsl.basis.simulation import Null, Population
from hypdsl.core.numerics import Array, guarded, nonzero_or_one
from hypdsl.data.frame import ModelFrame
from hypdsl.models.generalized.distribution import Distribution
from hypdsl.models.generalized.families import Family
from hypdsl.models.generalized.fit import GeneralizedFit
from hypdsl.models.generalized.sandwich import Linearized
from hypdsl.models.generalized.specification import Specification
from hypdsl.models.populations import cluster_effects
from hypdsl.models.populations.clusters import ClusterPopulation, assumption, groups_of

_MOST_SHARED = 0.95  # of the variance behind a binary response


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneralizedClusters(ClusterPopulation):
    """`distribution` is that of a row, given its cluster's effects. `model` gives the family and the link."""

    model: Specification
    distribution: Distribution

    @cached_property
    def _specification(self) -> Specification:
        return replace(self.model, frame=self.study)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        means = np.broadcast_to(self.study.responses[:, None], (len(self.rows), count, 1))
        if self.effects:
            shared = self.shared(rng, count)
            variance = np.reshape(cluster_effects.variances(self.effects, self.rows), (-1, 1, 1))
            is_risk = self.model.family.largest == 1
            # What was estimated is the covariance of the means, which this variance gives.
            needed = np.minimum(variance, _MOST_SHARED) if is_risk else np.log1p(variance)
            shared = shared * np.sqrt(needed / nonzero_or_one(variance))
            if is_risk:
                means = special.ndtr((special.ndtri(means) + shared) / np.sqrt(1 - needed))
            else:
                means = means * np.exp(shared - needed / 2)
        sizes = self._specification.sizes[:, None, None]
        return self.distribution.draw(rng.spawn(1)[0], means, sizes).swapaxes(0, 1)

    def typical(self) -> Array:
        """A sample, for any other analysis. `exemplary` has the truth."""
        return np.asarray(self.draw(np.random.default_rng(0), 1)[0])

    @cached_property
    def exemplary(self) -> Basis:
        with guarded():
            return self._specification.at_truth(self.study.responses[:, 0], 1.0)

    @cached_property
    def by_likelihood(self) -> Basis:
        with guarded():
            return self._specification.at_truth(self.study.responses[:, 0], 1.0, is_robust=False)

    def fit(self, data: Array) -> Basis:
        return self._specification.basis(self._specification.fit(data.T))

    def for_level(self) -> Mapping[str, Population]:
        return {self.distribution.name: self}

    def with_effect(self, null: Null, effect: float) -> Self:
        means = self.pilot.responses.copy()
        means[self.rows, 0] = self._specification.means_at(null.restricted(effect))
        return replace(self, pilot=replace(self.pilot, responses=means))


def _fitted(model: Specification, frame: ModelFrame) -> Basis:
    specification = replace(model, frame=frame)
    return specification.basis(specification.fit(frame.responses.T))


def _change_of_mean(family: Family, means: Array) -> Array:
    """For a small effect of 1."""
    return np.exp(-(special.ndtri(means) ** 2) / 2) / np.sqrt(2 * np.pi) if family.largest == 1 else means


def of_pilot(pilot: Specification, fit: GeneralizedFit) -> GeneralizedClusters:
    if pilot.frame.frequencies is not None:
        pilot = replace(pilot, frame=pilot.frame.repeated())
        fit = pilot.fit(pilot.frame.responses.T)
    means, (derivatives, weights, residuals, _) = fit.row_means, Linearized.of(fit)
    roots, own = np.sqrt(weights), np.sqrt(pilot.weights / pilot.sizes)
    units = roots * _change_of_mean(pilot.family, means)
    basis = derivatives * roots[:, None]
    effects, root = cluster_effects.estimated(pilot.design, basis, residuals * roots[:, None], units, own)
    between, within = np.mean(cluster_effects.variances(effects) * (units / own) ** 2), root.item() ** 2
    member = groups_of(pilot.design)
    return GeneralizedClusters(
        sizes=tuple(np.bincount(member).tolist()),
        notes=(assumption(effects, float(between / (between + within or 1))),),
        pilot=replace(pilot.frame, responses=means[:, None]),
        member=member,
        effects=effects,
        estimator=partial(_fitted, pilot),
        rivals={},
        model=pilot,
        distribution=Distribution.of(pilot, fit).scaled(within, means, pilot.sizes),
    )
