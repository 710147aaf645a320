"""The restricted likelihood of y = X β + Z b + e, whose covariance is σ² V with V = I + Z Ψ Zᵀ.

Let Φ = (Xᵀ V⁻¹ X)⁻¹, Π = V⁻¹ − V⁻¹ X Φ Xᵀ V⁻¹ and ν = n − p. The best σ² at any Ψ is yᵀ Π y / ν, and there
the deviance is log|V| − log|Φ| + ν (1 + log 2πσ²) (Bates and others 2015, equation 41). With M = Zᵀ Π Z,
u = Zᵀ Π y / σ and Eⱼ = ∂Ψ/∂ψⱼ, let

    tⱼ = tr(M Eⱼ),   sⱼ = uᵀ Eⱼ u,   eⱼₗ = tr(M Eⱼ M Eₗ),   aⱼₗ = uᵀ Eⱼ M Eₗ u.

The deviance has the gradient t − s and the Hessian 2 a − e − s sᵀ/ν. The Hessian's expectation is
e − t tᵀ/ν, and a − s sᵀ/ν is the "average information" of Gilmour and others (1995), which needs no e.
Each of these matrices is twice the information on ψ that is left when σ² is estimated too.

References
----------
Bates, Mächler, Bolker and Walker (2015), Journal of Statistical Software 67(1).
Gilmour, Thompson and Cullis (1995), Biometrics 51, 1440–1450.
Kenward and Roger (1997), Biometrics 53, 983–997.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from hypdsl.core.numerics import EPSILON, Array
from hypdsl.models.mixed.elimination import Elimination
from hypdsl.models.mixed.products import Columns, CrossProducts


class Likelihood:
    """At one Ψ for each data set. `data` has the columns of X and then y, and `df` is ν.

    Attributes
    ----------
    deviance, variance : sets
        −2 times the log likelihood, and σ².
    coefficients : sets × coefficients
        β̂, by generalized least squares.
    cov_root : sets × coefficients × coordinates
        A root of Φ. It defines the coordinates of β in which Φ is the identity.
    """

    def __init__(self, products: CrossProducts, data: Columns, df: float, psi: Array) -> None:
        self.effects, self.df, self.psi = products.effects, df, psi
        self.elimination = Elimination(products, psi)
        squares, self._totals = self.elimination.weigh(data)
        lower = np.linalg.cholesky(squares[:, :-1, :-1])
        self.cov_root = np.linalg.inv(lower).swapaxes(1, 2)
        explained = squares[:, -1:, :-1] @ self.cov_root
        self.coefficients = (explained @ self.cov_root.swapaxes(1, 2))[:, 0]
        total = squares[:, -1, -1]
        self.variance = np.maximum(total - (explained**2).sum((1, 2)), EPSILON * np.abs(total)) / df
        log_precision = 2 * np.log(np.diagonal(lower, axis1=1, axis2=2)).sum(1)
        self.deviance = (
            self.elimination.log_determinant + log_precision + df * (1 + np.log(2 * np.pi * self.variance))
        )

    @cached_property
    def _design(self) -> Array:
        """Xᵀ V⁻¹ Z, as sets × coordinates × effects. M is Zᵀ V⁻¹ Z less its cross-product."""
        return np.asarray(self.cov_root.swapaxes(1, 2) @ self._totals[:, :-1])

    @cached_property
    def _u(self) -> Array:
        residual = self._totals[:, -1:] - self.coefficients[:, None] @ self._totals[:, :-1]
        return np.asarray(residual / np.sqrt(self.variance)[:, None, None])

    @cached_property
    def predicted(self) -> Array:
        """The best linear unbiased predictions of the effects, as sets × effects."""
        return np.asarray(self.effects.times(self.psi, self._u)[:, 0] * np.sqrt(self.variance)[:, None])

    @cached_property
    def expected_squares(self) -> Array:
        """t."""
        return np.asarray(self.elimination.traces - self.effects.forms(self._design, self._design))

    @cached_property
    def squares(self) -> Array:
        """s."""
        return self.effects.forms(self._u, self._u)

    @cached_property
    def gradient(self) -> Array:
        return np.asarray(self.expected_squares - self.squares)

    @cached_property
    def _a(self) -> Array:
        moved = np.concatenate([self.effects.times(each, self._u) for each in self.effects.derivatives], 1)
        fixed = moved @ self._design.swapaxes(1, 2)
        return np.asarray(moved @ self.elimination.times(moved).swapaxes(1, 2) - fixed @ fixed.swapaxes(1, 2))

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        """Pⱼ = ∂Φ/∂ψⱼ = Xᵀ V⁻¹ Z Eⱼ Zᵀ V⁻¹ X, and the traces of Kenward and Roger's Qⱼₗ."""
        sensitivities, traces = [], []
        for derivative in self.effects.derivatives:
            moved = self.effects.times(derivative, self._design)
            sensitivities.append(moved @ self._design.swapaxes(1, 2))
            traces.append(self.effects.forms(self.elimination.times(moved), self._design))
        return np.stack(sensitivities, 1), np.stack(traces, 1)

    @property
    def sensitivities(self) -> Array:
        """Pⱼ, as sets × parameters × coordinates × coordinates."""
        return self._derivatives[0]

    @cached_property
    def _e(self) -> Array:
        sensitivities, traces = self._derivatives
        flat = sensitivities.reshape(*traces.shape[:2], -1)
        return np.asarray(self.elimination.double_traces - 2 * traces + flat @ flat.swapaxes(1, 2))

    @cached_property
    def average_hessian(self) -> Array:
        return np.asarray(self._a - _outer(self.squares) / self.df)

    @cached_property
    def expected_hessian(self) -> Array:
        return np.asarray(self._e - _outer(self.expected_squares) / self.df)

    @cached_property
    def hessian(self) -> Array:
        return np.asarray(self.average_hessian + self._a - self._e)

    def bias(self, directions: Array) -> Array:
        """Kenward and Roger's Σ Wⱼₗ (Qⱼₗ − Pⱼ Pₗ), where Qⱼₗ = Xᵀ V⁻¹ Z Eⱼ Zᵀ V⁻¹ Z Eₗ Zᵀ V⁻¹ X.

        The covariance W of ψ̂ is the cross-product of `directions`, sets × directions × parameters.
        """
        total = np.zeros(self.cov_root.shape)
        for derivative in np.tensordot(directions, self.effects.derivatives, 1).swapaxes(0, 1):
            moved = self.effects.times(derivative, self._design)
            sensitivity = moved @ self._design.swapaxes(1, 2)
            total += moved @ self.elimination.times(moved).swapaxes(1, 2) - sensitivity @ sensitivity
        return total


def _outer(vectors: Array) -> Array:
    return np.asarray(vectors[:, :, None] * vectors[:, None, :])
