"""Where the means stand on the covariates, and how far each slope carries them to other values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.space import Covariates
from hypdsl.core.wording import listing, suggestion
from hypdsl.data.formula.recipes import Recipe

Column = tuple[str, int]  # a numeric term, and one of its columns


def covariates_at(
    values: Mapping[str, Array],
    means: Mapping[str, Array],
    recipes: Mapping[str, Recipe],
    slopes: Sequence[Sequence[Column]],
) -> Covariates:
    """From the columns of each numeric term, their means, and the columns whose product each slope is."""
    standing = {name: float(mean[0]) for name, mean in means.items() if len(mean) == 1}
    columns = {name: recipes[name].columns if name in recipes else () for name in means}
    seen = {name: values[name] for name in standing}
    for recipe in recipes.values():
        given = zip(recipe.names, recipe.arguments, strict=False)
        seen |= {name: np.asarray(column, float) for name, column in given if name in recipe.columns}
    ranges = {name: (float(column.min()), float(column.max())) for name, column in seen.items()}
    return Covariates(standing, columns, ranges, _Shifts(means, recipes, slopes))


@dataclass(frozen=True, eq=False)
class _Shifts:
    """A mean is a constant plus Σ beta · Π columns, so each slope moves it by the change of its product.

    A name may be a column of the table, or a term of one column, such as log(x).
    """

    means: Mapping[str, Array]
    recipes: Mapping[str, Recipe]
    slopes: Sequence[Sequence[Column]]

    def __call__(self, values: Mapping[str, float]) -> list[float]:
        known = [column for recipe in self.recipes.values() for column in recipe.columns]
        known += [name for name, mean in self.means.items() if len(mean) == 1]
        for name in values:
            if name not in known:
                raise DataError(
                    f"The model has no covariate called {name}.",
                    f"{suggestion(name, known)}It has {listing(dict.fromkeys(known)) or 'none to set'}.",
                )
        moved = {name: self._term_at(name, values) for name in self.means}
        return [
            float(prod(moved[name][j] for name, j in slope) - prod(self.means[name][j] for name, j in slope))
            for slope in self.slopes
        ]

    def _term_at(self, name: str, values: Mapping[str, float]) -> Array:
        recipe = self.recipes.get(name)
        given = [column for column in recipe.columns if column in values] if recipe else []
        if name in values and given not in ([], [name]):
            raise DataError(f"{name} is set twice, since it is made from {listing(given)}.", "Keep one.")
        if recipe and given:
            return recipe.mean_at(values)
        return np.array([values[name]]) if name in values else self.means[name]
