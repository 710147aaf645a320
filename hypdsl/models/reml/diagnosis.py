"""Why some data cannot give the covariance that was asked for, and where it seems not to fit them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import special

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array, magnitude, nonzero_or_one
from hypdsl.core.space import Axis, cell_name
from hypdsl.core.wording import count, listing
from hypdsl.data.frame import Observations
from hypdsl.models.reml.maximum import Failure
from hypdsl.models.reml.structures import KINDS, Structure

_ROUNDING = 1e-12  # a residual SD this much smaller than the values is rounding error
_WIDEST_RATIO = 1e8  # of two visits' SDs; the estimates of the smaller would drown in the larger's rounding
_UNEQUAL_SDS = 1.3  # at 1.5, a test of the last visit already rejects twice as often as it should
_BY_CHANCE = 0.05  # for the most unequal of all pairs of visits
_INVOLVED = 0.02  # a visit's weight in a constant combination, as a share of the largest


def _names(axes: Sequence[Axis], visits: Array) -> str:
    names = [cell_name(axes, int(visit)) for visit in visits]
    return listing([f"({name})" for name in names] if len(axes) > 1 else names)


def check_attendance(axes: Sequence[Axis], seen: Array, covariance: str) -> None:
    """`seen` is the table of subjects × visits."""
    if seen.sum(1).max() < 2:
        raise DataError(
            "No subject has more than one value, so nothing shows how the visits are correlated.",
            "Check the column of ids. If the rows are independent, leave out subject, within and covariance.",
        )
    if KINDS[covariance].has_one_variance:
        return
    together = seen.T.astype(float) @ seen
    if len(empty := np.flatnonzero(np.diag(together) == 0)):
        raise DataError(
            f"No subject has a value for {_names(axes, empty)}, so its variance cannot be estimated.",
            "Leave that visit out, or use the covariance compound.",
        )
    if covariance != "unstructured":
        return
    if len(apart := np.argwhere(together == 0)):
        raise DataError(
            f"{_names(axes, apart[0])} are never seen together in a subject, so their covariance "
            "cannot be estimated.",
            KINDS[covariance].simpler,
        )
    if len(seen) < seen.shape[1]:
        raise DataError(
            f"An unstructured covariance of {seen.shape[1]:,} visits needs more subjects than visits, "
            f"and there are {len(seen):,}.",
            KINDS[covariance].simpler,
        )


@dataclass(frozen=True, eq=False)
class Spread:
    """What the residuals of ordinary least squares say about each visit.

    Attributes
    ----------
    sds, df : visits
        The residual SD, or 0 if that is rounding error; and the visit's share of the degrees of freedom.
    sizes : visits
        The number of values.
    constant : visits
        Whether there are several values, and all are the same.
    """

    axes: tuple[Axis, ...]
    sds: Array
    df: Array
    sizes: Array
    constant: Array

    @classmethod
    def of(cls, observations: Observations, basis: Array, residuals: Array) -> Spread:
        """`basis` is an orthonormal one of the design."""
        visit, values = observations.visit, observations.frame.responses[:, 0]
        visits = prod(map(len, observations.inner))
        sizes = np.bincount(visit, minlength=visits)
        df = sizes - np.bincount(visit, np.einsum("ij,ij->i", basis, basis), visits)
        df[df < 1e-8] = 0
        unit = nonzero_or_one(magnitude(residuals))
        sds = unit * np.sqrt(np.bincount(visit, (residuals / unit) ** 2, visits) / nonzero_or_one(df))
        least, most = np.full(visits, values.max()), np.full(visits, values.min())
        np.minimum.at(least, visit, values)
        np.maximum.at(most, visit, values)
        rounding = _ROUNDING * np.maximum(np.maximum(most - least, unit), 1e-3 * np.abs(most))
        sds[(sds < rounding) | (df == 0)] = 0
        return cls(observations.inner, sds, df, sizes, (least == most) & (sizes > 1))

    def units(self, covariance: str) -> Array:
        """The rough SD of each visit under this covariance. Refuses one that would be 0."""
        if not self.sds.any():
            raise DataError(
                "The response does not vary beyond what the model explains, so there is no covariance.",
                "Check the data, and that no term repeats the response.",
            )
        if KINDS[covariance].has_one_variance:
            shares = self.sds / self.sds.max()
            return np.full(len(shares), self.sds.max() * np.sqrt(self.df @ shares**2 / self.df.sum()))
        if len(exact := np.flatnonzero(self.df == 0)):
            raise DataError(
                f"{_names(self.axes, exact[:1])} has only {count(self.sizes[exact[0]], 'value')}, which the "
                "model fits exactly, so its variance cannot be estimated.",
                f"{KINDS[covariance].simpler} Or leave that visit out.",
            )
        if len(flat := np.flatnonzero(self.constant | (self.sds == 0))):
            raise DataError(
                f"The response has no variance at {_names(self.axes, flat)}, beyond what the model explains.",
                "Leave that visit out. A baseline belongs in the responses or in the formula, not in both; "
                "a change from it starts at the next visit.",
            )
        if self.sds.max() / _WIDEST_RATIO > self.sds.min():
            raise DataError(
                f"{self._range(self.sds.argmin(), self.sds.argmax())}.", "Bring them to like units."
            )
        return self.sds

    def doubts(self, covariance: str) -> list[str]:
        """A note if one variance is assumed, and two visits differ too much to be chance."""
        measured = np.flatnonzero(self.df >= 2)
        if not KINDS[covariance].has_one_variance or len(measured) < 2:
            return []
        sds = np.where(self.constant, 0.0, self.sds)
        low, high = measured[sds[measured].argmin()], measured[sds[measured].argmax()]
        if sds[high] <= _UNEQUAL_SDS * sds[low]:
            return []
        chance = special.fdtr(self.df[low], self.df[high], (sds[low] / sds[high]) ** 2)
        if chance * len(measured) * (len(measured) - 1) > _BY_CHANCE:
            return []
        fix = (
            f"Use heterogeneous-{covariance} or unstructured."
            if sds[low]
            else "Leave the constant visit out."
        )
        return [
            f"{self._range(low, high)}, but {covariance} assumes one for all visits. So some standard errors "
            f"are too small and others too large. {fix}"
        ]

    def _range(self, low: np.intp, high: np.intp) -> str:
        least = 0 if self.constant[low] else self.sds[low]
        return (
            f"The residual standard deviation runs from {least:.3g} ({cell_name(self.axes, int(low))}) "
            f"to {self.sds[high]:.3g} ({cell_name(self.axes, int(high))})"
        )


def refusal(
    failure: Failure, last: Structure, axes: Sequence[Axis], seen: Array, covariance: str
) -> DataError:
    """Why the search found no maximum. `last` is where it ended."""
    fix = KINDS[covariance].simpler
    if failure == "unidentified":
        return DataError(
            f"The {covariance} covariance cannot be estimated: once the means are fitted, too few subjects "
            "are left to show how the visits vary together.",
            fix,
        )
    if failure == "stalled":
        rarest = seen.sum(0).argmin(keepdims=True)
        return DataError(
            f"The search for the {covariance} covariance does not converge. The rarest visit, "
            f"{_names(axes, rarest)}, has {count(seen[:, rarest].sum(), 'subject')}.",
            fix,
        )
    singular = f"The search for the {covariance} covariance does not converge, as it tends to a singular one"
    weights = np.abs(np.linalg.svd(last.root)[0][:, -1])
    involved = np.flatnonzero(weights > _INVOLVED * weights.max())
    if KINDS[covariance].has_one_variance:
        return DataError(
            f"{singular}: a subject's other values leave nothing of a visit to chance.",
            "Check that the response changes within subjects, and that it is not a share of a fixed total.",
        )
    subjects = int(seen[:, involved].all(1).sum())
    if len(involved) == 1:
        cause = f"the model fits the {count(subjects, 'value')} of {_names(axes, involved)} exactly"
    else:
        cause = (
            f"in the {count(subjects, 'subject')} with {_names(axes, involved)}, "
            "one of these visits follows exactly from the others and the model"
        )
    return DataError(
        f"{singular}: {cause}.",
        f"{fix} Or leave out a visit that few subjects have, or that was computed from others.",
    )
