"""Each cell's restricted mean as θ, with Greenwood's variances."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from hypdsl.basis.covariance import FixedCovariance, Joint, Rows
from hypdsl.basis.fit import Fit, Value
from hypdsl.basis.regrouping import Regrouping
from hypdsl.basis.subjects import cell_layout
from hypdsl.core.errors import DataError, InferenceError
from hypdsl.core.numerics import RANK_TOLERANCE, Array, column_space, unit_columns
from hypdsl.core.space import Space, cell_name
from hypdsl.core.wording import listing
from hypdsl.design.groups import Groups
from hypdsl.models.survival.kaplan_meier import restricted_mean


@dataclass(frozen=True, eq=False)
class FollowUp:
    """The subjects in the order of their times, with events before censorings.

    Attributes
    ----------
    times, events : subjects
        As they were observed, also beyond the horizon.
    """

    space: Space
    groups: Groups
    times: Array
    events: Array

    @classmethod
    def of(cls, space: Space, cell: Array, responses: Array) -> FollowUp:
        order = np.lexsort([-responses[:, 1], responses[:, 0]])
        return cls(space, Groups.of(cell[order], space.cells), *responses[order].T)

    def name(self, group: int | np.intp) -> str:
        return _name(self.space, int(self.groups.cells[group]))

    def check_horizon(self, horizon: float | None) -> None:
        """A curve is known up to its last time, and beyond that only if it has reached 0."""
        last = np.array([members[-1] for members in self.groups.members()])
        ends = self.times[last]
        known = np.where(self.events[last], ends.max(), ends)
        if horizon is not None and horizon <= known.min():
            return
        cause = "A restricted mean survival time needs a horizon, up to which the time is counted."
        if horizon is not None:
            group = int(np.lexsort([-ends, known])[0])
            cause = (
                f"The horizon {horizon:.12g} lies past the follow-up of {self.name(group)}, which ends at "
                f"{ends[group]:.12g}."
            )
        further = f"; up to {known.min():.12g} works too, as the curves that end sooner have reached 0"
        raise DataError(
            cause,
            f"Give one as horizon= or --horizon. The largest that every group's follow-up supports is "
            f"{ends.min():.12g}{further * bool(known.min() > ends.min())}. Choose it for its meaning, such "
            "as one year, and not for its p-value.",
        )


def _name(space: Space, cell: int) -> str:
    return f"the group {cell_name(space.between, cell)}" if space.between else "the sample"


@dataclass(frozen=True, eq=False, kw_only=True)
class _Greenwood(FixedCovariance):
    """Independent cells, on the normal distribution."""

    space: Space
    description = "Greenwood's standard errors"

    def check(self, rows: Rows) -> None:
        varies = self.theta_root.any(1)
        spread = np.linalg.svd(column_space(rows.matrix.T)[varies], compute_uv=False)
        if np.count_nonzero(spread > RANK_TOLERANCE) < len(rows):
            fixed = np.flatnonzero(~varies & rows.matrix.any(0)).tolist()
            raise InferenceError(
                "This hypothesis has no standard error, because there is no event before the horizon, or "
                f"only one time of all events, in {listing([_name(self.space, cell) for cell in fixed], 4)}.",
                "Choose a later horizon, merge such groups, or compare each with a group that has events.",
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Welch(_Greenwood):
    """Each cell's variance has fᵢ degrees of freedom, one more than the cell has events.

    That choice rests on the simulations in docs/levels.md. With the share hᵢ of cell i in the covariance of q
    rows and A = Σ hᵢ² / fᵢ, W / (q + 2A − 6A / (q + 2)) is referred to F(q, q (q + 2) / 3A).

    References
    ----------
    Johansen (1980), Biometrika 67, 85–92.
    """

    events: Array
    description = "Greenwood's standard errors, with degrees of freedom from the numbers of events"

    def df(self, rows: Rows) -> Array:
        spread = unit_columns(self.root(rows).T).T ** 4 @ (1 / (self.events + 1))
        return np.asarray(1 / np.where(spread > 0, spread, np.nan))

    def joint(self, rows: Rows) -> Joint:
        q, shares = len(rows), (np.linalg.qr(self.root(rows).T)[0] ** 2).sum(1)
        a = float(shares**2 @ (1 / (self.events + 1)))
        return Joint(q / (q + 2 * a - 6 * a / (q + 2)), q * (q + 2) / (3 * a))


def fit_restricted_means(data: FollowUp, horizon: float) -> Fit:
    data.check_horizon(horizon)
    space, groups = data.space, data.groups
    # An event at the horizon changes no area.
    times, events = np.minimum(data.times, horizon), data.events * (data.times < horizon)
    estimate, cell = partial(_of_subjects, times, events, horizon), groups.spread(groups.cells)
    means, variances = np.zeros((2, space.cells))
    means[groups.cells], variances[groups.cells] = np.transpose([*map(estimate, groups.members())])
    root, counts = np.diag(np.sqrt(variances)), np.bincount(cell, events, space.cells)
    return Fit(
        space=space,
        layout=cell_layout(groups, space.cells),
        value=Value(means[:, None]),
        covariances={
            "asymptotic": _Greenwood(root, space=space),
            "welch": _Welch(root, space=space, events=counts),
        },
        regrouping=Regrouping(cell, estimate, counts),
        noun="restricted mean",
        bounds=(0.0, horizon),
        scales=np.array([horizon]),
        n=len(times),
        counts=np.bincount(cell, minlength=space.cells)[:, None],
        has_data=True,
    )


def _of_subjects(times: Array, events: Array, horizon: float, subjects: Array) -> tuple[Array, Array]:
    return restricted_mean(times[subjects], events[subjects], horizon)
