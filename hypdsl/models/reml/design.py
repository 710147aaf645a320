"""The design of repeated measures that have a row for each observed value."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from math import prod

import numpy as np

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.space import Covariates, Slope, Space
from hypdsl.data.frame import Observations
from hypdsl.design.covariates import Product
from hypdsl.design.matrix import Design


class VisitDesign(Design):
    """A design whose θ is laid out as that of complete subjects: each mean and each slope for every visit.

    A slope that is the same at all visits is repeated, so `span` has more rows than the model has freedom.
    """

    def __init__(self, observations: Observations) -> None:
        self.observations = observations
        for name in set(observations.schedule) & set(observations.frame.adjusted):
            raise DataError(
                f"{name} follows the visits, so it cannot stand after the |.", "Put it before the |."
            )
        super().__init__(observations.frame, observations.frame.terms)

    def _slope(self, product: Product) -> Slope:
        slope, inner = super()._slope(product), self.observations.inner
        return replace(slope, axes=(*(axis for axis in slope.axes if axis not in inner), *inner))

    @cached_property
    def subject_space(self) -> Space:
        """`space` as hypotheses see it, with the visits inside a subject."""
        space, observations = self.space, self.observations
        cut = -len(observations.inner)
        inner = {axis.name for axis in observations.inner}
        terms = dict.fromkeys(tuple(name for name in term if name not in inner) for term in self.terms)
        return replace(
            space,
            between=space.between[:cut],
            within=observations.within,
            response=observations.response,
            slopes=tuple(replace(slope, axes=slope.axes[:cut]) for slope in space.slopes),
            terms=tuple(terms),
            terms_with_visits=tuple(self.terms),
            covariates=self._movable_covariates(),
        )

    def _movable_covariates(self) -> Covariates:
        covariates, schedule = self.space.covariates, self.observations.schedule
        assert covariates is not None
        fixed = {
            place: self.space.slopes[place].name
            for place, product in enumerate(self.slopes)
            if self._is_scheduled(product)
        }
        return replace(
            covariates,
            standing={name: value for name, value in covariates.standing.items() if name not in schedule},
            columns={name: names for name, names in covariates.columns.items() if name not in schedule},
            shifts=partial(_checked_shifts, covariates, fixed),
        )

    def _is_scheduled(self, product: Product) -> bool:
        return any(name in self.observations.schedule for name, _ in product)

    def standing(self, product: Product) -> float | Array:
        """A covariate such as I(day) stands at each visit's own value, and not at its mean."""
        observations = self.observations
        scheduled = tuple(part for part in product if part[0] in observations.schedule)
        others = super().standing(tuple(part for part in product if part not in scheduled))
        if not scheduled:
            return others
        at_visits = np.full(prod(map(len, observations.inner)), super().standing(scheduled))
        at_visits[observations.visit] = self.values(scheduled)
        return np.asarray(others * np.resize(at_visits, self.space.cells)[:, None])


def _checked_shifts(
    covariates: Covariates, fixed: Mapping[int, str], values: Mapping[str, float]
) -> Sequence[float]:
    """`at` moves all means by one multiple of a slope, so not by the `fixed` ones: they follow the visit."""
    moves = covariates.shifts(values)
    for place, name in fixed.items():
        if moves[place]:
            raise DataError(
                f"at cannot move {name}, which changes with the visit.",
                "Fix a level of the within factor, or write the model with that factor itself.",
            )
    return moves
