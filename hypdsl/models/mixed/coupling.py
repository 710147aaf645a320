"""How the groups of the first grouping meet the other effects.

Group g has a small matrix B_g, with a row for each of its columns and a column for each other effect. The
elimination needs two products of them. If most subjects see most items, B is dense and BLAS computes these.
If each sees few, or if the groupings are nested, every product of two entries of a B_g is listed once.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np
from scipy import sparse

from hypdsl.core.numerics import Array


class Coupling(Protocol):
    """B has a row for each effect of the first grouping."""

    def times(self, vectors: Array) -> Array:
        """B v, for sets × vectors × other effects."""

    def transposed_times(self, vectors: Array) -> Array:
        """Bᵀ v."""

    def pooled(self, weights: Array) -> Array:
        """Σ B_gᵀ W_g B_g over each part: from sets × columns × columns × groups to sets × parts × side²."""

    def by_group(self, middle: Array) -> Array:
        """B_g K B_gᵀ for each group, with the matrix K of its part. The shapes are those of `pooled`."""


class _OneMatrix:
    """All data sets have the same B."""

    matrix: Array | sparse.csr_array

    def times(self, vectors: Array) -> Array:
        return _each(self.matrix, vectors)

    def transposed_times(self, vectors: Array) -> Array:
        return _each(self.matrix.T, vectors)


def _each(matrix: Array | sparse.csr_array | sparse.csc_array, vectors: Array) -> Array:
    """A dense or sparse matrix times each of sets × vectors."""
    return np.asarray(matrix @ vectors.reshape(-1, vectors.shape[2]).T).T.reshape(*vectors.shape[:2], -1)


class DenseCoupling(_OneMatrix):
    def __init__(self, matrix: Array, columns: int) -> None:
        self.matrix = matrix
        self._rows = matrix
        self._blocks = matrix.reshape(columns, len(matrix) // columns, matrix.shape[1])

    def pooled(self, weights: Array) -> Array:
        weighted = np.einsum("sabg,bgi->sagi", weights, self._blocks)
        return np.asarray(self._rows.T @ weighted.reshape(len(weights), 1, *self._rows.shape))

    def by_group(self, middle: Array) -> Array:
        right = (self._rows @ middle).reshape(len(middle), *self._blocks.shape)
        return np.asarray(np.einsum("agi,sbgi->sabg", self._blocks, right))


class SparseCoupling(_OneMatrix):
    def __init__(self, matrix: sparse.csr_array, columns: int, parts: int) -> None:
        self.matrix = matrix
        side = matrix.shape[1] // parts
        self._by_group, self._pooled = (columns, columns, matrix.shape[0] // columns), (parts, side, side)
        a, b, group = np.indices(self._by_group).reshape(3, -1)
        left, right = matrix[a * self._by_group[2] + group], matrix[b * self._by_group[2] + group]

        # Row (a, b, g) of the table is the outer product of rows a and b of B_g.
        left_counts, right_counts = np.diff(left.indptr), np.diff(right.indptr)
        partners = np.repeat(right_counts, left_counts)
        shifts = np.repeat(right.indptr[:-1], left_counts) - (np.cumsum(partners) - partners)
        partner = np.arange(partners.sum()) + np.repeat(shifts, partners)
        row, part = np.divmod(left.indices, parts)
        places = np.repeat((part * side + row) * side, partners) + (right.indices // parts)[partner]
        products = np.repeat(left.data, partners) * right.data[partner]
        starts = np.append(0, np.cumsum(left_counts * right_counts))
        self._pairs = sparse.csr_array((products, places, starts), (len(group), parts * side**2))

    def pooled(self, weights: Array) -> Array:
        return np.asarray(self._pairs.T @ weights.reshape(len(weights), -1).T).T.reshape(-1, *self._pooled)

    def by_group(self, middle: Array) -> Array:
        return np.asarray(self._pairs @ middle.reshape(len(middle), -1).T).T.reshape(-1, *self._by_group)
