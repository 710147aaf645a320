"""F tests on a REML fit, which allow for the error of its estimated covariance.

Both start from Wald's statistic for q independent rows L, with Φ the covariance of θ̂ and Pⱼ = ∂Φ/∂φⱼ.

Kenward and Roger replace Φ by an estimate Φ_A that corrects its bias, and refer
F = λ (L θ̂ − y)ᵀ (L Φ_A Lᵀ)⁻¹ (L θ̂ − y) / q to F(q, m). λ and m match two moments, and are exact wherever the
test is Hotelling's T² or that of a balanced analysis of variance.

Satterthwaite's method keeps Φ. Each principal axis of L Φ Lᵀ gives a t statistic with degrees of freedom νₖ,
and m is such that F(q, m) has the mean of their average square (Fai and Cornelius).

Both assume normal errors, the covariance that was fitted, and values that are missing at random.

References
----------
Kenward and Roger (1997), Biometrics 53, 983–997.
Fai and Cornelius (1996), Journal of Statistical Computation and Simulation 54, 363–378.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array
from hypdsl.inference.distributions import f_tail
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.settings import Sampling
from hypdsl.models.reml.fit import RemlFit

_EXACT = 1e-7  # how nearly A₁ and A₂ must have the ratio of an exact test
_LARGEST_SCALE = 1.1  # λ has a pole at m = 2, near which it would inflate F


def prepare(problem: TestProblem[RemlFit]) -> Array:
    """The departure from the null, whitened by Φ."""
    return problem.reduced("invariant").shift[:, 0]


def by_kenward_roger(problem: TestProblem[RemlFit], sampling: Sampling) -> Outcome:
    fit, whitened = problem.fit, prepare(problem)
    directions = problem.reduced("invariant").directions
    root = directions @ fit.adjusted_root
    wald = whitened @ np.linalg.solve(root @ root.T, whitened)
    sensitivities = directions @ fit.sensitivities @ directions.T
    a1, a2 = (np.trace(sensitivities, axis1=1, axis2=2) ** 2).sum(), (sensitivities**2).sum()
    scale, df = scale_and_df(len(whitened), float(a1), float(a2))
    return _outcome(problem, scale * wald, whitened, df)


def scale_and_df(q: int, a1: float, a2: float) -> tuple[float, float]:
    """Kenward and Roger's λ and m, from their A₁ and A₂.

    The two exact cases are written out, as the general form is 0/0 there when m is 2.
    """
    if abs(a1 - q * a2) <= _EXACT * a2:  # one error term
        return 1.0, 2 * q / a2
    if abs((q + 1) * a1 - 2 * a2) <= _EXACT * a2 and a2 * (q - 1) < q * (q + 1):  # Hotelling's T²
        error_df = q * (q + 1) / a2
        return (error_df - q + 1) / error_df, error_df - q + 1
    b = (a1 + 6 * a2) / (2 * q)
    g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
    c1, c2, c3 = (each / (3 * q + 2 * (1 - g)) for each in (g, q - g, q + 2 - g))
    if a2 < q:
        mean = 1 / (1 - a2 / q)
        precision = q * mean**2 * (1 - c2 * b) ** 2 * (1 - c3 * b) / (1 + c1 * b)  # their 1/ρ
        df = 4 + (q + 2) * precision / (q - precision)
        if df > 2 and ((scale := df / (mean * (df - 2))) < _LARGEST_SCALE or df > 4):
            return scale, df
    raise InferenceError(
        f"There are too few subjects for Kenward and Roger's approximation to a test of {q:,} rows at once.",
        "Test fewer rows, or use a simpler covariance, such as compound.",
    )


def by_satterthwaite(problem: TestProblem[RemlFit], sampling: Sampling) -> Outcome:
    """The principal axes are those of orthonormal rows, so the spelling of a hypothesis does not matter."""
    whitened, reduced = prepare(problem), problem.reduced(problem.metric)
    assert reduced.mix is not None
    each = problem.fit.df_along(np.linalg.svd(reduced.mix)[2] @ reduced.directions)
    # A t with at most 2 degrees of freedom has no mean square.
    df = each.min() if each.min() <= 2 else 2 + 1 / np.mean(1 / (each - 2))
    return _outcome(problem, float(whitened @ whitened), whitened, float(df))


def _outcome(problem: TestProblem[RemlFit], wald: float, whitened: Array, df: float) -> Outcome:
    q = len(whitened)
    return problem.observed("F", wald / q, whitened[0]).against(partial(f_tail, df1=q, df2=df), (q, df))
