"""Simulated studies of a generalized linear model, whose truth is the fit of a pilot or of guessed means."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.likelihood import Estimate
from hypdsl.basis.simulation import Null, Population, levels_of_groups
from hypdsl.core import limits
from hypdsl.core.errors import DataError, InferenceError
from hypdsl.core.numerics import Array, guarded
from hypdsl.core.space import Axis
from hypdsl.models.generalized.distribution import Distribution
from hypdsl.models.generalized.fit import GeneralizedFit
from hypdsl.models.generalized.specification import Specification
from hypdsl.models.populations.subjects import bar_notes, rows_of, sort_keys, spread_evenly

_OVERDISPERSION = 2.0  # of the second population of `level`


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneralizedPopulation(Population):
    """A data set has a response for each row of `study`.

    Rows that are single subjects are copied to reach a size. Rows that have `trials` stay, and share the size
    out.

    Attributes
    ----------
    member, means : rows of the pilot
        Each one's group, and its true mean.
    """

    pilot: Specification
    member: Array
    means: Array
    distribution: Distribution

    def group_levels(self) -> Mapping[Axis, Array]:
        return levels_of_groups(self.pilot.frame, self.member)

    @cached_property
    def _rows(self) -> tuple[Array, Array | None]:
        """The pilot's row for each of the study's, in the order of the groups, and the trials of each."""
        frame = self.pilot.frame
        limits.WORKING_ENTRIES.check(self.entries, "One data set")
        if frame.trials is None:
            return spread_evenly(self.member, sort_keys(frame), self.sizes, frame.frequencies), None
        order, trials = np.argsort(self.member, kind="stable"), []
        for group, size in enumerate(self.sizes):
            so_far = np.cumsum(frame.trials[self.member == group])
            trials.append(np.diff(np.round(size * so_far / so_far[-1]), prepend=0))
        every = np.concatenate(trials)
        return order[every > 0], every[every > 0]

    @property
    def entries(self) -> int:
        return sum(self.sizes) if self.pilot.frame.trials is None else len(self.member)

    @cached_property
    def study(self) -> Specification:
        rows, trials = self._rows
        frame = replace(rows_of(self.pilot.frame, rows), responses=self.means[rows, None], trials=trials)
        return replace(self.pilot, frame=frame)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Each group has a random stream of its own, which steadies the search for a size."""
        means, weights, groups = self.typical(), self.study.sizes, self.member[self._rows[0]]
        parts = [
            self.distribution.draw(
                stream, np.tile(means[groups == group, None], count), weights[groups == group, None]
            )
            for group, stream in enumerate(rng.spawn(len(self.sizes)))
        ]
        return np.vstack(parts).T

    def typical(self) -> Array:
        return np.asarray(self.means[self._rows[0]])

    @cached_property
    def exemplary(self) -> Basis:
        with guarded():
            return self.study.at_truth(self.typical(), self.distribution.dispersion)

    @cached_property
    def by_likelihood(self) -> Basis:
        with guarded():
            return self.study.at_truth(self.typical(), self.distribution.dispersion, is_robust=False)

    def fit(self, data: Array) -> Basis:
        return self.study.basis(self.study.fit(data[None]))

    def maxima(self, stack: Array) -> Estimate | None:
        if self.exemplary.fit.profile is None:
            return None
        with suppress(DataError, InferenceError), guarded():
            return self.study.fit(stack).estimate
        return None

    def with_effect(self, null: Null, effect: float) -> Self:
        means = self.means.copy()
        means[self._rows[0]] = self.study.means_at(null.restricted(effect))
        return replace(self, means=means)

    def for_level(self) -> Mapping[str, Population]:
        family, trials = self.pilot.family.name, self.pilot.frame.trials
        name = self.distribution.name
        has_replicates = len(self.member) > len(self.sizes)
        if family == "poisson" or (family == "binomial" and trials is not None and has_replicates):
            return {
                name: self,
                "overdispersed": replace(
                    self, distribution=replace(self.distribution, dispersion=_OVERDISPERSION)
                ),
            }
        return {name: self}


def of_pilot(pilot: Specification, fit: GeneralizedFit) -> GeneralizedPopulation:
    if pilot.frame.frequencies is not None and pilot.frame.trials is not None:
        pilot = replace(pilot, frame=pilot.frame.repeated())
        fit = pilot.fit(pilot.frame.responses.T)
    frame, means = pilot.frame, fit.row_means
    member = np.unique(pilot.design.cell, return_inverse=True)[1]
    notes = list(bar_notes(frame, member, has_blocks=False))
    if fit.separation:
        notes.append(
            "Where the pilot has no events, or only events, the simulated data have the same. That "
            "overstates the effect. To plan with guessed risks or rates, use from_summary."
        )
    has_trials = frame.trials is not None and pilot.family.largest == 1
    if has_trials and len(member) > member.max() + 1:
        notes.append(
            f"The study keeps the pilot's {len(member):,} rows, and shares each group's trials among them."
        )
    return GeneralizedPopulation(
        sizes=tuple(np.bincount(member, pilot.counts).round().astype(int).tolist()),
        unit="trial" if has_trials else "subject",
        notes=tuple(notes),
        pilot=pilot,
        member=member,
        means=means,
        distribution=Distribution.of(pilot, fit),
    )
