"""The quadratic forms for a stack of data sets, from their Z and their HC2 residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.inference.contrasts.influence import InfluenceTerms

_UNROLLED = 6  # up to this size, elimination across the whole stack beats one LAPACK call for each matrix


def inverse_form(cov: Array, t: Array) -> Array:
    """tᵀ cov⁻¹ t for each of a stack; huge where cov is singular."""
    size = t.shape[-1]
    if size > _UNROLLED:
        solved: Array
        try:
            solved = np.linalg.solve(cov, t[..., None])
        except np.linalg.LinAlgError:
            solved = np.linalg.solve(cov + np.eye(size) * (1e-14 * cov + 1e-30), t[..., None])
        return np.asarray(np.abs(np.einsum("...i,...i->...", solved[..., 0], t)))
    entries = [[cov[..., i, j] for j in range(i + 1)] for i in range(size)]
    rest, total = [t[..., i] for i in range(size)], np.zeros(t.shape[:-1])
    for j in range(size):
        pivot = np.maximum(np.abs(entries[j][j]), 1e-30)
        total += rest[j] ** 2 / pivot
        for i in range(j + 1, size):
            factor = entries[i][j] / pivot
            rest[i] = rest[i] - factor * rest[j]
            for k in range(j + 1, i + 1):
                entries[i][k] = entries[i][k] - factor * entries[k][j]
    return total


def squares(values: Array) -> Array:
    return np.asarray(np.einsum("...i,...i->...", values, values))


def gram_length(rows: Array, unit: Array | float = 1.0) -> Array:
    """‖K‖² for K = rows rowsᵀ / unit, for one matrix or a stack."""
    turned = rows.swapaxes(-1, -2)
    gram = turned @ rows if rows.shape[-2] > rows.shape[-1] else rows @ turned
    return squares(gram.reshape(*gram.shape[:-2], -1) / np.asarray(unit)[..., None])


def signed(statistic: Array, t: Array) -> Array:
    return np.asarray(np.copysign(statistic, t[..., 0]))


def ats(form: InfluenceTerms, z: Array, residuals: Array) -> Array:
    t = form.read(z)
    if form.core is None:
        return signed(squares(t) / (squares(residuals) @ squares(form.mixed)), t)
    return signed(squares(t) / squares(form.terms(residuals)).sum(-1), t)


def wts(form: InfluenceTerms, z: Array, residuals: Array) -> Array:
    t, scores = form.read(z), form.terms(residuals)
    return signed(inverse_form(scores.swapaxes(-1, -2) @ scores, t), t)


@dataclass(frozen=True, eq=False)
class Mats:
    """The WTS with the covariance of θ̂ replaced by its diagonal.

    Attributes
    ----------
    weights : subjects × rows of θ
        Squared residuals times these give that diagonal.
    rows
        See `ReducedHypothesis.rows`.
    """

    weights: Array
    rows: Array

    def __call__(self, form: InfluenceTerms, z: Array, residuals: Array) -> Array:
        return self.given(form, z, self.weights.T @ residuals**2)

    @property
    def work(self) -> int:
        """Entries for each replicate and response."""
        return max(len(self.rows) ** 2, len(self.rows) * self.rows.shape[-1])

    def covariance(self, variances: Array) -> Array:
        """Of t: one matrix for each response, unless the rows mix the responses."""
        size = len(self.rows)
        if self.rows.ndim == 3:
            flat = self.rows.reshape(size, -1)
            weighted = flat * variances.swapaxes(-1, -2).reshape(len(variances), 1, 1, -1)
            return np.asarray(weighted @ flat.T)
        if size > _UNROLLED:
            return np.asarray((self.rows * variances.swapaxes(-1, -2)[:, :, None]) @ self.rows.T)
        pairs = (self.rows[:, None] * self.rows).reshape(size * size, -1)
        return np.asarray(np.moveaxis((pairs @ variances).reshape(len(variances), size, size, -1), -1, 1))

    def given(self, form: InfluenceTerms, z: Array, variances: Array) -> Array:
        t = form.read(z)[:, None] if self.rows.ndim == 3 else z.swapaxes(-1, -2)
        return signed(inverse_form(self.covariance(variances), t).sum(-1), t[:, 0])
