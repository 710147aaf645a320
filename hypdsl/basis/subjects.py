"""What each subject contributes to the coordinates of a design, and how much of its variance it shows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hypdsl.basis.fit import Layout
from hypdsl.core import limits
from hypdsl.core.numerics import Array
from hypdsl.design.groups import Groups


def cell_layout(groups: Groups, count: int) -> Layout:
    """One free mean for each of `count` cells."""
    limits.COEFFICIENTS.check(count, "The model with every interaction")
    every = np.eye(count)
    return Layout(
        every[:, groups.cells] / np.sqrt(groups.sizes), np.ones(count), np.delete(every, groups.cells, 1)
    )


@dataclass(frozen=True, eq=False)
class Subjects:
    """An orthonormal basis of the design, subjects × coordinates, kept as group means and deviations.

    With frequencies, a row of the basis is that of each subject that the row stands for.

    Attributes
    ----------
    by_group : groups × coordinates, or None
        The basis's group means. None for plain groups, where it is 1/√n in each.
    deviations : subjects × sloped columns, or None
        The design's columns that involve a covariate, centred in each group.
    by_deviation : sloped columns × coordinates, or None
        What turns them into the rest of the basis.
    summarized : groups, or None
        If each "subject" stands for a whole group, the degrees of freedom of that group.
    """

    groups: Groups
    by_group: Array | None = None
    deviations: Array | None = None
    by_deviation: Array | None = None
    summarized: Array | None = None

    @property
    def plain(self) -> bool:
        return self.by_group is None

    def along(self, directions: Array) -> Array:
        """How much each subject contributes to these combinations of the coordinates."""
        limits.WORKING_ENTRIES.check(
            len(self.groups.member) * len(directions), "The table of subjects by rows"
        )
        if self.by_group is None:
            return self.groups.spread(directions.T / np.sqrt(self.groups.sizes)[:, None])
        total = self.groups.spread(self.by_group @ directions.T)
        if self.deviations is not None:
            total += self.deviations @ (self.by_deviation @ directions.T)
        return self.groups.whitened(total) if self.groups.frequencies is None else total

    def basis(self) -> Array:
        return self.along(np.eye(len(self.groups.sizes) if self.by_group is None else self.by_group.shape[1]))

    def plain_basis(self) -> Array:
        """Without the roots of any weights, under which it is then orthonormal."""
        return self.groups.whitened(self.basis(), -0.5) if self.groups.frequencies is None else self.basis()

    @cached_property
    def one_minus_leverage(self) -> Array:
        """1 less each subject's leverage."""
        if self.summarized is not None:
            return np.ones(len(self.summarized))
        if self.plain:
            return self.groups.spread(1 - 1 / self.groups.sizes)
        basis = self.basis()
        left = 1 - np.einsum("ij,ij->i", basis, basis)
        return np.where(left > 1e-10, left, 0.0)

    @cached_property
    def unmeasured(self) -> Array:
        """Which subjects show nothing of their own variance, as a group of one does."""
        return np.asarray((self.one_minus_leverage == 0) | (self.groups.spread(self.df) == 0))

    @cached_property
    def hc2_factor(self) -> Array:
        """The HC2 factor of each residual; 0 for a subject that the model fits exactly."""
        return np.asarray((self.one_minus_leverage > 0) / np.sqrt(np.maximum(self.one_minus_leverage, 1e-10)))

    @cached_property
    def df(self) -> Array:
        """The residual degrees of freedom of each group."""
        if self.summarized is not None:
            return self.summarized
        if self.plain:
            return self.groups.sizes - 1.0
        each, frequencies = self.one_minus_leverage, self.groups.frequencies
        return np.bincount(self.groups.member, each if frequencies is None else each * frequencies)
