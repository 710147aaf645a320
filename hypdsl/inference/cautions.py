"""Notes on a test that its statistic does not give: where its result may mislead, and what to do then."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from hypdsl.algebra.operators import picked_columns
from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import has_influence
from hypdsl.core.parameters import is_matrix
from hypdsl.core.wording import MEASURE_LEVEL, count
from hypdsl.inference.contrasts.contrast import KroneckerContrast
from hypdsl.inference.covariance_entries import pooled_sds, variables_of
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.registry import Procedure
from hypdsl.inference.settings import Sampling, Settings

MOST_STANDARDIZED = 20  # with more responses, skewed data make the standardized ATS reject too often
_SPREADS_APART = 4
_SMALL_FOR_COVARIANCES = 100
_SMALL_FOR_SEVERAL_ROWS = 20
_HIGH_LEVERAGE = 0.3  # coefficients for each subject
_USUAL_LEVEL = 0.05


def cautions(
    problem: TestProblem[Any], procedure: Procedure, outcome: Outcome, settings: Settings
) -> Iterator[str]:
    fit, method = problem.fit, procedure.method
    metric = procedure.statistic.metric or problem.metric
    reduced = problem.reduced(metric)
    if reduced.implied:
        yield (
            f"The model already implies {count(reduced.implied, 'row')} of the hypothesis. "
            f"What is redundant does not count, so the hypothesis has rank {reduced.rank:,}."
        )
    if problem.model.cautions and fit.parameter == problem.model.fit.parameter:
        yield from problem.model.cautions(reduced.rows)
    elif problem.model.cautions and fit.parameter == "mu":  # as for the same comparison of eta
        rows = np.zeros((reduced.rank, len(problem.model.fit.value.fine)))
        rows[:, : fit.space.cells] = reduced.rows.reshape(reduced.rank, -1, fit.space.cells).sum(1)
        yield from problem.model.cautions(rows)
    if is_matrix(fit.parameter):
        least = smallest_group(problem)
        # A test of one row has no other rows to even out a tail that the sample missed.
        steady = method == "resample" and reduced.rank > 1
        if least < (_SMALL_FOR_SEVERAL_ROWS if steady else _SMALL_FOR_COVARIANCES):
            yield (
                f"Tests of {fit.parameter} are approximate, and in small samples "
                f"({'the smallest group has' if fit.space.between else 'here'} {least} subjects) "
                f"they can miss their level in either direction, more so if the data are skewed or the "
                f"groups differ in shape. {MEASURE_LEVEL}"
            )
        if fit.space.adjusted and fit.space.between and (crowded := crowding(problem.model.fit)):
            yield (
                f"With {crowded}, each group's residuals carry errors of the other groups, so the groups "
                "look more alike than they are. If a factor names blocks, pass it as "
                "--subject, with the treatment as --within."
            )
    if method in ("wild", "parametric") and (crowded := crowding(fit)):
        yield (
            f"With {crowded}, the bootstrap's p-value is too small. "
            "Use --method box or --statistic wilks. If a factor names blocks, take it out of the formula "
            "and pass it as --subject, with the treatment as --within. "
            f"{MEASURE_LEVEL}"
        )
    if method == "wild" and not outcome.fields.get("at_floor") and problem.sign_patterns() < 1 / _USUAL_LEVEL:
        yield (
            f"With {count(problem.subjects_read(), 'subject')}, the wild bootstrap can give no p below "
            f"{1 / problem.sign_patterns():.3g}, whatever the effect. Use --statistic ats --method box."
        )
    if metric == "canonical" and settings.matrix is None and (spreads := spreads_apart(problem)):
        many = len(fit.space.response) > MOST_STANDARDIZED and fit.parameter == "mu"
        yield (
            f"{spreads}, and the largest numbers weigh most in this test. "
            f"To weigh all alike, use {'%lsd --weights ss' if many else '--matrix standardized'}."
        )
    if "n_resamples" not in outcome.fields:
        yield from unused_sampling(settings.sampling)


def unused_sampling(sampling: Sampling) -> list[str]:
    """The notes of a test that drew no replicates."""
    if not sampling.named:
        return []
    return ["This p-value is computed without resampling, so --resamples and --seed (rng) do not change it."]


def smallest_group(problem: TestProblem[Any]) -> int:
    """The size of the smallest group that a hypothesis about V or R reads."""
    groups = problem.fit.groups
    return int(groups.sizes[problem.rows.between[:, groups.cells].any(0)].min())


def crowding(fit: Fit) -> str | None:
    """`6 coefficients for 10 subjects`, if they are so many that a bootstrap of residuals fails."""
    if not has_influence(fit) or fit.subjects.plain or fit.n is None:
        return None
    coefficients = fit.layout.design_root.shape[1]
    if coefficients <= _HIGH_LEVERAGE * fit.n:
        return None
    return f"{coefficients:,} coefficients for {fit.n:,} subjects"


def spreads_apart(problem: TestProblem[Any]) -> str | None:
    """The start of a sentence, if the ATS would add up responses that seem to have different units."""
    fit, rows = problem.fit, problem.rows
    response = fit.space.response
    if response is None or not has_influence(fit) or not fit.has_data:
        return None
    inner = rows.inner if isinstance(rows, KroneckerContrast) else None
    if problem.hypothesis.rows == 1 or (inner is not None and inner.shape[0] == 1):
        return None
    if fit.parameter == "mu":
        columns = rows.columns()
        sds = fit.error_sizes(columns) / fit.subjects.df.sum() ** 0.5
    elif fit.parameter == "V" and inner is not None and picked_columns(inner) is not None:
        columns = np.unique(variables_of(fit)[:, rows.columns()])
        sds = np.ldexp(pooled_sds(fit, np.asarray(rows.between.any(0)))[columns], fit.exponent // 2)
    else:
        return None
    # Under a within factor a response has several columns, all in its one unit.
    largest = np.zeros(len(response))
    np.maximum.at(largest, columns % len(response), sds)
    varying = np.flatnonzero(largest)
    if not len(varying) or largest.max() / _SPREADS_APART <= largest[varying].min():
        return None
    low, high = varying[largest[varying].argmin()], largest.argmax()
    return (
        f"The responses' standard deviations run from {largest[low]:.3g} ({response.levels[low]}) "
        f"to {largest[high]:.3g} ({response.levels[high]})"
    )
