"""The classical F test of repeated measures, for a hypothesis A θ Bᵀ = Y.

A has r independent rows about the groups, and B has q orthonormal rows about the measurements. With H and E
the q × q matrices of sums of squares and products for the hypothesis and the error, and ν residual degrees of
freedom,

    F = (tr H / rq) / (tr E / νq).

Errors are assumed to be normal, with one covariance Σ in all groups. F has the distribution F(rq, νq) under
sphericity, that is if B Σ Bᵀ is a multiple of I. Otherwise both degrees of freedom are multiplied by an
estimate of Box's ε, which lies between 1/q and 1.

References
----------
Greenhouse and Geisser (1959), Psychometrika 24, 95–112.
Huynh and Feldt (1976), Journal of Educational Statistics 1, 69–82; corrected by Lecoutre (1991), 16, 371–372.
Mauchly (1940), Annals of Mathematical Statistics 11, 204–209.
Olejnik and Algina (2003), Psychological Methods 8, 434–447.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from math import exp, nan
from typing import Any

import numpy as np

from hypdsl.algebra.kronecker import factors_of
from hypdsl.algebra.operators import Dense, Sparse
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import RANK_TOLERANCE, Array, lengths, nonzero_or_one
from hypdsl.inference.contrasts.contrast import Contrast, KroneckerContrast
from hypdsl.inference.contrasts.influence import constant_response, reduced_residuals, reduced_sizes
from hypdsl.inference.contrasts.reduction import as_product
from hypdsl.inference.distributions import chi2_tail, f_tail
from hypdsl.inference.outcome import Observed, Outcome
from hypdsl.inference.problem import SubjectProblem, TestProblem
from hypdsl.inference.settings import Sampling
from hypdsl.inference.stack import Stack
from hypdsl.records.details import AnovaRow, RepeatedTerm

_USUAL_LEVEL = 0.05
METHODS = ("greenhouse-geisser", "huynh-feldt", "exact")  # the last makes no correction


@dataclass(frozen=True, eq=False)
class _Analysis:
    """F, and what its corrections need.

    Attributes
    ----------
    groups, contrasts, df
        r, q and ν.
    roots : at most q
        Of the eigenvalues of E, in the data's units.
    with_level
        Whether B reads a subject's level as well as contrasts within the subject.
    """

    observed: Observed
    groups: int
    contrasts: int
    df: int
    roots: Array
    with_level: bool


def reads_one_response(problem: TestProblem[Any]) -> bool:
    """Whether the hypothesis is about one variable, measured once or repeatedly."""
    space = problem.fit.space
    if space.response is None:
        return True
    return bool(space.within) and len(np.unique(_columns_read(problem.rows) % len(space.response))) == 1


def _columns_read(rows: Contrast) -> Array:
    """`Contrast.columns` may give more than those, if B is a Kronecker product."""
    if not isinstance(rows, KroneckerContrast):
        return rows.used
    read = np.ones(1, bool)
    for factor in factors_of(rows.inner)[0]:
        written = isinstance(factor, Dense | Sparse)
        used = abs(factor.sparse()).sum(0) > 0 if written else np.ones(factor.shape[1], bool)
        read = np.outer(read, used).ravel()
    return np.flatnonzero(read)


def prepare(problem: SubjectProblem) -> _Analysis:
    fit, reduced = problem.fit, problem.reduced("canonical")
    shift, turn = reduced.shift, None
    if reduced.core is not None:
        parts = as_product(reduced)
        if parts is None:
            raise InferenceError(
                "The classical F needs a hypothesis that compares the groups alike for each contrast of the "
                "repeated measures.",
                "Use --statistic ats, or test the statements on separate lines.",
            )
        shift, turn = parts
    unit = float(nonzero_or_one(reduced_sizes(reduced.inner, fit.scales).max()))
    units = np.full(reduced.inner.shape[0], unit)
    residuals = np.hstack(list(reduced_residuals(fit, reduced.inner, slice(None), units)))
    roots = np.linalg.svd(residuals if turn is None else residuals @ turn, compute_uv=False)
    if roots[0] <= RANK_TOLERANCE * lengths(residuals.ravel()):
        raise constant_response()
    (groups, contrasts), df = shift.shape, round(fit.subjects.df.sum())
    f = float(_f(shift / unit, lengths(roots), df))
    first = reduced.shift.flat[0] if reduced.core is None else reduced.core[0] @ reduced.shift.ravel()
    totals = reduced.inner.totals() if turn is None else reduced.inner.totals() @ turn
    with_level = contrasts > 1 and bool(np.abs(totals).max() > 1e-8)
    return _Analysis(problem.observed("F", f, first), groups, contrasts, df, roots * unit, with_level)


def _f(shift: Array, error: Array, df: int) -> Array:
    """`error` is √tr E. Like `epsilons`, this takes one data set or a stack."""
    return np.asarray((lengths(shift.reshape(*shift.shape[:-2], -1)) / error) ** 2 * df / shift.shape[-2])


def epsilons(roots: Array, q: int, df: int) -> tuple[Array, Array]:
    """Greenhouse and Geisser's ε̂ = (tr E)² / (q tr E²), and Huynh and Feldt's.

    Theirs is ((ν + 1) q ε̂ − 2) / (q (ν − q ε̂)), at most 1. With ν = 1 that is 0/0, and ε̂ stands in.
    """
    values = (roots / roots.max(-1, keepdims=True)) ** 2
    effective = np.minimum(values.sum(-1) ** 2 / (values**2).sum(-1), q)
    if df == 1 or q == 1:
        return effective / q, effective / q
    above, below = (df + 1) * effective - 2, q * (df - effective)
    return effective / q, above / np.maximum(above, below)


def on_stack(method: str, stack: Stack, sampling: Sampling) -> Array:
    """With q = 1 it serves the F test of one response too."""
    shift, products = stack.pooled("canonical")
    (groups, q), df = shift.shape[1:], stack.residual_df
    f = _f(shift, np.sqrt(np.trace(products, axis1=1, axis2=2)), df)
    epsilon = np.ones(len(f))
    if q > 1 and method != "exact":
        epsilon = epsilons(np.sqrt(np.abs(np.linalg.eigvalsh(products))), q, df)[METHODS.index(method)]
    return stack.by_f(f, groups * q * epsilon, df * q * epsilon, shift[:, 0, 0])


def mauchly(roots: Array, q: int, df: int) -> tuple[float, float]:
    """W = det E / (tr E / q)^q, and its p-value by Box's series to the second order. NaN if E is singular."""
    if q == 1:
        return 1.0, 1.0
    if df < q or roots[-1] <= RANK_TOLERANCE * roots[0]:
        return nan, nan
    values = (roots / roots[0]) ** 2
    log_w = min(float(np.log(values / values.mean()).sum()), 0.0)
    scale = df - (2 * q * q + q + 2) / (6 * q)
    weight = (q + 2) * (q - 1) * (q - 2) * (2 * q**3 + 6 * q * q + 3 * q + 2) / (288 * (q * scale) ** 2)
    first, second = (chi2_tail(-scale * log_w, q * (q + 1) / 2 - 1 + more) for more in (0, 4))
    return exp(log_w), min(first + weight * (second - first), 1.0)


def by_method(method: str, problem: SubjectProblem, sampling: Sampling) -> Outcome:
    """`method` is "greenhouse-geisser", "huynh-feldt", or "exact" for no correction."""
    analysis = problem.once(prepare)
    term = _term(problem, analysis)
    epsilon = {"greenhouse-geisser": term.greenhouse_geisser, "huynh-feldt": term.huynh_feldt}.get(method, 1)
    df1, df2 = analysis.groups * analysis.contrasts, analysis.df * analysis.contrasts
    df = (df1, df2) if epsilon == 1 else (df1 * epsilon, df2 * epsilon)
    outcome = analysis.observed.against(partial(f_tail, df1=df[0], df2=df[1]), df)
    explained = outcome.statistic * df1
    return outcome.with_details(table=partial(_table, term, outcome.statistic, df)).plus(
        *_notes(method, analysis, term), repeated=term, partial_eta_squared=explained / (explained + df2)
    )


def _term(problem: SubjectProblem, analysis: _Analysis) -> RepeatedTerm:
    """Generalized η² sets tr H against the error of all the measurements that the hypothesis reads."""
    q, df, error = analysis.contrasts, analysis.df, float(lengths(analysis.roots))
    ratio = analysis.observed.value * analysis.groups / df
    all_errors = float(lengths(problem.fit.error_sizes(_columns_read(problem.rows)) / error)) ** 2
    greenhouse_geisser, huynh_feldt = map(float, epsilons(analysis.roots, q, df))
    w, pvalue = mauchly(analysis.roots, q, df)
    return RepeatedTerm(
        ss=ratio * error * error,
        error_ss=error * error,
        contrasts=q,
        generalized_eta_squared=ratio / (ratio + all_errors),
        mauchly=w,
        mauchly_pvalue=pvalue,
        greenhouse_geisser=greenhouse_geisser,
        huynh_feldt=huynh_feldt,
    )


def _table(term: RepeatedTerm, f: float, df: tuple[float, float]) -> list[AnovaRow]:
    return [
        AnovaRow("Hypothesis", term.ss, df[0], f, f_tail(f, *df)),
        AnovaRow("Error", term.error_ss, df[1]),
    ]


def _notes(method: str, analysis: _Analysis, term: RepeatedTerm) -> list[str]:
    notes = []
    if np.isnan(term.mauchly):
        why = (
            f"it needs as many residual degrees of freedom as contrasts, here {analysis.contrasts:,}"
            if analysis.df < analysis.contrasts
            else "the contrasts of the data are linearly dependent"
        )
        notes.append(f"Mauchly's test cannot be made: {why}.")
    if method == "exact" and analysis.with_level:
        notes.append(
            "This hypothesis concerns the subjects' averages as well as their changes, so the uncorrected F "
            "assumes that a subject's measurements are uncorrelated. Use --method greenhouse-geisser."
        )
    elif method == "exact" and term.mauchly_pvalue < _USUAL_LEVEL:
        notes.append(
            "Mauchly's test rejects sphericity, without which the uncorrected F rejects too often. "
            "Use --method greenhouse-geisser."
        )
    return notes
