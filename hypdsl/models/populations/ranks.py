"""Populations that are tested by ranks.

For power, a pilot's own subjects are drawn. Those cannot be moved onto a null, so for the level each cell is
a shifted distribution on a scale with an SD of about 1. Equal means do not make relative effects equal if
skewed cells differ in spread, so the shifts are found by Newton's method, on fine quantiles of each cell.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import NoReturn, Self

import numpy as np
from scipy import special

from hypdsl.basis.basis import Basis
from hypdsl.basis.influence import SubjectFit
from hypdsl.basis.simulation import Null, Population, population_of
from hypdsl.core.errors import InferenceError, OptionError
from hypdsl.core.numerics import Array, lengths, nonzero_or_one
from hypdsl.core.parameters import Parameter
from hypdsl.data.frame import ModelFrame
from hypdsl.models.populations.linear import LinearPopulation, group_roots
from hypdsl.models.populations.matrices import covariance_root
from hypdsl.models.populations.subjects import SubjectPopulation

_DRAWS, _THINNING = 2**17, 16
_STEPS = 100
_TOLERANCE = 2e-4  # of a relative effect
_HIDDEN = 1e-6  # an SD this much smaller than the largest is none


@dataclass(frozen=True, eq=False, kw_only=True)
class ResampledPopulation(SubjectPopulation):
    """Drawing a pilot's own subjects keeps its relative effects, its ties and the shape of its data.

    The responses of `frame` are the positions of the values among all, which is all that ranks see.
    """

    pilot: SubjectFit

    @cached_property
    def _values(self) -> list[Array]:
        return [self.frame.responses[members] for members in self.pilot.groups.members()]

    def draw_group(self, group: int, rng: np.random.Generator, count: int) -> Array:
        values = self._values[group]
        return np.asarray(values[rng.integers(len(values), size=(self.sizes[group], count))])

    def typical(self) -> Array:
        pairs = zip(self._values, self.sizes, strict=True)
        return np.vstack([np.resize(values, (n, self.width)) for values, n in pairs])

    def with_effect(self, null: Null, effect: float) -> NoReturn:
        raise OptionError("Relative effects cannot be scaled.", "Leave out effect.")

    def for_level(self) -> Mapping[str, Population]:
        """Errors with the covariances of the data's normal scores, cut to have the data's ties."""
        frame, groups = self.frame, self.pilot.groups
        scores = special.ndtri(frame.responses)
        means = groups.spread(groups.means(scores))
        roots, notes = group_roots(self.pilot, scores - means)
        # Ties can hide all the spread of a cell, which then varies by itself.
        spreads = np.array([lengths(root, 0) for root in roots])
        hidden = spreads < _HIDDEN * spreads.max()
        roots = [
            covariance_root(np.vstack([root, np.diag(each * spreads.max())])) if each.any() else root
            for root, each in zip(roots, hidden, strict=True)
        ]
        by_response = frame.responses.reshape(-1, len(frame.response) if frame.response else 1).T
        note = "The simulated responses have the covariances of the data's normal scores, and its ties."
        return RankPopulation(
            sizes=self.sizes,
            notes=(note, *notes),
            frame=frame,
            member=self.member,
            estimator=self.estimator,
            means=means,
            roots=roots,
            ties=tuple(map(_ties, by_response)),
        ).for_level()


def of_ranks(frame: ModelFrame, fit: SubjectFit, estimator: Callable[[ModelFrame], Basis]) -> Population:
    if frame.frequencies is not None:
        return population_of(estimator(frame.repeated()))
    assert fit.observations is not None
    return ResampledPopulation(
        sizes=tuple(fit.groups.sizes.tolist()),
        notes=("Subjects are drawn, with replacement, from those of their group in the data.",),
        frame=replace(frame, responses=fit.observations),
        member=fit.groups.member,
        estimator=estimator,
        pilot=fit,
    )


def of_ranked_summaries(summaries: Basis, estimator: Callable[[ModelFrame], Basis]) -> Population:
    given = population_of(summaries)
    if not isinstance(given, LinearPopulation):
        raise OptionError("Ranks need guesses of means and SDs.", "Leave out ranks.")
    unit = float(nonzero_or_one(np.max([lengths(root, 0) for root in given.roots])))
    return RankPopulation(
        sizes=given.sizes,
        notes=given.notes,
        frame=replace(given.frame, location="p"),
        member=given.member,
        estimator=estimator,
        means=(given.means - given.means.mean()) / unit,
        roots=[root / unit for root in given.roots],
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class RankPopulation(LinearPopulation):
    """Its values can tie, as those of an ordinal scale do.

    Attributes
    ----------
    ties
        For each response that is ranked apart, ties × 2: the shares of all values that lie below a run of
        equal ones, and not above it. Empty if nothing ties.
    """

    ties: tuple[Array, ...] = ()

    @property
    def _cells(self) -> int:
        return len(self.sizes) * prod(map(len, self.frame.within))

    @property
    def least_squares(self) -> None:
        return None

    def fit(self, data: Array) -> Basis:
        by_response = data.reshape(len(data) * self._cells // len(self.sizes), -1).T
        return super().fit(self._tied(by_response).T.reshape(data.shape))

    def residuals_of(self, errors: Array) -> Array:
        return np.vstack([errors[run] - errors[run].mean(0) for run in self.runs])

    @cached_property
    def _quantiles(self) -> Array:
        """Of the errors, as responses × cells × quantiles."""
        rng = np.random.default_rng(0)
        errors = (self.errors_of(group, rng, (_DRAWS,)).T for group in range(len(self.sizes)))
        quantiles = np.vstack([np.sort(each)[:, _THINNING // 2 :: _THINNING] for each in errors])
        return quantiles.reshape(self._cells, -1, quantiles.shape[1]).swapaxes(0, 1)

    @cached_property
    def _edges(self) -> list[Array]:
        """Where each tie begins and ends on the scale of the errors, which is that of unshifted cells."""
        edges = []
        for quantiles, shares in zip(self._quantiles, self.ties, strict=True):
            order = np.argsort(quantiles, None)
            weights = np.repeat(self.sizes, quantiles.size // len(self.sizes))[order]
            inside = np.interp(shares, np.cumsum(weights) / weights.sum(), quantiles.ravel()[order])
            edges.append(np.where(shares <= 0, -1e3, np.where(shares >= 1, 1e3, inside)))
        return edges

    def _tied(self, values: Array) -> Array:
        """`values` has the responses first. Those within a tie move to its start."""
        if not self.ties:
            return values
        tied = values.copy()
        for response, edges in zip(tied, self._edges, strict=True):
            if len(edges):
                place = np.maximum(np.searchsorted(edges[:, 0], response, "right") - 1, 0)
                inside = (edges[place, 0] <= response) & (response < edges[place, 1])
                response[inside] = edges[place[inside], 0]
        return tied

    def truth(self, parameter: Parameter) -> tuple[Array, Array]:
        """θ for normal errors without ties: p_c is the mean over l of Φ((μ_c − μ_l) / √(σ_c² + σ_l²))."""
        means = self.means[np.unique(self.member, return_index=True)[1]].reshape(self._cells, -1)
        variances = np.array([lengths(root, 0) ** 2 for root in self.roots]).reshape(means.shape)
        spread = np.sqrt(np.maximum(variances[:, None] + variances, 1e-200))
        return special.ndtr((means[:, None] - means) / spread).mean(1), np.ones(means.shape)

    def with_effect(self, null: Null, effect: float) -> Self:
        assert effect == 0, "relative effects are not scaled"
        block, means = null.hypothesis.merged, np.zeros(self._quantiles.shape[:2])
        rows = block.operator.dense()
        by_cell = rows.reshape(len(rows), self._cells, -1)
        for _ in range(_STEPS):
            quantiles = self._quantiles + means[..., None]
            gap = rows @ _effects(self._tied(quantiles)).T.ravel() - block.y
            if (np.abs(gap) < _TOLERANCE * lengths(rows)).all():
                return replace(self, means=means.T.reshape(len(self.sizes), -1)[self.member])
            jacobian = np.einsum("hcr,rcl->hlr", by_cell, _slopes(quantiles)).reshape(rows.shape)
            step = np.linalg.lstsq(jacobian, gap, rcond=1e-8)[0].reshape(self._cells, -1).T
            means -= step / max(1.0, 2 * np.abs(step).max())
        raise InferenceError(
            "No population was found in which these relative effects hold.",
            "Check the numbers: the effects of k cells average 1/2, and lie at least 1/(2k) from 0 and 1.",
        )


def _effects(quantiles: Array) -> Array:
    """p, as responses × cells. Ties count half."""
    effects = []
    for response in quantiles:
        pooled = np.sort(response, None)
        below = np.searchsorted(pooled, response) + np.searchsorted(pooled, response, "right")
        effects.append(below.mean(1) / (2 * pooled.size))
    return np.array(effects)


def _slopes(quantiles: Array) -> Array:
    """How p would change with each cell's shift if the cells were normal: responses × cells × cells."""
    cells, means, variances = quantiles.shape[1], quantiles.mean(2), quantiles.var(2)
    spread = np.maximum(variances[:, :, None] + variances[:, None], 1e-4)
    gaps = means[:, :, None] - means[:, None]
    density = np.exp(-(gaps**2) / (2 * spread)) / np.sqrt(2 * np.pi * spread) / cells + 1e-9
    return np.asarray(np.eye(cells) * density.sum(2, keepdims=True) - density)


def _ties(values: Array) -> Array:
    """See `RankPopulation.ties`."""
    counts = np.unique(values, return_counts=True)[1]
    ends = np.cumsum(counts)
    return np.asarray(np.column_stack([ends - counts, ends])[counts > 1] / values.size)
