"""Estimates, standard errors and confidence intervals for the rows of a hypothesis."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import SubjectFit, has_influence, satterthwaite
from hypdsl.core.numerics import Array, lengths, magnitude, nonzero_or_one
from hypdsl.inference.contrasts.contrast import (
    Contrast,
    KroneckerContrast,
    contrast_on,
    departure,
)
from hypdsl.inference.contrasts.estimability import unknown
from hypdsl.inference.contrasts.influence import reduced_residuals, reduced_sizes
from hypdsl.inference.link_scale import with_names, with_ratios
from hypdsl.inference.outcome import Reach
from hypdsl.inference.ranges import moved, row_ranges
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.records.details import Estimates


class Intervals(NamedTuple):
    """For each row: H θ̂, its standard error and degrees of freedom, and its limits. NaN if not estimable."""

    estimate: Array
    se: Array
    df: Array
    lower: Array
    upper: Array


def estimates(
    fit: Fit,
    hypothesis: LabelledHypothesis,
    errors: str,
    confidence: float,
    reach: Reach | None = None,
) -> Estimates:
    """Unless `reach` gives it, an interval is symmetric on a scale that keeps it inside its row's range."""
    by_block = [intervals(contrast_on(block, fit), errors, confidence) for block in hypothesis.blocks]
    value, se, df, _, _ = (np.concatenate(column) for column in zip(*by_block, strict=True))
    df = np.where(np.isnan(se), np.nan, df)
    bounds = row_ranges(fit, hypothesis.blocks)
    symmetric = partial(_cut if fit.bounds else _limits, value, se, *bounds)
    limits = partial(reached, value, df, *bounds, reach) if reach else symmetric
    lower, upper = limits(critical_t(df, confidence))
    rows = Estimates(hypothesis.row_name, value, se, df, lower, upper, np.array(hypothesis.y), limits)
    return (
        with_names(rows, fit, hypothesis)
        if fit.noun and not hypothesis.ratio
        else with_ratios(rows, fit, hypothesis.blocks)
    )


def _limits(
    value: Array, se: Array, least: Array, most: Array, critical: Array | float
) -> tuple[Array, Array]:
    with np.errstate(all="ignore"):
        half = critical * se
        return moved(value, -half, least, most), moved(value, half, least, most)


def _cut(value: Array, se: Array, least: Array, most: Array, critical: Array | float) -> tuple[Array, Array]:
    """An error of 0 comes from too few events, and gives no interval."""
    half = critical * np.where(se > 0, se, np.nan)
    return np.maximum(value - half, least), np.minimum(value + half, most)


def reached(
    value: Array, df: Array, least: Array, most: Array, reach: Reach, critical: Array | float
) -> tuple[Array, Array]:
    """At the confidence that this critical value of t stands for."""
    below, above = reach(confidence_of(df, critical))
    return np.maximum(value - below, least), np.minimum(value + above, most)


def confidence_of(df: Array, critical: Array | float) -> float:
    return float(1 - 2 * special.stdtr(np.clip(df, 1e-3, 1e9), -critical).max())


def critical_t(df: Array, confidence: float) -> Array:
    level = (1 + confidence) / 2
    return np.where(df < 1e9, special.stdtrit(np.clip(df, 1e-3, 1e9), level), special.ndtri(level))


def intervals(rows: Contrast, errors: str, confidence: float) -> Intervals:
    """H θ̂ ± t(df) · se for each row of H, whatever the range of the parameter."""
    fit = rows.fit
    with np.errstate(all="ignore"):
        value = departure(rows, 0.0)
        if isinstance(rows, KroneckerContrast) and has_influence(fit):
            se, df = _kronecker_errors(rows, fit, errors == "pooled")
        else:
            matrix, covariance = rows.general().matrix, fit.covariance(errors)
            se, df = lengths(covariance.root(matrix)), covariance.df(matrix)
            se, df = se.reshape(value.shape), df.reshape(value.shape)
            value = value + covariance.limits(matrix).reshape(value.shape)
        half = se * critical_t(np.asarray(df), confidence)
        lost = unknown(rows.between, fit).reshape(len(value), -1).any(1).reshape(-1, *[1] * (value.ndim - 1))
        value, se, lower, upper = (np.ldexp(x, fit.exponent) for x in (value, se, value - half, value + half))
        columns = np.broadcast_arrays(value, se, df, lower, upper)
        return Intervals(*(np.where(lost, np.nan, column).ravel() for column in columns))


def _kronecker_errors(rows: KroneckerContrast, fit: SubjectFit, pooled: bool) -> tuple[Array, Array]:
    """What the fit's covariance gives for each row, without writing A ⊗ B out."""
    subjects = fit.subjects
    directions = rows.between @ fit.layout.design_root
    length = lengths(directions)[:, None]
    if pooled and fit.pooled:
        return length * fit.pooled.sd, np.asarray(fit.pooled.df)
    units = nonzero_or_one(reduced_sizes(rows.inner, fit.scales))
    pieces = reduced_residuals(fit, rows.inner, slice(None), units)
    if pooled:
        df = subjects.df.sum()
        return length * units * np.concatenate([lengths(piece, 0) for piece in pieces]) / df**0.5, df
    influence = subjects.along(directions / nonzero_or_one(length))
    weights = (influence * subjects.hc2_factor[:, None]) ** 2
    members = subjects.groups.members()
    by_piece = [
        satterthwaite((weights[group].T @ piece[group] ** 2 for group in members), subjects.df)
        for piece in pieces
    ]
    se, df = (np.hstack(column) for column in zip(*by_piece, strict=True))
    is_unknown = magnitude(influence[subjects.unmeasured], 0)[:, None] > 1e-10
    return np.where(is_unknown, np.nan, se * length * units), df
