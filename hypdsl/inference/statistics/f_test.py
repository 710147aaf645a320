"""The F test of the linear model with equal variances, and its analysis of variance.

For r independent rows, SSH = (L θ̂ − ỹ)ᵀ [L (XᵀX)⁻ Lᵀ]⁻¹ (L θ̂ − ỹ) and F = (SSH / r) / (SSE / ν). It has the
distribution F(r, ν) if the errors are independent and normal, with one variance.

References
----------
Scheffé (1959), The Analysis of Variance, chapter 2.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import null_space

from hypdsl.algebra.rows import gram_schmidt, tidy_row
from hypdsl.basis.influence import Pooled, SubjectFit
from hypdsl.core import limits
from hypdsl.core.numerics import Array, lengths, without_noise
from hypdsl.core.wording import MEASURE_LEVEL
from hypdsl.inference.contrasts.contrast import contrast_on, departure
from hypdsl.inference.contrasts.influence import constant_response
from hypdsl.inference.contrasts.reduction import is_contrast, within_model
from hypdsl.inference.distributions import f_tail
from hypdsl.inference.outcome import Observed, Outcome
from hypdsl.inference.problem import SubjectProblem
from hypdsl.inference.resampling import permutation
from hypdsl.inference.resampling.engine import Scheme
from hypdsl.inference.settings import Sampling
from hypdsl.inference.stack import Stack
from hypdsl.language.hypotheses.printing import equation_text
from hypdsl.records.details import AnovaRow

_UNEQUAL_SIZES = 1.5
_UNEQUAL_SDS = 2.0


def _pooled(fit: SubjectFit) -> Pooled:
    assert fit.pooled is not None
    return fit.pooled


def prepare(problem: SubjectProblem) -> tuple[Observed, tuple[float, float]]:
    shift, pooled = problem.reduced("invariant").shift[:, 0], _pooled(problem.fit)
    if not pooled.sd:
        raise constant_response()
    return problem.observed("F", float(np.mean((shift / pooled.sd) ** 2)), shift[0]), (len(shift), pooled.df)


def by_exact(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    observed, df = problem.once(prepare)
    return _completed(problem, observed.against(partial(f_tail, df1=df[0], df2=df[1]), df))


def by_permutation(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    observed, df = problem.once(prepare)
    scheme = _permutations(problem, problem.fit.residuals(slice(None)), problem.reduced("invariant").shift)
    only = replace(scheme, evaluate=partial(_first_column, scheme))
    return _completed(problem, observed.resampled(only, sampling, df))


def _first_column(scheme: Scheme, draws: Array) -> Array:
    return scheme.evaluate(draws)[:, 0]


def permutation_on_stack(stack: Stack, sampling: Sampling) -> Array:
    problem, errors = stack.problem, stack.errors[..., 0].T
    basis, reduced = problem.fit.subjects.basis(), problem.reduced("invariant")
    explained = basis.T @ errors
    scheme = _permutations(
        problem, errors - basis @ explained, reduced.shift + reduced.directions @ explained
    )
    return stack.resampled(scheme, sampling)


def _permutations(problem: SubjectProblem, residuals: Array, shift: Array) -> Scheme:
    """`residuals` and `shift` have a column for each data set, and so have the replicates."""
    fit, directions = problem.fit, problem.reduced("invariant").directions
    tested, nuisance = (
        fit.subjects.along(part)[fit.order] for part in (directions, null_space(directions).T)
    )
    values = residuals[fit.order] + tested @ shift
    statistic = partial(permutation.f_ratio, len(directions), _pooled(fit).df)
    scheme = permutation.scheme(nuisance, tested, values / lengths(values, 0), statistic)
    return replace(scheme, work=max(len(values), shift.size))


def _completed(problem: SubjectProblem, outcome: Outcome) -> Outcome:
    explained = outcome.statistic * outcome.df[0]
    notes = _unequal_variances(problem.fit)
    outcome = outcome.with_details(table=partial(table, problem), components=partial(components, problem))
    return outcome.plus(*notes, partial_eta_squared=explained / (explained + outcome.df[1]))


def _unequal_variances(fit: SubjectFit) -> list[str]:
    subjects, sizes = fit.subjects, fit.groups.sizes
    kept = sizes > 1
    if not kept.any() or sizes[kept].max() < _UNEQUAL_SIZES * sizes[kept].min():
        return []
    squares = subjects.groups.sums((fit.residuals(slice(None)) / fit.scales) ** 2)[kept, 0]
    sds = np.sqrt(squares / (sizes[kept] - 1) if subjects.summarized is None else squares) * fit.scales
    if sds.max() < _UNEQUAL_SDS * sds.min():
        return []
    return [
        f"The groups differ both in size ({sizes[kept].min():,.0f} to {sizes.max():,.0f}) "
        f"and in standard deviation ({sds.min():.3g} to {sds.max():.3g}). "
        f"The F test assumes equal variances; --statistic ats and --method welch do not. {MEASURE_LEVEL}"
    ]


def residual(fit: SubjectFit, name: str) -> AnovaRow:
    pooled = _pooled(fit)
    return AnovaRow(name, pooled.sd * pooled.sd * pooled.df, pooled.df)


def _source(name: str, explained: float, df: int, pooled: Pooled) -> AnovaRow:
    """`explained` is a sum of squares in units of the error variance."""
    if not df:
        return AnovaRow(name, 0.0, 0)
    return AnovaRow(
        name, explained * pooled.sd * pooled.sd, df, explained / df, f_tail(explained / df, df, pooled.df)
    )


def table(problem: SubjectProblem) -> list[AnovaRow]:
    fit, pooled = problem.fit, _pooled(problem.fit)
    observed, (rank, _) = problem.once(prepare)
    centred = () in (fit.space.terms or ())
    model = float(lengths(_fitted(fit, centred)) / pooled.sd) ** 2
    df, explained = fit.layout.design_root.shape[1] - centred, observed.value * rank
    rows = [_source("Model", model, df, pooled), _source("Hypothesis", explained, int(rank), pooled)]
    if centred and is_contrast(problem.rows):
        rows.append(_source("Remainder", max(model - explained, 0.0), df - int(rank), pooled))
    error = residual(fit, "Error")
    return [*rows, error, AnovaRow("Total", rows[0].ss + error.ss, df + error.df, is_total=True)]


def _fitted(fit: SubjectFit, centred: bool) -> Array:
    """A vector whose squared length is the model's sum of squares."""
    if fit.observations is None:
        means, sizes = fit.value.fine[:, 0], fit.groups.sizes
        return np.asarray(np.sqrt(sizes) * (means - np.average(means, weights=sizes)))
    groups, data = fit.groups, fit.observations
    fitted = (data - data[0] if centred else data) - fit.plain_residuals()
    if centred:
        fitted -= np.average(groups.means(fitted), 0, groups.totals)
    return groups.whitened(fitted)[:, 0]


def components(problem: SubjectProblem) -> list[AnovaRow]:
    fit, layout, pooled = problem.fit, problem.fit.layout, _pooled(problem.fit)
    limits.UNSTRUCTURED_ROWS.check(sum(len(block.y) for block in problem.blocks), "The hypothesis")
    matrix = np.vstack([block.operator.dense() for block in problem.blocks])
    parts = [contrast_on(block, fit) for block in problem.blocks]
    departures, ys = (
        np.vstack([departure(rows, rows.y) for rows in parts]),
        np.vstack([rows.y for rows in parts]),
    )
    mixes = gram_schmidt(within_model(np.vstack([rows.between for rows in parts]), layout.design_root))
    sources = []
    for mix, value in zip(mixes, mixes @ departures[:, 0], strict=True):
        row, multiplier = tidy_row(mix @ matrix, layout.sizes[: matrix.shape[1]])
        y = without_noise(mix @ ys, np.abs(mix) @ np.abs(ys))[0] * multiplier
        name = equation_text(fit.space, "mu", row, float(f"{y:.14g}"))
        sources.append(_source(name, float(value / pooled.sd) ** 2, 1, pooled))
    observed, (rank, _) = problem.once(prepare)
    if len(sources) < rank:  # the written rows are too nearly parallel to be parted
        rest = observed.value * rank - sum(source.f or 0 for source in sources)
        sources.append(_source("the other equations", rest, int(rank) - len(sources), pooled))
    return sources
