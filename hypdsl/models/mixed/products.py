"""The cross-products of Z, X and y, which are all that the likelihood needs of the rows.

Within each group g of the first grouping, Z₁ = Q_g R_g with orthonormal columns Q_g. Any column is the sum
of its regression on Q_g and a residual within the group, and the first grouping's effects touch only the
regression (Pinheiro and Bates 2000, section 2.2). Keeping the two apart avoids a difference of large numbers
when the groups differ far more than their rows. Z₂ stands for the columns of the other groupings.

References
----------
Pinheiro and Bates (2000), Mixed-Effects Models in S and S-PLUS. Springer.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hypdsl.core.numerics import RANK_TOLERANCE, Array
from hypdsl.models.mixed.coupling import Coupling, DenseCoupling, SparseCoupling
from hypdsl.models.mixed.effects import Effects, Grouping


@dataclass(frozen=True, eq=False)
class Columns:
    """Some columns Y of each data set, such as X and y. Y_w is their residual within the groups.

    Attributes
    ----------
    between : sets × columns × effects of the first grouping
        Qᵀ Y.
    within : sets × columns × other effects
        Z₂ᵀ Y_w.
    squares : sets × columns × columns
        Y_wᵀ Y_w.
    """

    between: Array
    within: Array
    squares: Array

    def __len__(self) -> int:
        return len(self.squares)

    def __getitem__(self, sets: Array) -> Columns:
        return Columns(self.between[sets], self.within[sets], self.squares[sets])


class CrossProducts:
    """Those of Z. The sets share them, unless each has weights of its own.

    Attributes
    ----------
    triangles : sets × columns × columns × groups
        R_g.
    coupling
        B_g = Q_gᵀ Z₂.
    within : sets × parts × side × side
        The cross-products of the residuals of Z₂ within the groups.
    """

    effects: Effects
    triangles: Array
    coupling: Coupling
    within: Array


class Products(CrossProducts):
    """With `weights`, each row of Z and of any column is multiplied by their root."""

    def __init__(self, effects: Effects, weights: Array | None = None) -> None:
        self.effects, first, parts = effects, effects.first, effects.parts
        self._roots = np.ones(len(first.groups)) if weights is None else np.sqrt(weights)
        orthonormal, triangles = orthonormal_within(first.groups, first.design * self._roots)
        self.triangles = triangles[None]
        self._first = _matrix([first], orthonormal)
        self.within = np.zeros((1, parts, effects.side, effects.side))
        self.coupling = DenseCoupling(np.zeros((first.entries.stop, 0)), len(first.design))
        if not effects.others:
            return
        self._others = _matrix(effects.others, np.vstack([g.design for g in effects.others]) * self._roots)
        crossed = sparse.csr_array(self._first.T @ self._others)
        if effects.is_sparse:
            self.coupling = SparseCoupling(crossed, len(first.design), parts)
        else:
            self.coupling = DenseCoupling(crossed.toarray(), len(first.design))
        squares = sparse.coo_array(self._others.T @ self._others)
        self.within[0, squares.row % parts, squares.row // parts, squares.col // parts] = squares.data
        identities = np.eye(len(first.design))[None, :, :, None] * np.ones(first.places)
        self.within -= self.coupling.pooled(identities)

    def columns(self, shared: Array, responses: Array) -> Columns:
        """For each of the `responses` (sets × rows): the `shared` ones (rows × columns), then itself."""
        values = np.column_stack([shared, responses.T])
        values *= self._roots[:, None]
        between = self._first.T @ values
        values -= self._first @ between
        within = self._others.T @ values if self.effects.others else values[:0]

        sets, p = len(responses), shared.shape[1]
        chosen = np.column_stack([np.tile(np.arange(p), (sets, 1)), p + np.arange(sets)])
        squares = np.empty((sets, p + 1, p + 1))
        squares[:, :, :p] = (values.T @ values[:, :p])[chosen]
        squares[:, :p, p] = squares[:, p, :p]
        squares[:, p, p] = np.einsum("is,is->s", values[:, p:], values[:, p:])
        return Columns(between.T[chosen], within.T[chosen], squares)


def orthonormal_within(groups: Array, design: Array) -> tuple[Array, Array]:
    """Q (columns × rows) and R (columns × columns × groups), by Gram and Schmidt's method in every group.

    Where a column adds nothing in a group, as a slope does in a group of one row, Q has zeros.
    """
    orthonormal = np.array(design, float)
    triangles = np.zeros((len(design), len(design), groups.max() + 1))
    for b, column in enumerate(orthonormal):
        size = np.sqrt(np.bincount(groups, column**2))
        for a in [*range(b)] * 2:  # once is not enough when the column lies close to the earlier ones
            slopes = np.bincount(groups, orthonormal[a] * column)
            column -= orthonormal[a] * slopes[groups]
            triangles[a, b] += slopes
        length = np.sqrt(np.bincount(groups, column**2))
        adds = length > RANK_TOLERANCE * size
        triangles[b, b] = np.where(adds, length, 0.0)
        column /= np.where(adds, length, np.inf)[groups]
    return orthonormal, triangles


def _matrix(groupings: Sequence[Grouping], values: Array) -> sparse.csr_array:
    """The part of Z that belongs to these groupings, with the given values (columns × rows)."""
    start, stop = groupings[0].entries.start, groupings[-1].entries.stop
    places = [
        g.entries.start - start + a * g.places + g.groups for g in groupings for a in range(len(g.design))
    ]
    starts = np.arange(0, values.size + 1, len(values))
    return sparse.csr_array(
        (values.T.ravel(), np.column_stack(places).ravel(), starts), (values.shape[1], stop - start)
    )
