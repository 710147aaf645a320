"""The F test without equal variances: Welch and James's, in Johansen's form.

Let W be the Wald-type statistic of r independent rows, and Pᵢ the share of group i in their covariance, so
that Σ Pᵢ = I. With A = Σ (tr(Pᵢ)² + tr(Pᵢ²)) / (2 dfᵢ),

    F = W / (r + 2A − 6A / (r + 2))    has about the distribution F(r, r (r + 2) / (3A)).

One row gives Welch's t test, and one factor his analysis of variance. Errors are assumed to be normal.

References
----------
Welch (1951), Biometrika 38, 330–336. Johansen (1980), Biometrika 67, 85–92.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.core.wording import MEASURE_LEVEL
from hypdsl.inference.contrasts.influence import InfluenceTerms
from hypdsl.inference.distributions import f_tail
from hypdsl.inference.outcome import Observed, Outcome
from hypdsl.inference.problem import SubjectProblem
from hypdsl.inference.resampling.studentized import gram_length, squares
from hypdsl.inference.settings import Sampling
from hypdsl.inference.stack import Stack
from hypdsl.inference.statistics.wald import check_freedom, whitened

_NAME = "Welch's test"


def _johansen(terms: InfluenceTerms) -> tuple[Array, Array]:
    """F and its denominator degrees of freedom, of one data set or a stack."""
    both = whitened(terms.scores, np.concatenate([terms.t[..., None, :], terms.scores], -2), _NAME)
    rank, wald, scores = terms.width, squares(both[..., 0, :]), both[..., 1:, :]
    a = np.zeros(wald.shape)
    for run, df in zip(terms.runs, terms.df, strict=True):
        own = scores[..., run, :]
        a += (squares(own).sum(-1) ** 2 + gram_length(own)) / (2 * max(df, 1))
    return wald / (rank + 2 * a - 6 * a / (rank + 2)), rank * (rank + 2) / (3 * a)


def prepare(problem: SubjectProblem) -> tuple[Observed, tuple[float, float]]:
    check_freedom(_NAME, problem.reduced("invariant").rank, problem.fit.subjects.df.sum())
    terms = problem.influence("invariant")
    f, df = map(float, _johansen(terms))
    return problem.observed("F", f, terms.t[0]), (terms.width, df)


def on_stack(stack: Stack, sampling: Sampling) -> Array:
    terms = stack.influence("invariant")
    f, df = _johansen(terms)
    return stack.by_f(f, terms.width, df, terms.t[:, 0])


def by_welch(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    observed, df = problem.once(prepare)
    outcome = observed.against(partial(f_tail, df1=df[0], df2=df[1]), df)
    # From about here, equal normal groups are rejected more than 7.5% of the time at 5%.
    if df[0] > 3 and problem.influence("invariant").df.min() < df[0] / 2:
        return outcome.plus(
            "With groups this small for so many comparisons, Welch's test can reject too often. "
            f"--statistic ats --method box is more conservative. {MEASURE_LEVEL}"
        )
    return outcome
