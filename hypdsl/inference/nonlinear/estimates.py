"""The estimates of nonlinear quantities, with their intervals.

The standard error is the delta method's. The interval holds the values that the test of that one quantity
would not reject, so it need not be symmetric, and may be unbounded. With the method `delta`, and for
several equations that the ATS tests together, it is the estimate ± t · se.
"""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from hypdsl.core.numerics import Array, lengths
from hypdsl.inference.contrasts.reduction import within_model
from hypdsl.inference.intervals import confidence_of, critical_t
from hypdsl.inference.nonlinear import search
from hypdsl.inference.nonlinear.leaves import Leaves, function_of
from hypdsl.inference.nonlinear.tangent import Route
from hypdsl.inference.outcome import Outcome, Reach
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.registry import Procedure
from hypdsl.inference.restricted import inversion
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis
from hypdsl.records.details import Estimates

_FURTHEST = 1e6  # standard errors beyond which a limit counts as infinite
_FURTHEST_LOG = 25.0  # the same for the logarithm of its distance from a bound


class _Table:
    """Its limits are searched for when they are first asked for."""

    def __init__(
        self, problem: TestProblem[Any], procedure: Procedure, confidence: float, reach: Reach | None
    ) -> None:
        assert isinstance(problem.hypothesis, NonlinearHypothesis)
        self.hypothesis, self.route, self.confidence = problem.hypothesis, Route.of(procedure), confidence
        self.reach = reach
        self.leaves = leaves = Leaves(self.hypothesis, problem.fit)
        (self.estimate,), (jacobian,), _ = function_of(self.hypothesis)(leaves.values[None])
        self.se = lengths(within_model(jacobian, leaves.root(self.route.errors)))
        inverted = procedure.statistic.inverted
        self._fixed_df = inverted and inverted.df(problem.fit)
        self.df = self._df(leaves, jacobian)
        self._limits: dict[tuple[int, float], Array] = {}

    def _df(self, leaves: Leaves, jacobian: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.full(len(jacobian), self._fixed_df or leaves.df(self.route.errors, jacobian))

    def __call__(self) -> Estimates:
        lower, upper = self.limits(self.critical)
        name, null = self.hypothesis.row_name, self.hypothesis.null
        return Estimates(name, self.estimate, self.se, self.df, lower, upper, null, self.limits)

    @cached_property
    def critical(self) -> Array:
        return critical_t(self.df, self.confidence)

    def doubtful_divisor(self, row: int, critical: float) -> str:
        return self.leaves.divisor_near_zero(self.hypothesis.quantities[row], self.route.errors, critical)

    def limits(self, critical: Array | float) -> tuple[Array, Array]:
        if self.route.is_delta or (self.route.is_ats and len(self.se) > 1):
            return self.estimate - critical * self.se, self.estimate + critical * self.se
        keys = list(enumerate(np.broadcast_to(critical, len(self.se)).tolist()))
        for key in keys:
            if key not in self._limits:
                with np.errstate(all="ignore"):
                    self._limits[key] = self._searched(*key)
        lower, upper = np.array([self._limits[key] for key in keys]).T
        return lower, upper

    def _searched(self, row: int, critical: float) -> Array:
        single, estimate = self.hypothesis.part([row]), np.full(2, self.estimate[row])
        if not self.se[row]:
            return estimate
        leaves = Leaves(single, self.leaves.fit)
        least, most = (np.repeat(end, 2) for end in single.ranges(leaves.ranges))
        # A test with an interval of its own has a critical value for each side.
        own = np.hstack(self.reach(confidence_of(self.df[row], critical)) if self.reach else [critical] * 2)
        if self.doubtful_divisor(row, own.max()):
            return np.array([least[0], most[0]])
        is_inside = least[0] < estimate[0] < most[0]
        scale = inversion.Scale(*np.where(is_inside, [least, most], [[-np.inf], [np.inf]]))
        roots = partial(self._roots, row, leaves, self.route.criterion(leaves))
        centre, se = scale.of(estimate), self.se[row] * scale.slope(estimate)
        span = np.where(scale.is_plain, _FURTHEST * se, np.maximum(_FURTHEST_LOG, 2 * critical * se))
        # Only the score statistic can fall again further out, where the limit must still agree with the test.
        tested = np.repeat(roots(single.null) if self.route.statistic == "score" else np.nan, 2)
        found = inversion.limits(
            lambda places, trial: roots(scale.back(trial, places)) * critical / own[places],
            inversion.Search(np.array([-1, 1]), centre, centre, se, span, scale.of(single.null), tested),
            critical,
        )
        return np.clip(scale.back(found), least, most)

    def _roots(self, row: int, leaves: Leaves, criterion: search.Criterion, values: Array) -> Array:
        """The signed root of the test of each value, as a t with the degrees of freedom of the estimate."""
        single = leaves.hypothesis
        statistics, points = search.at_values(single, criterion, self.route.statistic or "lr", values)
        roots, found = np.sqrt(statistics), ~np.isnan(statistics)
        if found.any() and not self.reach:
            df = np.minimum(self._df(leaves, function_of(single)(points[found]).jacobian[:, 0]), 1e9)
            if not np.allclose(df, usual := min(self.df[row], 1e9), rtol=1e-9):
                tail = np.maximum(special.stdtr(df, -roots[found]), 1e-30)
                roots[found] = -special.stdtrit(usual, tail)
        return np.asarray(np.sign(self.estimate[row] - values) * roots)


def with_estimates(
    problem: TestProblem[Any], procedure: Procedure, outcome: Outcome, confidence: float
) -> Outcome:
    table, notes = _Table(problem, procedure, confidence, outcome.reach), []
    errors = procedure.statistic.errors
    if procedure.method not in ("profile", "delta"):
        notes.append("This tests the tangent of the hypothesis at the restricted fit.")
    elif errors != "pooled" and (description := problem.fit.covariance(errors).description):
        notes.append(f"The test uses {description}.")
    if "n_resamples" in outcome.fields and not outcome.reach:
        notes.append(
            "The intervals rest on the t distribution, so they can disagree with this resampled p-value."
        )
    if table.route.is_delta:
        notes.append(
            "The delta method's p-value changes with how the hypothesis is written; the default's does not."
        )
    for row, critical in enumerate(table.critical.tolist()):
        if divisor := table.doubtful_divisor(row, critical):
            effect = (
                "the delta method is not to be trusted"
                if table.route.is_delta
                else "that of the quotient is unbounded"
            )
            notes.append(
                f"The interval of the divisor {divisor} holds 0, so {effect}. Consider a difference instead."
            )
    return outcome.with_details(estimates=table).plus(*notes)
