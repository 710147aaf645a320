"""The population behind a generalized mixed model: the pilot's estimates, with new groups every time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.likelihood import Estimate, QuadraticForm
from hypdsl.basis.simulation import Null
from hypdsl.core.errors import DataError, InferenceError
from hypdsl.core.link import SmoothLink
from hypdsl.core.numerics import Array, guarded
from hypdsl.models.generalized.families import Family
from hypdsl.models.generalized.model import generalized_model
from hypdsl.models.generalized_mixed import cautions
from hypdsl.models.generalized_mixed.fitted import Fitted
from hypdsl.models.generalized_mixed.likelihood import whitening
from hypdsl.models.generalized_mixed.specification import Batch, MixedSpecification
from hypdsl.models.mixed.population import GroupedPopulation

_FIXED = 1e10  # so much more precise than β are the variances, so that a null moves only β
_LARGEST_MEAN = 1e15  # of a Poisson count that NumPy can draw


@dataclass(frozen=True, eq=False, kw_only=True)
class LaplacePopulation(GroupedPopulation):
    """The responses of `pilot` are X β with any offset. `alpha` is the negative binomial's 1 / θ."""

    family: Family
    link: SmoothLink
    alpha: float

    @cached_property
    def _model(self) -> MixedSpecification:
        with guarded():
            return MixedSpecification(self._study[0], self.family, self.link)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        means = self.link.means(self._with_random_effects(self._model.columns, rng, count))
        if self.family.largest == 1:
            trials = self._model.plain.weights[:, None]
            return np.asarray((rng.binomial(trials.round().astype(int), means) / trials).T)
        if self.alpha:
            means = rng.gamma(1 / self.alpha, self.alpha * means)
        return np.asarray(rng.poisson(np.minimum(means, _LARGEST_MEAN)).T, float)

    def typical(self) -> Array:
        """The means when all random effects are 0."""
        return self.link.means(self._study[0].responses[:, 0])

    @cached_property
    def exemplary(self) -> Basis:
        """No data set has the truth as its estimate, so a normal likelihood around the truth stands in."""
        model, effects = self._model, self._model.rows.pattern.effects
        psi = np.zeros((effects.width, effects.width))
        for root, block, to_units in zip(self.roots, effects.blocks, effects.to_units, strict=True):
            own = np.linalg.solve(to_units, root)
            psi[block, block] = own @ own.T
        rows = model.rows
        beta = np.linalg.lstsq(rows.x.T, self._study[0].responses[rows.kept, 0] - rows.offset, rcond=None)[0]
        point = rows.point(beta[None], psi, np.array([[self.alpha]]) if self.family.has_theta else None)
        with guarded():
            cautions.check_design(model)
            plain = model.plain.fit(self.typical()[None])
            with np.errstate(all="ignore"):
                precision = replace(rows.likelihood(plain), is_rough=True).at(point).information[0]
            precision[len(beta) :, len(beta) :] *= _FIXED
            normal, root = QuadraticForm(point[0], precision), whitening(precision[None])
            truth = Estimate(normal, point, normal.at(point), np.zeros(1, bool), point, root)
            return Fitted(Batch(model, rows, plain, truth), 0).basis()

    def fit(self, data: Array) -> Basis:
        fitted = Fitted(self._model.fit(data[None]), 0)
        cautions.check_responses(self._model, data)
        cautions.check_found(fitted)
        return fitted.basis()

    def fit_each(self, stack: Array) -> Iterator[Basis | None]:
        with guarded():
            batch = self._model.fit(stack)
        for place, data in enumerate(stack):
            basis = None
            with suppress(DataError, InferenceError, np.linalg.LinAlgError), guarded():
                cautions.check_responses(self._model, data)
                basis = Fitted(batch, place).basis() if batch.found[place] else None
            yield basis

    def maxima(self, stack: Array) -> Estimate | None:
        with guarded():
            return self._model.fit(stack).estimate

    def other_analyses(self) -> Mapping[str, Callable[[Array], Basis]]:
        return self._analyses_by(partial(generalized_model, family=self.family, link=self.link))

    def _fixed_part(self, null: Null, effect: float) -> Array:
        rows = self._model.rows
        return np.asarray(null.restricted(effect)[0, : len(rows.x)] @ rows.x + rows.offset)[rows.member]
