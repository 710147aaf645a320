"""A model as inference sees it: the fit of its means, and of other parameters when they are asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import SubjectFit
from hypdsl.core.errors import OptionError
from hypdsl.core.parameters import Parameter
from hypdsl.core.space import Space
from hypdsl.data.frame import Term
from hypdsl.design.matrix import Design
from hypdsl.models.covariances import fit_covariances
from hypdsl.models.least_squares import least_squares

# The parameters that are estimated from the residuals of the means.
_ESTIMATORS: dict[Parameter, Callable[[SubjectFit], Fit]] = {
    "V": partial(fit_covariances, parameter="V"),
    "R": partial(fit_covariances, parameter="R"),
}


@dataclass(frozen=True, eq=False)
class Basis:
    """The record behind `Model`.

    Attributes
    ----------
    name
        The formula, or what stands in for one.
    fit
        Of `space.location`, and the slopes.
    design
        Of the between terms, if `fit` estimates each response alike.
    terms
        Without a design: all terms for an analysis of variance, within factors included.
    response
        The name of what was measured.
    coefficients
        For an outside model with means: the model of `space.coefficients`.
    """

    name: str
    fit: Fit
    notes: tuple[str, ...] = ()
    design: Design | None = None
    terms: tuple[Term, ...] = ()
    response: str = ""
    coefficients: Basis | None = None
    _fits: dict[Parameter, Fit] = field(default_factory=dict, init=False)

    @property
    def space(self) -> Space:
        return self.fit.space

    def fit_of(self, parameter: Parameter) -> Fit:
        if parameter == self.fit.parameter:
            return self.fit
        if parameter not in self._fits:
            self._fits[parameter] = _ESTIMATORS[parameter](self.cell_means)
        return self._fits[parameter]

    @cached_property
    def cell_means(self) -> SubjectFit:
        """The fit that `V` and `R` take their residuals from: a lack of fit must not count as variance."""
        design, fit = self.design, self.fit
        if design is None or not isinstance(fit, SubjectFit) or (fit.source, fit.parameter) != ("data", "mu"):
            raise OptionError(
                "Tests of V and R need the raw data.", "Use hypdsl.fit, without covariance or ranks."
            )
        if design.saturated:
            return fit
        return least_squares(Design(design.frame, [*design.terms, (), tuple(design.frame.factors)]))
