"""The likelihood of the responses given the random effects, with the derivatives that Laplace's method adds.

A row's weight W is minus the second derivative of its log-likelihood in η. It is the observed one, as in
glmmTMB. Every link here makes it positive, and takes any η, as a normal random effect requires.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from hypdsl.core.link import SmoothLink
from hypdsl.core.numerics import Array
from hypdsl.models.generalized.families import Family, negative_binomial

LINKS_OF = {"binomial": ("logit", "probit", "cloglog"), "poisson": ("log",), "negative-binomial": ("log",)}
_LEAST_WEIGHT = 1e-100


class RowTerms(NamedTuple):
    """The log-likelihood of each set; and as sets × rows, its derivative in η and the weight W."""

    value: Array
    score: Array
    weight: Array


@dataclass(frozen=True, eq=False)
class Responses:
    """Of some data sets. α is the negative binomial's 1 / θ, as a column.

    Attributes
    ----------
    total : sets × rows
    weight : rows
        See `generalized.families`.
    counts, frequencies : sets × values
        For the negative binomial family: the positive values of the response, and how often each occurs.
    """

    family: Family
    link: SmoothLink
    total: Array
    weight: Array
    counts: Array
    frequencies: Array

    def __getitem__(self, sets: Array) -> Responses:
        """A single data set serves for all."""
        if len(self.total) == 1:
            return self
        return replace(
            self, total=self.total[sets], counts=self.counts[sets], frequencies=self.frequencies[sets]
        )

    def at(self, eta: Array, alpha: Array) -> RowTerms:
        """The value lacks what does not depend on η."""
        if self.family.has_theta:
            terms = negative_binomial(self.link, eta, self.total, self.weight, alpha)
        else:
            terms = self.family.terms(self.link, eta, self.total, self.weight)
        weight = terms.expected if terms.observed is None else terms.observed
        return RowTerms(terms.value.sum(1), terms.score, np.maximum(weight, _LEAST_WEIGHT))

    def weight_slopes(self, eta: Array, alpha: Array, weight: Array) -> Array:
        """∂ log W / ∂η."""
        if self.link.name == "log":
            return np.asarray(2 / (1 + alpha * np.exp(eta)) - 1)
        if self.link.name == "logit":
            return np.asarray(-np.tanh(eta / 2))
        # A trial's score s has the derivative s (k − s), where k = μ″ / μ′.
        k, k_slope = (-eta, -1.0) if self.link.name == "probit" else (1 - np.exp(eta), -np.exp(eta))
        slope = np.zeros(eta.shape)
        for event, trials in ((1, self.total), (0, self.weight - self.total)):
            s = self.family.terms(self.link, eta, np.array(event), np.array(1)).score
            slope += trials * s * ((k - s) * (2 * s - k) - k_slope)
        return np.asarray(slope / weight)

    def in_alpha(self, eta: Array, alpha: Array) -> tuple[Array, Array, Array]:
        """The derivatives in α: of each set's log-likelihood, and of the logs of the scores and of W."""
        mean, y = np.exp(eta), self.counts
        damped, inflation = mean / (1 + alpha * mean), 1 + alpha * y
        by_rows = self.total * damped + self.weight * mean**2 * _bend(alpha * mean)
        # That of `of_counts`, by Stirling's formula, which keeps its digits as α tends to 0
        by_counts = y**2 * _bend(alpha * y) + y * (y - 0.5) / inflation
        by_counts += _remainder_slope(alpha / inflation) / inflation**2 - _remainder_slope(alpha)
        slope = (self.frequencies * by_counts).sum(1) - by_rows.sum(1)
        return slope, -damped, self.total / (self.weight + alpha * self.total) - 2 * damped


def _bend(x: Array) -> Array:
    """The derivative of log(1 + x) / x."""
    series = np.polyval([-5 / 6, 4 / 5, -3 / 4, 2 / 3, -1 / 2], x)
    return np.where(x < 1e-3, series, (x / (1 + x) - np.log1p(x)) / x**2)


def _remainder_slope(t: Array) -> Array:
    """The derivative in t of what Stirling's formula leaves of log Γ(1 / t)."""
    series = np.polyval([-1 / 240, 1 / 252, -1 / 120, 1 / 12], t**2)
    return np.where(t < 0.03, series, -(special.digamma(1 / t) + np.log(t) + t / 2) / t**2)
