"""The covariance C of an outside estimate, and which hypotheses it can support.

Unlike a covariance of least squares, C need not be positive definite. One from G clusters has rank G − 1 at
most, and its other eigenvalues are rounding noise, by which a Wald statistic must not divide. One from
two-way clustering can have negative eigenvalues, and one from a boundary estimate missing entries. None of
that harms a hypothesis L whose L C Lᵀ is sound. So C is never repaired as a whole: each L is judged alone.

References
----------
Cameron and Miller (2015), Journal of Human Resources 50, 317–372.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hypdsl.basis.covariance import Covariance, Rows
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, clean_product, column_space, lengths, nonzero_or_one, unit_columns
from hypdsl.core.wording import listing

_LEAST_NOISE = 1e-14  # of the largest eigenvalue
_ROUNDING = 1e-8  # a negative eigenvalue up to this size is taken for noise
_MARGIN = 10  # by which an eigenvalue must exceed the noise that was seen


@dataclass(frozen=True, eq=False)
class OutsideCovariance(Covariance):
    """C = diag(sd) · `scaled` · diag(sd), for k coefficients.

    Attributes
    ----------
    scaled : k × k
        Symmetric, with 0 where C is missing.
    sd : k
        The standard errors, or the model-based ones where those are larger: a robust one may be pure noise.
    missing : k × k
        Where C is not a finite number.
    eigenvalues : k
        Of `scaled`, ascending.
    noise
        The size below which an eigenvalue of `scaled` may be rounding error.
    barred
        For each coefficient that must not be tested, by its place, the cause and the fix.
    clusters
        The number of clusters, if it bounds the rank.
    residual_df
        Infinite if the estimator's reference is the normal distribution.
    weights : rows of θ × coefficients, or None
        θ = weights · coefficients. None if θ is the coefficients.
    """

    names: Sequence[str]
    scaled: Array
    sd: Array
    missing: Array
    eigenvalues: Array
    noise: float
    barred: Mapping[int, tuple[str, str]]
    clusters: int | None
    residual_df: float = np.inf
    weights: Array | None = None

    @classmethod
    def of(
        cls,
        matrix: Array,
        names: Sequence[str],
        model_variances: Array | None,
        barred: Mapping[int, tuple[str, str]],
        clusters: int | None,
    ) -> OutsideCovariance:
        missing = ~(np.isfinite(matrix) & np.isfinite(matrix.T))
        matrix = np.where(missing, 0.0, matrix)
        variances = np.abs(np.diag(matrix))
        sd = np.sqrt(
            nonzero_or_one(variances if model_variances is None else np.fmax(variances, model_variances))
        )
        scaled = matrix / sd / sd[:, None]
        symmetric = (scaled + scaled.T) / 2
        eigenvalues = np.linalg.eigvalsh(symmetric)
        # Both an asymmetry and a slightly negative eigenvalue show how large the rounding errors are.
        seen = max(
            float(lengths(scaled - symmetric).max()), -eigenvalues[eigenvalues > -_ROUNDING].min(initial=0)
        )
        noise = max(_MARGIN * seen, _LEAST_NOISE * max(eigenvalues[-1], 1.0))
        return cls(names, symmetric, sd, missing, eigenvalues, noise, barred, clusters)

    @property
    def is_nearly_singular(self) -> bool:
        return bool(np.abs(self.eigenvalues).min() <= max(self.noise, _ROUNDING) and not self.missing.any())

    @property
    def is_indefinite(self) -> bool:
        return bool(self.eigenvalues[0] < -max(self.noise, _ROUNDING) and not self.missing.any())

    def df(self, rows: Rows) -> Array:
        return np.full(len(rows), self.residual_df)

    def check(self, rows: Rows) -> None:
        matrix = self._on_coefficients(rows)
        self._check_entries(np.flatnonzero(matrix.any(0)))
        if self.clusters is not None and len(rows) >= self.clusters:
            raise InferenceError(
                f"A covariance from {self.clusters:,} clusters has rank {self.clusters - 1:,} at most, "
                f"so it is singular for a joint test of {len(rows):,} equations.",
                "Test fewer at once, or model the clusters with a term such as (1 | group) in hypdsl.fit.",
            )
        values, _ = self._restricted(matrix)
        if len(values) and values[0] < -max(self.noise, _ROUNDING):
            raise InferenceError(
                "The covariance gives a negative variance to one of these estimates, or to a combination.",
                "Two-way clustering can do that, and so can a fit that is not at its optimum. "
                "Test fewer equations at once, and check that the fit has converged.",
            )
        if len(values) < len(rows) or values[0] <= self.noise:
            raise InferenceError(
                "The estimates have a singular covariance: one of them, or a combination, varies by no more "
                "than rounding error.",
                "Leave out the equations that are fixed, or centre covariates that lie far from zero. "
                "A clustered covariance cannot compare single clusters, nor test as many equations as it has "
                "clusters.",
            )

    def root(self, rows: Rows) -> Array:
        """If L C Lᵀ is indefinite, W keeps its variances, and takes the correlations of its positive part."""
        matrix = self._on_coefficients(rows)
        on_scale = matrix * self.sd
        variances = np.einsum("ij,ij->i", on_scale @ self.scaled, on_scale)
        read = matrix != 0
        is_sound = variances > self.noise * lengths(on_scale) ** 2
        is_sound &= ~((read @ self.missing) & read).any(1) & ~read[:, list(self.barred)].any(1)
        if not is_sound.any():
            return np.full((len(rows), 1), np.nan)
        values, directions = self._restricted(matrix[is_sound])
        root = on_scale[is_sound] @ directions * np.sqrt(np.maximum(values, 0))
        roots = np.full((len(rows), len(values)), np.nan)
        roots[is_sound] = root * (np.sqrt(variances[is_sound]) / lengths(root))[:, None]
        return roots

    def _on_coefficients(self, rows: Rows) -> Array:
        return rows.matrix if self.weights is None else clean_product(rows.matrix, self.weights)

    def _restricted(self, rows: Array) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of `scaled` within the span of these rows."""
        basis = column_space(unit_columns((rows * self.sd).T))
        values, vectors = np.linalg.eigh(basis.T @ self.scaled @ basis)
        return values, basis @ vectors

    def _check_entries(self, read: Array) -> None:
        for place in read.tolist():
            if place in self.barred:
                raise InferenceError(*self.barred[place])
        missing = self.missing[np.ix_(read, read)]
        culprits = read[np.diag(missing) if np.diag(missing).any() else missing.any(0)]
        if len(culprits):
            raise InferenceError(
                f"The covariance is missing or infinite for {listing([self.names[i] for i in culprits])}.",
                "Test the other coefficients, or fit again: the estimate may lie on a boundary.",
            )
