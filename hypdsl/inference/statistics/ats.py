"""The Anova-type statistic and its reference distributions.

For the departure t = L θ̂ − ỹ with the estimated covariance C, it is ATS_s = ‖t‖² / tr C. Nothing is
inverted, so there may be more rows than subjects. In return it depends on how the rows are weighted: see
`matrix`.

It assumes independent subjects, and lets each group have its own covariance. In large samples it is
distributed as Σ λₖ χ²(1) / Σ λₖ, with the eigenvalues λ of C. Box's approximation is the χ²(f₁)/f₁ of the
same mean and variance, or F(f₁, f₂) to allow for the error in tr C.

References
----------
Box (1954), Annals of Mathematical Statistics 25, 290–302.
Brunner, Dette and Munk (1997), Journal of the American Statistical Association 92, 1494–1502.
Sattler and Rosenbaum (2025), Statistics & Probability Letters 219.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import isfinite
from typing import Any

import numpy as np
from scipy import special

from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import has_influence
from hypdsl.core.numerics import Array, magnitude
from hypdsl.inference.contrasts.influence import InfluenceTerms
from hypdsl.inference.distributions import chi2_tail, f_tail, mixture_tail
from hypdsl.inference.outcome import Observed, Outcome, Tail
from hypdsl.inference.problem import SubjectProblem, TestProblem
from hypdsl.inference.resampling import parametric, refit, studentized, wild
from hypdsl.inference.resampling.studentized import gram_length, squares
from hypdsl.inference.settings import Sampling
from hypdsl.inference.stack import Stack, needs_fits
from hypdsl.inference.statistics.wald_test import weighted_rows

_NO_FLOOR = "--method box"


@dataclass(frozen=True, eq=False)
class Ats:
    """ATS_s = ‖t‖² / tr(TᵀT), for the departure t = L θ̂ − ỹ and its estimated covariance TᵀT.

    Attributes
    ----------
    scores
        T.
    f1
        Box's degrees of freedom, tr(TᵀT)² / tr((TᵀT)²).
    unstandardized
        N ‖t‖² in the units of the data, unless that overflows.
    """

    observed: Observed
    scores: Array
    trace: float
    f1: float
    unstandardized: float | None

    def versions(self, outcome: Outcome) -> Outcome:
        return outcome.plus(
            ats=self.unstandardized, ats_s=outcome.statistic, ats_f=self.f1 * outcome.statistic
        )


def _statistic(t: Array, scores: Array) -> tuple[Array, Array, Array]:
    """ATS_s, tr C and f₁, of one data set or a stack."""
    trace = squares(scores).sum(-1)
    f1 = np.ones(trace.shape) if t.shape[-1] == 1 else 1 / gram_length(scores, trace)
    return np.square(t).sum(-1) / trace, trace, f1  # `squares` would hide an overflow


def _f2(terms: InfluenceTerms, trace: Array | float) -> Array:
    """(tr C)² / Σ tr(Cᵢ²)/dfᵢ, for the groups' shares Cᵢ of C."""
    shares = (gram_length(terms.scores[..., run, :], trace) for run in terms.runs)
    return np.asarray(1 / sum(share / max(df, 1) for share, df in zip(shares, terms.df, strict=True)))


def prepare(problem: TestProblem[Any]) -> Ats:
    fit = problem.fit
    if has_influence(fit):
        terms = problem.influence(problem.metric)
        t, scores, size = terms.t, terms.scores, terms.size
    else:
        rows, t = weighted_rows(problem)
        root = fit.covariance().root(rows)
        size = float(magnitude(root))
        t, scores = t / size, root.T / size
    value, trace, f1 = map(float, _statistic(t, scores))
    with np.errstate(over="ignore"):
        raw = float((fit.n or 1) * np.ldexp((t @ t) ** 0.5 * size, fit.exponent) ** 2)
    return Ats(problem.observed("ATS_s", value, t[0]), scores, trace, f1, raw if isfinite(raw) else None)


def by_wild(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    ats, terms = problem.once(prepare), problem.influence(problem.metric)
    return ats.versions(ats.observed.resampled(wild.ats(terms), sampling, instead=_NO_FLOOR))


def wild_on_stack(stack: Stack, sampling: Sampling) -> Array:
    return stack.resampled(wild.ats(stack.influence(stack.problem.metric)), sampling)


def by_parametric(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    ats, terms = problem.once(prepare), problem.influence(problem.metric)
    if terms.basis is None:
        return ats.versions(ats.observed.against(parametric.ats_tail(terms)))
    return ats.versions(
        ats.observed.resampled(refit.parametric(terms, studentized.ats), sampling, instead=_NO_FLOOR)
    )


def parametric_on_stack(stack: Stack, sampling: Sampling) -> Array:
    terms = stack.influence(stack.problem.metric)
    if terms.basis is not None:
        raise needs_fits()
    return stack.refined(box_on_stack(stack, sampling), terms, partial(_pvalue, stack, parametric.ats_tail))


def _pvalue(stack: Stack, tail: Callable[[InfluenceTerms], Tail], terms: InfluenceTerms) -> float:
    value = float(_statistic(terms.t, terms.scores)[0])
    return stack.problem.observed("ATS_s", value, terms.t[0]).against(tail(terms)).pvalue


def by_asymptotic(problem: TestProblem[Fit], sampling: Sampling) -> Outcome:
    ats = problem.once(prepare)
    return ats.versions(ats.observed.against(_limit(ats.scores)))


def _limit(scores: Array) -> Tail:
    weights = parametric.eigenvalues(scores) / np.vdot(scores, scores)
    return partial(mixture_tail, weights, np.ones(len(weights)))


def asymptotic_on_stack(stack: Stack, sampling: Sampling) -> Array:
    exact = partial(_pvalue, stack, lambda terms: _limit(terms.scores))
    return stack.refined(box_chi2_on_stack(stack, sampling), stack.influence(stack.problem.metric), exact)


def by_box(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    ats = problem.once(prepare)
    f2 = float(_f2(problem.influence(problem.metric), ats.trace))
    return ats.versions(ats.observed.against(partial(f_tail, df1=ats.f1, df2=f2), (ats.f1, f2)))


def box_on_stack(stack: Stack, sampling: Sampling) -> Array:
    terms = stack.influence(stack.problem.metric)
    value, trace, f1 = _statistic(terms.t, terms.scores)
    return stack.by_f(value, f1, _f2(terms, trace), terms.t[:, 0])


def by_box_with_own_df(problem: TestProblem[Fit], sampling: Sampling) -> Outcome:
    """f₂ is that of tr C, as the fit's covariance gives it."""
    ats, f2 = problem.once(prepare), problem.fit.covariance().trace_df(weighted_rows(problem)[0])
    return ats.versions(ats.observed.against(partial(f_tail, df1=ats.f1, df2=f2), (float(ats.f1), f2)))


def by_box_chi2(problem: TestProblem[Fit], sampling: Sampling) -> Outcome:
    ats = problem.once(prepare)
    outcome = ats.observed.against(partial(_scaled_chi2, ats.f1), (ats.f1,))
    return ats.versions(outcome).plus(approximation=("χ²", ats.f1 * outcome.statistic))


def box_chi2_on_stack(stack: Stack, sampling: Sampling) -> Array:
    terms = stack.influence(stack.problem.metric)
    value, _, f1 = _statistic(terms.t, terms.scores)
    return stack.sided(special.chdtrc(f1, f1 * value), terms.t[:, 0])


def _scaled_chi2(df: float, x: float) -> float:
    return chi2_tail(df * x, df)
