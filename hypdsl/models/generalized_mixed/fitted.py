"""One fit, with all that it gives to the tests and the display."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from hypdsl.basis.basis import Basis, Residuals
from hypdsl.basis.fit import Fit
from hypdsl.basis.random_effects import Comparison, RandomEffects, TermEffects, VarianceFit
from hypdsl.basis.supplement import Exhibit, Supplement
from hypdsl.core.numerics import Array
from hypdsl.models.generalized.diagnostics import quantile_residuals
from hypdsl.models.generalized.fit import fit_generalized
from hypdsl.models.generalized_mixed.fit import LaplaceDesign
from hypdsl.models.generalized_mixed.laplace import Laplace
from hypdsl.models.generalized_mixed.scales import Scales
from hypdsl.models.generalized_mixed.specification import Batch
from hypdsl.models.mixed import diagnosis, lines, terms
from hypdsl.models.mixed.missing_slopes import MissingSlopes

# A binary response says whether η plus an error is positive. These are the SDs of that error.
_LATENT_SDS = {"logit": np.pi / 3**0.5, "probit": 1.0, "cloglog": np.pi / 6**0.5}


class Fitted(Scales):
    def basis(self) -> Basis:
        model, frame = self.model, self.model.frame
        return Basis(
            frame.formula,
            self.eta(),
            design=model.design,
            response=frame.event or frame.response_name,
            unit="observation",
            setting=f"{model.plain.setting}, Laplace's approximation with {terms.numbers_of_groups(frame)}",
            event=frame.event,
            parameters={"var": self._variances},
            predicted=self.mu,
            submodel=self._submodel,
            residuals=self._residuals,
            supplement=self._supplement,
            random_effects=self._random_effects,
        )

    @property
    def roots(self) -> list[Array]:
        """Of the covariance of each term's effects."""
        return [each[self.place] for each in self.batch.roots]

    @property
    def alpha(self) -> float:
        return float(self.point[-1] ** 2) if self.model.family.has_theta else 0.0

    @property
    def observed(self) -> Array:
        return np.asarray(self.batch.plain.responses[self.place])

    @cached_property
    def laplace(self) -> Laplace:
        return self.batch.laplace(np.array([self.place]))

    @property
    def fixed_part(self) -> Array:
        """X β̂ with any offset, for each row of the data."""
        return np.asarray(self.laplace.fixed[0, self.model.rows.member])

    @cached_property
    def means(self) -> Array:
        """Of each row of the data, given the predicted random effects."""
        return np.asarray(self.model.link.means(self.laplace.eta[0])[self.model.rows.member])

    @cached_property
    def variances(self) -> Array:
        """Of each row's response, given the same."""
        return np.asarray(
            (self.model.family.variance(self.means) + self.alpha * self.means**2) / self.model.plain.weights
        )

    @cached_property
    def terms(self) -> list[TermEffects]:
        laplace = self.laplace
        return [
            terms.term_effects(
                columns, root, *(x[0] for x in terms.predictions(laplace.elimination, laplace.effects, term))
            )
            for term, (columns, root) in enumerate(zip(self.model.columns, self.roots, strict=True))
        ]

    def _submodel(self, columns: Array, is_wald: bool) -> Fit:
        model = self.model
        matrix = model.plain.matrix.within(columns)
        if matrix.size == model.plain.matrix.size:
            return self.eta()
        if is_wald and not self.separation:
            return self.projected(columns)
        plain = fit_generalized(model.family, model.link, matrix, self.observed[None], model.plain.weights)
        batch = Batch(model, LaplaceDesign(matrix, model.columns), plain)
        if not batch.found[0]:
            raise diagnosis.no_maximum()
        return replace(Scales(batch, 0).eta(), layout=self.batch.plain_eta.layout)

    def _residuals(self) -> Residuals:
        """Given the predicted random effects."""
        return quantile_residuals(
            self.model.family.name, self.observed, self.model.plain.weights, self.means, self.alpha
        )

    def _random_effects(self) -> RandomEffects:
        """The lines of counts are per unit of exposure."""
        model, offset = self.model, self.model.rows.offset[self.model.rows.member]
        observed = self.observed * np.exp(-offset) if model.link.name == "log" else self.observed
        fixed = self.fixed_part - offset
        drawn = lines.of_groups(
            model.frame, observed, fixed + self.laplace.random[0, model.rows.member], fixed, model.link
        )
        return RandomEffects(self.terms, _LATENT_SDS.get(model.link.name, np.nan), drawn, model.link.name)

    @property
    def log_likelihood(self) -> float:
        trials, events = self.model.plain.weights, self.observed * self.model.plain.weights
        constant = -special.gammaln(events + 1)
        if self.model.family.largest == 1:
            constant += special.gammaln(trials + 1) - special.gammaln(trials - events + 1)
        return float(self.estimate.local.value[0] + constant.sum())

    def _supplement(self) -> Supplement:
        family, (exhibits, record) = self.model.family, self._random_effects().supplement()
        entries = {"log_likelihood": self.log_likelihood}
        if family.has_theta:
            entries["theta"] = 1 / self.alpha if self.alpha else np.inf
        table = pd.DataFrame([entries], pd.Index([family.name], name="Family"))
        table = table.rename(columns={"log_likelihood": "Log-likelihood", "theta": "θ"})
        about = {"family": family.name, "link": self.model.link.name}
        return Supplement([*exhibits, Exhibit("Fit", table)], {**record, "fit": about | entries})

    def missing_slopes(self, rows: Array) -> list[str]:
        return self._missing_slopes.cautions(rows)

    @cached_property
    def _missing_slopes(self) -> MissingSlopes:
        """In the working linear model."""
        model, is_regular = self.model, self.variances > 1e-100
        slopes = model.link.derivative(self.laplace.eta[0])[model.rows.member]
        residuals = np.divide(self.observed - self.means, slopes, out=0 * slopes, where=is_regular)
        weights = np.divide(slopes**2, self.variances, out=0 * slopes + 1e-100, where=is_regular)
        random = terms.random_parts(model.columns, self.terms)
        return MissingSlopes(model.design, model.columns, residuals + random.sum(0), random, weights)

    def _variances(self) -> VarianceFit:
        return terms.variance_fit(
            self.model.space, self.roots, round(self.model.plain.weights.sum()), self._without
        )

    def _without(self, places: tuple[int, ...]) -> Comparison:
        deviances, parameters = self.batch.without(places)
        if np.isnan(deviances[self.place]):
            raise diagnosis.no_maximum()
        return Comparison(float(deviances[self.place]), parameters)
