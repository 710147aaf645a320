"""The restricted likelihood of y = X β + e, where a subject's errors have the covariance Σ at its visits.

With V the covariance of all observed values, Φ = (Xᵀ V⁻¹ X)⁻¹ and r = y − X β̂, the deviance is, up to a
constant, log|V| − log|Φ| + rᵀ V⁻¹ r (Patterson and Thompson 1971). With Gⱼ = ∂V/∂φⱼ and
Π = V⁻¹ − V⁻¹ X Φ Xᵀ V⁻¹, the log likelihood has

    the score                  ½ (yᵀ Π Gⱼ Π y − tr(Π Gⱼ)),
    the expected information   ½ tr(Π Gⱼ Π Gₗ),
    the observed information   yᵀ Π Gⱼ Π Gₗ Π y − ½ tr(Π Gⱼ Π Gₗ), and a term in the second derivatives of V.

V is never formed. Each subject has a row for every visit, of zeros where it was missed, and subjects who
missed the same visits share one inverse. All is computed in coordinates in which Σ and Φ are the identity.
Only sums of products over the subjects of a pattern matter, so a large pattern is replaced by a few
"subjects" that have the same sums. After that, a step of the search costs no more for more subjects.

References
----------
Patterson and Thompson (1971), Biometrika 58, 545–554.
Kenward and Roger (1997), Biometrics 53, 983–997.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hypdsl.core.numerics import Array, triangular_root
from hypdsl.models.reml.structures import Structure


@dataclass(frozen=True, eq=False)
class Patterns:
    """The data, with the subjects sorted by the visits that they missed.

    Attributes
    ----------
    seen : patterns × visits
        Which visits the subjects of each pattern have.
    sizes : patterns
        How many subjects that is.
    kept : patterns
        How many entries of `values` stand for them.
    values : entries × visits × (coefficients + 1)
        X and then y; 0 at a missed visit.
    """

    seen: Array
    sizes: Array
    kept: Array
    values: Array

    @classmethod
    def of(cls, subject: Array, visit: Array, seen: Array, values: Array) -> Patterns:
        """From a row of `values` for each observation, and the table `seen` of subjects × visits."""
        order = np.lexsort(seen.T)
        ordered = seen[order]
        starts = np.flatnonzero(np.append(True, (ordered[1:] != ordered[:-1]).any(1)))
        padded = np.zeros((*seen.shape, values.shape[1]))
        padded[np.argsort(order)[subject], visit] = values
        blocks = [_condensed(block) for block in np.split(padded, starts[1:])]
        sizes, kept = np.diff(starts, append=len(seen)), np.array([len(block) for block in blocks])
        return cls(ordered[starts], sizes, kept, np.concatenate(blocks))

    def spread(self, matrices: Array) -> Array:
        """For each entry, the matrix of its pattern."""
        return np.repeat(matrices, self.kept, axis=0)

    def squares(self, matrices: Array) -> Array:
        """For each pattern, the sum of M Mᵀ over its subjects' matrices M."""
        return np.add.reduceat(matrices @ matrices.swapaxes(1, 2), np.cumsum(self.kept) - self.kept)


def _condensed(block: Array) -> Array:
    """At most as many subjects as each has numbers, with the same sums of products of these numbers."""
    if len(block) <= block[0].size:
        return block
    return triangular_root(block.reshape(len(block), -1)).reshape(-1, *block.shape[1:])


class Likelihood:
    """The restricted likelihood at one covariance. Raises LinAlgError if that is numerically singular.

    Attributes
    ----------
    deviance
        −2 times its logarithm, up to a constant.
    coefficients
        β̂, by generalized least squares.
    cov_root : coefficients × coordinates
        A root of Φ. It defines the coordinates of β in which Φ is the identity.
    """

    def __init__(self, data: Patterns, structure: Structure) -> None:
        self.data, self.structure = data, structure
        observed = data.seen[:, :, None] * structure.root
        missed = ~data.seen[:, :, None] * np.eye(data.seen.shape[1])
        factors = np.linalg.cholesky(observed @ observed.swapaxes(1, 2) + missed)
        whiteners = np.linalg.inv(factors)
        # Orthonormal rows, which carry each pattern's whitened visits into the whitened space of all visits.
        turns = whiteners @ observed
        self._precisions = turns.swapaxes(1, 2) @ turns
        self._whitened = data.spread(turns.swapaxes(1, 2) @ whiteners) @ data.values

        rows = self._whitened.reshape(-1, data.values.shape[2])
        products = rows.T @ rows
        lower = np.linalg.cholesky(products[:-1, :-1])
        self.cov_root = np.linalg.inv(lower).T
        self.coefficients = self.cov_root @ (self.cov_root.T @ products[:-1, -1])
        self._residuals = (rows @ np.append(-self.coefficients, 1.0)).reshape(len(data.values), -1, 1)
        half_log_v = data.sizes @ np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(1)
        self.deviance = float(2 * (half_log_v + np.log(np.diag(lower)).sum()) + (self._residuals**2).sum())

    @cached_property
    def _design(self) -> Array:
        """V⁻¹ X, as subjects × visits × coordinates."""
        subjects, visits, columns = self._whitened.shape
        rows = self._whitened.reshape(-1, columns)[:, :-1]
        return np.asarray((rows @ self.cov_root).reshape(subjects, visits, -1))

    @cached_property
    def _leverages(self) -> Array:
        return self.data.squares(self._design)

    @cached_property
    def _scatter(self) -> Array:
        return self.data.squares(self._residuals)

    @cached_property
    def _misfit(self) -> Array:
        """The matrix whose product with a derivative of Σ has the score as its trace."""
        expected = self.data.sizes[:, None, None] * self._precisions - self._leverages
        return np.asarray((self._scatter - expected).sum(0) / 2)

    def _traces(self, matrices: Array) -> Array:
        """The sum over the patterns of tr(M Gⱼ V⁻¹ Gₗ), with one of the matrices M for each."""
        derivatives = self.structure.derivatives
        return _inner(_sandwiches(matrices, derivatives, self._precisions), derivatives)

    @cached_property
    def sensitivities(self) -> Array:
        """∂Φ/∂φⱼ = Xᵀ V⁻¹ Gⱼ V⁻¹ X, as parameters × coordinates × coordinates."""
        return _sandwiches(self._design, self.structure.derivatives, self._design)

    @cached_property
    def score(self) -> Array:
        return np.tensordot(self.structure.derivatives, self._misfit)

    @cached_property
    def expected_information(self) -> Array:
        within = self._traces(self.data.sizes[:, None, None] * self._precisions - 2 * self._leverages)
        return np.asarray((within + _inner(self.sensitivities, self.sensitivities)) / 2)

    @cached_property
    def observed_information(self) -> Array:
        pulls = _sandwiches(self._design, self.structure.derivatives, self._residuals)
        quadratic = self._traces(self._scatter) - _inner(pulls, pulls)
        return np.asarray(quadratic - self.expected_information - self.structure.curvature(self._misfit))

    def uncertainty(self) -> tuple[Array, Array]:
        """What the error of φ̂ does to Φ, if its covariance W is the inverse of the observed information.

        Returns
        -------
        sensitivities : parameters × coordinates × coordinates
            ∂Φ/∂φ, for parameters whose estimates are uncorrelated and have variance 1.
        adjusted : coordinates × coordinates
            Kenward and Roger's Φ + 2 Σ Wⱼₗ (Qⱼₗ − Pⱼ Φ Pₗ), where Qⱼₗ = Xᵀ V⁻¹ Gⱼ V⁻¹ Gₗ V⁻¹ X and Pⱼ is a
            sensitivity. This is the linear form: it has no term in the second derivatives of V.
        """
        standardize = np.linalg.inv(np.linalg.cholesky(self.observed_information))
        derivatives = np.tensordot(standardize, self.structure.derivatives, 1)
        sensitivities = np.tensordot(standardize, self.sensitivities, 1)
        middles = self.data.spread(_sandwiches(derivatives, self._precisions, derivatives))
        bias = _stacked(self._design, middles @ self._design) - _stacked(sensitivities, sensitivities)
        return sensitivities, np.eye(len(bias)) + bias + bias.T


def _inner(first: Array, second: Array) -> Array:
    """tr(Aᵀ B) for each matrix A of the first stack and B of the second."""
    return np.asarray(first.reshape(len(first), -1) @ second.reshape(len(second), -1).T)


def _stacked(left: Array, right: Array) -> Array:
    """Σᵢ leftᵢᵀ rightᵢ."""
    return np.asarray(left.reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2]))


def _sandwiches(left: Array, middles: Array, right: Array) -> Array:
    """Σᵢ leftᵢᵀ M rightᵢ, for each of the `middles` M."""
    visits = middles.shape[1]
    if min(len(middles), len(left)) <= visits:
        return np.stack([_stacked(left, middle @ right) for middle in middles])
    # For many middles it is cheaper to sum over i once, for every pair of visits.
    pairs = left.reshape(len(left), -1).T @ right.reshape(len(right), -1)
    return np.tensordot(middles, pairs.reshape(visits, left.shape[2], visits, -1), ((1, 2), (0, 2)))
