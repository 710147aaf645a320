"""The subjects of a design, by the cell that they are in."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hypdsl.core.numerics import Array
from hypdsl.data.weights import Weights, frequencies_of


@dataclass(frozen=True, eq=False)
class Groups:
    """The subjects in each cell that has any.

    Attributes
    ----------
    member : rows
        Each row's group. A row is a subject, unless the weights are frequencies.
    cells, sizes : groups
        Each group's cell, and its number of subjects.
    weights
        Those of least squares, whatever their kind.
    """

    member: Array
    cells: Array
    sizes: Array
    weights: Weights | None = None

    @classmethod
    def of(cls, cell: Array, count: int, weights: Weights | None = None) -> Groups:
        sizes = np.bincount(cell, frequencies_of(weights), count).astype(np.int64, copy=False)
        cells = np.flatnonzero(sizes)
        member = cell if len(cells) == count else (np.cumsum(sizes > 0) - 1)[cell]
        return cls(member, cells, sizes[cells], weights)

    @property
    def frequencies(self) -> Array | None:
        return frequencies_of(self.weights)

    @cached_property
    def totals(self) -> Array:
        """The weight of each group."""
        return self.sizes if self.weights is None else np.bincount(self.member, self.weights.values)

    def count(self, rows: Array) -> int:
        """How many subjects these rows stand for."""
        return len(rows) if self.frequencies is None else int(self.frequencies[rows].sum())

    def whitened(self, values: Array, power: float = 0.5) -> Array:
        """Each row times the root of its weight, so that a sum of squares is a weighted one."""
        return values if self.weights is None else values * self.weights.values[:, None] ** power

    def sums(self, values: Array) -> Array:
        if values.shape[1] == 1:
            return np.bincount(self.member, values[:, 0])[:, None]
        n = len(self.member)
        return np.asarray(sparse.csc_array((np.ones(n), self.member, np.arange(n + 1))) @ values)

    def means(self, values: Array) -> Array:
        """Weighted, which `sums` are not."""
        return np.asarray(self.sums(self.whitened(values, 1)) / self.totals[:, None])

    def members(self) -> list[Array]:
        """The rows of each group."""
        return np.split(np.argsort(self.member, kind="stable"), np.cumsum(np.bincount(self.member))[:-1])

    def spread(self, values: Array) -> Array:
        """For each subject, its group's row."""
        return np.take(values, self.member, axis=0)
