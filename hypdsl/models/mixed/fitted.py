"""From the REML estimates on one design to the `Basis` of each response.

Ordinary least squares comes first. It settles what is estimable and takes out the means, however large. REML
then works on its residuals, with an orthonormal design, and corrects its estimate.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hypdsl.basis.basis import Basis, Residuals
from hypdsl.basis.fit import Fit
from hypdsl.basis.random_effects import Comparison, RandomEffects, TermEffects, VarianceFit
from hypdsl.basis.small_sample import KenwardRoger, Satterthwaite
from hypdsl.basis.supplement import Supplement
from hypdsl.core.numerics import Array, guarded
from hypdsl.data.frame import ModelFrame
from hypdsl.design.matrix import Design
from hypdsl.design.random_columns import RandomColumns, random_columns
from hypdsl.models.least_squares import least_squares
from hypdsl.models.mixed import diagnosis, lines, terms
from hypdsl.models.mixed.estimate import Estimates, MixedDesign
from hypdsl.models.mixed.missing_slopes import MissingSlopes
from hypdsl.models.robust import setting


class MixedModel:
    """All that does not change when the response does.

    Attributes
    ----------
    residuals
        Of the frame's own response, by ordinary least squares. Other responses are measured from that fit.
    unit
        Precision weights are divided by their mean, which is this.
    """

    def __init__(self, frame: ModelFrame) -> None:
        diagnosis.check_response(frame)
        self.unit = 1.0
        if frame.weights and frame.weights.kind == "precision":
            self.unit = float(frame.weights.values.mean())
            frame = replace(frame, weights=replace(frame.weights, values=frame.weights.values / self.unit))
        self.frame, self.design = frame, Design(frame, frame.terms)
        self.notes = list(self.design.notes)
        self.columns = [each for term in frame.random for each in random_columns(term, self.notes)]
        diagnosis.check_columns(self.columns)
        self.ordinary = least_squares(self.design)
        self.residuals = self.ordinary.plain_residuals()[:, 0]
        self.mixed = self.design_with(self.columns)
        self.space = replace(self.design.space, variances=tuple(v for c in self.columns for v in c.names))
        self.counts = self.ordinary.cell_sizes
        self.setting = f"REML with {terms.numbers_of_groups(frame)}" + f", {setting(frame)}" * bool(
            frame.weights
        )

    def design_with(self, columns: Sequence[RandomColumns]) -> MixedDesign:
        weights = self.frame.weights.values if self.frame.weights else None
        return MixedDesign(self.ordinary.subjects.plain_basis(), columns, weights, self.ordinary.n)

    def fit(self, residuals: Array) -> Fitted:
        return Fitted(
            Batch(self, residuals[None], diagnosis.checked_fit(self.mixed, self.columns, residuals)), 0
        )

    def bases(self, responses: Array) -> Iterator[Basis | None]:
        """Of a stack of data sets, fitted at once. One whose search fails is None."""
        residuals = responses - (self.frame.responses[:, 0] - self.residuals)
        try:
            with guarded():
                batch = Batch(self, residuals, self.mixed.refit(residuals))
        except np.linalg.LinAlgError:
            yield from (
                (b for each in responses for b in self.bases(each[None])) if len(responses) > 1 else [None]
            )
            return
        for place, converged in enumerate(batch.estimates.converged):
            yield Fitted(batch, place).basis() if converged else None


class Batch:
    """The fits of some responses, with all that is computed for them at once."""

    def __init__(self, model: MixedModel, residuals: Array, estimates: Estimates) -> None:
        self.model, self.residuals, self.estimates = model, residuals, estimates
        to_theta = model.ordinary.layout.design_root
        self.corrections = estimates.coefficients @ to_theta.T
        self.theta_roots = to_theta @ estimates.cov_root
        self.expected, adjusted = estimates.kenward_roger()
        self.adjusted_roots = np.linalg.cholesky(adjusted)
        self.observed = estimates.satterthwaite()
        self._smaller: dict[tuple[int, ...], tuple[Array, int]] = {}

    @cached_property
    def roots(self) -> list[Array]:
        return [self.estimates.term_root(term) for term in range(len(self.model.columns))]

    def without(self, places: tuple[int, ...]) -> tuple[Array, int]:
        """The rise of each deviance without these variances, and the parameters that vanish."""
        if places not in self._smaller:
            full, columns = self.model.mixed, terms.columns_without(self.model.columns, places)
            deviance, parameters = self.estimates.ordinary_deviance, 0
            if columns:
                smaller = self.model.design_with(columns)
                is_single = len(self.residuals) == 1
                fits = smaller.fit(self.residuals[0]) if is_single else smaller.refit(self.residuals)
                deviance, parameters = fits.deviance, len(smaller.effects.derivatives)
            self._smaller[places] = (
                deviance - self.estimates.deviance,
                len(full.effects.derivatives) - parameters,
            )
        return self._smaller[places]


class Fitted:
    """One fit of a batch."""

    def __init__(self, batch: Batch, place: int) -> None:
        self.batch, self.place, self.model, self.estimates = batch, place, batch.model, batch.estimates
        self.sd = float(batch.estimates.sd[place])

    def basis(self) -> Basis:
        model, batch, place = self.model, self.batch, self.place
        value, root = model.ordinary.value, batch.theta_roots[place]
        fit = Fit(
            space=model.space,
            layout=model.ordinary.layout,
            value=replace(value, fine=value.fine + batch.corrections[place, :, None]),
            covariances={
                "kenward-roger": KenwardRoger(root, batch.expected[place], batch.adjusted_roots[place]),
                "satterthwaite": Satterthwaite(root, batch.observed[place]),
            },
            link=model.ordinary.link,
            scales=np.array([self.sd]),
            n=model.ordinary.n,
            counts=model.counts,
            has_data=True,
        )
        return Basis(
            model.frame.formula,
            fit,
            design=model.design,
            response=model.frame.response_name,
            unit="observation",
            setting=model.setting,
            parameters={"var": self._variances},
            residuals=self._residuals,
            supplement=self._supplement,
            random_effects=self._random_effects,
        )

    @property
    def roots(self) -> list[Array]:
        """Of the covariance of each term's effects."""
        return [each[self.place] for each in self.batch.roots]

    @cached_property
    def _marginal(self) -> Array:
        """y − X β̂."""
        fitted = self.model.mixed.basis @ self.estimates.coefficients[self.place]
        return np.asarray(self.batch.residuals[self.place] - fitted)

    @property
    def _observed(self) -> Array:
        model = self.model
        return np.asarray(model.frame.responses[:, 0] + (self.batch.residuals[self.place] - model.residuals))

    @property
    def fixed_part(self) -> Array:
        return np.asarray(self._observed - self._marginal)

    @cached_property
    def _terms(self) -> list[TermEffects]:
        return [
            terms.term_effects(
                columns,
                root,
                *(each[self.place] for each in self.estimates.predicted(term)),
                frequencies=self.model.frame.frequencies,
            )
            for term, (columns, root) in enumerate(zip(self.model.columns, self.roots, strict=True))
        ]

    @cached_property
    def _random_parts(self) -> Array:
        return terms.random_parts(self.model.columns, self._terms)

    def _residuals(self) -> Residuals:
        """Given the predicted random effects."""
        residuals = self._marginal - self._random_parts.sum(0)
        frame, shown = self.model.frame, residuals[:, None]
        shown = self.model.design.groups.whitened(shown) if frame.frequencies is None else shown
        return Residuals((self._observed - residuals)[:, None], shown, frequencies=frame.frequencies)

    def _random_effects(self) -> RandomEffects:
        fixed = self.fixed_part
        drawn = lines.of_groups(self.model.frame, self._observed, fixed + self._random_parts.sum(0), fixed)
        return RandomEffects(self._terms, self.sd * self.model.unit**0.5, drawn)

    def _supplement(self) -> Supplement:
        return RandomEffects(self._terms, self.sd * self.model.unit**0.5, None).supplement()

    def missing_slopes(self, rows: Array) -> list[str]:
        return self._missing_slopes.cautions(rows)

    @cached_property
    def _missing_slopes(self) -> MissingSlopes:
        return MissingSlopes(
            self.model.design,
            self.model.columns,
            self._marginal,
            self._random_parts,
            self.model.mixed.weights,
        )

    def _variances(self) -> VarianceFit:
        roots = [root / self.sd for root in self.roots]
        return terms.variance_fit(self.model.space, roots, int(self.model.counts.sum()), self._without)

    def _without(self, places: tuple[int, ...]) -> Comparison:
        deviances, parameters = self.batch.without(places)
        return Comparison(float(deviances[self.place]), parameters)
