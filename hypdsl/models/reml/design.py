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
from hypdsl.data.tables.observations import Observations
from hypdsl.design.matrix import Design, Monomial


class VisitDesign(Design):
    """A design whose θ is laid out as that of complete subjects: each mean and each slope for every visit.

    A slope that is the same at all visits is repeated, so `span` has more rows than the model has freedom.
    """

    def __init__(self, observations: Observations) -> None:
        self.observations = observations
        super().__init__(observations.frame, observations.frame.terms)

    def _slope(self, monomial: Monomial) -> Slope:
        slope, inner = super()._slope(monomial), self.observations.inner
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
        covariates, schedule = self._covariates(), self.observations.schedule
        fixed = {
            place: self.space.slopes[place].name
            for place, monomial in enumerate(self.monomials)
            if self._is_scheduled(monomial)
        }
        return replace(
            covariates,
            standing={name: value for name, value in covariates.standing.items() if name not in schedule},
            columns={name: names for name, names in covariates.columns.items() if name not in schedule},
            shifts=partial(_checked_shifts, covariates, fixed),
        )

    def _is_scheduled(self, monomial: Monomial) -> bool:
        return any(name in self.observations.schedule for name, _ in monomial)

    @cached_property
    def span(self) -> Array:
        """A covariate such as I(day) stands at each visit's own value, and not at its mean."""
        span, space, observations = super().span, self.space, self.observations
        visits = prod(map(len, observations.inner))
        for effect in self.effects:
            if not self._is_scheduled(effect.monomial):
                continue
            at_visits = np.ones(visits)
            for column in effect.monomial:
                scaled = self._columns[column]
                standing = np.full(visits, scaled.mean)
                if column[0] in observations.schedule:
                    standing[observations.visit] = scaled.values
                at_visits *= standing
            at_cells = np.tile(at_visits, space.cells // visits)[:, None]
            span[: space.cells, effect.columns] = at_cells * self.on_grid(effect, space.between)
        return span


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
