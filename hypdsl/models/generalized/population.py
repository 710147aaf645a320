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
from hypdsl.basis.simulation import Null, Population
from hypdsl.core import limits
from hypdsl.core.errors import DataError, InferenceError
from hypdsl.core.numerics import Array, guarded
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
    dispersion, alpha
        The variance of a row is φ (V(μ) + α μ²), over its trials.
    """

    pilot: Specification
    member: Array
    means: Array
    dispersion: float
    alpha: float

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
        means, weights, groups = self.typical(), self.study.weights, self.member[self._rows[0]]
        parts = [
            self._responses(
                stream, np.tile(means[groups == group, None], count), weights[groups == group, None]
            )
            for group, stream in enumerate(rng.spawn(len(self.sizes)))
        ]
        return np.vstack(parts).T

    def _responses(self, rng: np.random.Generator, means: Array, weights: Array) -> Array:
        """Extra variance comes from letting each row's own mean vary, by a beta or a gamma distribution."""
        family, dispersion = self.pilot.family, self.dispersion
        if family.name == "gamma":
            return rng.gamma(1 / dispersion, dispersion * means)
        if family.largest == 1:
            if dispersion < 1 and not self.pilot.frame.event:  # proportions that are not made of trials
                return _beta(rng, means, dispersion / weights)
            correlation = np.clip((dispersion - 1) / np.maximum(weights - 1, 1), 0, 0.99)
            risks = _beta(rng, means, correlation) if dispersion > 1 else means
            return np.asarray(rng.binomial(weights.round().astype(int), risks) / weights.round())
        if dispersion < 1:
            return np.asarray(dispersion * rng.poisson(weights * means / dispersion) / weights)
        expected = weights * means
        if self.alpha:
            expected = rng.gamma(1 / self.alpha, self.alpha * expected)
        elif dispersion > 1:
            expected = rng.gamma(expected / (dispersion - 1), dispersion - 1)
        return np.asarray(rng.poisson(expected) / weights)

    def typical(self) -> Array:
        return np.asarray(self.means[self._rows[0]])

    @cached_property
    def exemplary(self) -> Basis:
        """Its responses have no errors to estimate the dispersion from, so it is given the true one."""
        dispersion = self.dispersion if self.pilot.family.has_dispersion else None
        with guarded():
            return self.study.basis(self.study.fit(self.typical()[None], dispersion))

    def fit(self, data: Array) -> Basis:
        return self.study.basis(self.study.fit(data[None]))

    def maxima(self, stack: Array) -> Estimate | None:
        with suppress(DataError, InferenceError), guarded():
            return self.study.fit(stack).estimate
        return None

    def with_effect(self, null: Null, effect: float) -> Self:
        means = self.means.copy()
        eta = self.study.matrix.times(null.restricted(effect))[0, self.study.matrix.member]
        means[self._rows[0]] = self.pilot.link.means(eta)
        return replace(self, means=means)

    def for_level(self) -> Mapping[str, Population]:
        family, trials = self.pilot.family.name, self.pilot.frame.trials
        name = {"poisson": "Poisson", "negative-binomial": "negative binomial"}.get(family, family)
        has_replicates = len(self.member) > len(self.sizes)
        if family == "poisson" or (family == "binomial" and trials is not None and has_replicates):
            return {name: self, "overdispersed": replace(self, dispersion=_OVERDISPERSION)}
        return {name: self}


def _beta(rng: np.random.Generator, means: Array, share: Array) -> Array:
    """With this share of the largest variance that a proportion can have."""
    size = 1 / np.maximum(share, 1e-9) - 1
    return np.where(
        (means > 0) & (means < 1), rng.beta(size * means + 1e-300, size * (1 - means) + 1e-300), means
    )


def of_pilot(pilot: Specification, fit: GeneralizedFit) -> GeneralizedPopulation:
    side, frame = fit.side[0], pilot.frame
    means = np.where(side == 0, fit.means[0], side > 0)[pilot.matrix.member]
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
        sizes=tuple(np.bincount(member, pilot.weights).round().astype(int).tolist()),
        unit="trial" if has_trials else "subject",
        notes=tuple(notes),
        pilot=pilot,
        member=member,
        means=means,
        dispersion=fit.likelihood.dispersion.item(),
        alpha=fit.alpha.item(),
    )
