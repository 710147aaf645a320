"""The negative binomial likelihood, with θ at its maximum for each β.

So a likelihood ratio estimates θ again, and a score test takes θ from the fit under the null. β and θ are
orthogonal, so the expected information of β is that for a known θ. With α = 1 / θ, a count y adds

    log Γ(y + θ) − log Γ(θ) − y log θ + y log μ − (y + θ) log(1 + α μ).

References
----------
Lawless (1987), The Canadian Journal of Statistics 15, 209–225.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from hypdsl.basis.likelihood import Local
from hypdsl.core.numerics import Array
from hypdsl.models.generalized.families import negative_binomial
from hypdsl.models.generalized.likelihood import GeneralizedLikelihood

_NO_EXTRA_VARIANCE = 1e-5  # of α μ. Rounding hides the sign of the score below this
_STARTS = 7
_MOST_STEPS = 60


@dataclass(frozen=True, eq=False, kw_only=True)
class NegativeBinomialLikelihood(GeneralizedLikelihood):
    """The weights count rows.

    Attributes
    ----------
    counts, frequencies : sets × values
        The positive values of the response, and how many rows have each.
    """

    counts: Array
    frequencies: Array

    def at(self, beta: Array) -> Local:
        eta = self.matrix.times(beta)
        mean = self.link.means(eta)
        alpha = self.alpha(mean)
        local = self._summed(beta, partial(negative_binomial, alpha=alpha))
        assert local.observed is not None
        has_theta, theta = alpha[:, 0] > 0, 1 / np.where(alpha > 0, alpha, 1.0)
        # θ follows β, which flattens the likelihood.
        by_both = (
            (self.total - self.weight * mean) * alpha * self.link.derivative(eta) / (1 + alpha * mean) ** 2
        )
        cross, curvature = self.matrix.transposed_times(by_both), self._derivatives(theta, mean)[1]
        flattening = np.where(has_theta & (curvature > 0), 1 / curvature, 0.0)
        return local._replace(
            value=local.value + np.where(has_theta, of_counts(self.counts, self.frequencies, theta), 0.0),
            observed=local.observed - flattening[:, None, None] * cross[:, :, None] * cross[:, None],
        )

    def alpha(self, mean: Array) -> Array:
        """The best 1 / θ for each stack of means, as a column; 0 without extra variance."""
        pairs, squares = (
            (self.frequencies * self.counts * (self.counts - 1)).sum(1),
            (self.weight * mean**2).sum(1),
        )
        excess = pairs - 2 * (self.total * mean).sum(1) + squares  # Σ (y − μ)² − y, twice the score at α = 0
        largest = mean.max(1) / _NO_EXTRA_VARIANCE
        # If the means differ widely there can be two peaks, so the best of several values is the start.
        grid = np.linspace(-4.0, np.log1p(mean.max(1)) + 3, _STARTS)
        gains = np.array([self._gain(np.exp(each)[:, None], mean) for each in grid])
        is_inside = gains.max(0) > 0
        has_theta = is_inside | (squares / largest < excess)
        log_theta = np.where(
            has_theta & ~is_inside, np.log(squares / excess), np.choose(gains.argmax(0), grid)
        )
        below, above = np.full(len(mean), -np.inf), np.maximum(np.log(largest), log_theta) + 1
        for _ in range(_MOST_STEPS):
            score, curvature = self._derivatives(np.exp(log_theta)[:, None], mean)
            below, above = np.where(score > 0, log_theta, below), np.where(score > 0, above, log_theta)
            step = np.where(has_theta, np.where(curvature > 0, score / curvature, 2 * np.sign(score)), 0.0)
            trial = log_theta + step.clip(-2, 2)
            log_theta = np.where(has_theta & ((trial < below) | (trial > above)), (below + above) / 2, trial)
            if not (np.minimum(np.abs(step), above - below) > 1e-6).any():  # Newton's next is its square
                break
        return np.where(has_theta, np.exp(-log_theta), 0.0)[:, None]

    def _gain(self, theta: Array, mean: Array) -> Array:
        """Of the log-likelihood, over the Poisson one."""
        of_means = self.weight * mean - (self.total + self.weight * theta) * np.log1p(mean / theta)
        return np.asarray(of_counts(self.counts, self.frequencies, theta) + of_means.sum(1))

    def _derivatives(self, theta: Array, mean: Array) -> tuple[Array, Array]:
        """The score of log θ, and minus its derivative."""
        shifted, spread = self.counts + theta, theta + mean
        residual = (self.total - self.weight * mean) / spread
        first = (self.frequencies * (special.digamma(shifted) - special.digamma(theta))).sum(1)
        first -= (self.weight * np.log1p(mean / theta) + residual).sum(1)
        second = (self.frequencies * (special.zeta(2, shifted) - special.zeta(2, theta))).sum(1)
        second += ((self.weight * mean / theta + residual) / spread).sum(1)
        added = self.total.sum(1) - (self.frequencies * self.counts).sum(1)  # by `approach`
        score = theta[:, 0] * first
        return score + added, -score - theta[:, 0] ** 2 * second


def of_counts(counts: Array, frequencies: Array, theta: Array) -> Array:
    """Σ log Γ(y + θ) − log Γ(θ) − y log θ, in a form that keeps its digits when θ is large."""
    rising = special.gammaln(counts) - special.betaln(theta, counts)
    return np.asarray((frequencies * (rising - counts * np.log(theta))).sum(1))


def tabulated(responses: Array, weights: Array) -> tuple[Array, Array]:
    """`counts` and `frequencies`, from responses as sets × rows."""
    counts, kind = np.unique(responses, return_inverse=True)
    if len(counts) > responses.shape[1]:  # the sets share few values
        return np.maximum(responses, 1), weights * (responses > 0)
    frequencies = np.array([np.bincount(own, weights, len(counts)) for own in kind.reshape(responses.shape)])
    return np.tile(counts[counts > 0], (len(responses), 1)), frequencies[:, counts > 0]
