"""A family and a link on a design, and the `Basis` of their fit to some responses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit
from hypdsl.core.errors import DataError, InferenceError
from hypdsl.core.link import SmoothLink
from hypdsl.core.numerics import Array
from hypdsl.core.space import Space
from hypdsl.core.wording import count
from hypdsl.data.frame import ModelFrame
from hypdsl.design.matrix import Design
from hypdsl.models import robust
from hypdsl.models.generalized import diagnostics, scales
from hypdsl.models.generalized.families import Family
from hypdsl.models.generalized.fit import GeneralizedFit, fit_generalized
from hypdsl.models.generalized.model_matrix import ModelMatrix
from hypdsl.models.generalized.rows import predictors_of
from hypdsl.models.generalized.sandwich import Sandwich


@dataclass(frozen=True, eq=False)
class Specification:
    """All of a model but its responses, so that a simulation can fit many on one design.

    Attributes
    ----------
    frame
        Its `trials` weigh the rows. Outside the binomial families they are numbers of subjects that have a
        row's mean response.
    """

    frame: ModelFrame
    family: Family
    link: SmoothLink

    @cached_property
    def design(self) -> Design:
        return Design(self.frame, self.frame.terms)

    @cached_property
    def matrix(self) -> ModelMatrix:
        return ModelMatrix(predictors_of(self.design))

    def _times_trials(self, *kinds: str) -> Array:
        frame = self.frame
        trials = np.ones(self.design.n) if frame.trials is None else frame.trials
        return trials * frame.weights.values if frame.weights and frame.weights.kind in kinds else trials

    @cached_property
    def sizes(self) -> Array:
        """What divides the variance of one row."""
        return self._times_trials("precision")

    @cached_property
    def counts(self) -> Array:
        """The subjects or trials behind each row."""
        return self._times_trials("frequency")

    @cached_property
    def weights(self) -> Array:
        """Of each row in the log-likelihood. Sampling weights are scaled to the size of the sample."""
        weights = self._times_trials("precision", "frequency", "sampling")
        is_survey = self.frame.weights and self.frame.weights.kind == "sampling"
        return weights * (self.counts.sum() / weights.sum()) if is_survey else weights

    def means_at(self, beta: Array) -> Array:
        """Of each row, for a stack of one β."""
        return self.link.means(self.matrix.times(beta)[0, self.matrix.member])

    def at_truth(self, means: Array, dispersion: float, *, is_robust: bool = True) -> Basis:
        """The model of responses without errors. It gets the true dispersion, and any residuals for CR2."""
        fit = self.fit(means[None], dispersion if self.family.has_dispersion else None)
        if not (is_robust and robust.is_robust(self.frame)):
            return self._by_likelihood(fit)
        noise = np.random.default_rng(0).standard_normal(len(means)) * np.sqrt(self.family.variance(means))
        return self.basis(replace(fit, responses=fit.responses + noise))

    @property
    def noun(self) -> str:
        """What mu is called."""
        frame, family = self.frame, self.family
        if family.largest == 1:
            return "proportion" if frame.trials is None and not frame.event else "probability"
        is_exposure = frame.offset is not None and self.link.name == "log"
        return "rate" if is_exposure and family.kind in ("counts", "amounts") else "mean"

    @property
    def setting(self) -> str:
        frame, family = self.frame, f"{self.family.name} family, {self.link.name} link"
        return ", ".join(
            filter(None, [family, frame.event and f"event: {frame.event}", robust.setting(frame)])
        )

    def fit(self, responses: Array, dispersion: float | None = None) -> GeneralizedFit:
        """`responses` is sets × rows. A `dispersion` is taken as known."""
        if self.family.has_dispersion and self.design.groups.sizes.sum() <= self.matrix.size:
            instead = self.family.name.removeprefix("quasi")
            raise DataError(
                f"The model has a parameter for each of its {count(self.design.n, 'row')}, so none is left "
                "to estimate the dispersion.",
                "Leave out a term, or add rows."
                + f" Or use the {instead} family." * (instead != self.family.name),
            )
        return fit_generalized(
            self.family, self.link, self.matrix, responses, self.weights, dispersion, self.frame.frequencies
        )

    def basis(self, fit: GeneralizedFit) -> Basis:
        model = self._by_likelihood(fit)
        if not robust.is_robust(self.frame):
            return model
        sandwich = Sandwich(self.frame, fit)
        eta = sandwich.applied(model.fit)
        return replace(
            model,
            fit=eta,
            predicted=partial(_robust_means, sandwich, model),
            submodel=partial(self._robust_submodel, sandwich, eta),
            supplement=None,  # the deviance and the dispersion suppose independent rows
        )

    def _robust_submodel(self, sandwich: Sandwich, eta: Fit, columns: Array, is_wald: bool) -> Fit:
        is_whole = self.matrix.subspace(columns).shape[1] == self.matrix.size
        return eta if is_whole else sandwich.projected(eta, columns)

    def _by_likelihood(self, fit: GeneralizedFit) -> Basis:
        frame, design = self.frame, self.design
        _check(fit)
        eta = self.eta(fit)
        return Basis(
            frame.formula,
            eta,
            design=design,
            response=frame.event or frame.response_name,
            setting=self.setting,
            event=frame.event,
            predicted=partial(scales.means, design, fit, eta, self.noun),
            submodel=partial(self._submodel, fit, eta),
            residuals=partial(diagnostics.residuals, fit, self.sizes),
            supplement=partial(diagnostics.supplement, fit),
        )

    def eta(self, fit: GeneralizedFit) -> Fit:
        design, cells = self.design, self.design.space.cells
        eta = scales.linear_predictors(design, fit, round(self.counts.sum()))
        counts = np.bincount(design.cell, self.counts, cells).round().astype(int)
        return replace(eta, counts=counts[:, None], has_data=True)

    def _submodel(self, whole: GeneralizedFit, eta: Fit, columns: Array, is_wald: bool) -> Fit:
        """It keeps the whole model's dispersion, as an analysis of variance keeps its mean square."""
        if self.matrix.subspace(columns).shape[1] == self.matrix.size:
            return eta
        if is_wald and not whole.side.any():
            return scales.projected(eta, whole, columns)
        matrix, dispersion = self.matrix.within(columns), whole.likelihood.dispersion.item()
        fit = fit_generalized(
            self.family, self.link, matrix, whole.responses, self.weights, dispersion, self.frame.frequencies
        )
        _check(fit)
        smaller = self.eta(fit)
        assert smaller.profile is not None
        return replace(smaller, layout=eta.layout, profile=replace(smaller.profile, df=whole.dispersion_df))


def _robust_means(sandwich: Sandwich, model: Basis, space: Space) -> Fit:
    assert model.predicted
    return sandwich.applied(model.predicted(space))


def _check(fit: GeneralizedFit) -> None:
    family, link = fit.likelihood.family, fit.likelihood.link
    if fit.is_exact.any():
        raise DataError(
            f"The model fits every row without error, so the {family.name} family has no dispersion to "
            "estimate.",
            "Check that the response varies within the groups.",
        )
    if not fit.maximum.converged.all():
        usual = link.name == family.links[0]
        raise InferenceError(
            f"No maximum of the likelihood was found for the {family.name} family with the {link.name} link.",
            "Check the data for extreme values, and any offset for its scale."
            if usual
            else f"Use the {family.links[0]} link. Hypotheses about mu still compare the means.",
        )
