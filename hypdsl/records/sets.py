"""The left-spherical tests of many sets of variables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar, overload

import numpy as np
import pandas as pd

from hypdsl.core.numerics import Array

_Item = TypeVar("_Item")


@dataclass(frozen=True, eq=False)
class SetTests:
    """An entry for each set that could be tested, in the order in which the sets were given.

    Attributes
    ----------
    size
        How many of its variables the data have.
    direction, meaning
        "up", "down" or "mixed", and the coefficient that this speaks of, such as `treated − control`.
        Both are None if several coefficients are tested.
    statistic, df
        F, and its degrees of freedom, which all sets share.
    p_adjusted
        None without an adjustment.
    rule
        The kind of weights, or "given".
    permutations, seed
        How many served all sets, and their seed; None if none were needed.
    """

    names: Sequence[str]
    size: Array
    direction: Array | None
    meaning: str | None
    statistic: Array
    df: tuple[float, float]
    pvalue: Array
    p_adjusted: Array | None
    rule: str
    permutations: int | None
    seed: int | None

    def strongest(self, most: int) -> Array:
        """The places of the smallest p-values, smallest first."""
        return np.lexsort((-self.statistic, self.pvalue))[:most]

    def to_frame(self) -> pd.DataFrame:
        columns = {
            "size": self.size,
            "direction": self.direction,
            "statistic": self.statistic,
            "df1": self.df[0],
            "df2": self.df[1],
            "pvalue": self.pvalue,
            "p_adjusted": self.p_adjusted,
        }
        present = {name: column for name, column in columns.items() if column is not None}
        return pd.DataFrame(present, index=pd.Index(list(self.names), name="label"))


@dataclass(frozen=True, eq=False)
class OnDemand(Sequence[_Item]):
    """A sequence whose items are made when they are read, as few of 50,000 results ever are."""

    length: int
    item: Callable[[int], _Item]

    def __len__(self) -> int:
        return self.length

    @overload
    def __getitem__(self, place: int) -> _Item: ...
    @overload
    def __getitem__(self, place: slice) -> Sequence[_Item]: ...
    def __getitem__(self, place: int | slice) -> _Item | Sequence[_Item]:
        chosen = range(self.length)[place]
        return tuple(map(self.item, chosen)) if isinstance(chosen, range) else self.item(chosen)
