"""All that a model gives to the tests, the plans and the displays. They never ask what kind it is."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from hypdsl.basis.curves import Curves
from hypdsl.basis.fit import Fit
from hypdsl.basis.random_effects import RandomEffects
from hypdsl.basis.supplement import Supplement
from hypdsl.core.errors import OptionError
from hypdsl.core.numerics import Array
from hypdsl.core.parameters import Parameter
from hypdsl.core.space import Space
from hypdsl.data.frame import Term
from hypdsl.design.matrix import Design


class Residuals(NamedTuple):
    """The fitted value and the residual of each observation, as subjects × responses; NaN where missing.

    With precision weights, a residual is multiplied by the root of its weight.
    Residuals that have a `name` should be standard normal as they are. Others have the response's units.
    """

    fitted: Array
    residuals: Array
    frequencies: Array | None = None
    name: str = ""


@dataclass(frozen=True, eq=False)
class Basis:
    """The record behind `Model`.

    Attributes
    ----------
    name
        The formula, or what stands in for one.
    fit
        The estimate of `space.location` and of the slopes, with its covariances.
    design
        Says what each term stands for in an analysis of variance of any type.
    terms
        Without a design: all terms for an analysis of variance of type 3, within factors included.
    response
        The name of what was measured.
    unit
        What `fit.n` counts.
    setting
        How the model was fitted, if its name does not say so: "AR(1) covariance by REML".
    caveat
        What the sentence of each result must add: "mu is the restricted mean survival time up to 365".
    coefficients
        For an outside model with means: the basis of `space.coefficients`.
    parameters
        Gives the fit of each further parameter, such as `V`, when a hypothesis speaks of it.
    predicted
        For a model with a link: gives the fit of `mu`, on a space that may have `points`.
    submodel
        For a model with a likelihood: gives the fit that has only these columns of `design`, on the same
        space. If its second argument is true, the fit is for Wald's test, and may be the nearest point to
        `fit`.
    event
        For a binary response, what is counted: "low = 1".
    curves, residuals, supplement
        Give these, if the model has them.
    repeated
        With frequency weights: gives the model of the repeated rows, for methods that move single subjects.
    random_effects
        Gives their variances and predictions, if the model has random terms.
    cautions
        From the rows L of a hypothesis about `fit`, to where the model may mislead in its test.
    population
        Gives a `simulation.Population`, if the model can be simulated.
    """

    name: str
    fit: Fit
    notes: tuple[str, ...] = ()
    design: Design | None = None
    terms: tuple[Term, ...] = ()
    response: str = ""
    unit: str = "subject"
    setting: str = ""
    caveat: str = ""
    coefficients: Basis | None = None
    parameters: Mapping[Parameter, Callable[[], Fit]] = field(default_factory=dict)
    predicted: Callable[[Space], Fit] | None = None
    submodel: Callable[[Array, bool], Fit] | None = None
    event: str = ""
    residuals: Callable[[], Residuals] | None = None
    curves: Callable[[], Curves] | None = None
    supplement: Callable[[], Supplement] | None = None
    repeated: Callable[[], Basis] | None = None
    random_effects: Callable[[], RandomEffects] | None = None
    cautions: Callable[[Array], Sequence[str]] | None = None
    population: Callable[[], object] | None = None
    _fits: dict[str, Fit] = field(default_factory=dict, init=False)

    @property
    def space(self) -> Space:
        return self.fit.space

    @cached_property
    def subject_by_subject(self) -> Basis:
        """The same model, with a row for each subject."""
        return self.repeated() if self.repeated else self

    def fit_of(self, parameter: Parameter, points: tuple[Mapping[str, float], ...] = ()) -> Fit:
        if parameter == self.fit.parameter:
            return self.fit
        key = f"{parameter} {points}"
        if key in self._fits:
            return self._fits[key]
        if parameter == "mu" and self.predicted:
            self._fits[key] = self.predicted(replace(self.space, points=points))
        elif parameter in self.parameters:
            self._fits[key] = self.parameters[parameter]()
        else:
            raise OptionError(
                "Tests of V and R need the raw data of complete subjects.",
                "Use hypdsl.fit, without random terms, covariance, family or ranks.",
            )
        return self._fits[key]
