"""The decomposition of a design matrix, from which least squares follows for any response."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hypdsl.core import limits
from hypdsl.core.numerics import CANCELLATION, RANK_TOLERANCE, Array, magnitude
from hypdsl.design.groups import Groups
from hypdsl.design.matrix import Design


@dataclass(frozen=True, eq=False)
class Regression:
    """X as its group means and its deviations from them, so the SVD has a row for a group, not a subject."""

    by_group: Array  # groups × columns
    sloped: Array  # the numbers of the columns that involve a regressor
    deviations: Array  # of these columns
    turn: Array  # an orthonormal basis of the deviations
    left: Array
    coordinates: Array  # X in the basis of the layout
    inverse: Array  # the coefficients for each coordinate: X · inverse is orthonormal
    null: Array  # X · null = 0
    length: Array  # of each column

    @classmethod
    def of(cls, design: Design, groups: Groups) -> Regression:
        limits.DESIGN_ENTRIES.check(design.space.slope_starts[-1] * design.size, "The design")
        by_group = design.on_cells(design.space.between)[groups.cells]
        sloped = np.array([column for product in design.slopes for column in design.products[product]], int)
        limits.WORKING_ENTRIES.check(design.n * len(sloped), "The design matrix")
        parts = [np.zeros((design.n, 0))]
        for product in design.slopes:
            columns, values = design.products[product], design.values(product)[:, None]
            means = groups.means(values)
            part = values - groups.spread(means)
            parts.append(part * groups.spread(by_group[:, columns]) if len(columns) > 1 else part)
            by_group[:, columns] *= means
        deviations = np.hstack(parts)
        turn, triangle = np.linalg.qr(groups.whitened(deviations))
        small = np.vstack(
            [np.sqrt(groups.totals)[:, None] * by_group, np.zeros((len(triangle), design.size))]
        )
        small[len(by_group) :, sloped] = triangle

        # The columns are of size 1 by construction, so a far shorter one is rounding error.
        length = np.linalg.norm(small, axis=0)
        unit = (groups.totals.sum() / design.n) ** 0.5
        small[:, length < CANCELLATION * unit] = 0
        length = np.where(length < CANCELLATION * unit, unit, length)
        left, singular, right = np.linalg.svd(small / length, full_matrices=len(small) < design.size)
        rank = np.count_nonzero(singular > RANK_TOLERANCE * singular.max(initial=0))
        left, directions = left[:, :rank], right.T / length[:, None]
        inverse, null = directions[:, :rank] / singular[:rank], directions[:, rank:]
        return cls(by_group, sloped, deviations, turn, left, left.T @ small, inverse, null, length)

    def solve(self, groups: Groups, means: Array, deviations: Array) -> Array:
        """The coefficients for data with these group means. Their deviations become the residuals."""
        fitted = self.left.T @ np.vstack(
            [np.sqrt(groups.totals)[:, None] * means, self.turn.T @ groups.whitened(deviations)]
        )
        coefficients = self.inverse @ fitted
        deviations -= self.deviations @ coefficients[self.sloped]
        deviations += groups.spread(means - self.by_group @ coefficients)
        size = magnitude(fitted, 0) / groups.totals.sum() ** 0.5
        deviations[:, magnitude(deviations, 0) < CANCELLATION * size] = 0
        return np.asarray(coefficients)
