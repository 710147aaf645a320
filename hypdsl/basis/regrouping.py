"""The ability to estimate each cell again from other subjects, which a permutation test needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hypdsl.core.numerics import Array


@dataclass(frozen=True, eq=False)
class Regrouping:
    """For a θ with an entry for each cell, which is estimated from the subjects of that cell alone.

    Subjects are numbered in an order that depends on their responses only, so that a seed ignores row order.

    Attributes
    ----------
    cell : subjects
    estimate
        From a stack of samples, each the numbers of some subjects in rising order, to the estimate of each
        sample and its variance.
    events : cells
        How many observations inform each estimate. Large-sample theory needs many.
    """

    cell: Array
    estimate: Callable[[Array], tuple[Array, Array]]
    events: Array
