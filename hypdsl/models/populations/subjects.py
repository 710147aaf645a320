"""A study whose subjects are copies of some patterns: those of a pilot, or one for each group."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.simulation import Population, levels_of_groups
from hypdsl.core import limits
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.core.wording import listing
from hypdsl.data.frame import Factor, ModelFrame

_MOST_BLOCKS = 200  # further blocks would hardly change the degrees of freedom, and cost a coefficient each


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

    def group_levels(self) -> Mapping[Axis, Array]:
        return levels_of_groups(self.frame, self.member)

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
        return spread_evenly(self.member, self.sort_keys(), self.sizes, self.frame.frequencies)

    def sort_keys(self) -> list[Array]:
        return sort_keys(self.frame)

    @cached_property
    def study_frame(self) -> ModelFrame:
        frame, block = rows_of(self.frame, self.patterns), _complete_block(self.frame, self.member)
        if block is None or len(set(self.sizes)) > 1 or self.sizes[0] <= len(self.frame.factors[block].axis):
            return frame
        # Each group has the same blocks in the same order, and each copy of one becomes a block of its own.
        pilot = frame.factors[block].codes[: self.sizes[0]]
        copy = (np.arange(len(pilot)) - np.searchsorted(pilot, pilot)) % -(-_MOST_BLOCKS // (pilot[-1] + 1))
        codes = np.unique(copy * len(pilot) + pilot, return_inverse=True)[1]
        axis = Axis(block, tuple(str(number + 1) for number in range(codes.max() + 1)))
        return replace(frame, factors={**frame.factors, block: Factor(axis, np.tile(codes, len(self.sizes)))})


def sort_keys(frame: ModelFrame) -> list[Array]:
    codes = [factor.codes for name, factor in frame.factors.items() if name in frame.adjusted]
    weights = [frame.weights.values] if frame.weights and frame.frequencies is None else []
    offsets = [] if frame.offset is None else [frame.offset]
    return codes + [column for values in frame.covariates.values() for column in values.T] + weights + offsets


def spread_evenly(
    member: Array, keys: Sequence[Array], sizes: Sequence[int], frequencies: Array | None
) -> Array:
    """So many rows of each group, at equal steps along the order of the keys."""
    order, counts = np.lexsort([*keys[::-1], member]), np.bincount(member, frequencies).astype(np.int64)
    places = [
        start + (2 * np.arange(size) + 1) * count // (2 * size)
        for start, count, size in zip(np.cumsum(counts) - counts, counts, sizes, strict=True)
    ]
    chosen = np.concatenate(places)
    if frequencies is not None:
        chosen = np.searchsorted(np.cumsum(frequencies[order]), chosen, "right")
    return np.asarray(order[chosen])


def _complete_block(frame: ModelFrame, member: Array) -> str | None:
    """The only factor after the bar, if each of its levels has one subject of each group."""
    names = [name for name in frame.adjusted if name in frame.factors]
    if len(names) != 1 or len(frame.factors[names[0]].codes) != len(member):
        return None
    factor, groups = frame.factors[names[0]], member.max() + 1
    counts = np.bincount(factor.codes * groups + member, frame.frequencies, len(factor.axis) * groups)
    return names[0] if (counts == 1).all() else None


def bar_notes(frame: ModelFrame, member: Array, has_blocks: bool = True) -> tuple[str, ...]:
    """What becomes of the factors after the bar in a study of another size."""
    if has_blocks and (block := _complete_block(frame, member)):
        return (
            f"Each level of {block} is a complete block, so with equal groups n is the number of blocks.",
        )
    if names := [name for name in frame.adjusted if name in frame.factors]:
        return (
            f"Subjects are spread over the levels of {listing(names)} as in the data. "
            "A larger study has more subjects in each level, and no new levels.",
        )
    return ()


def rows_of(frame: ModelFrame, rows: Array) -> ModelFrame:
    """The design of these rows, without the notes on the table that they came from.

    Each is one subject, whatever its frequency.
    """
    factors = {name: replace(factor, codes=factor.codes[rows]) for name, factor in frame.factors.items()}
    for name in factors.keys() & frame.adjusted:  # a smaller study may lack some of their levels
        used, codes = np.unique(factors[name].codes, return_inverse=True)
        levels = factors[name].axis.levels
        factors[name] = Factor(Axis(name, tuple(levels[level] for level in used)), codes)
    covariates = {name: values[rows] for name, values in frame.covariates.items()}
    offset, trials = (None if each is None else each[rows] for each in (frame.offset, frame.trials))
    weights = frame.weights[rows] if frame.weights and frame.frequencies is None else None
    return replace(
        frame, factors=factors, covariates=covariates, weights=weights, offset=offset, trials=trials, notes=()
    )
