"""The maximum-likelihood fit of a generalized linear model, from arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hypdsl.basis.likelihood import Estimate
from hypdsl.basis.maximum import Maximum, covariance_root, maximize
from hypdsl.core.errors import InferenceError
from hypdsl.core.link import SmoothLink
from hypdsl.core.numerics import Array
from hypdsl.models.generalized.families import Family
from hypdsl.models.generalized.likelihood import GeneralizedLikelihood
from hypdsl.models.generalized.model_matrix import ModelMatrix
from hypdsl.models.generalized.negative_binomial import NegativeBinomialLikelihood, tabulated
from hypdsl.models.generalized.separation import Separation, at_edge, separation_of


@dataclass(frozen=True, eq=False)
class GeneralizedFit:
    """Of one set of responses, or of several in a simulation. Each array has a first axis for the sets.

    Attributes
    ----------
    likelihood
        With the estimated dispersion.
    maximum
        Under separation, a point so far out that the likelihood has reached its limit.
    side
        See `at_edge`.
    responses : sets × rows of the data
    weights : rows of the data
        For the binomial family, the shares of events and the numbers of trials.
    is_exact : sets
        Whether no error is left to estimate a dispersion from.
    frequencies : rows of the data, or None
        How many equal rows each stands for. They are a factor of `weights`.
    """

    likelihood: GeneralizedLikelihood
    maximum: Maximum
    side: Array
    responses: Array
    weights: Array
    is_exact: Array
    frequencies: Array | None = None

    @property
    def residual_df(self) -> int:
        return int(self.counts.sum()) - self.likelihood.matrix.size

    @property
    def counts(self) -> Array:
        return np.ones(len(self.weights)) if self.frequencies is None else self.frequencies

    @property
    def row_means(self) -> Array:
        """Of the first set, for each row of the data. One on the edge has its limit."""
        side = self.side[0]
        return np.asarray(np.where(side == 0, self.means[0], side > 0)[self.likelihood.matrix.member])

    @property
    def dispersion_df(self) -> float:
        return self.residual_df if self.likelihood.family.has_dispersion else np.inf

    @cached_property
    def separation(self) -> Separation | None:
        """Of the first set."""
        return separation_of(self.likelihood, self.side[0])

    @cached_property
    def means(self) -> Array:
        """The fitted mean of each distinct row."""
        return self.likelihood.link.means(self.likelihood.matrix.times(self.maximum.beta))

    @cached_property
    def alpha(self) -> Array:
        """1 / θ of the negative binomial family, as a column; 0 for the others."""
        if not isinstance(self.likelihood, NegativeBinomialLikelihood):
            return np.zeros((len(self.responses), 1))
        with np.errstate(all="ignore"):
            return self.likelihood.alpha(self.means)

    def pearson_residuals(self) -> Array:
        """(y − μ) √(w / V(μ)) for each row of the data. A row that is fitted on the edge has 0."""
        means, member = self.means, self.likelihood.matrix.member
        variance = self.likelihood.family.variance(means) + self.alpha * means**2
        variance = np.where((self.side == 0) & (variance > 0), variance, np.inf)
        return np.asarray((self.responses - means[:, member]) * np.sqrt(self.weights / variance[:, member]))

    @cached_property
    def estimate(self) -> Estimate:
        stages, maximum = self.likelihood.approach(), self.maximum
        inside = maximize(stages[0], _start(self.likelihood)) if stages else maximum
        root = covariance_root(inside.local.information)
        value = np.where(maximum.converged & ~self.is_exact, maximum.local.value, np.nan)
        local = maximum.local._replace(value=value)
        return Estimate(self.likelihood, maximum.beta, local, np.asarray(self.side.any(1)), inside.beta, root)


def fit_generalized(
    family: Family,
    link: SmoothLink,
    matrix: ModelMatrix,
    responses: Array,
    weights: Array,
    dispersion: float | None = None,
    frequencies: Array | None = None,
) -> GeneralizedFit:
    """`responses` is sets × rows. A family that has a dispersion estimates it, unless it is given."""
    likelihood = _likelihood(family, link, matrix, responses, weights, frequencies)
    if dispersion is not None:
        likelihood = replace(likelihood, dispersion=np.full(len(responses), dispersion))
    likelihood = replace(likelihood, on_edge=likelihood.has_finite_edge)
    maximum = maximize(likelihood, _start(likelihood))
    side, is_exact = at_edge(likelihood, maximum.beta), np.zeros(len(responses), bool)
    if family.has_dispersion and dispersion is None:
        first = GeneralizedFit(likelihood, maximum, side, responses, weights, is_exact, frequencies)
        pearson = (first.pearson_residuals() ** 2).sum(1) / first.residual_df  # as in R
        is_exact = ~(pearson > 1e-16 * likelihood.dispersion)
        likelihood = replace(likelihood, dispersion=np.where(is_exact, likelihood.dispersion, pearson))
        maximum = maximize(likelihood, maximum.beta)  # in its new units, the search may have further to go
    likelihood = replace(likelihood, on_edge=likelihood.on_edge or bool(side.any()))
    return GeneralizedFit(likelihood, maximum, side, responses, weights, is_exact, frequencies)


def _likelihood(
    family: Family,
    link: SmoothLink,
    matrix: ModelMatrix,
    responses: Array,
    weights: Array,
    frequencies: Array | None,
) -> GeneralizedLikelihood:
    sets = len(responses)
    places = (matrix.member + matrix.rows * np.arange(sets)[:, None]).ravel()
    total = np.bincount(places, (responses * weights).ravel()).reshape(sets, -1)
    weight, dispersion = np.bincount(matrix.member, weights), np.ones(sets)
    if family.has_theta:
        counts, totals = tabulated(responses, weights)
        return NegativeBinomialLikelihood(
            family, link, matrix, total, weight, dispersion, counts=counts, frequencies=totals
        )
    if family.has_dispersion:  # that of the model with one mean, which gives the search its units
        mean = total.sum(1, keepdims=True) / weight.sum()
        rows = len(weights) if frequencies is None else frequencies.sum()
        spread, variance = (responses - mean) ** 2 @ weights / rows, family.variance(mean[:, 0])
        dispersion = np.divide(spread, variance, out=dispersion, where=(spread > 0) & (variance > 0))
    return GeneralizedLikelihood(family, link, matrix, total, weight, dispersion)


def _start(likelihood: GeneralizedLikelihood) -> Array:
    """The coefficients that come closest to giving every row the overall mean."""
    matrix, link = likelihood.matrix, likelihood.link
    half = likelihood.dispersion / 2  # an event, which keeps the mean off the edge
    mean = (likelihood.total.sum(1) + half) / (likelihood.weight.sum() + 2 * half)
    eta = np.repeat(link.value(mean)[:, None], matrix.rows, axis=1)
    start = matrix.transposed_times(eta if matrix.offset is None else eta - matrix.offset)
    least, most = likelihood.family.eta_range(link)
    if np.isfinite(least) or np.isfinite(most):
        eta = matrix.times(start)
        if eta.min() <= least or eta.max() >= most:
            raise InferenceError(
                f"With the {link.name} link, no starting values were found that give every row a possible "
                "mean.",
                f"Use the {likelihood.family.links[0]} link. Hypotheses about mu still compare the means.",
            )
    return start
