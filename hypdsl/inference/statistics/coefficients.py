"""Wald's test on an estimate that comes with its covariance C.

W = (L θ̂ − y)ᵀ (L C Lᵀ)⁻¹ (L θ̂ − y) is referred to χ²(r), or W / r to F(r, df), for r independent rows.
This assumes that θ̂ is about normal, and that C is consistent.

References
----------
Wald (1943), Transactions of the American Mathematical Society 54, 426–482.
"""

from __future__ import annotations

from functools import partial

from hypdsl.basis.fit import CoefficientFit
from hypdsl.core.numerics import Array
from hypdsl.inference.distributions import chi2_tail, f_tail
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.settings import Sampling


def prepare(problem: TestProblem[CoefficientFit]) -> Array:
    """The departure from the null, whitened: W is its squared length."""
    return problem.reduced("invariant").shift[:, 0]


def by_chi2(problem: TestProblem[CoefficientFit], sampling: Sampling) -> Outcome:
    whitened = prepare(problem)
    observed = problem.observed("WTS", float(whitened @ whitened), whitened[0])
    return observed.against(partial(chi2_tail, df=len(whitened)), (len(whitened),))


def by_f(problem: TestProblem[CoefficientFit], sampling: Sampling) -> Outcome:
    whitened = prepare(problem)
    df1, df2 = len(whitened), problem.fit.residual_df
    observed = problem.observed("F", whitened @ whitened / df1, whitened[0])
    return observed.against(partial(f_tail, df1=df1, df2=df2), (df1, df2)).plus(approximate=True)
