"""The method `resample`, for hypotheses about V and R.

The other methods treat each subject's products of residuals as data. They miss that θ̂ and its standard
error move together, and can reject a fifth of true nulls in small samples. This one makes data for which the
null is true (`null_data`), and estimates θ and the ATS again from each data set (`covariance_ats`).

It assumes independent subjects with finite fourth moments. It is not exact: docs/levels.md has its level.
The interval of a single row holds the values that the test would not reject, at the same critical value.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import floor, inf

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.operators import Dense
from hypdsl.core import limits
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array
from hypdsl.inference.contrasts.contrast import contrast_on, departure
from hypdsl.inference.covariance_entries import means_of
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import SubjectProblem, TestProblem
from hypdsl.inference.resampling.covariance_ats import CovarianceAts, Moments, at_df, covariance_ats
from hypdsl.inference.resampling.covariance_null import covariance_null
from hypdsl.inference.resampling.engine import Resampled, Scheme, resample
from hypdsl.inference.resampling.null_data import NullData, null_data
from hypdsl.inference.settings import Sampling
from hypdsl.inference.statistics import ats
from hypdsl.language.hypotheses.labelled import LabelledHypothesis

UNATTAINABLE = "No positive definite matrix was found that satisfies the hypothesis"
_DEGENERATE = 1e12  # an ATS beyond this has been divided by rounding error
_NOTED_FLOOR = 0.01
_WIDENINGS, _HALVINGS = 25, 200


def by_resample(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    plain, null = problem.once(ats.prepare), problem.once(covariance_null)
    if not null.attainable:
        raise InferenceError(
            f"{UNATTAINABLE}, so no data can be resampled under it.",
            "Check that its values do not contradict each other. If the matrix may be singular, "
            "use --method parametric.",
        )
    work = max(len(null.columns), len(null.residuals)) * null.residuals.shape[1]
    limits.WORKING_ENTRIES.check(work, "The table of subjects by covariances")
    statistic, moments = problem.once(_on_the_data)
    data = null_data(null, means_of(problem.fit).subjects, problem.influence(problem.metric).rows)
    with np.errstate(all="ignore"):
        (observed,), (df,) = statistic(moments, null.nearest)
    # Replicates are put on the scale of the plain ATS, which is the one that is reported.
    scale = plain.observed.value / abs(observed) if 1e-20 < abs(observed) < inf else 1.0
    scheme = Scheme(data.draws, partial(_replicates, statistic, data, df, scale), 2 * work)
    drawn = resample(scheme, plain.observed.signed, problem.side, sampling)
    if problem.side * plain.observed.sign > 0:
        drawn = _at_least_half_of(drawn, resample(scheme, plain.observed.signed, 0, sampling))
    outcome = plain.versions(
        plain.observed.among(drawn, instead="--method parametric, whose small p-values are only approximate")
    )
    sizes = np.abs(drawn.replicates) / scale
    if (degenerate := np.mean(sizes > _DEGENERATE)) > _NOTED_FLOOR:
        outcome = outcome.plus(
            f"With so few distinct values, {degenerate:.0%} of the replicates have no standard error, so no "
            "effect could give a p-value below that share. A test of this needs more subjects."
        )
    if problem.hypothesis.rows > 1:
        return outcome
    reach = _reach_of_ratio if problem.hypothesis.ratio else _reach_of_row
    return replace(outcome, reach=partial(reach, problem, sizes))


def _on_the_data(problem: SubjectProblem) -> tuple[CovarianceAts, Moments]:
    null = problem.once(covariance_null)
    statistic = covariance_ats(problem, null)
    return statistic, statistic.moments(null.residuals[:, None])


def _replicates(statistic: CovarianceAts, data: NullData, df: float, scale: float, picks: Array) -> Array:
    return scale * at_df(*statistic(statistic.moments(data(picks)), data.theta), df)


def _at_least_half_of(drawn: Resampled, two_sided: Resampled) -> Resampled:
    """Replicates of a small sample have too short a tail on one side, so a one-sided p is kept from it."""
    if drawn.pvalue >= two_sided.pvalue / 2:
        return drawn
    return replace(drawn, pvalue=two_sided.pvalue / 2, error=two_sided.error / 2, at_floor=False)


def _size(statistic: CovarianceAts, moments: Moments, truth: Array) -> float:
    with np.errstate(all="ignore"):
        return abs(float(statistic(moments, truth)[0][0]))


def _reach_of_row(problem: SubjectProblem, replicates: Array, confidence: float) -> tuple[float, float]:
    """How far below and above the estimate of a single row the values go that the test does not reject."""
    fit, rows = problem.fit, problem.rows.general()
    statistic, moments = problem.once(_on_the_data)
    null = statistic.null
    row = rows.entries[0][np.searchsorted(rows.used, null.columns)][:, fit.groups.cells[null.groups]].T
    direction = row / null.weights[:, None]
    direction /= np.vdot(direction, row)  # the least change of θ that adds 1 to the row
    below, above = _accepted(
        lambda step: _size(statistic, moments, null.estimate + step * direction),
        _critical(replicates, confidence),
        float(np.vdot(row, null.nearest - null.estimate)),
        float(np.abs(row).sum(0) @ fit.scales[null.columns]),
    )
    return float(np.ldexp(below, fit.exponent)), float(np.ldexp(above, fit.exponent))


def _reach_of_ratio(problem: SubjectProblem, replicates: Array, confidence: float) -> tuple[float, float]:
    """The same for N / D, from the tests of N − ρ D = 0."""
    ratio, fit = problem.hypothesis.ratio, problem.fit
    assert ratio is not None
    top, bottom = ratio.numerator, ratio.denominator
    numerator, denominator = (
        departure(rows, rows.y).item() for rows in (contrast_on(top, fit), contrast_on(bottom, fit))
    )
    if not denominator:
        return inf, inf
    estimate = numerator / denominator

    def size(step: float) -> float:
        value = estimate + step
        block = Block(Dense(top.operator.dense() - value * bottom.operator.dense()), top.y - value * bottom.y)
        hypothesis = LabelledHypothesis(fit.space, fit.parameter, [block])
        statistic, moments = _on_the_data(TestProblem(problem.model, fit, hypothesis, None))
        return _size(statistic, moments, statistic.null.nearest)

    # The first step down ends at 0, which a ratio of variances cannot pass.
    return _accepted(size, _critical(replicates, confidence), ratio.null - estimate, abs(estimate) or 1.0)


def _critical(replicates: Array, confidence: float) -> float:
    """The size that the statistic must exceed for p ≤ 1 − confidence."""
    beyond = floor((1 - confidence) * (len(replicates) + 1) + 1e-4)  # the confidence came through a quantile
    return float(np.sort(replicates)[-beyond]) if beyond else inf


def _accepted(
    size: Callable[[float], float], critical: float, to_null: float, first: float
) -> tuple[float, float]:
    """How far a step from the estimate can go down, and up, before `size` exceeds the critical value."""

    def distance(sign: int) -> float:
        steps = (first * 4.0 ** np.arange(_WIDENINGS)).tolist()
        inside = 0.0
        # Trying the null first makes test and interval agree, even where the statistic is not monotone.
        for outside in [sign * to_null, *steps]:
            if outside > inside and size(sign * outside) > critical:
                break
            inside = max(inside, outside)
        else:
            return inf
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (inside, middle) if size(sign * middle) > critical else (middle, outside)
            if outside - inside < 1e-9 * outside:
                break
        return inside

    return (inf, inf) if critical > _DEGENERATE else (distance(-1), distance(1))
