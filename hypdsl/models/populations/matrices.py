"""The covariance and correlation matrices of a population, and the nearest ones that satisfy a null."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.influence import SubjectFit
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import RANK_TOLERANCE, Array, lengths, nonzero_or_one
from hypdsl.core.parameters import PARAMETERS, Parameter
from hypdsl.language.hypotheses.labelled import LabelledHypothesis

_LEAST_EIGENVALUE = 0.02  # that a projection leaves to a correlation matrix, unless it began with less
_STEPS = 300


def covariance_root(rows: Array) -> Array:
    """R with RᵀR = rowsᵀ rows.

    Where it can be square, it is the symmetric root of the correlations times the SDs. Skewed errors then
    depend neither on the order of the responses nor on their units.
    """
    if len(rows) < rows.shape[1]:
        return rows
    sds = lengths(rows, 0)
    _, spread, turn = np.linalg.svd(rows / nonzero_or_one(sds), full_matrices=False)
    return np.asarray((turn.T * spread) @ turn * sds)


def _cells(model: Basis) -> Array:
    """The cell of each group."""
    assert isinstance(model.fit, SubjectFit)
    return model.fit.groups.cells


def entries(model: Basis, roots: Sequence[Array], parameter: Parameter) -> tuple[Array, Array]:
    """θ of `V` or `R`, and the unit of each entry. Both are cells × entries."""
    space = model.space
    first, second = np.triu_indices(space.responses, PARAMETERS[parameter].first_diagonal or 0)
    theta = np.zeros((space.cells, len(first)))
    for cell, root in zip(_cells(model), roots, strict=True):
        root = root if parameter == "V" else root / nonzero_or_one(lengths(root, 0))
        theta[cell] = (root.T @ root)[first, second]
    scale = _scale(roots, parameter)
    return theta, np.broadcast_to(scale[first] * scale[second], theta.shape)


def _scale(roots: Sequence[Array], parameter: Parameter) -> Array:
    """The unit of each variable."""
    variances = np.mean([lengths(root, 0) ** 2 for root in roots], 0)
    return nonzero_or_one(np.sqrt(variances)) if parameter == "V" else np.ones(len(variances))


def moved(model: Basis, roots: Sequence[Array], hypothesis: LabelledHypothesis, effect: float) -> list[Array]:
    """Project onto the equations, and onto the positive definite matrices, in turn until both hold."""
    parameter, block, cells = hypothesis.parameter, hypothesis.merged, _cells(model)
    (theta, units), scale = entries(model, roots, parameter), _scale(roots, parameter)
    first, second = np.triu_indices(len(scale), PARAMETERS[parameter].first_diagonal or 0)
    rows = block.operator.dense() * units.ravel()
    length = nonzero_or_one(lengths(rows))
    rows, theta = rows / length[:, None], theta / units
    wanted = block.y / length + effect * (rows @ theta.ravel() - block.y / length)
    inverse = np.linalg.pinv(rows)
    for _ in range(_STEPS):
        theta -= (inverse @ (rows @ theta.ravel() - wanted)).reshape(theta.shape)
        matrices = np.ones((len(cells), len(scale), len(scale)))
        matrices[:, first, second] = matrices[:, second, first] = theta[cells]
        values, vectors = np.linalg.eigh(matrices)
        if (values[:, 0] > -RANK_TOLERANCE * values[:, -1]).all():
            halves = np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.swapaxes(1, 2)
            sds = [scale if parameter == "V" else lengths(root, 0) for root in roots]
            return [covariance_root(half * each) for half, each in zip(halves, sds, strict=True)]
        lifted = np.maximum(values, _LEAST_EIGENVALUE * np.abs(values).mean(1, keepdims=True))
        theta[cells] = ((vectors * lifted[:, None]) @ vectors.swapaxes(1, 2))[:, first, second]
    raise InferenceError(
        f"No positive definite {parameter} was found "
        + (f"with {effect:g} times the effect." if effect else "for which this hypothesis is true."),
        "Choose a smaller effect." if effect else "Check its numbers: they may contradict each other.",
    )
