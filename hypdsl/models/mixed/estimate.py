"""REML estimates of a linear mixed model, for one response or for many on the same design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hypdsl.core.numerics import Array, lengths, nonzero_or_one
from hypdsl.design.random_columns import RandomColumns
from hypdsl.models.mixed.boundary import Face, inverse_root
from hypdsl.models.mixed.effects import Effects
from hypdsl.models.mixed.likelihood import Likelihood
from hypdsl.models.mixed.maximum import is_costly, maximize
from hypdsl.models.mixed.products import Products
from hypdsl.models.mixed.terms import predictions, term_root

_STARTS = 8
_HUGE = 100.0  # a covariance of two effects, over the residual variance
_MOST_TURNS = 3
_FEW_GROUPS = 8  # for each column of a grouping; in simulations, only fewer than 4 gave several maxima


class MixedDesign:
    """X and the random terms.

    Parameters
    ----------
    basis : rows × coefficients
        X, with columns that are orthonormal once the rows are multiplied by the roots of any `weights`.
    weights : rows
        The variance of a row's error is σ² over its weight.
    n
        The number of observations, if a row stands for as many as its weight.
    """

    def __init__(
        self,
        basis: Array,
        terms: Sequence[RandomColumns],
        weights: Array | None = None,
        n: float | None = None,
    ) -> None:
        self.basis, self.effects = basis, Effects(terms)
        self.weights = np.ones(len(basis)) if weights is None else weights
        self.df = (len(basis) if n is None else n) - basis.shape[1]

    @cached_property
    def products(self) -> Products:
        return Products(self.effects, self.weights)

    def fit(self, response: Array) -> Estimates:
        """The fit of one response. Where groups are few it is the best of several searches."""
        effects = self.effects
        few = any(g.places < _FEW_GROUPS * len(g.design) for g in effects.groupings)
        ordinary, residuals, units = self._standardized(response[None])
        data, start = self.products.columns(self.basis, residuals), self._start(residuals)
        if few and not is_costly(effects, _STARTS * self.basis.shape[1]):
            starts = np.concatenate([start, _scattered(effects)])
            ends, converged = maximize(self.products, data[np.zeros(_STARTS, np.intp)], self.df, starts)
            best = [np.argmin(ends.deviance)]
            point, converged = Likelihood(self.products, data, self.df, ends.psi[best]), converged[best]
        else:
            point, converged = maximize(self.products, data, self.df, start)
        return Estimates(*self._refined(point, converged, residuals), ordinary, units)

    def refit(self, responses: Array) -> Estimates:
        """The fits of many responses (sets × rows), with one search for each."""
        ordinary, residuals, units = self._standardized(responses)
        data = self.products.columns(self.basis, residuals)
        point, converged = maximize(self.products, data, self.df, self._start(residuals))
        return Estimates(*self._refined(point, converged, residuals), ordinary, units)

    def _refined(self, point: Likelihood, converged: Array, residuals: Array) -> tuple[Likelihood, Array]:
        """A huge variance drowns the others in rounding error, unless it has a column of its own."""
        for _ in range(_MOST_TURNS):
            typical = point.psi.mean(0)
            if np.abs(np.tril(typical, -1)).max() < _HUGE:
                break
            effects, turn = point.effects.turned(typical)
            products = Products(effects, self.weights)
            data = products.columns(self.basis, residuals)
            point, converged = maximize(products, data, self.df, turn.T @ point.psi @ turn)
        return point, converged

    def _standardized(self, responses: Array) -> tuple[Array, Array, Array]:
        """The least-squares coefficients, the residuals in units of their SD, and that SD."""
        ordinary = (responses * self.weights) @ self.basis
        residuals = responses - ordinary @ self.basis.T
        units = nonzero_or_one(lengths(residuals * np.sqrt(self.weights))) / self.df**0.5
        return ordinary, residuals / units[:, None], units

    def _start(self, residuals: Array) -> Array:
        """A diagonal Ψ, from a one-way analysis of variance of the residuals along each column of Z."""
        variances = []
        for g in self.effects.groupings:
            places = (np.arange(len(residuals))[:, None] * g.places + g.groups).ravel()
            for column in g.design:
                sizes = np.bincount(g.groups, self.weights * column**2, g.places)
                sums = np.bincount(
                    places, (residuals * (self.weights * column)).ravel(), len(residuals) * g.places
                )
                between = (sums.reshape(-1, g.places) ** 2 / nonzero_or_one(sizes)).sum(1)
                groups = np.count_nonzero(sizes)
                variances.append(np.maximum(between - groups, groups / 10) / sizes.sum())
        shares = np.column_stack(variances)
        left = np.maximum(1 - shares.sum(1) * self.weights.sum() / (self.df + self.basis.shape[1]), 0.1)
        return np.asarray((shares / left[:, None])[:, :, None] * np.eye(self.effects.width))


def _scattered(effects: Effects) -> Array:
    """Further starts, always the same, with variances of many sizes and strong correlations."""
    generator = np.random.default_rng(0)
    starts = np.zeros((_STARTS - 1, effects.width, effects.width))
    for block in effects.blocks:
        size = block.stop - block.start
        roots = generator.standard_normal((_STARTS - 1, size, size))
        roots *= 10 ** generator.uniform(-1.5, 1, (_STARTS - 1, 1, size))
        starts[:, block, block] = roots @ roots.swapaxes(1, 2)
    starts[0] = 0.0
    return starts


@dataclass(frozen=True, eq=False)
class Estimates:
    """The fits of some responses. Every array has the data sets on its first axis.

    Attributes
    ----------
    point
        The likelihood of the least-squares residuals, in units of their standard deviation.
    ordinary, units
        The least-squares coefficients, and that standard deviation.
    """

    point: Likelihood
    converged: Array
    ordinary: Array
    units: Array

    @property
    def deviance(self) -> Array:
        """The REML criterion for an orthonormal X."""
        return np.asarray(self.point.deviance + 2 * self.point.df * np.log(self.units))

    @property
    def ordinary_deviance(self) -> Array:
        """The same without random effects."""
        return np.asarray(self.point.df * (1 + np.log(2 * np.pi) + 2 * np.log(self.units)))

    @property
    def sd(self) -> Array:
        """σ."""
        return np.asarray(np.sqrt(self.point.variance) * self.units)

    @property
    def coefficients(self) -> Array:
        return np.asarray(self.ordinary + self.point.coefficients * self.units[:, None])

    @property
    def cov_root(self) -> Array:
        """A root of the covariance that the coefficients would have if the variances were known."""
        return np.asarray(self.point.cov_root * self.sd[:, None, None])

    def term_root(self, term: int) -> Array:
        """A root of the covariance of a term's effects. If that is singular, its first column is 0."""
        return np.asarray(term_root(self.point.effects, self.point.psi, term) * self.sd[:, None, None])

    def predicted(self, term: int) -> tuple[Array, Array]:
        """A term's predicted effects and their SDs given y, β and the variances: sets × columns × groups."""
        values, sds = predictions(self.point.elimination, self.point.predicted, term)
        return values * self.units[:, None, None], sds * self.sd[:, None, None]

    def kenward_roger(self) -> tuple[Array, Array]:
        """The sensitivities, and the adjusted covariance in the coordinates of `cov_root`.

        The information is the expected one, and a variance of 0 stays in it.
        """
        point = self.point
        directions = 2**0.5 * inverse_root(point.expected_hessian)[0]
        bias = point.bias(directions)
        adjusted = np.eye(bias.shape[1]) + bias + bias.swapaxes(1, 2)
        return self._sensitivities(directions, point.expected_squares), adjusted

    def satterthwaite(self) -> Array:
        """The sensitivities by the observed information. A variance of 0 counts as known."""
        point = self.point
        root = Face(point.effects, point.psi, point.gradient).inverse_root(point.hessian)
        return self._sensitivities(2**0.5 * root, point.squares)

    def _sensitivities(self, directions: Array, squares: Array) -> Array:
        """∂(σ² Φ)/∂φ, for parameters φ whose estimates are uncorrelated and have variance 1.

        The last of them scales V. The others change Ψ, and with it the best log σ², by −`squares`/ν.
        """
        point = self.point
        identity = np.eye(point.cov_root.shape[1])
        along = point.sensitivities - squares[:, :, None, None] / point.df * identity
        scale = np.broadcast_to((2 / point.df) ** 0.5 * identity, along[:, :1].shape)
        return np.concatenate([np.einsum("sjl,slab->sjab", directions, along), scale], axis=1)
