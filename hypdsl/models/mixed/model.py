"""The linear mixed model of a frame with random terms.

Ordinary least squares comes first. It settles what is estimable and takes out the means, however large. REML
then works on its residuals, with an orthonormal design, and corrects its estimate.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hypdsl.basis.basis import Basis, Residuals
from hypdsl.basis.fit import Fit, Layout, Points, Value
from hypdsl.basis.random_effects import Comparison, RandomEffects, TermEffects, VarianceFit
from hypdsl.basis.small_sample import KenwardRoger, Satterthwaite
from hypdsl.basis.supplement import Supplement
from hypdsl.core.errors import with_notes
from hypdsl.core.numerics import Array, guarded, lengths
from hypdsl.core.space import variance_space
from hypdsl.core.wording import count, listing
from hypdsl.data.frame import ModelFrame
from hypdsl.design.matrix import Design
from hypdsl.design.random_columns import RandomColumns, random_columns
from hypdsl.models.least_squares import least_squares
from hypdsl.models.mixed import diagnosis, lines
from hypdsl.models.mixed.estimate import Estimates, MixedDesign
from hypdsl.models.mixed.missing_slopes import MissingSlopes
from hypdsl.models.mixed.population import of_pilot


def mixed_model(frame: ModelFrame) -> Basis:
    with with_notes(frame.notes), guarded():
        model = MixedModel(frame)
        fitted = model.fit(model.residuals)
        notes = [*frame.notes, *model.notes, *diagnosis.remarks(model.columns, fitted.estimates)]
        basis = fitted.basis()
    return replace(
        basis,
        fit=replace(basis.fit, data=Points(frame.responses, model.design.cell, None)),
        notes=tuple(dict.fromkeys(notes)),
        cautions=fitted.missing_slopes,
        population=partial(of_pilot, frame, fitted.fixed_part, fitted.roots, fitted.sd, MixedModel),
    )


class MixedModel:
    """All that does not change when the response does.

    Attributes
    ----------
    residuals
        Of the frame's own response, by ordinary least squares. Other responses are measured from that fit.
    """

    def __init__(self, frame: ModelFrame) -> None:
        diagnosis.check_response(frame)
        self.frame, self.design = frame, Design(frame, frame.terms)
        self.notes = list(self.design.notes)
        self.columns = [each for term in frame.random for each in random_columns(term, self.notes)]
        diagnosis.check_columns(self.columns)
        self.ordinary = least_squares(self.design)
        self.residuals = self.ordinary.residuals(slice(None))[:, 0]
        self.mixed = MixedDesign(self.ordinary.subjects.basis(), self.columns)
        self.space = replace(self.design.space, variances=tuple(v for c in self.columns for v in c.names))
        self.counts = np.bincount(self.design.cell, minlength=self.space.cells)[:, None]
        sizes = {term.group.axis.name: len(term.group.axis) for term in frame.random}
        self.setting = "REML with " + listing([f"{count(n, 'level')} of {g}" for g, n in sizes.items()])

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

    def columns_without(self, places: tuple[int, ...]) -> list[RandomColumns]:
        """The random terms that are left without the variances at these places of the space."""
        kept = np.ones(len(self.space.variances), bool)
        kept[list(places)] = False
        by_term = np.split(kept, np.cumsum([len(each.names) for each in self.columns])[:-1])
        pairs = zip(self.columns, by_term, strict=True)
        return [RandomColumns(each.groups, each.design[:, own]) for each, own in pairs if own.any()]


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
            full, columns = self.model.mixed, self.model.columns_without(places)
            deviance, parameters = self.estimates.ordinary_deviance, 0
            if columns:
                smaller = MixedDesign(full.basis, columns)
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
            n=model.design.n,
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
        terms = []
        for term, (columns, root) in enumerate(zip(self.model.columns, self.roots, strict=True)):
            predicted, errors = (each[self.place] for each in self.estimates.predicted(term))
            sd = float(lengths((columns.design @ root).ravel())) / len(columns.design) ** 0.5
            names = [each.column for each in columns.names]
            terms.append(TermEffects(columns.group, names, root, sd, predicted, errors))
        return terms

    @cached_property
    def _random_parts(self) -> Array:
        """What each term adds to each row."""
        pairs = zip(self.model.columns, self._terms, strict=True)
        return np.array([np.einsum("ia,ai->i", c.design, term.predicted[:, c.groups]) for c, term in pairs])

    def _residuals(self) -> Residuals:
        """Given the predicted random effects."""
        residuals = self._marginal - self._random_parts.sum(0)
        return Residuals((self._observed - residuals)[:, None], residuals[:, None])

    def _random_effects(self) -> RandomEffects:
        fixed = self.fixed_part
        drawn = lines.of_groups(self.model.frame, self._observed, fixed + self._random_parts.sum(0), fixed)
        return RandomEffects(self._terms, self.sd, drawn)

    def _supplement(self) -> Supplement:
        return RandomEffects(self._terms, self.sd, None).supplement()

    def missing_slopes(self, rows: Array) -> list[str]:
        return self._missing_slopes.cautions(rows)

    @cached_property
    def _missing_slopes(self) -> MissingSlopes:
        return MissingSlopes(self.model.design, self.model.columns, self._marginal, self._random_parts)

    def _variances(self) -> VarianceFit:
        sds = np.concatenate([lengths(root) for root in self.roots]) / self.sd
        return VarianceFit(
            parameter="var",
            space=variance_space(self.model.space),
            layout=Layout(np.eye(len(sds)), np.ones(len(sds)), np.zeros((len(sds), 0))),
            value=Value(sds[:, None] ** 2),
            n=self.model.design.n,
            has_data=True,
            without=self._without,
        )

    def _without(self, places: tuple[int, ...]) -> Comparison:
        deviances, parameters = self.batch.without(places)
        return Comparison(float(deviances[self.place]), parameters)
