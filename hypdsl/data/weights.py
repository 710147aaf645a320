"""What the rows of a model frame weigh, and which of them belong together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hypdsl.core.numerics import Array

Kind = Literal["precision", "frequency", "sampling"]


@dataclass(frozen=True, eq=False)
class Weights:
    """A positive number w for each row, from the table's `column`.

    With the `kind` "precision", the row has the variance σ²/w. With "frequency" it stands for w equal rows of
    the sample, and with "sampling" for w members of the population.
    """

    kind: Kind
    column: str
    values: Array

    def __getitem__(self, rows: Array | slice) -> Weights:
        return replace(self, values=self.values[rows])


@dataclass(frozen=True, eq=False)
class Clusters:
    """A code for each row, from the table's `column`. Every label is in use."""

    column: str
    labels: Sequence[str]
    codes: Array

    @classmethod
    def of(cls, column: str, labels: Sequence[str], codes: Array) -> Clusters:
        """Without the labels that are not in use."""
        is_used = np.bincount(codes, minlength=len(labels)) > 0
        return cls(
            column,
            [labels[code] for code in np.flatnonzero(is_used).tolist()],
            (np.cumsum(is_used) - 1)[codes],
        )


def frequencies_of(weights: Weights | None) -> Array | None:
    """How many subjects each row stands for, unless it is one."""
    return weights.values if weights and weights.kind == "frequency" else None


def shares_of(weights: Weights | None) -> Array | None:
    """What each row weighs in an average over the population, unless all weigh the same."""
    return weights.values if weights and weights.kind != "precision" else None
