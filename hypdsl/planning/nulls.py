"""How far a population is from a null hypothesis, and the nearest population in which that is true."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.sparse.linalg import splu

from hypdsl.algebra.hypothesis import Block
from hypdsl.basis.simulation import Null, Population
from hypdsl.core.numerics import Array, magnitude, without_noise
from hypdsl.inference.contrasts.contrast import departure
from hypdsl.inference.contrasts.influence import reduced_sizes
from hypdsl.inference.problem import problem_of
from hypdsl.inference.restricted.fit import restricted_fit
from hypdsl.inference.restricted.likelihood_test import profile_of, restriction
from hypdsl.language.hypotheses.labelled import LabelledHypothesis

_ROUNDING = 1e-10  # of a departure, relative to the spread of what it compares


def departures(population: Population, hypothesis: LabelledHypothesis) -> Array:
    """H θ − y at the true θ, with exact zeros for what is rounding error."""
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
    block, margin = hypothesis.merged, hypothesis.region.margin
    if margin is not None:
        nearer = np.where(departures(population, hypothesis) < 0, -margin, margin)
        hypothesis = LabelledHypothesis(
            hypothesis.space, hypothesis.parameter, [Block(block.operator, block.y + nearer)]
        )
    return with_effect(population, hypothesis, 0.0)


def with_effect(population: Population, hypothesis: LabelledHypothesis, effect: float) -> Population:
    """The population in which H θ − y is `effect` times as large, by the least change of θ."""
    null = Null(
        hypothesis, partial(_excess, population, hypothesis), partial(_restricted, population, hypothesis)
    )
    return population.with_effect(null, effect)


def _restricted(population: Population, hypothesis: LabelledHypothesis, effect: float) -> Array:
    problem = problem_of(population.exemplary, hypothesis, None)
    return restricted_fit(profile_of(problem.fit).estimate, restriction(problem, effect)).beta


def _excess(population: Population, hypothesis: LabelledHypothesis) -> Array:
    """The reduced hypothesis has the least change in its own coordinates. This takes it back to θ."""
    problem = problem_of(population.exemplary, hypothesis, None)
    reduced = problem.reduced("invariant")
    inner = reduced.inner.sparse()
    by_response = inner.T @ splu((inner @ inner.T).tocsc()).solve(reduced.shift.T)
    return np.asarray(problem.fit.layout.design_root @ reduced.directions.T @ by_response.T)
