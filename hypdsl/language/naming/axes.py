"""Axes whose levels are made on demand, and positions in the upper triangle of a symmetric matrix."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.core.ordering import label_numbers
from hypdsl.core.space import Axis, Space, levels_at


@dataclass(frozen=True)
class Numbered(Sequence[str]):
    """The levels of an axis that has no data behind it: 1, 2, 3, ..."""

    size: int

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, index: Any) -> Any:
        numbers = range(1, self.size + 1)[index]
        return str(numbers) if isinstance(numbers, int) else [str(number) for number in numbers]

    def __contains__(self, level: object) -> bool:
        return bool(re.fullmatch("[1-9][0-9]{0,18}", str(level))) and int(str(level)) <= self.size


@dataclass(frozen=True)
class _Crossed(Sequence[str]):
    axes: tuple[Axis, ...]

    def __len__(self) -> int:
        return prod(map(len, self.axes))

    def __getitem__(self, index: Any) -> Any:
        return ":".join(levels_at(self.axes, range(len(self))[index]))


def numbered(name: str, size: int) -> Axis:
    return Axis(name, Numbered(size))


def all_axes(space: Space) -> tuple[Axis, ...]:
    """The axes of mu."""
    return (*space.between, *space.inner)


def is_sorted_as_text(axis: Axis) -> bool:
    """Whether the order of the levels is neither the user's nor that of numbers in them."""
    if axis.declared or axis.numeric or isinstance(axis.levels, Numbered):
        return False
    numbers = label_numbers(axis.levels)
    return numbers is None or numbers != sorted(numbers)


def variable_axis(space: Space) -> Axis:
    """The rows of V and R: all of a subject's responses, `pre:left` if they are crossed."""
    if len(space.inner) == 1:
        return space.inner[0]
    return Axis("variable", _Crossed(space.inner) if space.inner else Numbered(1))


def slope_axis(space: Space) -> Axis:
    return Axis("beta", [slope.name for slope in space.slopes])


def triangle_position(row: Array, column: Array, side: int) -> Array:
    """Where these entries of a symmetric matrix are in its vech."""
    low, high = np.minimum(row, column), np.maximum(row, column)
    return np.asarray(low * side - low * (low + 1) // 2 + high)


def diagonal_positions(side: int) -> Array:
    return triangle_position(np.arange(side), np.arange(side), side)


def off_diagonal_positions(side: int) -> Array:
    return np.delete(np.arange(side * (side + 1) // 2), diagonal_positions(side))


def off_diagonal_entry(position: int, side: int) -> tuple[int, int]:
    """The row and column of this entry of the strict upper triangle."""
    starts = diagonal_positions(side) - np.arange(side)
    row = int(np.searchsorted(starts, position, side="right")) - 1
    return row, row + 1 + position - int(starts[row])
