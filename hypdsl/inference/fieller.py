"""The estimate of a ratio N / D of two linear combinations, with Fieller's interval.

The interval holds every ρ for which the t test of N − ρ D = 0 does not reject. If the interval of D holds 0,
that set is unbounded. The standard error is the delta method's, and the degrees of freedom are those of
N − ρ D at the estimate. A test that has an interval of its own, as `resample` does, gives the limits instead.

References
----------
Fieller (1954), Journal of the Royal Statistical Society B 16, 175–185.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from hypdsl.basis.covariance import Rows
from hypdsl.basis.fit import Fit
from hypdsl.core.numerics import Array, lengths, nonzero_or_one
from hypdsl.inference.contrasts import estimability
from hypdsl.inference.contrasts.contrast import contrast_on, departure
from hypdsl.inference.intervals import critical_t, reached
from hypdsl.inference.link_scale import with_names
from hypdsl.inference.multiplicity.t_rows import stacked
from hypdsl.inference.outcome import Outcome, Reach
from hypdsl.inference.problem import TestProblem
from hypdsl.language.hypotheses.labelled import ratio_name
from hypdsl.records.details import Estimates


@dataclass(frozen=True, eq=False)
class _Quotient:
    """E = N − `centre` · D and D. With the estimate as the centre, no digits cancel in the limits.

    Attributes
    ----------
    values : 2
    covariance : 2 × 2
    """

    centre: float
    values: Array
    covariance: Array

    def _form(self, critical: float) -> Array:
        """The test rejects centre + δ where this quadratic form is positive at (1, −δ)."""
        with np.errstate(all="ignore"):
            return np.asarray(np.outer(self.values, self.values) - np.square(critical) * self.covariance)

    def roots(self, critical: float) -> Array:
        """The ρ at which |t| is `critical`, in order; NaN if there are none."""
        (constant, middle), (_, lead) = self._form(critical)
        with np.errstate(all="ignore"):
            reach = np.sqrt(middle**2 - lead * constant)
            return np.sort(self.centre + (middle + np.array([-reach, reach])) / lead)

    def bounded(self, critical: float) -> bool:
        return bool(self._form(critical)[1, 1] > 0)

    def limits(self, critical: float) -> tuple[Array, Array]:
        ends = self.roots(critical) if self.bounded(critical) else np.array([-np.inf, np.inf])
        return ends[:1], ends[1:]


def _quotient(problem: TestProblem[Fit], errors: str) -> tuple[_Quotient, Array]:
    """With the degrees of freedom at the estimate."""
    fit, ratio = problem.fit, problem.hypothesis.ratio
    assert ratio is not None
    rows = stacked([contrast_on(block, fit) for block in (ratio.numerator, ratio.denominator)])
    if estimability.unknown(rows.between, fit).any():
        raise estimability.refusal(rows.between, fit)
    values, root = departure(rows, rows.y), fit.covariance(errors).root(rows.matrix)
    centre = float(values[0] / values[1]) if values[1] else ratio.null
    df = fit.covariance(errors).df(Rows(rows.entries[:1] - centre * rows.entries[1:], rows.used))
    change = np.array([[1, -centre], [0, 1]]) / nonzero_or_one(np.hypot(values[1], lengths(root[1])))
    values, root = change @ values, change @ root
    return _Quotient(centre, values, root @ root.T), df


def reach(problem: TestProblem[Fit], critical: float) -> tuple[float, float]:
    """How far the interval goes below and above the ratio, at this critical value of t."""
    quotient = _quotient(problem, "")[0]
    lower, upper = quotient.limits(critical)
    return quotient.centre - lower.item(), upper.item() - quotient.centre


def with_ratio(problem: TestProblem[Fit], outcome: Outcome, errors: str, confidence: float) -> Outcome:
    """The outcome of the test of N = ρ₀ D, with the ratio in place of the estimate of N − ρ₀ D."""
    hypothesis, ratio = problem.hypothesis, problem.hypothesis.ratio
    assert ratio is not None
    quotient, df = _quotient(problem, errors)
    centre, denominator = quotient.centre, abs(quotient.values[1])
    estimate, se = (
        (centre, quotient.covariance[0, 0] ** 0.5 / denominator) if denominator else (np.nan, np.nan)
    )
    critical = float(critical_t(df, confidence)[0])
    limits = partial(_reached, centre, df, outcome.reach) if outcome.reach else quotient.limits
    estimates = Estimates(
        partial(ratio_name, hypothesis),
        np.array([estimate]),
        np.array([se]),
        df,
        *limits(critical),
        np.array([ratio.null]),
        limits,
    )
    note = "The interval of the ratio is Fieller's."
    if outcome.reach:
        note = "The interval holds the ratios that this test would not reject."
    elif not quotient.bounded(critical):
        low, high = quotient.roots(critical)
        excluded = f"only the ratios from {low:.4g} to {high:.4g}" if np.isfinite(low + high) else "no ratio"
        note = (
            "The interval of the denominator holds 0, so Fieller's interval of the ratio is unbounded: "
            f"the data rule out {excluded}. The test is still valid. Consider the difference instead."
        )
    elif "n_resamples" in outcome.fields:
        note += " It rests on the t distribution, so it can disagree with this resampled p-value."
    # The ratio is the size of the effect. Those that F gives would measure N − ρ₀ D.
    outcome = outcome.with_details(
        estimates=partial(with_names, estimates, problem.fit, hypothesis), effect_sizes=None
    )
    return outcome.plus(note, partial_eta_squared=None)


def _reached(centre: float, df: Array, reach: Reach, critical: float) -> tuple[Array, Array]:
    return reached(np.array([centre]), df, np.array([-np.inf]), np.array([np.inf]), reach, critical)
