"""How far a population is from a null hypothesis, and the nearest population in which that is true."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, lengths, magnitude, nonzero_or_one, without_noise
from hypdsl.core.parameters import PARAMETERS, Parameter, is_matrix
from hypdsl.inference.contrasts.contrast import departure
from hypdsl.inference.contrasts.influence import reduced_sizes
from hypdsl.inference.problem import problem_of
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.planning.population import Population, covariance_root
from hypdsl.planning.ranks import RankPopulation

_ROUNDING = 1e-10  # of a departure, relative to the spread of what it compares
_LEAST_EIGENVALUE = 0.02  # that a projection leaves to a correlation matrix, unless it began with less
_STEPS = 300


def departures(population: Population, hypothesis: LabelledHypothesis) -> Array:
    """H θ − y at the true θ, with exact zeros for what is rounding error."""
    if is_matrix(hypothesis.parameter):
        theta, block = _matrix_entries(population, hypothesis)[0], hypothesis.merged
        values = block.operator.apply(theta.ravel()) - block.y
        sds = np.max([lengths(root, 0) for root in population.roots], 0)
        first, second = _pairs(hypothesis.parameter, len(sds))
        units = sds[first] * sds[second] if hypothesis.parameter == "V" else np.ones(len(first))
        sizes = reduced_sizes(block.operator, np.tile(units, len(theta)))
    elif isinstance(population, RankPopulation):
        values = hypothesis.merged.operator.apply(population.normal_effects()) - hypothesis.merged.y
        sizes = reduced_sizes(hypothesis.merged.operator, np.ones(hypothesis.columns))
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
    if isinstance(population, RankPopulation) and hypothesis.parameter == "p":
        return population.shifted_onto(hypothesis)
    return with_effect(population, hypothesis, 0.0)


def with_effect(population: Population, hypothesis: LabelledHypothesis, effect: float) -> Population:
    """The population in which H θ − y is `effect` times as large, by the least change of θ."""
    if is_matrix(hypothesis.parameter):
        return _with_matrices(population, hypothesis, effect)
    problem = problem_of(population.exemplary, hypothesis, None)
    means = population.means.copy()
    means[population.patterns] -= (1 - effect) * population.effect_on_means(
        problem.fit, problem.reduced("invariant")
    )
    return replace(population, means=means)


def _pairs(parameter: Parameter, responses: int) -> tuple[Array, Array]:
    first, second = np.triu_indices(responses, PARAMETERS[parameter].first_diagonal or 0)
    return first, second


def _matrix_entries(population: Population, hypothesis: LabelledHypothesis) -> tuple[Array, Array]:
    """θ of `V` or `R` as cells × entries, and the cell of each group."""
    space, cells = hypothesis.space, _cells(population)
    theta = np.zeros((space.cells, space.row_length(hypothesis.parameter)))
    for cell, root in zip(cells, population.roots, strict=True):
        root = root if hypothesis.parameter == "V" else root / nonzero_or_one(lengths(root, 0))
        theta[cell] = (root.T @ root)[_pairs(hypothesis.parameter, space.responses)]
    return theta, cells


def _with_matrices(population: Population, hypothesis: LabelledHypothesis, effect: float) -> Population:
    """Project onto the equations, and onto the positive definite matrices, in turn until both hold."""
    parameter, block = hypothesis.parameter, hypothesis.merged
    theta, cells = _matrix_entries(population, hypothesis)
    first, second = _pairs(parameter, hypothesis.space.responses)
    sds = np.array([lengths(root, 0) for root in population.roots])
    scale = nonzero_or_one(np.sqrt((sds**2).mean(0))) if parameter == "V" else np.ones(sds.shape[1])
    units = scale[first] * scale[second]
    rows = block.operator.dense() * np.tile(units, len(theta))
    length = nonzero_or_one(lengths(rows))
    rows, theta = rows / length[:, None], theta / units
    wanted = block.y / length + effect * (rows @ theta.ravel() - block.y / length)
    inverse = np.linalg.pinv(rows)
    for _ in range(_STEPS):
        theta -= (inverse @ (rows @ theta.ravel() - wanted)).reshape(theta.shape)
        matrices = np.ones((len(cells), len(scale), len(scale)))
        matrices[:, first, second] = matrices[:, second, first] = theta[cells]
        values, vectors = np.linalg.eigh(matrices)
        if (values[:, 0] > -_ROUNDING * values[:, -1]).all():
            halves = np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.swapaxes(1, 2)
            spreads = np.broadcast_to(scale, sds.shape) if parameter == "V" else sds
            roots = [covariance_root(half * spread) for half, spread in zip(halves, spreads, strict=True)]
            return replace(population, roots=roots)
        lifted = np.maximum(values, _LEAST_EIGENVALUE * np.abs(values).mean(1, keepdims=True))
        theta[cells] = ((vectors * lifted[:, None]) @ vectors.swapaxes(1, 2))[:, first, second]
    raise InferenceError(
        f"No positive definite {parameter} was found "
        + (f"with {effect:g} times the effect." if effect else "for which this hypothesis is true."),
        "Choose a smaller effect." if effect else "Check its numbers: they may contradict each other.",
    )


def _cells(population: Population) -> Array:
    sizes = population.exemplary.fit.cell_sizes
    assert sizes is not None
    return np.flatnonzero(sizes[:, 0])
