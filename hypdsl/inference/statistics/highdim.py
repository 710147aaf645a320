"""The standardized ATS for many responses.

If t = L θ̂ − ỹ has the covariance C, then under the null ‖t‖² has the mean tr C and about the variance 2 tr
C². With unbiased U-statistics Aₖ for tr Cᵏ, W = (‖t‖² − A₁)/√(2A₂). It is referred to the standardized χ²(f)
of the same skewness, f = A₂³/A₃². That is χ²(1) if one eigenvalue of C dominates, and normal if none does.

The theory is for independent normal subjects, with a covariance for each group, as their number grows. The
U-statistics are computed exactly from Gram matrices, where the sources draw subsamples.

References
----------
Pauly, Ellenberger and Brunner (2015), Statistics 49, 1243–1261: one group.
Sattler and Pauly (2018), Electronic Journal of Statistics 12, 2743–2805: several.
"""

from __future__ import annotations

from functools import partial
from math import sqrt

import numpy as np
from scipy.special import perm

from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array
from hypdsl.inference.contrasts.influence import InfluenceTerms
from hypdsl.inference.distributions import chi2_tail
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import SubjectProblem
from hypdsl.inference.resampling.studentized import squares
from hypdsl.inference.settings import Sampling
from hypdsl.inference.stack import Stack, needs_fits

_BLOCK = 2**20
_NORMAL = 1e10  # degrees of freedom at which χ² is normal for all purposes


def prepare(problem: SubjectProblem) -> tuple[float, float]:
    """The statistic W, and the degrees of freedom f of its reference."""
    form = problem.influence(problem.metric)
    least = 3 if len(form.runs) == 1 else 6
    too_small = form.groups[form.df + 1 < least]
    if len(too_small):
        raise InferenceError(
            f"There are too few subjects in {problem.fit.group_name(too_small[0])}: highdim needs {least}.",
            "Use --statistic ats.",
        )
    value, df = _statistic(form)
    return float(value), float(df)


def _statistic(form: InfluenceTerms) -> tuple[Array, Array]:
    """Like all that follows, it takes one data set or a stack."""
    excess, second, third = _one_group(form) if len(form.runs) == 1 else _several_groups(form)
    if (second <= 0).any():
        raise InferenceError(
            "The variance of highdim's statistic is estimated as zero.", "Use --statistic ats."
        )
    skew = (third / second**1.5) ** 2
    return excess / np.sqrt(2 * second), np.maximum(1.0, 1 / np.maximum(skew, 1 / _NORMAL))


def on_stack(stack: Stack, sampling: Sampling) -> Array:
    form = stack.influence(stack.problem.metric)
    if form.width > len(form.rows):  # each data set's terms must be turned into fewer columns
        raise needs_fits()
    return np.array([_tail(df, value) for value, df in zip(*_statistic(form), strict=True)])


def by_asymptotic(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    value, df = problem.once(prepare)
    return problem.observed("W", value, 1).against(partial(_tail, df), (df,), lowest=-sqrt(df / 2))


def _tail(df: float, w: float) -> float:
    return chi2_tail(max(0.0, df + w * sqrt(2 * df)), df)


def _transposed(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def _inner(first: Array, second: Array) -> Array:
    """tr(firstᵀ second)."""
    return np.asarray(np.einsum("...ij,...ij->...", first, second))


def _off_diagonal(left: Array, right: Array) -> tuple[Array, Array]:
    """tr G² and tr G³, for G = left rightᵀ with its diagonal set to zero."""
    small, diagonal = _transposed(right) @ left, (left * right).sum(-1)
    twice = (left @ small * right).sum(-1)
    second = _inner(small, _transposed(small)) - squares(diagonal)
    return second, _inner(small @ small, _transposed(small)) + (2 * diagonal**3 - 3 * twice * diagonal).sum(
        -1
    )


def _cubes(left: Array, right: Array) -> Array:
    """The sum of the cubed entries of the same G."""
    n, width = left.shape[-2:]
    if width**2 < n:
        parts = (
            _inner(*(_transposed(side * side[..., [j]]) @ side for side in (left, right)))
            for j in range(width)
        )
    else:
        step = max(1, _BLOCK * width // left.size)
        blocks = (left[..., at : at + step, :] @ _transposed(right) for at in range(0, n, step))
        parts = (_inner(block * block, block) for block in blocks)
    return np.asarray(sum(parts) - ((left * right).sum(-1) ** 3).sum(-1))


def _in_units(form: InfluenceTerms, terms: Array) -> tuple[Array, Array]:
    """‖t‖² − A₁ and the terms, in units in which A₁ is about 1."""
    unit = _inner(terms, terms)
    return np.square(form.t).sum(-1) / unit - 1, terms / unit[..., None, None] ** 0.5


def _one_group(form: InfluenceTerms) -> tuple[Array, Array, Array]:
    """‖t‖² − A₁, A₂ and A₃."""
    n, (excess, terms) = len(form.rows), _in_units(form, form.compact_terms(form.null_residuals))
    second, third = _off_diagonal(terms, terms)
    return excess, second * n**2 / perm(n, 2), third * n**3 / perm(n, 3)


def _several_groups(form: InfluenceTerms) -> tuple[Array, Array, Array]:
    excess, scores = _in_units(form, form.scores)
    whole = _transposed(scores) @ scores
    second, third = _inner(whole, whole), _inner(whole @ whole, whole)
    # These plug-in values are unbiased but for the terms in which a group meets itself; those are replaced.
    for run in form.runs:
        own = scores[..., run, :]
        share = _transposed(own) @ own
        square, cube = _powers(own * sqrt(run.stop - run.start - 1))  # the covariance of the group's mean
        second += np.trace(square, 0, -2, -1) - _inner(share, share)
        third += cube + 3 * _inner(square - share @ share, whole - share) - _inner(share @ share, share)
    return excess, second, third


def _powers(rows: Array) -> tuple[Array, Array]:
    """Unbiased, location-free estimates of Σ² and tr Σ³ from the U-centred Gram matrix of centred rows."""
    n, length = rows.shape[-2], squares(rows)[..., None]
    level = length / (n - 2) - length.sum(-2, keepdims=True) / (2 * (n - 1) * (n - 2))
    cross = _transposed(rows) @ rows
    square = (cross @ cross - _transposed(rows) @ ((length + 2 * level) * rows)) / (n * (n - 3))
    ones = np.ones(level.shape)
    left, right = np.concatenate([rows, level, ones], -1), np.concatenate([rows, ones, level], -1)
    cycles, cubes = _off_diagonal(left, right)[1], _cubes(left, right)
    cube = cycles / perm(n, 3) - 3 * (cubes - cycles) / perm(n, 4) + 3 * (2 * cycles - 4 * cubes) / perm(n, 5)
    return square, cube - (16 * cubes - 8 * cycles) / perm(n, 6)
