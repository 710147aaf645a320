"""Estimates, standard errors and confidence intervals for the rows of a hypothesis."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import special

from hypdsl import limits
from hypdsl.estimates.estimate import Estimate
from hypdsl.evidence import Estimates
from hypdsl.inference.estimability import unknown
from hypdsl.inference.form import reduced_residuals, reduced_sizes
from hypdsl.inference.written import Mixed, Product, Written, gap, written
from hypdsl.language.stated import Stated
from hypdsl.numerics import Array, lengths, magnitude, nonzero_or_one


def estimates(estimate: Estimate, hypothesis: Stated, pooled: bool, confidence: float) -> Estimates:
    parts = [interval(written(block, estimate), pooled, confidence) for block in hypothesis._blocks]
    value, se, lower, upper = (
        np.concatenate([own.ravel() for own in part]) for part in zip(*parts, strict=True)
    )
    return Estimates(hypothesis._row_name, value, se, lower, upper, np.array(hypothesis.y))


def interval(rows: Written, pooled: bool, confidence: float) -> list[Array]:
    """H θ̂, its standard error and its limits: with the pooled variance, or else as Welch has them."""
    estimate = rows.estimate
    with np.errstate(all="ignore"):
        se, df = _mixed_errors(rows, pooled) if isinstance(rows, Mixed) else _product_errors(rows, pooled)
        level = (1 + confidence) / 2
        half = se * np.where(df < 1e9, special.stdtrit(np.clip(df, 1e-3, 1e9), level), special.ndtri(level))
        value = gap(rows, 0.0)
        lost = (
            unknown(rows.between, estimate)
            .reshape(len(value), -1)
            .any(1)
            .reshape(-1, *[1] * (value.ndim - 1))
        )
        return [
            np.where(lost, np.nan, np.ldexp(x, estimate.exponent))
            for x in (value, se, value - half, value + half)
        ]


def _product_errors(rows: Product, pooled: bool) -> tuple[Array, Array]:
    estimate, subjects = rows.estimate, rows.estimate.subjects
    directions = rows.between @ estimate.layout.root
    length = lengths(directions)[:, None]
    if pooled and estimate.pooled:
        return length * estimate.pooled.sd, np.asarray(estimate.pooled.df)
    units = nonzero_or_one(reduced_sizes(rows.inner, estimate.scales))
    pieces = reduced_residuals(estimate, rows.inner, slice(None), units)
    if pooled:
        df = subjects.df.sum()
        return length * units * np.concatenate([lengths(piece, 0) for piece in pieces]) / df**0.5, df
    influence = subjects.along(directions / nonzero_or_one(length))
    weights, members = (influence * subjects.inflation[:, None]) ** 2, _members(estimate)
    parts = [_welch(estimate, (weights[own].T @ piece[own] ** 2 for own in members)) for piece in pieces]
    se, df = (np.hstack(part) for part in zip(*parts, strict=True))
    unmeasured = (subjects.freedom == 0) | (subjects.groups.spread(subjects.df) == 0)
    return np.where(magnitude(influence[unmeasured], 0)[:, None] > 1e-10, np.nan, se * length * units), df


def _mixed_errors(rows: Mixed, pooled: bool) -> tuple[Array, Array]:
    estimate, subjects = rows.estimate, rows.estimate.subjects
    units = nonzero_or_one(estimate.scales[rows.used])
    residuals = estimate.residuals(rows.used) / units
    directions = rows.entries @ estimate.layout.root * units[:, None]
    length = nonzero_or_one(lengths(directions.reshape(len(directions), -1)))
    directions /= length[:, None, None]
    if pooled:
        df = subjects.df.sum()
        spread = np.linalg.qr(residuals, mode="r") @ directions
        return length * lengths(spread.reshape(len(spread), -1)) / df**0.5, df
    limits.WORKING_ENTRIES.check(len(residuals) * directions[0].size, "The table of subjects by rows")
    terms = residuals[:, :, None] * (subjects.basis() * subjects.inflation[:, None])[:, None]
    squares = (terms.reshape(len(terms), -1) @ directions.reshape(len(directions), -1).T) ** 2
    se, df = _welch(estimate, (squares[own].sum(0) for own in _members(estimate)))
    return se * length, df


def _members(estimate: Estimate) -> list[Array]:
    groups = estimate.subjects.groups
    return np.split(np.argsort(groups.member, kind="stable"), np.cumsum(groups.sizes)[:-1])


def _welch(estimate: Estimate, variances: Iterator[Array]) -> tuple[Array, Array]:
    """The root of the groups' variances added up, and Satterthwaite's degrees of freedom."""
    total = spread = np.zeros(())
    for variance, df in zip(variances, estimate.subjects.df, strict=True):
        total, spread = total + variance, spread + variance**2 / max(df, 1)
    return np.sqrt(total), np.where(spread > 0, total**2 / spread, np.inf)
