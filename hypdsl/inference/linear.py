"""The F test of the linear model with equal variances, and its analysis of variance."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.linalg import null_space

from hypdsl import limits
from hypdsl.algebra.rows import gram_schmidt, tidy_row
from hypdsl.estimates.estimate import Estimate, Pooled
from hypdsl.evidence import Source
from hypdsl.inference import permutation
from hypdsl.inference.form import constant_response
from hypdsl.inference.outcome import Observed, Outcome
from hypdsl.inference.question import Question
from hypdsl.inference.restriction import is_contrast, within_model
from hypdsl.inference.settings import Sampling
from hypdsl.inference.tails import f_tail
from hypdsl.inference.written import gap, written
from hypdsl.language.printing import equation_text
from hypdsl.numerics import Array, lengths, without_noise

_UNEQUAL_SIZES = 1.5
_UNEQUAL_SDS = 2.0


def _pooled(estimate: Estimate) -> Pooled:
    assert estimate.pooled is not None
    return estimate.pooled


def prepare(question: Question) -> tuple[Observed, tuple[float, float]]:
    shift, pooled = question.restriction("invariant").shift[:, 0], _pooled(question.estimate)
    if not pooled.sd:
        raise constant_response()
    return question.observed("F", float(np.mean((shift / pooled.sd) ** 2)), shift[0]), (len(shift), pooled.df)


def by_exact(question: Question, sampling: Sampling) -> Outcome:
    observed, df = question.once(prepare)
    return _completed(question, observed.against(partial(f_tail, df1=df[0], df2=df[1]), df))


def by_permutation(question: Question, sampling: Sampling) -> Outcome:
    observed, df = question.once(prepare)
    estimate, restriction = question.estimate, question.restriction("invariant")
    directions, rows = restriction.directions, estimate.order
    tested, nuisance = (
        estimate.subjects.along(part)[rows] for part in (directions, null_space(directions).T)
    )
    values = estimate.residuals(slice(None))[rows] + tested @ restriction.shift
    statistic = partial(permutation.f_ratio, *df)
    scheme = permutation.scheme(nuisance, tested, values / lengths(values, 0), statistic)
    return _completed(question, observed.resampled(scheme, sampling, df))


def _completed(question: Question, outcome: Outcome) -> Outcome:
    if question.estimate.source == "estimator":
        return outcome.plus(_approximate=True)
    explained = outcome.statistic * outcome.df[0]
    notes = _unequal_variances(question.estimate)
    return outcome.plus(*notes, partial_eta_squared=explained / (explained + outcome.df[1]))


def _unequal_variances(estimate: Estimate) -> list[str]:
    subjects, sizes = estimate.subjects, estimate.groups.sizes
    kept = sizes > 1
    if not kept.any() or sizes[kept].max() < _UNEQUAL_SIZES * sizes[kept].min():
        return []
    squares = subjects.groups.sums((estimate.residuals(slice(None)) / estimate.scales) ** 2)[kept, 0]
    sds = np.sqrt(squares / (sizes[kept] - 1) if subjects.summarized is None else squares) * estimate.scales
    if sds.max() < _UNEQUAL_SDS * sds.min():
        return []
    return [
        f"The groups differ both in size ({sizes[kept].min():,.0f} to {sizes.max():,.0f}) "
        f"and in standard deviation ({sds.min():.3g} to {sds.max():.3g}). "
        "The F test assumes equal variances; --statistic ats does not."
    ]


def residual(estimate: Estimate, name: str) -> Source:
    pooled = _pooled(estimate)
    return Source(name, pooled.sd * pooled.sd * pooled.df, pooled.df)


def _source(name: str, explained: float, df: int, pooled: Pooled) -> Source:
    """`explained` is a sum of squares in units of the error variance."""
    if not df:
        return Source(name, 0.0, 0)
    return Source(
        name, explained * pooled.sd * pooled.sd, df, explained / df, f_tail(explained / df, df, pooled.df)
    )


def table(question: Question) -> list[Source]:
    estimate, pooled = question.estimate, _pooled(question.estimate)
    observed, (rank, _) = question.once(prepare)
    centred = () in (estimate.space.terms or ())
    model = float(lengths(_fitted(estimate, centred)) / pooled.sd) ** 2
    df, explained = estimate.layout.root.shape[1] - centred, observed.value * rank
    rows = [_source("Model", model, df, pooled), _source("Hypothesis", explained, int(rank), pooled)]
    if centred and is_contrast(question.rows):
        rows.append(_source("Remainder", max(model - explained, 0.0), df - int(rank), pooled))
    error = residual(estimate, "Error")
    return [*rows, error, Source("Total", rows[0].ss + error.ss, df + error.df)]


def _fitted(estimate: Estimate, centred: bool) -> Array:
    """A vector whose squared length is the model's sum of squares."""
    if estimate.observations is None:
        means, sizes = estimate.value.fine[:, 0], estimate.groups.sizes
        return np.asarray(np.sqrt(sizes) * (means - np.average(means, weights=sizes)))
    data, residuals = estimate.observations[:, 0], estimate.residuals(slice(None))[:, 0]
    if not centred:
        return np.asarray(data - residuals)
    fitted = data - data[0] - residuals
    return np.asarray(fitted - fitted.mean())


def components(question: Question) -> list[Source]:
    estimate, layout, pooled = question.estimate, question.estimate.layout, _pooled(question.estimate)
    limits.UNSTRUCTURED_ROWS.check(sum(len(block.y) for block in question.blocks), "The hypothesis")
    matrix = np.vstack([block.operator.dense() for block in question.blocks])
    parts = [written(block, estimate) for block in question.blocks]
    gaps, ys = np.vstack([gap(rows, rows.y) for rows in parts]), np.vstack([rows.y for rows in parts])
    mixes = gram_schmidt(within_model(np.vstack([rows.between for rows in parts]), layout.root))
    sources = []
    for mix, value in zip(mixes, mixes @ gaps[:, 0], strict=True):
        row, multiplier = tidy_row(mix @ matrix, layout.sizes[: matrix.shape[1]])
        y = without_noise(mix @ ys, np.abs(mix) @ np.abs(ys))[0] * multiplier
        name = equation_text(estimate.space, "mu", row, float(f"{y:.14g}"))
        sources.append(_source(name, float(value / pooled.sd) ** 2, 1, pooled))
    observed, (rank, _) = question.once(prepare)
    if len(sources) < rank:  # the written rows are too nearly parallel to be parted
        rest = observed.value * rank - sum(source.f or 0 for source in sources)
        sources.append(_source("the other equations", rest, int(rank) - len(sources), pooled))
    return sources
