"""The search for the maximum of Laplace's approximation, for one response or for many on the same design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hypdsl.basis.likelihood import Estimate, Local
from hypdsl.basis.maximum import Maximum, maximize
from hypdsl.core.numerics import Array
from hypdsl.design.random_columns import RandomColumns
from hypdsl.models.generalized.fit import GeneralizedFit
from hypdsl.models.generalized.model_matrix import ModelMatrix
from hypdsl.models.generalized.negative_binomial import tabulated
from hypdsl.models.generalized.rows import distinct_rows
from hypdsl.models.generalized.separation import separation_of
from hypdsl.models.generalized_mixed.likelihood import LaplaceLikelihood, whitening
from hypdsl.models.generalized_mixed.responses import Responses
from hypdsl.models.generalized_mixed.weighted import Pattern
from hypdsl.models.mixed.boundary import inverse_root
from hypdsl.models.mixed.effects import Effects

_FIRST_VARIANCE = 0.25
_ROUGH_STEPS, _MOST_STEPS = 10, 80
_ZERO = 1e-5  # a root this many standard errors from 0 is 0


class LaplaceDesign:
    """X and the random terms, on the rows that differ in either.

    Attributes
    ----------
    kept, member
        A row of the data for each distinct row, and the distinct row for each of the data.
    """

    def __init__(self, matrix: ModelMatrix, terms: Sequence[RandomColumns]) -> None:
        keys = [column for term in terms for column in (term.groups, *term.design.T)]
        self.kept, self.member = distinct_rows(terms[0].groups, [matrix.member, *keys])
        self._plain = matrix.member[self.kept]
        self.pattern = Pattern(
            Effects([RandomColumns(t.groups[self.kept], t.design[self.kept]) for t in terms])
        )
        self.x = matrix.times(np.eye(matrix.size), with_offset=False)[:, self._plain]
        self.offset = np.zeros(len(self.kept)) if matrix.offset is None else matrix.offset[self._plain]

    def likelihood(self, plain: GeneralizedFit) -> LaplaceLikelihood:
        """The fixed terms separate the same rows with random effects as without."""
        family, sets = plain.likelihood.family, len(plain.responses)
        places = (self.member + len(self.kept) * np.arange(sets)[:, None]).ravel()
        total = np.bincount(places, (plain.responses * plain.weights).ravel()).reshape(sets, -1)
        counts = tabulated(plain.responses, plain.weights) if family.has_theta else (total[:, :0],) * 2
        responses = Responses(
            family, plain.likelihood.link, total, np.bincount(self.member, plain.weights), *counts
        )
        edge = np.zeros(plain.side.shape, int)
        for each in np.flatnonzero(plain.side.any(1)):
            if separation := separation_of(plain.likelihood, plain.side[each]):
                edge[each] = separation.side
        return LaplaceLikelihood(self.pattern, self.x, self.offset, responses, edge[:, self._plain])

    def fit(self, plain: GeneralizedFit) -> Estimate:
        """From the fit without random effects. The likelihood is NaN for a set whose search failed."""
        likelihood = self.likelihood(plain)
        alpha = plain.alpha / 2 + 0.01 if plain.likelihood.family.has_theta else None
        start = self.point(
            plain.estimate.interior, _FIRST_VARIANCE * np.eye(self.pattern.effects.width), alpha
        )
        with np.errstate(all="ignore"):
            finite = next(iter(likelihood.approach()), likelihood)
            start = maximize(replace(finite, is_rough=True), start, most=_ROUGH_STEPS).beta
            found = inside = maximize(finite, start, most=_MOST_STEPS)
            if finite is not likelihood:
                found = maximize(likelihood, inside.beta, most=_MOST_STEPS)
            beta, root = _onto_zero(likelihood, found), inverse_hessian_root(inside.local)
        local = found.local._replace(value=np.where(found.converged, found.local.value, np.nan))
        is_separated = np.asarray(likelihood.edge.any(1))
        return Estimate(
            likelihood, beta, local, is_separated, np.where(is_separated[:, None], inside.beta, beta), root
        )

    def point(self, beta: Array, psi: Array, alpha: Array | None) -> Array:
        """The parameters of `LaplaceLikelihood`, for a stack of β and α and one Ψ."""
        values, vectors = np.linalg.eigh(psi)
        roots = self.pattern.effects.traces(vectors * np.sqrt(values.clip(0)) @ vectors.T)
        return np.hstack([beta, np.tile(roots, (len(beta), 1)), beta[:, :0] if alpha is None else alpha**0.5])


def inverse_hessian_root(local: Local) -> Array:
    """A root of the covariance of all parameters, so that of β allows for the error of the variances."""
    assert local.observed is not None
    root = whitening(local.information)
    return np.asarray(
        root @ inverse_root(np.nan_to_num(root.swapaxes(1, 2) @ local.observed @ root))[0].swapaxes(1, 2)
    )


def _onto_zero(likelihood: LaplaceLikelihood, found: Maximum) -> Array:
    """The point, with exact zeros for the eigenvalues of Λ and the α that the search has all but reached."""
    effects, p = likelihood.pattern.effects, len(likelihood.x)
    beta, roots = found.beta.copy(), likelihood.roots(np.nan_to_num(found.beta))
    least = _ZERO / np.diagonal(found.local.information, axis1=1, axis2=2) ** 0.5
    for block in effects.blocks:
        values, vectors = np.linalg.eigh(roots[:, block, block])
        values *= np.abs(values) > likelihood.roots(least)[:, block, block].min((1, 2))[:, None]
        roots[:, block, block] = vectors * values[:, None] @ vectors.swapaxes(1, 2)
    beta[:, p:] *= np.abs(beta[:, p:]) > least[:, p:]
    beta[:, p : p + len(effects.derivatives)] = effects.traces(roots)
    return beta
