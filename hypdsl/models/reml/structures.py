"""The forms that the covariance Σ of a subject's visits may take.

Each object is one Σ = C Cᵀ of its form. It gives its derivatives whitened, as C⁻¹ (∂Σ/∂φⱼ) C⁻ᵀ, for
parameters φ that make them of size 1. So the information about φ stays well conditioned however unequal the
variances and however high the correlations. The tests do not depend on the choice of φ.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import product
from math import prod
from typing import NamedTuple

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


@dataclass(frozen=True, eq=False)
class Heterogeneous(Structure):
    """σᵢ σⱼ Rᵢⱼ: each visit has its own standard deviation. φ is their logarithms, and then the correlations.

    Attributes
    ----------
    classes : visits × visits
        Pairs of one class have one correlation. The classes count from 1, and the diagonal is 0.
    correlations
        One for each class; or for an autoregression a single ρ, which gives class k the correlation ρᵏ.
    """

    classes: Array
    log_sds: Array
    correlations: Array
    is_autoregressive: bool = False

    def _scaled(self, matrices: Array) -> Array:
        return np.asarray(matrices * np.exp(self.log_sds + self.log_sds[:, None]))

    def _power(self, less: int) -> Array:
        return np.asarray(self.correlations[0] ** np.maximum(self.classes - less, 0))

    @cached_property
    def _covariance(self) -> Array:
        is_power = self.is_autoregressive
        return self._scaled(self._power(0) if is_power else np.append(1.0, self.correlations)[self.classes])

    @cached_property
    def _by_correlation(self) -> Array:
        """∂Σ/∂ρ, for each of the correlations."""
        if self.is_autoregressive:
            return self._scaled((self.classes * self._power(1))[None])
        return self._scaled(self.classes == np.arange(1, len(self.correlations) + 1)[:, None, None])

    @cached_property
    def root(self) -> Array:
        return np.linalg.cholesky(self._covariance)

    @cached_property
    def derivatives(self) -> Array:
        """A visit's log SD moves its row of Σ and its column."""
        rows = np.eye(len(self.classes))[:, :, None] * self._covariance
        whitener = np.linalg.inv(self.root)
        return np.asarray(
            whitener @ np.concatenate([rows + rows.swapaxes(1, 2), self._by_correlation]) @ whitener.T
        )

    def curvature(self, weights: Array) -> Array:
        whitener = np.linalg.inv(self.root)
        weights = whitener.T @ weights @ whitener
        entries, mixed = weights * self._covariance, 2 * (weights * self._by_correlation).sum(2)
        by_correlations = np.zeros((len(mixed), len(mixed)))
        if self.is_autoregressive:
            by_correlations += np.vdot(
                weights, self._scaled(self.classes * (self.classes - 1) * self._power(2))
            )
        return np.block([[2 * (entries + np.diag(entries.sum(1))), mixed.T], [mixed, by_correlations]])

    def moved(self, step: Array) -> Heterogeneous | None:
        of_sds, of_correlations = np.split(step, [len(self.log_sds)])
        correlations = self.correlations + of_correlations
        if np.abs(of_sds).max() > _LONGEST_STEP or np.abs(correlations).max() >= 1:
            return None
        return replace(self, log_sds=self.log_sds + of_sds, correlations=correlations)


def heterogeneous(classes: Array, is_autoregressive: bool = False) -> Heterogeneous:
    """Starting from SDs of 1. An autoregression does not start at 0, where ρᵏ is flat."""
    correlations = np.full(1, 0.5) if is_autoregressive else np.zeros(classes.max())
    return Heterogeneous(classes, np.zeros(len(classes)), correlations, is_autoregressive)


def differing_factors(levels: Sequence[int]) -> Array:
    """The classes of `compound`: two visits are alike if they differ in the same within factors."""
    places = np.indices([size for size in levels if size > 1]).reshape(-1, prod(levels))
    differ = places[:, :, None] != places[:, None]
    return np.asarray(np.tensordot(2 ** np.arange(len(places)), differ, 1))


class Kind(NamedTuple):
    """A value of the option `covariance`.

    Attributes
    ----------
    has_one_variance
        Whether all visits have the same.
    simpler
        The advice when it cannot be estimated.
    """

    title: str
    has_one_variance: bool
    simpler: str


KINDS = {
    "unstructured": Kind(
        "unstructured",
        False,
        "Use a simpler covariance: heterogeneous-toeplitz, heterogeneous-ar1 or heterogeneous-compound; "
        "or, if the visits have one variance, ar1 or compound.",
    ),
    "compound": Kind("compound symmetric", True, "Leave out a term, or add subjects."),
    "ar1": Kind("AR(1)", True, "Use the covariance compound, or fewer terms."),
    "heterogeneous-compound": Kind("heterogeneous compound symmetric", False, "Use the covariance compound."),
    "heterogeneous-ar1": Kind("heterogeneous AR(1)", False, "Use the covariance ar1 or compound."),
    "heterogeneous-toeplitz": Kind(
        "heterogeneous Toeplitz", False, "Use the covariance heterogeneous-ar1 or heterogeneous-compound."
    ),
}
