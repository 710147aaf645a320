"""Where the means stand on the covariates, and how far each slope carries them to other values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array, magnitude
from hypdsl.core.space import Covariates
from hypdsl.core.wording import listing, suggestion
from hypdsl.data.formula.recipes import Recipe
from hypdsl.data.frame import ModelFrame

Part = tuple[str, int]  # a covariate and one of its columns, from 1; or an adjusted factor and a level
Product = tuple[Part, ...]  # what a slope multiplies; the empty product is 1


@dataclass(frozen=True, eq=False)
class Regressor:
    """A column of a covariate as origin + unit · values, and the mean of `values`."""

    values: Array
    mean: float
    origin: float = 0.0
    unit: float = 1.0

    @classmethod
    def scaled(cls, values: Array, centre: bool, shares: Array | None) -> Regressor:
        origin = float(values[0]) if centre else 0.0
        values = values - origin  # exact for values that share a large offset
        unit = float(magnitude(values)) or 1.0
        values /= unit
        mean = float(np.average(values, weights=shares))
        return cls(values - mean, 0.0, origin + unit * mean, unit) if centre else cls(values, mean, 0.0, unit)


def covariates_at(
    frame: ModelFrame, regressors: Mapping[Part, Regressor], slopes: Sequence[Product], shares: Array | None
) -> Covariates:
    names = dict.fromkeys(name for slope in slopes for name, _ in slope if name in frame.covariates)
    recipes = {name: recipe for name, recipe in frame.recipes.items() if name in names}
    means = {part: each.origin + each.unit * each.mean for part, each in regressors.items()}
    standing = {name: means[name, 1] for name in names if frame.covariates[name].shape[1] == 1}
    columns = {name: recipes[name].columns if name in recipes else () for name in names}
    seen = {name: frame.covariates[name] for name in standing}
    for recipe in recipes.values():
        given = zip(recipe.names, recipe.arguments, strict=False)
        seen |= {name: np.asarray(column, float) for name, column in given if name in recipe.columns}
    ranges = {name: (float(column.min()), float(column.max())) for name, column in seen.items()}
    known = [*(column for sources in columns.values() for column in sources), *standing]
    adjusted = frame.adjusted
    observed = {part: each for part, each in regressors.items() if part[0] in adjusted}
    return Covariates(standing, columns, ranges, _Shifts(known, means, observed, recipes, slopes, shares))


@dataclass(frozen=True, eq=False)
class _Shifts:
    """A mean is a constant plus Σ beta · product, so each slope moves it by the change of its product.

    A `known` name is a column of the table, or a term of one column, such as log(x). The `observed` parts
    are those after the bar: their product is averaged over the subjects.
    """

    known: Sequence[str]
    means: Mapping[Part, float]
    observed: Mapping[Part, Regressor]
    recipes: Mapping[str, Recipe]
    slopes: Sequence[Product]
    shares: Array | None

    def __call__(self, values: Mapping[str, float]) -> list[float]:
        for name in values:
            if name not in self.known:
                has = listing(dict.fromkeys(self.known)) or "none to set"
                raise DataError(
                    f"The model has no covariate called {name}.",
                    f"{suggestion(name, self.known)}It has {has}.",
                )
        moved = {
            (name, column): float(value)
            for name in dict.fromkeys(name for name, _ in self.means)
            for column, value in enumerate(self._term_at(name, values), 1)
        }
        return [self._average(slope, moved) - self._average(slope, {}) for slope in self.slopes]

    def _term_at(self, name: str, values: Mapping[str, float]) -> Sequence[float] | Array:
        """The mean of each column of this term; none if the values do not move it."""
        recipe = self.recipes.get(name)
        given = [column for column in recipe.columns if column in values] if recipe else []
        if name in values and given not in ([], [name]):
            raise DataError(f"{name} is set twice, since it is made from {listing(given)}.", "Keep one.")
        if not (recipe and given):
            return [values[name]] if name in values else []
        unset = [column for column in recipe.columns if column not in given]
        jointly = [slope for slope in self.slopes if sum(part in self.observed for part in slope) > 1]
        if unset and any((name, 1) in slope for slope in jointly) and (name, 1) in self.observed:
            raise DataError(
                f"{name} interacts with another variable after the |, so at cannot fix it in part.",
                f"Give {listing(unset)} a value too.",
            )
        return recipe.mean_at(values)

    def _average(self, slope: Product, moved: Mapping[Part, float]) -> float:
        varying = {part: self.observed[part] for part in slope if part in self.observed and part not in moved}
        fixed = prod(moved.get(part, self.means[part]) for part in slope if part not in varying)
        if len(varying) < 2:
            return float(fixed * prod(self.means[part] for part in varying))
        product = prod(each.origin + each.unit * each.values for each in varying.values())
        return float(fixed * np.average(product, weights=self.shares))
