"""How large an effect is, free of the response's unit, with intervals from the noncentral t and F.

An interval holds the noncentralities under which the observed statistic lies in neither tail. All of this
assumes normal errors of equal variance.

References
----------
Steiger (2004), Psychological Methods 9, 164–182.
Hedges (1981), Journal of Educational Statistics 6, 107–128.
Olejnik and Algina (2003), Psychological Methods 8, 434–447.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from math import copysign, exp, lgamma, nan, pi, sqrt

import numpy as np
from scipy import special

from hypdsl.core.numerics import Array
from hypdsl.inference import intervals
from hypdsl.inference.problem import SubjectProblem
from hypdsl.inference.statistics import f_test
from hypdsl.records.details import EffectSize, RepeatedTerm

_PLAIN_T = 35.0  # up to here SciPy can invert the distributions
_HUGE_T = 1e5  # beyond it, the numerator of F varies as the square of that of t does
_REACH = 8.5  # standard deviations, beyond which no chance is left
_legendre = cache(np.polynomial.legendre.leggauss)


def of_one_response(problem: SubjectProblem, confidence: float) -> list[EffectSize]:
    """Cohen's d and Hedges' g if the hypothesis is one equation about means; partial η² and ω² always.

    ω² = df₁(F − 1) / (df₁(F − 1) + n), at least 0, estimates the same share as η² with less bias.
    """
    fit = problem.fit
    observed, (df1, df2) = problem.once(f_test.prepare)
    eta = partial_eta_squared(observed.value, df1, df2, confidence)
    excess = max(df1 * (observed.value - 1), 0.0)
    omega = eta._replace(name="partial_omega_squared", estimate=excess / (excess + fit.groups.sizes.sum()))
    is_about_means = problem.rows.between[:, : fit.mean_rows].any()
    has_one_sd = fit.groups.weights is None or fit.groups.frequencies is not None  # unlike precision weights
    if (
        problem.hypothesis.rows > 1
        or problem.hypothesis.equations[0].per_unit
        or not (is_about_means and has_one_sd)
    ):
        return [eta, omega]
    assert fit.pooled
    row = intervals.estimates(fit, problem.hypothesis, "pooled", confidence)
    t = copysign(sqrt(observed.value), row.estimate[0] - row.null[0])
    return [*standardized_differences(t, df2, row.se[0] / fit.pooled.sd, confidence), eta, omega]


def of_repeated(term: RepeatedTerm, f: float, df: tuple[float, ...], confidence: float) -> list[EffectSize]:
    """Corrected degrees of freedom leave partial η² as it is, and widen its interval."""
    generalized = EffectSize("generalized_eta_squared", term.generalized_eta_squared, nan, nan)
    return [partial_eta_squared(f, df[0], df[1], confidence), generalized]


def standardized_differences(t: float, df: float, se_in_sds: float, confidence: float) -> list[EffectSize]:
    """d = (estimate − null) / SD, and g = d · Γ(df/2) / (√(df/2) Γ((df − 1)/2)), which is unbiased."""
    lower, upper = (_t_noncentrality(t, df, tail) * se_in_sds for tail in _tails(confidence))
    d = EffectSize("cohen_d", t * se_in_sds, lower, upper)
    if df <= 1:
        return [d]
    factor = exp(lgamma(df / 2) - lgamma((df - 1) / 2)) / sqrt(df / 2)
    return [d, EffectSize("hedges_g", d.estimate * factor, lower * factor, upper * factor)]


def partial_eta_squared(f: float, df1: float, df2: float, confidence: float) -> EffectSize:
    """η² = df₁F / (df₁F + df₂). Its limits have those of the noncentrality in place of df₁F."""
    explained = [df1 * f, *(_f_noncentrality(f, df1, df2, tail) for tail in _tails(confidence))]
    return EffectSize("partial_eta_squared", *(part / (part + df2) for part in explained))


def _tails(confidence: float) -> tuple[float, float]:
    """The chance of a statistic below the observed one, at the lower limit and at the upper."""
    return (1 + confidence) / 2, (1 - confidence) / 2


def _t_noncentrality(t: float, df: float, below: float) -> float:
    if t < 0:
        return -_t_noncentrality(-t, df, 1 - below)
    guess = special.nctdtrinc(df, below, t) if t <= _PLAIN_T else nan
    return _solve(partial(_t_below, t, df), below, float(guess), t)


def _f_noncentrality(f: float, df1: float, df2: float, below: float) -> float:
    if _f_below(f, df1, df2, 0.0) <= below:
        return 0.0
    t = sqrt(f * df1)
    if t > _HUGE_T:
        return max(_t_noncentrality(t, df2, below) ** 2 - (df1 - 1), 0.0)
    guess = sqrt(special.ncfdtrinc(df1, df2, below, f)) if t <= _PLAIN_T else nan
    return _solve(lambda shift: _f_below(f, df1, df2, max(shift, 0) ** 2), below, guess, t) ** 2


def _solve(chance: Callable[[float], float], wanted: float, guess: float, start: float) -> float:
    """Where a falling chance has the wanted value, searched for from `start`.

    SciPy's own inversions are quick, but its noncentral distributions are wrong or NaN far in the tails.
    So its answer is a guess, which is kept if it gives the tail to within 1%.
    """
    if abs(guess) < _HUGE_T and abs(chance(guess) - wanted) <= 0.01 * min(wanted, 1 - wanted):
        return guess
    from scipy import optimize

    excess = chance(start) - wanted
    near, step = start, copysign(1 + 1e-6 * start, excess)
    while (chance(start + step) - wanted) * excess > 0:
        near, step = start + step, 2 * step
    return float(optimize.brentq(lambda shift: chance(shift) - wanted, near, start + step, xtol=1e-10))


def _t_below(t: float, df: float, shift: float) -> float:
    """P((z + δ) / s ≤ t) for t ≥ 0, with z normal and df · s² chi-squared.

    The integral runs over whichever of z and t · s varies less, so that the integrand is smooth.
    """
    if t * t <= 2 * df:
        z, weights = _normal_nodes(-_REACH)
        s = np.sqrt(special.chdtri(df, special.ndtr(z)) / df)
        return float(weights @ special.ndtr(t * s - shift))
    z, weights = _normal_nodes(min(max(-shift, -_REACH), _REACH))
    return float(special.ndtr(-shift) + weights @ special.chdtrc(df, df * ((z + shift) / t) ** 2))


def _normal_nodes(start: float) -> tuple[Array, Array]:
    """Gauss–Legendre nodes and weights for an integral over the normal density, from `start` upwards."""
    nodes, weights = _legendre(64)
    half = (_REACH - start) / 2
    z = start + half * (nodes + 1)
    return z, half * weights * np.exp(-z * z / 2) / sqrt(2 * pi)


def _f_below(f: float, df1: float, df2: float, noncentrality: float) -> float:
    """P(F ≤ f): the mean of central distributions on df₁ + 2j, over a Poisson j with the mean λ/2.

    The terms change slowly with j, so a few of them for each SD of j stand for the rest.
    """
    mean, sd = noncentrality / 2, sqrt(noncentrality / 2)
    j = np.arange(max(int(mean - _REACH * sd), 0), mean + _REACH * sd + 20, max(int(sd / 3), 1))
    logs = special.xlogy(j, mean) - special.gammaln(j + 1)
    above = special.betainc(df2 / 2, df1 / 2 + j, df2 / (df1 * f + df2))
    return 1 - float(special.softmax(logs) @ above)
