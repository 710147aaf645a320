"""From a question to its result."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from hypdsl.algebra.operators import Identity
from hypdsl.estimates.estimate import Estimate
from hypdsl.evidence import Covariances, Evidence, Means
from hypdsl.inference import intervals, linear
from hypdsl.inference.procedures import PROCEDURES, select
from hypdsl.inference.question import Question
from hypdsl.inference.settings import Settings
from hypdsl.inference.spanning import Metric
from hypdsl.inference.written import Product
from hypdsl.results import Result
from hypdsl.space import cell_name, levels_at
from hypdsl.wording import count

_SMALL_FOR_COVARIANCES = 100
_HIGH_LEVERAGE = 0.3
_PLOTTED_CELLS = 400
_PLOTTED_GROUPS = 6
_PLOTTED_VARIABLES = 60


def answer(
    question: Question, settings: Settings, model: str, response: str, notes: tuple[str, ...]
) -> Result:
    estimate, hypothesis = question.estimate, question.hypothesis
    statistic, method = select(question, settings.statistic, settings.method)
    procedure = PROCEDURES[statistic]
    outcome = procedure.methods[method][0](question, settings.sampling)
    metric = procedure.metric or question.metric

    found = [*notes, *hypothesis._notes, *question.notes, *_cautions(question, metric, method)]
    has_table = statistic == "F" and estimate.source != "estimator"
    has_means = estimate.parameter == "mu" and 0 < estimate.space.cells <= _PLOTTED_CELLS
    evidence = Evidence(
        null=outcome.null,
        estimates=partial(intervals.estimates, estimate, hypothesis, procedure.pooled, settings.confidence),
        table=partial(linear.table, question) if has_table else None,
        components=partial(linear.components, question) if has_table else None,
        means=partial(_means, estimate, response, procedure.pooled, settings.confidence)
        if has_means
        else None,
        covariances=None if estimate.parameter == "mu" else partial(_covariances, estimate),
    )
    return Result(
        statistic=outcome.statistic,
        df=outcome.df,
        pvalue=outcome.pvalue,
        statistic_name=statistic,
        method=method,
        hypothesis=hypothesis,
        n=estimate.n,
        notes=tuple(dict.fromkeys([*found, *outcome.notes])),
        label=hypothesis._label or hypothesis._text,
        rows=(hypothesis._rows, question.restriction(metric).rank),
        _symbol=outcome.symbol,
        _model=model,
        _confidence=settings.confidence,
        _matrix=settings.matrix,
        _evidence=evidence,
        **outcome.fields,
    )


def _cautions(question: Question, metric: Metric, method: str) -> Iterator[str]:
    estimate, restriction = question.estimate, question.restriction(metric)
    if restriction.implied:
        yield (
            f"The model already implies {count(restriction.implied, 'row')} of the hypothesis. "
            f"Being redundant, they leave a rank of {restriction.rank:,}."
        )
    if estimate.parameter != "mu" and (least := question.form(metric).df.min() + 1) < _SMALL_FOR_COVARIANCES:
        yield (
            f"Tests of {estimate.parameter} are approximate, and in small samples "
            f"({'the smallest group has' if estimate.space.between else 'here'} {least:.0f} subjects) "
            "they can miss their level in either direction, more so for skewed data."
        )
    coefficients, n = estimate.layout.root.shape[1], estimate.n or 0
    if method in ("wild", "parametric") and not estimate.subjects.plain and coefficients > _HIGH_LEVERAGE * n:
        yield (
            f"With {coefficients:,} coefficients for {n:,} subjects, the bootstrap's p-value is too small. "
            "Use --method box or --statistic wilks, or pass a factor that names blocks as --subject."
        )


def _means(estimate: Estimate, name: str, pooled: bool, confidence: float) -> Means:
    space, groups, data = estimate.space, estimate.subjects.groups, estimate.observations
    rows = Product(estimate, Identity(space.cells), Identity(space.responses), np.zeros(()))
    value, _, lower, upper = intervals.interval(rows, pooled, confidence)
    cell = None if data is None else groups.spread(groups.cells)
    return Means(name, space.between, space.inner, value, lower, upper, bool(space.slopes), data, cell)


def _covariances(estimate: Estimate) -> Covariances:
    space, cells = estimate.space, estimate.subjects.groups.cells[:_PLOTTED_GROUPS]
    shown = min(space.responses, _PLOTTED_VARIABLES)
    first, second = np.triu_indices(space.responses, 1 if estimate.parameter == "R" else 0)
    kept = second < shown
    matrices = np.ones((len(cells), shown, shown))
    with np.errstate(over="ignore"):
        entries = np.ldexp(estimate.value.fine[cells][:, kept], estimate.exponent)
    matrices[:, first[kept], second[kept]] = matrices[:, second[kept], first[kept]] = entries
    variables = [", ".join(levels_at(space.inner, place)) or "response" for place in range(shown)]
    groups = [cell_name(space.between, cell) for cell in cells]
    return Covariances(estimate.parameter, groups, variables, matrices, space.responses)
