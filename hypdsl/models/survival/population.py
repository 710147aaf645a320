"""Survival studies like a pilot, for power and level.

Each group keeps the shape of its cumulative hazard: Nelson and Aalen's estimate, joined by straight lines. A
factor on that hazard sets the restricted mean, to the pilot's or to that of a null. Censoring times are drawn
independently, from the group's Kaplan–Meier curve of the censorings.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit, Value
from hypdsl.basis.simulation import Null, Population
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.models.survival.fit import FollowUp, fit_restricted_means
from hypdsl.models.survival.kaplan_meier import survival

_LOG_FACTORS = -50.0, 50.0


class _Hazard(NamedTuple):
    """A cumulative hazard that is linear between its knots, which run from 0 to the horizon."""

    knots: Array
    cumulative: Array

    @classmethod
    def of(cls, times: Array, events: Array, horizon: float) -> _Hazard:
        """Of a group without events before the horizon, a constant hazard."""
        seen = (events == 1) & (times < horizon)
        knots = np.append(0.0, times[seen])
        cumulative = np.append(0.0, np.cumsum(1 / np.arange(len(times), 0, -1)[seen]))
        # Where the pilot shows nothing after its last event, the mean hazard goes on.
        end = cumulative[-1] * (horizon / knots[-1] if seen[-1] and knots[-1] else 1)
        return cls(np.append(knots, horizon), np.append(cumulative, end or 1.0))

    def area(self, factor: float) -> float:
        levels = factor * self.cumulative
        return float(np.diff(self.knots) @ (np.exp(-levels[:-1]) * special.exprel(-np.diff(levels))))

    def with_area(self, area: float) -> _Hazard:
        def miss(log_factor: float) -> float:
            return self.area(np.exp(log_factor)) - area

        low, high = _LOG_FACTORS
        found = low if miss(low) <= 0 else high if miss(high) >= 0 else optimize.brentq(miss, low, high)
        return _Hazard(self.knots, self.cumulative * np.exp(found))

    def times(self, exponentials: Array) -> Array:
        """Infinite if they lie past the horizon."""
        return np.asarray(np.interp(exponentials, self.cumulative, self.knots, right=np.inf))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Survival(Population):
    """A data set is subjects × (time, status), in the order of the groups. `means` has one for each cell."""

    name: str
    pilot: FollowUp
    horizon: float
    means: Array

    @cached_property
    def _hazards(self) -> Sequence[_Hazard]:
        pilot = self.pilot
        return [
            _Hazard.of(pilot.times[own], pilot.events[own], self.horizon).with_area(self.means[cell])
            for cell, own in zip(pilot.groups.cells, pilot.groups.members(), strict=True)
        ]

    def group_levels(self) -> Mapping[Axis, Array]:
        axes = self.pilot.space.between
        levels = np.unravel_index(self.pilot.groups.cells, [len(axis) for axis in axes]) if axes else ()
        return dict(zip(axes, levels, strict=True))

    def _observed(self, times: Array, censoring: Array | float) -> Array:
        end = np.minimum(censoring, self.horizon)
        return np.stack([np.minimum(times, end), times <= end], -1)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        parts = []
        streams, members = rng.spawn(len(self.sizes)), self.pilot.groups.members()
        for size, hazard, own, stream in zip(self.sizes, self._hazards, members, streams, strict=True):
            first, second = stream.random((size, 2, count)).transpose(1, 2, 0)
            censored_by = 1 - survival(1 - self.pilot.events[own])
            censoring = np.append(self.pilot.times[own], np.inf)[
                np.searchsorted(censored_by, second, "right")
            ]
            parts.append(self._observed(hazard.times(-np.log1p(-first)), censoring))
        return np.concatenate(parts, 1)

    def typical(self) -> Array:
        """Evenly spaced quantiles, without censoring. Each group has an event, so that it can be tested."""
        parts = []
        for size, hazard in zip(self.sizes, self._hazards, strict=True):
            times = hazard.times(-np.log1p(-(np.arange(size) + 0.5) / size))
            times[0] = min(times[0], self.horizon / 2)
            parts.append(self._observed(times, np.inf))
        return np.concatenate(parts)

    def fit(self, data: Array) -> Basis:
        cell = np.repeat(self.pilot.groups.cells, self.sizes)
        return Basis(self.name, fit_restricted_means(FollowUp.of(self.pilot.space, cell, data), self.horizon))

    @cached_property
    def exemplary(self) -> Basis:
        model = self.fit(self.typical())
        return replace(model, fit=replace(model.fit, value=Value(self.means[:, None])))

    def with_effect(self, null: Null, effect: float) -> Self:
        means = self.means - (1 - effect) * null.excess().ravel()
        if (np.abs(means / self.horizon - 0.5) > 0.5 + 1e-9).any():
            raise InferenceError(
                (f"With {effect:g} times the effect" if effect else "Under this hypothesis")
                + f", a restricted mean would not lie between 0 and the horizon {self.horizon:.12g}.",
                "Choose a smaller effect." if effect else "Check its numbers.",
            )
        return replace(self, means=means)

    @property
    def entries(self) -> int:
        return 2 * sum(self.sizes)

    def for_level(self) -> Mapping[str, Population]:
        return {"like the data": self}


def of_pilot(name: str, pilot: FollowUp, fit: Fit, horizon: float) -> Population:
    note = (
        "Each group has the censoring and the shape of the hazard that it has in the data. A simulated study "
        "whose follow-up ends before the horizon is refused, as a real one would be."
    )
    sizes, means = tuple(pilot.groups.sizes.tolist()), fit.value.fine[:, 0]
    return _Survival(sizes=sizes, notes=(note,), name=name, pilot=pilot, horizon=horizon, means=means)
