"""Wald's test, for any estimate that comes with a covariance C.

For q independent rows, W = (L θ̂ − y)ᵀ (L C Lᵀ)⁻¹ (L θ̂ − y). It is referred to χ²(q), or λ W / q to F(q, m),
where the covariance gives λ and m. The intervals come from the same covariance, and so agree with the test.
This assumes that θ̂ is about normal, and that C is consistent.

References
----------
Wald (1943), Transactions of the American Mathematical Society 54, 426–482.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import solve_triangular

from hypdsl.basis.covariance import Covariance, Rows
from hypdsl.basis.fit import Fit
from hypdsl.core.numerics import Array
from hypdsl.inference.contrasts.reduction import ReducedHypothesis
from hypdsl.inference.distributions import chi2_tail, f_tail
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.settings import Sampling


def prepare(problem: TestProblem[Fit]) -> ReducedHypothesis:
    return problem.reduced("invariant")


def weighted_rows(problem: TestProblem[Fit]) -> tuple[Rows, Array]:
    """L and L θ̂ − y, with the rows weighted as the option `matrix` says."""
    return problem.reduced(problem.metric).written_out(problem.fit.layout)


def wald(rows: Rows, departure: Array, covariance: Covariance) -> float:
    triangle = np.linalg.qr(covariance.root(rows).T, mode="r")
    whitened = solve_triangular(triangle, departure, trans="T", check_finite=False)
    return float(whitened @ whitened)


def by_chi2(problem: TestProblem[Fit], sampling: Sampling) -> Outcome:
    rows, departure = prepare(problem).written_out(problem.fit.layout)
    observed = problem.observed("WTS", wald(rows, departure, problem.fit.covariance()), departure[0])
    return observed.against(partial(chi2_tail, df=len(rows)), (len(rows),))


def by_f(method: str, problem: TestProblem[Fit], sampling: Sampling) -> Outcome:
    (rows, departure), covariance = (
        prepare(problem).written_out(problem.fit.layout),
        problem.fit.covariance(method),
    )
    q, (scale, df) = (
        len(rows),
        covariance.joint(weighted_rows(problem)[0] if covariance.weighs_rows else rows),
    )
    observed = problem.observed("F", scale * wald(rows, departure, covariance) / q, departure[0])
    outcome = observed.against(partial(f_tail, df1=q, df2=df), (q, df))
    return outcome.plus(*covariance.cautions(q, df), approximate=method == "exact")
