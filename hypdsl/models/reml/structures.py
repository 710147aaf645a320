"""The forms that the covariance Σ of a subject's visits may take.

Each object is one Σ = C Cᵀ of its form. It gives its derivatives whitened, as C⁻¹ (∂Σ/∂φⱼ) C⁻ᵀ, for
parameters φ that make them of size 1. So the information about φ stays well conditioned however unequal the
variances and however high the correlations. The tests do not depend on the choice of φ.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from math import prod

import numpy as np

from hypdsl.core.numerics import Array

_LONGEST_STEP = 4.0  # on the scales of log σ² and Fisher's z


class Structure(ABC):
    @property
    @abstractmethod
    def root(self) -> Array:
        """C: visits × visits."""

    @property
    @abstractmethod
    def derivatives(self) -> Array:
        """The whitened first derivatives: parameters × visits × visits."""

    @abstractmethod
    def curvature(self, weights: Array) -> Array | float:
        """tr(weights · the whitened second derivative), for each pair of parameters."""

    @abstractmethod
    def moved(self, step: Array) -> Structure | None:
        """The covariance at φ + step, or None if that step is too long."""


@dataclass(frozen=True, eq=False)
class Linear(Structure):
    """Σ(φ) = C (I + Σⱼ φⱼ Bⱼ) Cᵀ near the present Σ = C Cᵀ, for a `basis` of symmetric matrices Bⱼ."""

    factor: Array
    basis: Array

    @property
    def root(self) -> Array:
        return self.factor

    @property
    def derivatives(self) -> Array:
        return self.basis

    def curvature(self, weights: Array) -> float:
        return 0.0

    def moved(self, step: Array) -> Linear | None:
        values, vectors = np.linalg.eigh(np.eye(len(self.factor)) + np.tensordot(step, self.basis, 1))
        if values[0] <= 0:
            return None
        # The symmetric root lies in the span of the basis, so the form is kept.
        return Linear(self.factor @ (vectors * np.sqrt(values)) @ vectors.T, self.basis)


def unstructured(visits: int) -> Linear:
    """A variance for each visit and a covariance for each pair, starting from the identity."""
    first, second = np.triu_indices(visits)
    basis = np.zeros((len(first), visits, visits))
    each = np.arange(len(first))
    basis[each, first, second] = basis[each, second, first] = 1.0
    return Linear(np.eye(visits), basis)


def compound(levels: Sequence[int]) -> Linear:
    """A variance for each error term of the classical table, starting from the identity.

    `levels` are the sizes of the within factors. With one factor, the terms are a subject's mean and its
    contrasts: that is one variance and one correlation, which may be negative. With several, the correlation
    of two visits depends on which of their levels are the same.
    """
    means = [np.full((size, size), 1 / size) for size in levels if size > 1]
    terms = product(*((mean, np.eye(len(mean)) - mean) for mean in means))
    return Linear(np.eye(prod(levels)), np.stack([reduce(np.kron, term) for term in terms]))


@dataclass(frozen=True, eq=False)
class Autoregressive(Structure):
    """σ² ρᵏ for visits that are k steps apart, with φ = (log σ², Fisher's z of ρ).

    Attributes
    ----------
    lags : visits × visits
        k.
    """

    lags: Array
    log_variance: float = 0.0
    z: float = 0.5  # not 0, where ρᵏ is flat for visits that are not neighbours

    def _power(self, less: int) -> Array:
        """σ² ρ^(k − less), wherever the exponent is not negative."""
        return np.asarray(np.exp(self.log_variance) * np.tanh(self.z) ** np.maximum(self.lags - less, 0))

    def _whitened(self, matrix: Array) -> Array:
        return np.linalg.solve(self.root, np.linalg.solve(self.root, matrix).T)

    @cached_property
    def root(self) -> Array:
        return np.linalg.cholesky(self._power(0))

    @cached_property
    def derivatives(self) -> Array:
        by_z = self.lags * self._power(1) / np.cosh(self.z) ** 2
        return np.stack([np.eye(len(self.lags)), self._whitened(by_z)])

    def curvature(self, weights: Array) -> Array:
        by_variance, by_z = np.tensordot(self.derivatives, weights)
        twice_by_rho = self._whitened(self.lags * (self.lags - 1) * self._power(2))
        twice_by_z = np.vdot(twice_by_rho, weights) / np.cosh(self.z) ** 4 - 2 * np.tanh(self.z) * by_z
        return np.array([[by_variance, by_z], [by_z, twice_by_z]])

    def moved(self, step: Array) -> Autoregressive | None:
        if np.abs(step).max() > _LONGEST_STEP:
            return None
        return Autoregressive(self.lags, self.log_variance + step[0], self.z + step[1])
