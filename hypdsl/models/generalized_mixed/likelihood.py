"""Laplace's approximation as a function of all parameters, in the form that `basis.maximum` searches.

The parameters are β, then the symmetric root Λ of Ψ = Λ², and for the negative binomial family the root of
α = 1 / θ. So there are no bounds, and a variance of 0 or a correlation of ±1 is an ordinary maximum. Every
variance of 0 is a stationary point, but the second derivatives tell a saddle from a maximum. They are
differences of the exact gradient.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hypdsl.basis.likelihood import Likelihood, Local
from hypdsl.basis.maximum import covariance_root
from hypdsl.core.numerics import Array
from hypdsl.models.generalized_mixed.laplace import Laplace
from hypdsl.models.generalized_mixed.responses import Responses
from hypdsl.models.generalized_mixed.weighted import Pattern

_DIFFERENCE = 1e-6  # in standard errors
_STACK_VALUES = 50_000  # at a time, which stay in the processor's cache
_LEAP = 3.0  # a step moves no η by more than this plus its own size


@dataclass(frozen=True, eq=False)
class LaplaceLikelihood(Likelihood):
    """Of one set of responses, or in a simulation of one set for each point of the stack.

    Its `information` is that of the working linear model, and only approximates Fisher's.

    Attributes
    ----------
    x : coefficients × rows
    offset : rows
    edge : sets × rows
        Under separation: −1 for a row whose mean tends to 0, and +1 for one whose risk tends to 1.
    is_rough
        Whether the working model's information stands in for the second derivatives in β, which saves time.
    """

    pattern: Pattern
    x: Array
    offset: Array
    responses: Responses
    edge: Array
    is_rough: bool = False
    _last: list[Array] = field(default_factory=list, init=False)

    @property
    def size(self) -> int:
        return len(self.x) + len(self.pattern.effects.derivatives) + self.responses.family.has_theta

    @property
    def work(self) -> int:
        return self.pattern.work * self.size

    def roots(self, points: Array) -> Array:
        """Λ."""
        derivatives = self.pattern.effects.derivatives
        return np.tensordot(points[:, len(self.x) : len(self.x) + len(derivatives)], derivatives, 1)

    def alpha(self, points: Array) -> Array:
        """As a column. It is never quite 0, so that θ is finite."""
        return np.asarray(points[:, -1:] ** 2 * self.responses.family.has_theta + 1e-30)

    def psi(self, points: Array) -> Array:
        roots = self.roots(points)
        return np.asarray(roots @ roots)

    def laplace(self, points: Array, sets: Array, start: Array | None = None) -> Laplace:
        fixed = points[:, : len(self.x)] @ self.x + self.offset
        start = np.zeros((len(points), self.pattern.effects.size)) if start is None else start
        return Laplace(self.pattern, self.responses[sets], fixed, self.psi(points), self.alpha(points), start)

    def at(self, beta: Array) -> Local:
        """A search asks for the same stack again and again, so each point starts from its last mode.

        Those that have arrived are not computed again.
        """
        if not self._last or self._last[0].shape != beta.shape:
            square = (self.size, self.size)
            shapes = [square[1:], (self.pattern.effects.size,), (), square[1:], square, square]
            self._last[:] = [np.full((len(beta), *shape), np.nan) for shape in shapes]
        points, modes, *local = self._last
        for sets in self._in_turns(np.flatnonzero((points != beta).any(1))):
            inverse = np.linalg.pinv(np.nan_to_num(self.psi(beta[sets])), 1e-8, hermitian=True)
            start = self.pattern.effects.times(inverse, np.nan_to_num(modes[sets, None]))[:, 0]
            centre = self.laplace(beta[sets], sets, start)
            modes[sets] = np.where(np.isnan(centre.value[:, None]), 0.0, centre.effects)
            for whole, part in zip(local, self._local(centre, beta[sets], sets), strict=True):
                whole[sets] = part
        points[:] = beta
        return Local(*(each.copy() for each in local))

    def _in_turns(self, places: Array) -> list[Array]:
        length = max(1, _STACK_VALUES // self.pattern.work)
        return [places[first : first + length] for first in range(0, len(places), length)]

    def _local(self, centre: Laplace, points: Array, sets: Array) -> Local:
        p, score = len(self.x), self._score(centre, points)
        squares, totals = centre.elimination.weigh(centre.products.columns(self.x))
        information = self._information(centre, squares)
        root, first = whitening(information), p if self.is_rough else 0

        # A step along each column of the root, from a mode that is right to the first order
        steps = _DIFFERENCE * root.swapaxes(1, 2)[:, first:]
        nearby, own = (
            (points[:, None] + steps).reshape(-1, self.size),
            np.arange(steps[..., 0].size) // steps.shape[1],
        )
        changes = (self.psi(nearby) - centre.psi[own], self.alpha(nearby) - centre.alpha[own])
        shifts = centre.shifts(*(each.reshape(*steps.shape[:2], *each.shape[1:]) for each in changes))
        starts = (centre.u[:, None] + shifts - steps[..., :p] @ totals).reshape(len(nearby), -1)
        scores = [
            self._score(self.laplace(nearby[each], sets[own[each]], starts[each]), nearby[each])
            for each in self._in_turns(np.arange(len(nearby)))
        ]
        falls = (score[:, None] - np.vstack(scores).reshape(steps.shape)) / _DIFFERENCE
        curvature = np.tile(np.eye(self.size), (len(points), 1, 1))
        curvature[:, first:] = falls @ root
        curvature[:, :first, first:] = curvature[:, first:, :first].swapaxes(1, 2)
        back = information @ root
        observed = back @ (curvature + curvature.swapaxes(1, 2)) @ back.swapaxes(1, 2) / 2
        return Local(centre.value, score, information, observed)

    def _score(self, laplace: Laplace, points: Array) -> Array:
        effects, (in_rows, in_psi, in_alpha) = self.pattern.effects, laplace.gradient
        in_roots = effects.traces(np.tensordot(in_psi, effects.derivatives, 1) @ self.roots(points))
        return np.hstack([in_rows @ self.x.T, 2 * in_roots, 2 * in_alpha * points[:, -1:]])

    def _information(self, laplace: Laplace, of_beta: Array) -> Array:
        """That of a root vanishes at 0, so an upper bound stands in. It gives the search its units."""
        rows, columns = self.pattern.effects.parameters
        precisions = laplace.elimination.traces[:, rows == columns]
        units = [precisions[:, rows] + precisions[:, columns], 2 * laplace.weights.sum(1, keepdims=True)]
        p = len(self.x)
        information = np.zeros((len(precisions), self.size, self.size))
        information[:, :p, :p] = of_beta
        information[:, range(p, self.size), range(p, self.size)] = (
            np.hstack(units)[:, : self.size - p] + 1e-10
        )
        return information

    def trusted(self, beta: Array, step: Array) -> Array:
        p = len(self.x)
        room = np.hstack([_LEAP + np.abs(beta[:, :p] @ self.x), np.full(beta[:, p:].shape, 0.5)])
        room[:, -self.size + p :] += np.abs(beta[:, p:]).max(1, keepdims=True) / 2
        return np.asarray(np.fmin(1, (room / np.abs(np.hstack([step[:, :p] @ self.x, step[:, p:]]))).min(1)))

    def approach(self) -> Sequence[LaplaceLikelihood]:
        """Separated rows get a fraction of an event, or lose one, and that fraction tends to 0."""
        return self._stages if self.edge.any() else ()

    @cached_property
    def _stages(self) -> list[LaplaceLikelihood]:
        responses, weights = self.responses, np.abs(self.edge) * self.responses.weight
        share = self.edge * responses.weight / np.maximum(weights.sum(1, keepdims=True), 4)
        totals = (responses.total - events * share for events in (1, 1e-3, 1e-7))
        return [replace(self, responses=replace(responses, total=t), edge=0 * self.edge) for t in totals]


def whitening(information: Array) -> Array:
    """R with R Rᵀ = I⁻¹. A set that has failed does not spoil the others."""
    usable = np.isfinite(information).all((1, 2), keepdims=True)
    return np.nan_to_num(covariance_root(np.where(usable, information, np.eye(information.shape[1]))))
