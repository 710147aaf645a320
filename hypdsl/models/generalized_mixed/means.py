"""The mean response of each cell, averaged over the observed rows and over the random effects.

Row i has, as it would be in the cell, the linear predictor ηᵢ and the random part with the variance
vᵢ = zᵢᵀ Λ² zᵢ. Its mean is E h(ηᵢ + √vᵢ e) for a standard normal e and the inverse link h. The derivatives of
that are E h′ in η and E h″ / 2 in v. The expectations come from the trapezoid rule, which converges
geometrically for such integrands (Trefethen and Weideman 2014).

References
----------
Trefethen and Weideman (2014), SIAM Review 56, 385–458.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hypdsl.basis.smooth import Expansion
from hypdsl.core.link import SmoothLink
from hypdsl.core.numerics import Array
from hypdsl.data.frame import RandomTerm
from hypdsl.design.random_columns import random_columns
from hypdsl.models.generalized.predictions import Predictions
from hypdsl.models.generalized.rows import distinct_rows, predictors_of, term_at
from hypdsl.models.generalized.specification import Specification
from hypdsl.models.generalized_mixed.likelihood import LaplaceLikelihood
from hypdsl.models.mixed.effects import Effects

_SPACING = 0.6  # of the nodes, in units of e and of η
_REACH = 7.0
_LARGEST_SD = 100.0
_DIFFERENCE = 1e-6
_PIECE = 16_000  # values of η at a time


@dataclass(frozen=True, eq=False)
class Cell:
    """Its distinct rows: X (coefficients × rows), Z in the order of Ψ, and their shares of the weight."""

    x: Array
    z: Array
    shares: Array
    is_open: bool  # whether the data leave its mean undetermined


def cells_of(plain: Specification, effects: Effects, point: Mapping[str, float]) -> list[Cell]:
    """With the covariates as they were observed, except those to which `point` gives a value."""
    design, frame, matrix, weights = plain.design, plain.frame, plain.matrix, plain.weights
    predictors = predictors_of(design, point)
    is_open = Predictions.of(plain.link, predictors, weights, matrix.to_design).depend_on(matrix.unidentified)
    terms = [
        replace(
            t,
            covariates={
                k: v if (fixed := term_at(frame, k, point)) is None else fixed
                for k, v in t.covariates.items()
            },
        )
        for t in frame.random
    ]
    axes = design.space.between
    within = {axis.name for axis in axes}
    keys = [f.codes for t in terms for name, f in t.factors.items() if name not in within]
    keys += [column for t in terms for values in t.covariates.values() for column in values.T]
    kept, member = distinct_rows(np.zeros(design.n, int), [*predictors.values, *keys])
    values, shares = (
        predictors.values_of(kept)[predictors.column],
        np.bincount(member, weights) / weights.sum(),
    )
    cells: list[Cell] = []
    for coding, place in zip(predictors.coding, np.ndindex(*map(len, axes)), strict=True):
        levels = {axis.name: level for axis, level in zip(axes, place, strict=True)}
        columns = [each for term in terms for each in random_columns(_in_cell(term.at(kept), levels), [])]
        z = np.empty((effects.width, len(kept)))
        for each, block, to_units in zip(columns, effects.blocks, effects.to_units, strict=True):
            z[block] = (each.design @ to_units).T
        cells.append(Cell(matrix.to_design.T * coding @ values, z, shares, is_open[len(cells)]))
    return cells


def _in_cell(term: RandomTerm, levels: Mapping[str, int]) -> RandomTerm:
    own = {name: each for name, each in term.factors.items() if name in levels}
    moved = {name: replace(each, codes=np.full_like(each.codes, levels[name])) for name, each in own.items()}
    return replace(term, factors={**term.factors, **moved})


def means(likelihood: LaplaceLikelihood, cells: Sequence[Cell], points: Array) -> Expansion:
    """A smooth function of the likelihood's parameters."""
    effects, roots, p = likelihood.pattern.effects, likelihood.roots(points), len(likelihood.x)
    value, jacobian = (
        np.empty((len(points), len(cells))),
        np.zeros((len(points), len(cells), likelihood.size)),
    )
    for place, cell in enumerate(cells):
        spread = roots @ cell.z
        sd = np.sqrt((spread**2).sum(1))
        mean, slope, bend = _expectations(likelihood.responses.link, points[:, :p] @ cell.x, sd) * cell.shares
        value[:, place] = mean.sum(1)
        in_roots = effects.traces((spread * bend[:, None]) @ cell.z.T)
        jacobian[:, place, : p + in_roots.shape[1]] = np.hstack([slope @ cell.x.T, in_roots])
    return Expansion(value, jacobian, partial(_hessian, likelihood, cells, points, jacobian))


def _hessian(
    likelihood: LaplaceLikelihood, cells: Sequence[Cell], points: Array, jacobian: Array, weights: Array
) -> Array:
    """Only a search needs it, for which differences of the Jacobian are exact enough."""
    nearby = (points + _DIFFERENCE * np.eye(likelihood.size)[:, None]).reshape(-1, likelihood.size)
    changes = means(likelihood, cells, nearby).jacobian.reshape(-1, *jacobian.shape) - jacobian
    return np.asarray(np.einsum("sc,jscl->sjl", weights, changes) / _DIFFERENCE)


def _expectations(link: SmoothLink, eta: Array, sd: Array) -> Array:
    """Of h, h′ and h″."""
    if link.name == "log":
        return np.tile(np.exp(eta + sd**2 / 2), (3, 1, 1))
    largest = float(np.clip(np.nan_to_num(sd).max(), 1, _LARGEST_SD))
    half = int(_REACH * largest / _SPACING) + 1
    nodes, totals = np.linspace(-_REACH, _REACH, 2 * half + 1), np.zeros((3, *eta.shape))
    densities = np.exp(-(nodes**2) / 2)
    length = max(1, _PIECE // eta.size)
    for run in (slice(first, first + length) for first in range(0, len(nodes), length)):
        at = eta[..., None] + sd[..., None] * nodes[run]
        for total, function in zip(
            totals, (link.means, link.derivative, link.second_derivative), strict=True
        ):
            total += function(at) @ densities[run]
    return np.asarray(totals / densities.sum())
