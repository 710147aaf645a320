"""A hypothesis about V or R, cut to what it reads, and the matrices that satisfy it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hypdsl.algebra.operators import SparseArray
from hypdsl.core.numerics import CANCELLATION, Array, nonzero_or_one, without_noise
from hypdsl.inference.contrasts.contrast import KroneckerContrast
from hypdsl.inference.covariance_entries import means_of, variables_of
from hypdsl.inference.problem import SubjectProblem
from hypdsl.inference.ranges import variance_signs

_SINGULAR = 1e-9  # the least eigenvalue of a correlation matrix that counts as positive
_RAISED = np.geomspace(
    0.05, 1e-6, 200
)  # what each round of the search for such a matrix raises eigenvalues to


@dataclass(frozen=True, eq=False)
class CovarianceNull:
    """θ is groups × entries here, for the groups and the entries of V or R that the hypothesis reads.

    Attributes
    ----------
    correlations
        Whether θ is of R.
    residuals : variables × subjects
        In the units of θ, by group.
    runs
        The subjects of each group.
    groups, columns
        Their places in the fit.
    pairs : 2 × entries
        The two variables of each entry.
    inflation : groups
        √((n − 1)/df), which makes up for the degrees of freedom that covariates use.
    estimate, nearest : groups × entries
        θ̂, and its projection on the null.
    weights : groups
        Of that projection.
    directions, inner, core
        Orthonormal rows that span the hypothesis, about θ times the roots of the weights: see
        `ReducedHypothesis`.
    between_groups
        Whether any matrix satisfies the hypothesis, provided that all groups share it.
    variance : entries, or None
        If all that is read of each group is one variance or sum of variances, its coefficients.
    """

    correlations: bool
    residuals: Array
    runs: list[slice]
    groups: Array
    columns: Array
    pairs: Array
    inflation: Array
    estimate: Array
    nearest: Array
    weights: Array
    directions: Array
    inner: SparseArray
    core: Array | None
    between_groups: bool
    variance: Array | None

    @cached_property
    def sizes(self) -> Array:
        return np.array([run.stop - run.start for run in self.runs])

    def violation(self, change: Array) -> Array:
        """The part of a change of θ that leaves the null, by weighted least squares."""
        roots = np.sqrt(self.weights)[:, None]
        z = self.directions @ (self.inner @ (roots * change).T).T
        if self.core is not None:
            z = (self.core @ z.ravel() @ self.core).reshape(z.shape)
        return np.asarray(self.directions.T @ (self.inner.T @ z.T).T / roots)

    @cached_property
    def sample_matrices(self) -> Array:
        """Groups × variables × variables."""
        parts = [self.residuals[:, run] for run in self.runs]
        matrices = np.array([part @ part.T / (part.shape[1] - 1) for part in parts])
        return (
            standardized(matrices)[0] if self.correlations else matrices * self.inflation[:, None, None] ** 2
        )

    def with_entries(self, matrices: Array, theta: Array) -> Array:
        first, second = self.pairs
        matrices = matrices.copy()
        matrices[:, first, second] = matrices[:, second, first] = theta
        return matrices

    @cached_property
    def matrices(self) -> Array | None:
        """A positive definite matrix for each group, near the sample's, for which the null is true.

        The projection on the null need not be positive definite. Then its eigenvalues are raised and it is
        projected again, in turn. None if that finds no such matrices.
        """
        first, second = self.pairs
        matrices = self.with_entries(self.sample_matrices, self.nearest)
        sample_sds = standardized(self.sample_matrices)[1]
        for least in _RAISED:
            scaled, sds = standardized(matrices)
            if np.linalg.eigvalsh(scaled).min() > _SINGULAR:
                return matrices
            sds = np.maximum(sds, sample_sds)
            units = sds[:, :, None] * sds[:, None]
            values, vectors = np.linalg.eigh(matrices / units)
            matrices = (vectors * np.maximum(values, least)[:, None]) @ vectors.swapaxes(1, 2) * units
            if self.correlations:
                matrices = standardized(matrices)[0]
            theta = matrices[:, first, second]
            projected = without_noise(theta - self.violation(theta - self.nearest), np.abs(theta))
            matrices = self.with_entries(matrices, projected)
        return None

    @property
    def by_scaling(self) -> bool:
        """Whether the null is about one variance of each group, and is reached by scaling the groups."""
        if self.variance is None:
            return False
        return bool((self.nearest @ self.variance > CANCELLATION * (self.estimate @ self.variance)).all())

    @property
    def attainable(self) -> bool:
        """Whether data can be made for which the null is true."""
        return self.between_groups or self.by_scaling or self.matrices is not None


def standardized(matrices: Array) -> tuple[Array, Array]:
    """A stack of covariance matrices as correlation matrices, and their standard deviations."""
    sds = nonzero_or_one(np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2))))
    return matrices / sds[:, :, None] / sds[:, None], sds


def covariance_null(problem: SubjectProblem) -> CovarianceNull:
    fit, rows, means = problem.fit, problem.rows, means_of(problem.fit)
    terms, reduced = problem.influence(problem.metric), problem.reduced("canonical")
    inner = reduced.inner.sparse()
    columns = np.unique(inner.indices[inner.data != 0])
    inner, directions = inner[:, columns], reduced.directions[:, terms.groups]
    variables, pairs = np.unique(variables_of(fit)[:, columns].ravel(), return_inverse=True)
    sizes = fit.groups.sizes[terms.groups]
    estimate = fit.value.fine[fit.groups.cells[terms.groups]][:, columns]
    departure = directions.T @ (inner.T @ reduced.shift.T).T / np.sqrt(sizes)[:, None]

    variance = None
    if fit.parameter == "V" and isinstance(rows, KroneckerContrast) and inner.shape[0] == 1:
        (sign,) = variance_signs(reduced.inner.sparse(), fit.space.responses)
        variance = sign * inner.toarray()[0] if sign else None
    null = CovarianceNull(
        correlations=fit.parameter == "R",
        residuals=np.ldexp(means.residuals(variables)[terms.rows].T, -fit.exponent // 2),
        runs=terms.runs,
        groups=terms.groups,
        columns=columns,
        pairs=pairs.reshape(2, -1),
        inflation=np.sqrt((sizes - 1) / means.subjects.df[terms.groups]),
        estimate=estimate,
        nearest=without_noise(estimate - departure, np.abs(estimate)),
        weights=sizes,
        directions=directions,
        inner=inner,
        core=None if reduced.core is None else np.linalg.qr(reduced.core.T)[0].T,
        between_groups=not (rows.over_means.any() or rows.y.any()),
        variance=variance,
    )
    return _weighted_by_spread(null)


def _weighted_by_spread(null: CovarianceNull) -> CovarianceNull:
    """Where the null gives the groups different spreads, as V1 = 20 V2 does, errors are relative to them."""
    if null.correlations or null.between_groups or null.core is not None or len(null.runs) == 1:
        return null
    gauge = 1.0 * (null.pairs[0] == null.pairs[1]) if null.variance is None else null.variance
    spreads = null.nearest @ gauge if (null.nearest @ gauge).min() > 0 else null.estimate @ gauge
    if spreads.min() <= _SINGULAR * spreads.max():
        return null
    relative = spreads / spreads.max()
    directions = np.linalg.qr((null.directions * relative).T)[0].T
    weighted = replace(null, weights=null.sizes / relative**2, directions=directions)
    return replace(weighted, nearest=null.estimate - weighted.violation(null.estimate - null.nearest))
