"""Laplace's approximation to the likelihood of η = X β + Z b, where b is normal with the covariance Ψ.

Let ℓ be the log-likelihood given b, b̂ = Ψ u the mode of ℓ − bᵀ Ψ⁻¹ b / 2, and V = I + W^½ Z Ψ Zᵀ W^½ with the
weights W at that mode. The approximation is

    L = ℓ − uᵀ Ψ u / 2 − log|V| / 2.

The first two terms are at their maximum in b, so their derivatives are the partial ones. The last also moves
with the mode, through W. With h the diagonal of I − V⁻¹, let a = h ∂log W/∂η and v = (I − S Ψ) Zᵀ a.
Then, with s = ∂ℓ/∂η and the Eⱼ and S of `mixed.elimination`,

    ∂L/∂β = Xᵀ (s − (a − W Z Ψ v) / 2),     ∂L/∂ψⱼ = ((u − v)ᵀ Eⱼ u − tr(S Eⱼ)) / 2.

References
----------
Kristensen, Nielsen, Berg, Skaug and Bell (2016), Journal of Statistical Software 70(5).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.models.generalized.negative_binomial import of_counts
from hypdsl.models.generalized_mixed.responses import Responses
from hypdsl.models.generalized_mixed.weighted import Pattern, WeightedProducts
from hypdsl.models.mixed.elimination import Elimination

_MOST_STEPS = 100
_LEAP = 3.0  # a step of the mode moves no η by more than this, and a share of its own size
# Changes of η
_SHORT = 1e-3  # is safe without a check
_ROUNDING = 1e-6  # if the steps stop shrinking below this, the mode is as exact as it can be
_LAST = 1e-10


class Laplace:
    """At one point for each set. `fixed` is X β with any offset, and `start` is a guess of u.

    Attributes
    ----------
    value : sets
        L, which is NaN if the mode was not found.
    u, effects : sets × effects
        The latter is b̂.
    eta, random, score, weights : sets × rows
        At the mode. `random` is Z b̂.
    """

    u: Array
    eta: Array
    score: Array
    weights: Array
    _given: Array

    def __init__(
        self, pattern: Pattern, responses: Responses, fixed: Array, psi: Array, alpha: Array, start: Array
    ) -> None:
        self.pattern, self.responses, self.fixed, self.psi, self.alpha = pattern, responses, fixed, psi, alpha
        reached, size, found = self._move_to(start), np.full(len(psi), np.inf), np.zeros(len(psi), bool)
        for _ in range(_MOST_STEPS):
            self.products = WeightedProducts(pattern, self.weights)
            self.elimination = Elimination(self.products, psi)
            u, step = self.u, self._solve(self.score, self.u)
            self._change = pattern.times(self._effects_of(step))
            last, size = size, np.abs(self._change).max(1)
            found |= (size < _LAST) | ((size < _ROUNDING) & (size > last / 4))
            if (found | np.isnan(size)).all():
                break
            share = np.minimum(1, ((_LEAP + np.abs(self.eta) / 4) / np.abs(self._change)).min(1))
            while True:
                new = self._move_to(u + share[:, None] * step)
                if not (worse := ~(new > reached) & (share * size > _SHORT)).any():
                    break
                share[worse] /= 2
            reached = new
        self.u, self.effects = u + step, self._effects_of(u + step)
        self.score = self.score - self.weights * self._change
        given = self._given + (self.score * self._change).sum(1)
        penalty = (self.u * self.effects).sum(1) + self.elimination.log_determinant
        self.value = np.where(found, given - penalty / 2, np.nan)
        if responses.family.has_theta:
            self.value += of_counts(responses.counts, responses.frequencies, 1 / alpha)

    def _move_to(self, u: Array) -> Array:
        """Gives ℓ less the penalty."""
        b = self._effects_of(u)
        self.u, self.random = u, self.pattern.times(b)
        self.eta = self.fixed + self.random
        self._given, self.score, self.weights = self.responses.at(self.eta, self.alpha)
        return np.asarray(self._given - (u * b).sum(1) / 2)

    def _effects_of(self, u: Array) -> Array:
        return self.pattern.effects.times(self.psi, u[:, None])[:, 0]

    def _solve(self, values: Array, less: Array | float = 0.0) -> Array:
        """(I + Zᵀ W Z Ψ)⁻¹ (Zᵀ `values` − `less`). That inverse is I − S Ψ."""
        totals = self.pattern.totals(values) - less
        return np.asarray(totals - self.elimination.times(self._effects_of(totals)[:, None])[:, 0])

    def shifts(self, psi: Array, alpha: Array) -> Array:
        """How u follows small changes of Ψ and of α, given as sets × changes × …."""
        moved = [self.pattern.effects.times(each, self.u[:, None]) for each in psi.swapaxes(0, 1)]
        shifts = -self.elimination.times(np.hstack(moved))
        if self.responses.family.has_theta:
            in_score = self.responses.in_alpha(self.eta, self.alpha)[1]
            shifts += alpha * self._solve(self.score * in_score)[:, None]
        return shifts

    @cached_property
    def gradient(self) -> tuple[Array, Array, Array]:
        """Of L: in the fixed part of each row, in ψ, and in α as a column if the family has it."""
        responses, score, weights = self.responses, self.score, self.weights
        leverages = self.products.leverages(self.elimination)
        a = leverages * responses.weight_slopes(self.eta, self.alpha, weights)
        v = self._solve(a)
        moved = self.pattern.times(self._effects_of(v))
        in_psi = self.pattern.effects.forms((self.u - v)[:, None], self.u[:, None]) - self.elimination.traces
        in_alpha = np.zeros((len(a), 0))
        if responses.family.has_theta:
            direct, in_score, in_weight = responses.in_alpha(self.eta, self.alpha)
            in_alpha = (direct - (leverages * in_weight + moved * score * in_score).sum(1) / 2)[:, None]
        in_rows = score - (a - weights * moved) / 2
        # Its totals are u − v / 2. Large weights magnify the rounding error of that, so it is taken out.
        in_rows -= weights * self.pattern.times(self._effects_of(self._solve(in_rows, self.u - v / 2)))
        return in_rows, in_psi / 2, in_alpha
