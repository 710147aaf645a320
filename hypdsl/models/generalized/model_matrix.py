"""The design matrix of the distinct rows, held so that a pass over a million of them is quick.

Within a cell, η is a regression on a few covariates, whatever the number of coefficients. So a large cell
keeps just those columns, with the map from the coefficients to their slopes. The small cells are written out
together.

The coefficients β are chosen to make the columns of X orthonormal. That drops what the data cannot identify,
and leaves the information well conditioned.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hypdsl.core import limits
from hypdsl.core.numerics import (
    RANK_TOLERANCE,
    Array,
    column_space,
    nonzero_or_one,
    unit_columns,
    without_noise,
)
from hypdsl.models.generalized.rows import Predictors, distinct_rows

_LARGE_CELL = 10_000  # entries of X
_PIECE = 32_000  # values of η at a time, which stay in the processor's cache


class Block(NamedTuple):
    """Some rows of X, as `columns`ᵀ times the rows `slopes` of `ModelMatrix.to_slopes`."""

    rows: slice
    columns: Array
    slopes: slice


class ModelMatrix:
    """X, with its products. Each takes a stack: β as points × coefficients, or values as points × rows.

    Attributes
    ----------
    member : rows of the data
        The row of X for each.
    offset : rows, or None
    to_design : the design's coefficients × β
    unidentified : the design's coefficients × directions
        The directions that the data say nothing about.
    """

    def __init__(self, predictors: Predictors) -> None:
        width = predictors.coding.shape[1]
        is_large = np.bincount(predictors.cell) * width >= _LARGE_CELL
        is_large &= 1 < len(predictors.values) < width
        group = np.where(is_large, np.arange(len(is_large)) + 1, 0)[predictors.cell]
        kept, self.member = distinct_rows(group, [predictors.cell, *predictors.values, predictors.offset])
        self.offset = None if predictors.offset is None else predictors.offset[kept]
        self.rows = len(kept)
        self._blocks: list[Block] = []
        maps = []
        row = slope = 0
        for label, size in enumerate(np.bincount(group[kept]).tolist()):
            if size:
                columns, to_slopes = _orthonormal(predictors, kept[row : row + size], label - 1)
                self._blocks.append(
                    Block(slice(row, row + size), columns, slice(slope, slope + len(columns)))
                )
                maps.append(to_slopes)
                row, slope = row + size, slope + len(columns)
        stacked = np.vstack(maps)
        unit = nonzero_or_one(np.linalg.norm(stacked, axis=0))
        unit = np.maximum(unit, 1e-3 * unit.max())  # a column of rounding errors must stay negligible
        left, singular, right = np.linalg.svd(stacked / unit, full_matrices=len(stacked) < width)
        self.size = int(np.count_nonzero(singular > RANK_TOLERANCE * singular[0]))
        self.to_slopes = left[:, : self.size]
        self.to_design = (right[: self.size] / singular[: self.size, None] / unit).T
        self._from_design = without_noise(self.to_slopes.T @ stacked, unit, RANK_TOLERANCE)
        self.unidentified = np.linalg.qr((right[self.size :] / unit).T)[0]

    def subspace(self, columns: Array) -> Array:
        """An orthonormal basis of the β that these columns of the design can give."""
        return column_space(unit_columns(self._from_design[:, columns]))

    def within(self, columns: Array) -> ModelMatrix:
        """The model matrix of these columns of the design."""
        smaller, basis = copy(self), self.subspace(columns)
        smaller.size = basis.shape[1]
        smaller.to_slopes, smaller.to_design = self.to_slopes @ basis, self.to_design @ basis
        return smaller

    def pieces(self, beta: Array, with_offset: bool = True) -> Iterator[tuple[Block, Array]]:
        """A few rows at a time, with their η as points × rows."""
        slopes, length = beta @ self.to_slopes.T, max(_PIECE // len(beta), 200)
        for rows, columns, own in self._blocks:
            for first in range(0, columns.shape[1], length):
                part = columns[:, first : first + length]
                piece = Block(slice(rows.start + first, rows.start + first + part.shape[1]), part, own)
                eta = slopes[:, own] @ part
                if with_offset and self.offset is not None:
                    eta += self.offset[piece.rows]
                yield piece, eta

    def times(self, beta: Array, with_offset: bool = True) -> Array:
        """η = X β + offset."""
        return np.hstack([eta for _, eta in self.pieces(beta, with_offset)])

    def transposed_times(self, values: Array) -> Array:
        """Xᵀ v."""
        sums = [values[:, block.rows] @ block.columns.T for block in self._blocks]
        return np.asarray(np.hstack(sums) @ self.to_slopes)

    def largest_change(self, step: Array) -> Array:
        """For each point, a bound on how far the step moves any η. It needs no pass over the rows."""
        squares = np.add.reduceat((step @ self.to_slopes.T) ** 2, [b.slopes.start for b in self._blocks], 1)
        return np.asarray(np.sqrt((squares * self._longest_squared).max(1)))

    @cached_property
    def _longest_squared(self) -> Array:
        """Of the rows of each block."""
        return np.array([np.einsum("ji,ji->i", b.columns, b.columns).max() for b in self._blocks])


class CrossProduct:
    """Xᵀ W X for a stack of weights, added up piece by piece."""

    def __init__(self, matrix: ModelMatrix) -> None:
        self._to_slopes = matrix.to_slopes
        self._sums: dict[tuple[int, int], Array] = {}

    def add(self, piece: Block, weights: Array) -> None:
        block = (piece.slopes.start, piece.slopes.stop)
        weighted = (piece.columns * weights[:, None]).reshape(-1, weights.shape[1])  # one product is quicker
        sums = (weighted @ piece.columns.T).reshape(len(weights), len(piece.columns), -1)
        self._sums[block] = self._sums.get(block, 0.0) + sums

    def total(self) -> Array:
        parts = [sums @ self._to_slopes[start:stop] for (start, stop), sums in self._sums.items()]
        return np.asarray(self._to_slopes.T @ np.concatenate(parts, axis=1))


def _orthonormal(predictors: Predictors, rows: Array, cell: int) -> tuple[Array, Array]:
    """These rows of X as Qᵀ M, where Q has orthonormal rows. `cell` is theirs, or −1 if they have several."""
    values = predictors.values_of(rows)
    if cell < 0:
        limits.WORKING_ENTRIES.check(len(rows) * len(predictors.column), "The design matrix")
        values = values[predictors.column]
        values *= predictors.coding[predictors.cell[rows]].T
    columns, triangle = linalg.qr(values.T, mode="economic", overwrite_a=True, check_finite=False)
    return columns.T, triangle if cell < 0 else triangle @ (predictors.owned * predictors.coding[cell])
