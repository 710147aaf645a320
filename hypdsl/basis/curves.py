"""The survival curves that a model of censored times gives to its plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis


class Curve(NamedTuple):
    """A group's subjects in the order of their times, and the height of the curve after each."""

    levels: Sequence[str]
    times: Array
    events: Array
    survival: Array


class Curves(NamedTuple):
    time: str
    horizon: float
    between: tuple[Axis, ...]
    groups: Sequence[Curve]
