"""How far a population is from a null hypothesis, and the nearest population in which that is true."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.sparse.linalg import splu

from hypdsl.basis.simulation import Null, Population
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, lengths, magnitude, without_noise
from hypdsl.inference.contrasts.contrast import departure
from hypdsl.inference.contrasts.influence import reduced_sizes
from hypdsl.inference.nonlinear import search
from hypdsl.inference.nonlinear.leaves import Leaves, tangent_at
from hypdsl.inference.problem import problem_of
from hypdsl.inference.restricted.fit import restricted_fit
from hypdsl.inference.restricted.likelihood_test import profile_of, restriction
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis

_ROUNDING = 1e-10  # of a departure, relative to the spread of what it compares
_NEWTON_STEPS = 6
_NEAR = 0.02  # standard errors from the null, for a population that cannot be placed exactly


def departures(population: Population, hypothesis: LabelledHypothesis) -> Array:
    """H θ − y at the true θ, with exact zeros for what is rounding error."""
    if isinstance(hypothesis, NonlinearHypothesis):
        hypothesis = _tangent(hypothesis, _true_leaves(population, hypothesis), list(range(hypothesis.rows)))
    if truth := population.truth(hypothesis.parameter):
        (theta, units), block = truth, hypothesis.merged
        values = block.operator.apply(theta.ravel()) - block.y
        sizes = reduced_sizes(block.operator, units.ravel())
    else:
        rows = problem_of(population.exemplary, hypothesis, None).rows
        values, units = departure(rows, rows.y).ravel(), np.outer(rows.fit.layout.sizes, rows.fit.scales)
        signs = np.random.default_rng(0).standard_normal((3, *units.shape))
        sizes = magnitude(np.array([rows.apply(each * units).ravel() for each in signs]), 0)
    return without_noise(values, sizes, _ROUNDING)


def is_true(population: Population, hypothesis: LabelledHypothesis) -> bool:
    values, region = departures(population, hypothesis), hypothesis.region
    if region.margin is not None:
        return bool(np.abs(values).max() >= region.margin * (1 - 1e-9))
    return bool((region.side * values <= 0).all() if region.side else not values.any())


def onto_null(population: Population, hypothesis: LabelledHypothesis) -> Population:
    """On the edge of the null, where a test rejects most: for equivalence, at the nearer margin."""
    if (margin := hypothesis.region.margin) is not None:
        hypothesis = hypothesis.shifted(np.where(departures(population, hypothesis) < 0, -margin, margin))
    return with_effect(population, hypothesis, 0.0)


def with_effect(population: Population, hypothesis: LabelledHypothesis, effect: float) -> Population:
    """The population in which H θ − y is `effect` times as large, by the least change of θ."""
    if isinstance(hypothesis, NonlinearHypothesis):
        return _onto_curve(population, hypothesis.shifted(effect * departures(population, hypothesis)))
    null = Null(
        hypothesis, partial(_excess, population, hypothesis), partial(_restricted, population, hypothesis)
    )
    return population.with_effect(null, effect)


def _onto_curve(population: Population, hypothesis: NonlinearHypothesis) -> Population:
    """Onto its tangent at the restricted fit, and then by Newton's steps onto the null itself."""
    leaves = _leaves(population, hypothesis)
    criterion = (
        search.likelihood_of(leaves)
        if leaves.fit.profile
        else search.quadratic_form_of(leaves, "pooled", by_entries=True)
    )
    rows = search.independent_rows(hypothesis, criterion)
    point = search.nearest(hypothesis, rows, criterion)
    errors = lengths(tangent_at(hypothesis, point)[0] @ leaves.root("pooled"))
    for _ in range(_NEWTON_STEPS):
        population = with_effect(population, _tangent(hypothesis, point, rows), 0.0)
        last, point = point, _true_leaves(population, hypothesis)
        # The population lies on the tangent, so it misses the null by as much as the tangent does there.
        on_tangent, on_null = (G @ point - y for G, y in (tangent_at(hypothesis, x) for x in (last, point)))
        gap = np.abs(on_null - on_tangent)[rows] / errors[rows]
        if (gap < _ROUNDING).all():
            break
    if not (gap < _NEAR).all():
        raise _no_population()
    return population


def _leaves(population: Population, hypothesis: NonlinearHypothesis) -> Leaves:
    return Leaves(hypothesis, problem_of(population.exemplary, hypothesis, None).fit)


def _true_leaves(population: Population, hypothesis: NonlinearHypothesis) -> Array:
    truth = population.truth(hypothesis.parameter)
    return (
        hypothesis.leaf_rows.operator.apply(truth[0].ravel())
        if truth
        else _leaves(population, hypothesis).values
    )


def _tangent(hypothesis: NonlinearHypothesis, point: Array, rows: list[int]) -> LabelledHypothesis:
    jacobian, y = tangent_at(hypothesis, point)
    if not np.isfinite(y).all():
        raise _no_population()
    return hypothesis.tangent(jacobian[rows], y[rows])


def _no_population() -> InferenceError:
    return InferenceError(
        "No population near this model's was found in which the hypothesis has these values.",
        "Choose null values, or an effect, nearer to the estimates.",
    )


def _restricted(population: Population, hypothesis: LabelledHypothesis, effect: float) -> Array:
    problem = problem_of(population.by_likelihood, hypothesis, None)
    return restricted_fit(profile_of(problem.fit).estimate, restriction(problem, effect)).beta


def _excess(population: Population, hypothesis: LabelledHypothesis) -> Array:
    """The reduced hypothesis has the least change in its own coordinates. This takes it back to θ."""
    problem = problem_of(population.exemplary, hypothesis, None)
    reduced = problem.reduced("invariant")
    inner = reduced.inner.sparse()
    by_response = inner.T @ splu((inner @ inner.T).tocsc()).solve(reduced.shift.T)
    return np.asarray(problem.fit.layout.design_root @ reduced.directions.T @ by_response.T)
