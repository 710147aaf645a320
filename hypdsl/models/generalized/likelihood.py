"""The log-likelihood of a generalized linear model, or its quasi-likelihood."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hypdsl.basis.likelihood import Likelihood, Local
from hypdsl.core.link import SmoothLink
from hypdsl.core.numerics import Array
from hypdsl.models.generalized.families import Family, Terms, single_trials
from hypdsl.models.generalized.model_matrix import CrossProduct, ModelMatrix

_LEAP = 3.0  # a step moves no η by more than this plus its own size


@dataclass(frozen=True, eq=False)
class GeneralizedLikelihood(Likelihood):
    """Of one set of responses, or in a simulation of one set for each point of the stack.

    Attributes
    ----------
    total : sets × rows of `matrix`
    weight : rows of `matrix`
        See `families`.
    dispersion : sets
        φ, which divides the log-likelihood.
    on_edge
        Whether a maximum may have a fitted mean of 0, or a risk of 1.
    """

    family: Family
    link: SmoothLink
    matrix: ModelMatrix
    total: Array
    weight: Array
    dispersion: Array
    on_edge: bool = False

    @property
    def work(self) -> int:
        return self.matrix.rows

    def at(self, beta: Array) -> Local:
        return self._summed(beta, single_trials if self._is_large_logistic else self.family.terms)

    @cached_property
    def _is_large_logistic(self) -> bool:
        return self.link.name == "logit" and self.matrix.rows > 1000 and bool((self.weight == 1).all())

    def _summed(self, beta: Array, terms_of: Callable[[SmoothLink, Array, Array, Array], Terms]) -> Local:
        matrix = self.matrix
        value, score = np.zeros(len(beta)), np.zeros((len(beta), len(matrix.to_slopes)))
        expected, observed = CrossProduct(matrix), CrossProduct(matrix)
        for piece, eta in matrix.pieces(beta):
            terms = terms_of(self.link, eta, self.total[:, piece.rows], self.weight[piece.rows])
            value += terms.value.sum(1)
            score[:, piece.slopes] += terms.score @ piece.columns.T
            expected.add(piece, terms.expected)
            if terms.observed is not None:
                observed.add(piece, terms.observed)
        dispersion = self.dispersion[:, None, None]
        return Local(
            value / self.dispersion,
            score @ matrix.to_slopes / dispersion[:, 0],
            expected.total() / dispersion,
            None if terms.observed is None else observed.total() / dispersion,
        )

    @property
    def edge(self) -> Array:
        """As sets × rows: −1 for a row without events, +1 for one with nothing but events, and else 0."""
        return np.asarray(
            (self.total == self.weight * self.family.largest).astype(np.int8) - (self.total == 0)
        )

    @property
    def has_finite_edge(self) -> bool:
        """Whether the link reaches a mean that some row favours, 0 or a risk of 1, at a finite η."""
        with np.errstate(divide="ignore"):
            at_zero, at_largest = np.isfinite(self.link.value(np.array([0.0, self.family.largest])))
        return bool((at_zero and (self.edge < 0).any()) or (at_largest and (self.edge > 0).any()))

    def trusted(self, beta: Array, step: Array) -> Array:
        least, most = self.family.eta_range(self.link)
        share = np.ones(len(beta))
        unbounded = np.isinf(least) and np.isinf(most)
        if unbounded and self.matrix.largest_change(step).max() < _LEAP:
            return share
        pieces = zip(self.matrix.pieces(beta), self.matrix.pieces(step, with_offset=False), strict=True)
        for (_, eta), (_, change) in pieces:
            room = _LEAP + np.abs(eta) if np.isinf(least) else np.inf
            if not unbounded:
                room = np.minimum(room, 0.99 * np.where(change > 0, most - eta, eta - least))
            share = np.fmin(share, (room / np.abs(change)).min(1))
        return share

    def is_negligible(self, step: Array) -> Array:
        """No η moves by more than 2e-8 among 100 rows, or 2e-4 among a million, where a pass is dear."""
        if np.isfinite(self.family.eta_range(self.link)).any():
            return super().is_negligible(step)
        return np.asarray(self.matrix.largest_change(step) < 2e-10 * min(self.work, 10**6))

    def approach(self) -> Sequence[Likelihood]:
        """Rows on the edge get a fraction of an event, or lose one, and that fraction tends to 0."""
        if not self.on_edge:
            return ()
        if self.has_finite_edge:  # the information of a row grows as its mean falls, so it stops sooner
            events = self.weight * np.maximum(self.total.sum(1, keepdims=True) / self.weight.sum(), 1)
            return [self._moderated(fraction * events) for fraction in np.geomspace(0.01, 1e-8, 4)]
        events = self.dispersion[:, None] / np.maximum(np.count_nonzero(self.edge, axis=1, keepdims=True), 1)
        return [self._moderated(fraction * events) for fraction in np.geomspace(1, 1e-10, 4)]

    def _moderated(self, events: Array) -> GeneralizedLikelihood:
        """With each row on the edge moved inward by so many events. Its maximum is finite."""
        shift = np.minimum(events, self.weight * self.family.largest / 4)
        return replace(self, total=self.total - self.edge * shift, on_edge=False)
