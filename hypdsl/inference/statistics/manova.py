"""Classical MANOVA, for a hypothesis of the form A θ Bᵀ = Y.

H and E are the sums of squares and products of the responses' combinations B, for the hypothesis and for the
error. Each criterion is a function of the eigenvalues of E⁻¹H: see `criteria`. All assume independent normal
errors with one covariance in all groups, and need at least as many residual degrees of freedom as B has rows.

References
----------
Anderson (2003), An Introduction to Multivariate Statistical Analysis, third edition, chapter 8.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, nonzero_or_one
from hypdsl.inference.contrasts.influence import constant_response, reduced_residuals, reduced_sizes
from hypdsl.inference.contrasts.reduction import as_product
from hypdsl.inference.distributions import f_tail
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import SubjectProblem
from hypdsl.inference.settings import Sampling
from hypdsl.inference.stack import Stack
from hypdsl.inference.statistics.criteria import CRITERIA, Criterion
from hypdsl.inference.statistics.wald import check_freedom, singular, whitened


def _effect(problem: SubjectProblem) -> tuple[Array, int]:
    """The hypothesis rows × responses in the metric of the error matrix, and its degrees of freedom."""
    fit, reduced = problem.fit, problem.reduced("invariant")
    shift, turn = reduced.shift, None
    if reduced.core is not None:
        parts = as_product(reduced)
        if parts is None:
            raise InferenceError(
                "MANOVA needs a hypothesis that makes the same comparisons of groups for each response.",
                "Use --statistic wts, or test the statements on separate lines.",
            )
        shift, turn = parts
    df = round(fit.subjects.df.sum())
    check_freedom("MANOVA", shift.shape[1], df)
    units = nonzero_or_one(reduced_sizes(reduced.inner, fit.scales))
    residuals = np.hstack(list(reduced_residuals(fit, reduced.inner, slice(None), units)))
    if not residuals.any():
        raise constant_response()
    if turn is None:
        return whitened(residuals, shift / units, "MANOVA"), df
    return whitened(residuals * units @ turn, shift, "MANOVA"), df


def prepare(name: str, problem: SubjectProblem) -> Criterion:
    effect, df = problem.once(_effect)
    return _criterion(name, effect, df)


def _criterion(name: str, effect: Array, df: int) -> Criterion:
    rows, responses = effect.shape[-2:]
    criterion = CRITERIA[name](np.linalg.svd(effect, compute_uv=False) ** 2, rows, responses, df)
    if criterion.df[1] <= 0:
        raise singular(name, "there are too few subjects for its F approximation")
    return criterion


def on_stack(name: str, stack: Stack, sampling: Sampling) -> Array:
    shift, products = stack.pooled("invariant")
    effect = np.linalg.solve(np.linalg.cholesky(products), shift.swapaxes(1, 2)).swapaxes(1, 2)
    criterion = _criterion(name, effect, stack.residual_df)
    return stack.by_f(criterion.f, *criterion.df, shift[:, 0, 0])


def by_exact(name: str, problem: SubjectProblem, sampling: Sampling) -> Outcome:
    criterion, reduced = prepare(name, problem), problem.reduced("invariant")
    first = reduced.shift.flat[0] if reduced.core is None else reduced.core[0] @ reduced.shift.ravel()
    outcome = problem.observed("F", float(criterion.f), first).against(
        partial(f_tail, df1=criterion.df[0], df2=criterion.df[1]), criterion.df
    )
    outcome = replace(outcome, symbol=criterion.symbol, statistic=float(criterion.value)).plus(
        approximation=("F", float(criterion.f))
    )
    smaller = min(problem.once(_effect)[0].shape)
    outcome = outcome.plus(approximate=smaller > (2 if name == "wilks" else 1))
    if name == "roy" and smaller > 1:
        return outcome.plus(
            "The F for Roy's root is an upper bound, so the true p-value is larger than this one."
        )
    return outcome
