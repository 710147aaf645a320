"""The subjects of a design, by the cell that they are in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hypdsl.core.numerics import Array


@dataclass(frozen=True, eq=False)
class Groups:
    """The subjects in each cell that has any.

    Attributes
    ----------
    member : subjects
        Each subject's group.
    cells, sizes : groups
        Each group's cell, and its number of subjects.
    """

    member: Array
    cells: Array
    sizes: Array

    @classmethod
    def of(cls, cell: Array, count: int) -> Groups:
        sizes = np.bincount(cell, minlength=count)
        cells = np.flatnonzero(sizes)
        return cls(cell if len(cells) == count else (np.cumsum(sizes > 0) - 1)[cell], cells, sizes[cells])

    def sums(self, values: Array) -> Array:
        if values.shape[1] == 1:
            return np.bincount(self.member, values[:, 0])[:, None]
        n = len(self.member)
        return np.asarray(sparse.csc_array((np.ones(n), self.member, np.arange(n + 1))) @ values)

    def means(self, values: Array) -> Array:
        return np.asarray(self.sums(values) / self.sizes[:, None])

    def members(self) -> list[Array]:
        """The subjects of each group."""
        return np.split(np.argsort(self.member, kind="stable"), np.cumsum(self.sizes)[:-1])

    def spread(self, values: Array) -> Array:
        """For each subject, its group's row."""
        return np.take(values, self.member, axis=0)
