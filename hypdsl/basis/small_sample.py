"""Covariances of a fit by REML, whose tests allow for the error of its estimated variance parameters φ.

Both start from Wald's statistic for q independent rows L, with Φ the covariance of θ̂ and Pⱼ = ∂Φ/∂φⱼ.

Kenward and Roger replace Φ by an estimate Φ_A that corrects its bias, and refer
F = λ (L θ̂ − y)ᵀ (L Φ_A Lᵀ)⁻¹ (L θ̂ − y) / q to F(q, m). λ and m match two moments, and are exact wherever the
test is Hotelling's T² or that of a balanced analysis of variance.

Satterthwaite's method keeps Φ. Each principal axis of L Φ Lᵀ gives a t statistic with degrees of freedom νₖ,
and m is such that F(q, m) has the mean of their average square (Fai and Cornelius).

Both assume normal errors, the covariance that was fitted, and values that are missing at random.

References
----------
Kenward and Roger (1997), Biometrics 53, 983–997.
Fai and Cornelius (1996), Journal of Statistical Computation and Simulation 54, 363–378.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hypdsl.basis.covariance import Covariance, Joint, Rows
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, lengths, nonzero_or_one

_EXACT = 1e-7  # how nearly A₁ and A₂ must have the ratio of an exact test
_LARGEST_SCALE = 1.1  # λ has a pole at m = 2, near which it would inflate F


@dataclass(frozen=True, eq=False)
class Satterthwaite(Covariance):
    """Φ itself.

    Attributes
    ----------
    theta_root : rows of θ × coordinates
        A root of Φ. So Φ is the identity in its coordinates.
    sensitivities : parameters × coordinates × coordinates
        ∂Φ/∂φ, for parameters φ whose estimates are uncorrelated and have variance 1.
    """

    theta_root: Array
    sensitivities: Array
    description = "df by Satterthwaite"
    weighs_rows = True

    def root(self, rows: Rows) -> Array:
        return np.asarray(rows.matrix @ self.theta_root)

    def df(self, rows: Rows) -> Array:
        root = rows.matrix @ self.theta_root
        return self._df_along(root / nonzero_or_one(lengths(root))[:, None])

    def joint(self, rows: Rows) -> Joint:
        each = self._df_along(self._principal_axes(rows))
        # A t with at most 2 degrees of freedom has no mean square.
        return Joint(1.0, float(each.min() if each.min() <= 2 else 2 + 1 / np.mean(1 / (each - 2))))

    def _principal_axes(self, rows: Rows) -> Array:
        return np.asarray(np.linalg.svd(rows.matrix @ self.theta_root, full_matrices=False)[2])

    def _df_along(self, directions: Array) -> Array:
        """2 v² / var(v̂), for the variance v = 1 along each of these unit vectors."""
        variance = sum(((directions @ each) * directions).sum(1) ** 2 for each in self.sensitivities)
        with np.errstate(divide="ignore"):
            return np.asarray(2 / variance)


@dataclass(frozen=True, eq=False)
class KenwardRoger(Satterthwaite):
    """Φ_A. For a single row the degrees of freedom are Satterthwaite's.

    Attributes
    ----------
    adjusted_root : coordinates × coordinates
        A root of Φ_A.
    """

    adjusted_root: Array
    description = "standard errors and df by Kenward and Roger"
    weighs_rows = False

    def root(self, rows: Rows) -> Array:
        return np.asarray(super().root(rows) @ self.adjusted_root)

    def joint(self, rows: Rows) -> Joint:
        directions = self._principal_axes(rows)
        sensitivities = directions @ self.sensitivities @ directions.T
        a1, a2 = (np.trace(sensitivities, axis1=1, axis2=2) ** 2).sum(), (sensitivities**2).sum()
        return Joint(*scale_and_df(len(rows), float(a1), float(a2)))


def scale_and_df(q: int, a1: float, a2: float) -> tuple[float, float]:
    """Kenward and Roger's λ and m, from their A₁ and A₂.

    The two exact cases are written out, as the general form is 0/0 there when m is 2.
    """
    if abs(a1 - q * a2) <= _EXACT * a2:  # one error term
        return 1.0, 2 * q / a2
    if abs((q + 1) * a1 - 2 * a2) <= _EXACT * a2 and a2 * (q - 1) < q * (q + 1):  # Hotelling's T²
        error_df = q * (q + 1) / a2
        return (error_df - q + 1) / error_df, error_df - q + 1
    b = (a1 + 6 * a2) / (2 * q)
    g = ((q + 1) * a1 - (q + 4) * a2) / ((q + 2) * a2)
    c1, c2, c3 = (each / (3 * q + 2 * (1 - g)) for each in (g, q - g, q + 2 - g))
    if a2 < q:
        mean = 1 / (1 - a2 / q)
        precision = q * mean**2 * (1 - c2 * b) ** 2 * (1 - c3 * b) / (1 + c1 * b)  # their 1/ρ
        df = 4 + (q + 2) * precision / (q - precision)
        if df > 2 and ((scale := df / (mean * (df - 2))) < _LARGEST_SCALE or df > 4):
            return scale, df
    raise InferenceError(
        f"There are too few subjects for Kenward and Roger's approximation to a test of {q:,} rows at once.",
        "Test fewer rows, or use a simpler covariance or fewer random slopes.",
    )
