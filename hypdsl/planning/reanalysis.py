"""The data sets of one population, fitted in another way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.simulation import Null, Population
from hypdsl.core.numerics import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Reanalysis(Population):
    """With the same seed it draws what `source` does, so the two analyses are compared on the same data."""

    source: Population
    analysis: Callable[[Array], Basis]

    @classmethod
    def of(cls, source: Population, label: str) -> Reanalysis:
        return cls(sizes=source.sizes, source=source, analysis=source.other_analyses()[label])

    @property
    def entries(self) -> int:
        return self.source.entries

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.source.draw(rng, count)

    def typical(self) -> Array:
        return self.source.typical()

    def fit(self, data: Array) -> Basis:
        return self.analysis(data)

    def with_effect(self, null: Null, effect: float) -> Self:
        return replace(self, source=self.source.with_effect(null, effect))
