"""Populations that are tested by ranks: each cell is a shifted distribution on a scale with an SD of about 1.

A null about relative effects is made true by shifting the cells. Equal means are not enough for that if
skewed cells differ in spread, so the shifts are found by Newton's method, on fine quantiles of each cell.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
from scipy import special

from hypdsl.basis.basis import Basis
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, lengths
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.models.ranks import rank_model
from hypdsl.planning.population import Population

_DRAWS, _THINNING = 2**17, 16
_STEPS = 100
_TOLERANCE = 2e-4  # of a relative effect


@dataclass(frozen=True, eq=False, kw_only=True)
class RankPopulation(Population):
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

    def fit(self, errors: Array) -> Basis:
        values = self.means[self.patterns] + errors
        by_response = values.reshape(len(values) * self._cells // len(self.sizes), -1).T
        return rank_model(replace(self._design, responses=self._tied(by_response).T.reshape(values.shape)))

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

    def normal_effects(self) -> Array:
        """θ for normal errors without ties: p_c is the mean over l of Φ((μ_c − μ_l) / √(σ_c² + σ_l²))."""
        means = self.means[np.unique(self.member, return_index=True)[1]].reshape(self._cells, -1)
        variances = np.array([lengths(root, 0) ** 2 for root in self.roots]).reshape(means.shape)
        spread = np.sqrt(np.maximum(variances[:, None] + variances, 1e-200))
        return np.asarray(special.ndtr((means[:, None] - means) / spread).mean(1).ravel())

    def shifted_onto(self, hypothesis: LabelledHypothesis) -> RankPopulation:
        block, means = hypothesis.merged, np.zeros(self._quantiles.shape[:2])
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
            "Check the numbers: they average 1/2, and those of a cells stay 1/2a away from 0 and 1.",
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


def ties_of(values: Array) -> Array:
    """See `RankPopulation.ties`."""
    counts = np.unique(values, return_counts=True)[1]
    ends = np.cumsum(counts)
    return np.asarray(np.column_stack([ends - counts, ends])[counts > 1] / values.size)
