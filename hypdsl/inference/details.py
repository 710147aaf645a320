"""The numbers behind the tables and plots of a result, each computed when it is asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.kronecker import kron
from hypdsl.algebra.operators import Dense, Identity, Operator
from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import SubjectFit, has_influence
from hypdsl.core.numerics import Array, nonzero_or_one
from hypdsl.core.parameters import PARAMETERS, is_matrix
from hypdsl.core.space import Axis, Space, cell_name, levels_at
from hypdsl.inference import effect_sizes, intervals
from hypdsl.inference.contrasts.contrast import KroneckerContrast
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.ranges import moved
from hypdsl.inference.registry import Statistic
from hypdsl.inference.restricted.likelihood_test import LikelihoodTest, profile_of
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.records.details import CellMeans, Covariances, ResultDetails, transformed_limits

_PLOTTED_CELLS = 400
_MOST_INVERTED = 200_000  # rows times cells
_PLOTTED_GROUPS = 6
_PLOTTED_VARIABLES = 60


def details_of(
    problem: TestProblem[Any], outcome: Outcome, statistic: Statistic, confidence: float
) -> ResultDetails:
    """What every test has, and the parts that its statistic adds in `outcome.details`."""
    model, fit, errors = problem.model, problem.fit, statistic.errors
    parts: dict[str, Any] = {
        "estimates": partial(statistic.inverted.estimates, problem, confidence)
        if statistic.inverted
        else partial(intervals.estimates, fit, problem.hypothesis, errors, confidence, outcome.reach)
    }
    if is_matrix(fit.parameter):
        parts["covariances"] = partial(_covariances, fit)
    elif 0 < fit.space.cells <= _PLOTTED_CELLS and model.predicted:
        parts["means"] = partial(_predicted_means, model, statistic.inverted, errors, confidence)
    elif 0 < fit.space.cells <= _PLOTTED_CELLS:
        parts["means"] = partial(_means, fit, model.response, errors, confidence)
    if fit is model.fit or model.predicted:
        parts["residuals"] = model.residuals
        parts["curves"] = model.curves
    parts["random_effects"] = model.random_effects
    if term := outcome.fields.get("repeated"):
        parts["effect_sizes"] = partial(
            effect_sizes.of_repeated, term, outcome.statistic, outcome.df, confidence
        )
    elif has_influence(fit) and fit.parameter == "mu" and fit.pooled and errors == "pooled":
        parts["effect_sizes"] = partial(effect_sizes.of_one_response, problem, confidence)
    return ResultDetails(null=outcome.null, supplement=model.supplement, **parts | dict(outcome.details))


def _averaging(space: Space, factors: Sequence[Axis] | None) -> tuple[tuple[Axis, ...], Array, Operator]:
    """The axes that are kept, each cell's place among theirs, and the rows that average over the others."""
    kept = tuple(axis for axis in space.between if factors is None or axis in factors)
    shape = [len(axis) if axis in kept else 1 for axis in space.between]
    places = np.broadcast_to(np.arange(prod(shape)).reshape(shape), [*map(len, space.between)]).ravel()
    if kept == space.between:
        return kept, places, Identity(space.cells)
    rows = (places == np.arange(prod(shape))[:, None]) * (
        1 if space.observed is None else space.observed.ravel()
    )
    return kept, places, Dense(rows / nonzero_or_one(rows.sum(1))[:, None])


def _means(
    fit: Fit, name: str, errors: str, confidence: float, factors: Sequence[Axis] | None = None
) -> CellMeans:
    space = fit.space
    between, places, average = _averaging(space, factors)
    if fit.mean_rows < space.cells:  # all of θ is in one row, as with ranks
        parts: tuple[Operator, Operator] = Identity(1), kron(average, Identity(space.responses))
    else:
        parts = kron(average, Identity(fit.mean_rows // space.cells)), Identity(len(fit.scales))
    every_mean = KroneckerContrast(fit, *parts, np.zeros(()))
    value, _, _, lower, upper = (
        column.reshape(average.shape[0], -1) for column in intervals.intervals(every_mean, errors, confidence)
    )
    if bounds := PARAMETERS[fit.parameter].bounds:
        lower, upper = (moved(value, limit - value, *np.array(bounds)) for limit in (lower, upper))
    elif fit.bounds:
        lower, upper = np.clip([lower, upper], *fit.bounds)
    data, cell, weights = fit.points or (None, None, None)
    cell = None if cell is None else places[cell]
    standing = space.covariates.standing if space.covariates else {}
    noun = mean_noun(fit)
    if inverse := fit.link.inverse:
        value, (lower, upper) = inverse(value), transformed_limits(inverse, lower, upper)
        data = None if data is None else inverse(data)
        name, noun = fit.link.of or name, noun.replace("mean", fit.link.mean)
    return CellMeans(name, between, space.inner, value, lower, upper, noun, standing, data, cell, weights)


def _predicted_means(
    model: Basis,
    test: LikelihoodTest | None,
    errors: str,
    confidence: float,
    factors: Sequence[Axis] | None = None,
) -> CellMeans:
    """On the scale of the response. They are only context, so a large model has Wald's quicker intervals."""
    fit, space = model.fit_of("mu"), model.space
    between, _, average = _averaging(space, factors)
    if test and profile_of(fit).estimate.likelihood.work * average.shape[0] > _MOST_INVERTED:
        test = replace(test, name="wald")
    every = LabelledHypothesis(space, "mu", [Block(average, np.zeros(average.shape[0]))])
    rows = (
        test.untested_estimates(fit, every, confidence)
        if test
        else intervals.estimates(fit, every, errors, confidence)
    )
    value, lower, upper = (column[:, None] for column in (rows.estimate, rows.lower, rows.upper))
    return CellMeans(model.response, between, (), value, lower, upper, mean_noun(fit), {}, None, None, None)


def how_estimated(fit: Fit, statistic: Statistic) -> str:
    """What a table of estimates says of its errors and intervals."""
    if statistic.inverted:
        return f"intervals by the {statistic.inverted.title}"
    return fit.covariance(statistic.errors).description


def mean_noun(fit: Fit) -> str:
    if fit.space.location == "p":
        return "relative effect"
    noun = fit.noun or "mean"
    return f"adjusted {noun}" if fit.space.slopes else noun


def _covariances(fit: SubjectFit) -> Covariances:
    space, cells = fit.space, fit.subjects.groups.cells[:_PLOTTED_GROUPS]
    shown = min(space.responses, _PLOTTED_VARIABLES)
    first, second = np.triu_indices(space.responses, PARAMETERS[fit.parameter].first_diagonal or 0)
    kept = second < shown
    matrices = np.ones((len(cells), shown, shown))
    with np.errstate(over="ignore"):
        entries = np.ldexp(fit.value.fine[cells][:, kept], fit.exponent)
    matrices[:, first[kept], second[kept]] = matrices[:, second[kept], first[kept]] = entries
    variables = [", ".join(levels_at(space.inner, place)) or "response" for place in range(shown)]
    groups = [cell_name(space.between, cell) for cell in cells]
    return Covariances(fit.parameter, groups, variables, matrices, space.responses)
