"""CR2: the covariance of an estimate from independent clusters, whatever the dependence within each.

One row is referred to t with Satterthwaite's degrees of freedom. For q rows, Wald's statistic is taken as
Hotelling's T² with η degrees of freedom, so that (η − q + 1) W / (η q) ~ F(q, η − q + 1). This is the test
that R's clubSandwich calls HTZ. With several responses, the working model gives them their pooled covariance.

References
----------
Pustejovsky and Tipton (2018), Journal of Business & Economic Statistics 36, 672–683.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hypdsl.basis.clustered.adjustment import Adjustment
from hypdsl.basis.clustered.degrees_of_freedom import trace_df, wishart_df
from hypdsl.basis.covariance import Covariance, Joint, Rows
from hypdsl.core import limits
from hypdsl.core.errors import InferenceError, NotEstimable
from hypdsl.core.numerics import Array, column_space, lengths, nonzero_or_one
from hypdsl.core.wording import MEASURE_LEVEL, count

_UNSEEN = 1e-6  # a part of a row that is this much smaller than the whole is rounding error
_SINGULAR = 1e-8  # scores this much smaller than the residuals would make them are rounding errors
_FEW_DF = 4


class Units(NamedTuple):
    """The independent units, for messages: "cluster" with their column and their labels, or "row"."""

    noun: str
    column: str = ""
    labels: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class ClusterRobust(Covariance):
    """The cross-product of the clusters' adjusted scores.

    Attributes
    ----------
    theta_root : rows of θ × coordinates
        How θ̂ changes with the coordinates of `adjustment`.
    residuals : rows of the data × columns of θ
    separated : rows of θ × any, or None
        The directions in which the estimate lies on the edge of the model, and so has no error.
    infinite
        For a matrix L, what `limits` gives.
    """

    theta_root: Array
    adjustment: Adjustment
    residuals: Array
    units: Units
    separated: Array | None = None
    infinite: Callable[[Array], Array] | None = None
    description = "CR2 robust standard errors, with df by Satterthwaite"

    def root(self, rows: Rows) -> Array:
        limits.WORKING_ENTRIES.check(len(self.adjustment.sizes) * len(rows), "The table of clusters by rows")
        directions, residuals = (
            (rows.entries @ self.theta_root).reshape(len(rows), -1),
            self.residuals[:, rows.used],
        )
        scores = (residuals[batch.rows].swapaxes(1, 2) @ batch.adjusted for batch in self.adjustment.batches)
        root = np.hstack([directions @ each.reshape(len(each), -1).T for each in scores])
        root[self._is_unseen(rows) | self._is_separated(rows)] = np.nan
        return root

    def df(self, rows: Rows) -> Array:
        df = np.full(len(rows), np.nan)
        for place in np.flatnonzero(~(self._is_unseen(rows) | self._is_separated(rows))):
            read = rows.entries[place].any(1)
            directions = self._directions(Rows(rows.entries[[place]][:, read], rows.used[read]))
            df[place] = wishart_df(self.adjustment, directions) if directions.any() else np.inf
        return df

    def limits(self, rows: Rows) -> Array:
        return self.infinite(rows.matrix) if self.infinite else super().limits(rows)

    def trace_df(self, rows: Rows) -> float:
        return trace_df(self.adjustment, self._directions(rows))

    def joint(self, rows: Rows) -> Joint:
        q, clusters = len(rows), len(self.adjustment.sizes)
        if q >= clusters:
            raise self._too_few(q, f"That needs more than {q:,}.")
        if self._spreads(rows)[-1] < _SINGULAR:
            raise self._too_few(q, "Their covariance is singular, or a response follows from others.")
        eta = wishart_df(self.adjustment, self._directions(rows))
        if eta - q + 1 < 1e-6:
            raise self._too_few(q, f"They give {eta:.3g} degrees of freedom, and it needs over {q - 1:,}.")
        return Joint((eta - q + 1) / eta, eta - q + 1)

    def cautions(self, rank: int, df: float) -> list[str]:
        noun = self.units.noun
        if rank > 1 and df < rank + 1:
            return [
                f"With so few {noun}s for {rank:,} equations, this test rejects too rarely and has little "
                f"power. Use --statistic ats. {MEASURE_LEVEL}"
            ]
        if df < _FEW_DF:
            return [
                f"The test has only {df:.3g} degrees of freedom, because it rests on few {noun}s. "
                f"Its p-value is then only a rough one. {MEASURE_LEVEL}"
            ]
        return []

    def check(self, rows: Rows) -> None:
        noun, directions = self.units.noun, rows.entries @ self.theta_root
        if self._is_separated(rows).any():
            raise NotEstimable(
                "There is no robust error for a group that has no events, or only events (separation).",
                "Compare only groups that have both events and non-events, or merge the others with them.",
            )
        if self._is_unseen(rows).any():
            owners = np.concatenate([[j] * own.shape[1] for j, own in self.adjustment.lone.items()])
            owner = owners[np.abs(self._unseen(directions)).reshape(-1, len(owners)).max(0).argmax()]
            named = f" ({self.units.column} {self.units.labels[owner]})" if self.units.column else ""
            raise NotEstimable(
                f"There are too few {noun}s for this hypothesis: a part of it rests on a single "
                f"{noun}{named}, whose error cannot be estimated.",
                f"Each group that is compared needs at least two {noun}s. Leave that group out, or merge it.",
            )
        if self._spreads(rows)[0] < _SINGULAR:
            raise InferenceError(
                f"What the hypothesis compares is the same in all {noun}s: no variation is left to test "
                "against.",
                "Check that the response is the right column, and that no term is a copy of it.",
            )

    def _spreads(self, rows: Rows) -> Array:
        """The singular values of the scores, if each row had the variance 1 in the working model."""
        expected = lengths(self._directions(rows).reshape(len(rows), -1))
        return np.asarray(
            np.linalg.svd(self.root(rows) / nonzero_or_one(expected)[:, None], compute_uv=False)
        )

    def _too_few(self, q: int, why: str) -> InferenceError:
        noun, size = self.units.noun, len(self.adjustment.sizes)
        return InferenceError(
            f"There are too few {noun}s ({size:,}) to test {count(q, 'equation')} at once by F. {why}",
            "Use --statistic ats, which inverts nothing, or test fewer equations.",
        )

    def _directions(self, rows: Rows) -> Array:
        """As rows × responses × coordinates, for as few uncorrelated responses of variance 1 as will do."""
        residuals = self.residuals[:, rows.used] * np.sqrt(self.adjustment.weights)[:, None]
        directions = rows.entries @ self.theta_root
        if len(rows.used) == 1:
            return np.asarray(directions * lengths(residuals[:, 0]) / len(residuals) ** 0.5)
        if not len(rows.used):
            return directions
        sizes = nonzero_or_one(lengths(residuals, 0))
        directions = np.linalg.qr(residuals / sizes, mode="r") * (sizes / len(residuals) ** 0.5) @ directions
        alike = directions / nonzero_or_one(lengths(directions.reshape(len(rows), -1)))[:, None, None]
        return np.asarray(column_space(np.hstack(list(alike))).T @ directions)

    def _unseen(self, directions: Array) -> Array:
        """The part of each row that single clusters inform."""
        lone = np.hstack([np.zeros((directions.shape[2], 0)), *self.adjustment.lone.values()])
        return np.asarray((directions @ lone).reshape(len(directions), -1))

    def _is_unseen(self, rows: Rows) -> Array:
        directions = rows.entries @ self.theta_root
        whole = lengths(directions.reshape(len(rows), -1))
        return np.asarray(lengths(self._unseen(directions)) > _UNSEEN * whole)

    def _is_separated(self, rows: Rows) -> Array:
        if self.separated is None:
            return np.zeros(len(rows), bool)
        size = np.abs(rows.matrix) @ (lengths(self.separated) + lengths(self.theta_root))
        return np.asarray(lengths(rows.matrix @ self.separated) > _UNSEEN * size)
