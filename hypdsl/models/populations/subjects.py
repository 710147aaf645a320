"""A study whose subjects are copies of some patterns: those of a pilot, or one for each group."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.simulation import Population
from hypdsl.core import limits
from hypdsl.core.numerics import Array
from hypdsl.data.frame import ModelFrame


@dataclass(frozen=True, eq=False, kw_only=True)
class SubjectPopulation(Population):
    """Independent subjects. A data set is subjects × responses, in the order of the groups.

    Attributes
    ----------
    frame
        The patterns' factors and covariates.
    member : patterns
        Each pattern's group.
    estimator
        Fits a simulated frame as the model was fitted.
    """

    frame: ModelFrame
    member: Array
    estimator: Callable[..., Basis]

    @abstractmethod
    def draw_group(self, group: int, rng: np.random.Generator, count: int) -> Array:
        """The responses of one group in `count` data sets, as subjects × data sets × responses."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Each group has a random stream of its own, so a larger study extends a smaller one.

        The powers at two sizes then err alike, which steadies the search for a size.
        """
        stack = np.empty((count, len(self.patterns), self.width))
        for group, (run, stream) in enumerate(zip(self.runs, rng.spawn(len(self.sizes)), strict=True)):
            stack[:, run] = self.draw_group(group, stream, count).swapaxes(0, 1)
        return stack

    def fit(self, data: Array) -> Basis:
        return self.estimator(replace(self.study_frame, responses=data))

    @property
    def width(self) -> int:
        """The number of a subject's responses."""
        return int(self.frame.responses.shape[1])

    @property
    def entries(self) -> int:
        return sum(self.sizes) * self.width

    @property
    def runs(self) -> list[slice]:
        """The subjects of each group."""
        ends = np.cumsum(self.sizes).tolist()
        return [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]

    @cached_property
    def patterns(self) -> Array:
        """Each subject's pattern. A group's are spread evenly over the order of `sort_keys`."""
        limits.WORKING_ENTRIES.check(self.entries, "One data set")
        order = np.lexsort([*self.sort_keys()[::-1], self.member])
        counts = np.bincount(self.member)
        places = [
            start + (2 * np.arange(size) + 1) * count // (2 * size)
            for start, count, size in zip(np.cumsum(counts) - counts, counts, self.sizes, strict=True)
        ]
        return np.asarray(order[np.concatenate(places)])

    def sort_keys(self) -> list[Array]:
        codes = [factor.codes for factor in self.frame.factors.values()]
        return codes + [column for values in self.frame.covariates.values() for column in values.T]

    @cached_property
    def study_frame(self) -> ModelFrame:
        return rows_of(self.frame, self.patterns)


def rows_of(frame: ModelFrame, rows: Array) -> ModelFrame:
    """The design of these rows, without the notes on the table that they came from."""
    return replace(
        frame,
        factors={name: replace(factor, codes=factor.codes[rows]) for name, factor in frame.factors.items()},
        covariates={name: values[rows] for name, values in frame.covariates.items()},
        notes=(),
    )
