"""The mean response of each cell: the model's prediction for that cell, averaged over the observed rows.

Every row keeps its own covariates, and its own levels of the variables after the bar. With h the inverse
link, μ = Σ wᵢ h(xᵢᵀ β) / Σ wᵢ, where xᵢ is row i as it would be in the cell. Offsets stand at 0. This is
known as standardization, or g-computation. The observed rows count as fixed.

References
----------
Lane and Nelder (1982), Biometrics 38, 613–621.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hypdsl.basis.smooth import Expansion
from hypdsl.core.link import SmoothLink
from hypdsl.core.numerics import Array, lengths
from hypdsl.models.generalized.rows import Predictors, distinct_rows

_PIECE = 30_000  # predictions at a time


@dataclass(frozen=True, eq=False)
class Predictions:
    """A smooth function from β to the means of some cells.

    Attributes
    ----------
    coding : cells × the design's coefficients
    owned : `Predictors.values` × the design's coefficients
        1 where the coefficient multiplies that value.
    values : `Predictors.values` × distinct rows
    shares : distinct rows
        Of the whole weight.
    to_design : the design's coefficients × β
    """

    link: SmoothLink
    coding: Array
    owned: Array
    values: Array
    shares: Array
    to_design: Array

    @classmethod
    def of(cls, link: SmoothLink, predictors: Predictors, weights: Array, to_design: Array) -> Predictions:
        kept, member = distinct_rows(np.zeros(len(weights), int), predictors.values)
        shares = np.bincount(member, weights) / weights.sum()
        return cls(link, predictors.coding, predictors.owned, predictors.values_of(kept), shares, to_design)

    def of_cells(self, cells: Array) -> Predictions:
        return replace(self, coding=self.coding[cells])

    def depend_on(self, directions: Array) -> Array:
        """For each cell, whether a prediction moves in these orthonormal directions of the design."""
        rows = np.linalg.qr(self.values.T, mode="r") @ self.owned
        parts = (rows * codes for codes in self.coding)
        return np.array([lengths(np.ravel(x @ directions)) > 1e-8 * lengths(x.ravel()) for x in parts])

    def __call__(self, beta: Array) -> Expansion:
        value = np.zeros((len(beta), len(self.coding)))
        slopes = np.zeros((*value.shape, len(self.values)))
        for values, shares, eta in self._pieces(beta):
            value += self.link.means(eta) @ shares
            slopes += self.link.derivative(eta) @ (values * shares).T
        return Expansion(
            value, (slopes @ self.owned * self.coding) @ self.to_design, partial(self._hessian, beta)
        )

    def _hessian(self, beta: Array, weights: Array) -> Array:
        by_cell = np.zeros((*weights.shape, len(self.values), len(self.values)))
        for values, shares, eta in self._pieces(beta):
            bend = self.link.second_derivative(eta) * shares * weights[:, :, None]
            by_cell += (values * bend[:, :, None]) @ values.T
        maps = (self.coding[:, None] * self.owned) @ self.to_design
        return np.asarray(
            maps.reshape(-1, beta.shape[1]).T @ (by_cell @ maps).reshape(len(beta), -1, beta.shape[1])
        )

    def _pieces(self, beta: Array) -> Iterator[tuple[Array, Array, Array]]:
        """A few rows at a time: their values and shares, and their η as points × cells × rows."""
        slopes = ((beta @ self.to_design.T)[:, None] * self.coding) @ self.owned.T
        length = max(_PIECE // (len(beta) * len(self.coding)), 50)
        for first in range(0, len(self.shares), length):
            values = self.values[:, first : first + length]
            yield values, self.shares[first : first + length], slopes @ values


def joined(parts: Sequence[Predictions], beta: Array) -> Expansion:
    """The means of all the parts, in turn."""
    values, jacobians, hessians = zip(*(part(beta) for part in parts), strict=True)
    ends = np.cumsum([len(part.coding) for part in parts])[:-1]

    def hessian(weights: Array) -> Array:
        return np.asarray(
            sum(each(own) for each, own in zip(hessians, np.split(weights, ends, 1), strict=True))
        )

    return Expansion(np.hstack(values), np.concatenate(jacobians, axis=1), hessian)
