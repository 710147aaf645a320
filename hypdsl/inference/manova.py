"""Classical MANOVA, for a hypothesis of the form A ⊗ B."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from hypdsl.errors import InferenceError
from hypdsl.inference.criteria import CRITERIA, Criterion
from hypdsl.inference.form import constant_response, reduced_residuals, reduced_sizes
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.question import Question
from hypdsl.inference.restriction import as_product
from hypdsl.inference.settings import Sampling
from hypdsl.inference.tails import f_tail
from hypdsl.inference.wald import check_freedom, singular, whitened
from hypdsl.numerics import Array, nonzero_or_one


def _effect(question: Question) -> tuple[Array, int]:
    """The hypothesis rows × responses in the metric of the error matrix, and its degrees of freedom."""
    estimate, restriction = question.estimate, question.restriction("invariant")
    shift, turn = restriction.shift, None
    if restriction.core is not None:
        parts = as_product(restriction)
        if parts is None:
            raise InferenceError(
                "MANOVA needs a hypothesis that makes the same comparisons of groups for each response.",
                "Use the statistic ats or wts, or test the statements on separate lines.",
            )
        shift, turn = parts
    df = round(estimate.subjects.df.sum())
    check_freedom("MANOVA", shift.shape[1], df)
    units = nonzero_or_one(reduced_sizes(restriction.inner, estimate.scales))
    residuals = np.hstack(list(reduced_residuals(estimate, restriction.inner, slice(None), units)))
    if not residuals.any():
        raise constant_response()
    if turn is None:
        return whitened(residuals, shift / units, "MANOVA"), df
    return whitened(residuals * units @ turn, shift, "MANOVA"), df


def prepare(name: str, question: Question) -> Criterion:
    effect, df = question.once(_effect)
    found = CRITERIA[name](np.linalg.svd(effect, compute_uv=False) ** 2, len(effect), effect.shape[1], df)
    if found.df[1] <= 0:
        raise singular(name, "there are too few subjects for its F approximation")
    return found


def by_exact(name: str, question: Question, sampling: Sampling) -> Outcome:
    found, restriction = prepare(name, question), question.restriction("invariant")
    first = (
        restriction.shift.flat[0]
        if restriction.core is None
        else restriction.core[0] @ restriction.shift.ravel()
    )
    outcome = question.observed("F", found.f, first).against(
        partial(f_tail, df1=found.df[0], df2=found.df[1]), found.df
    )
    outcome = replace(outcome, symbol=found.symbol, statistic=found.value).plus(_approximation=("F", found.f))
    smaller = min(question.once(_effect)[0].shape)
    outcome = outcome.plus(_approximate=smaller > (2 if name == "wilks" else 1))
    if name == "roy" and smaller > 1:
        return outcome.plus(
            "The F for Roy's root is an upper bound, so the true p-value is larger than this one."
        )
    return outcome
