"""The working linear model, from which the F test takes its small-sample corrections.

At the mode, η + s / W follows a linear mixed model in which a row's error has the variance 1 / W (Breslow and
Clayton 1993). Two things are taken from it:

1. Maximum likelihood underestimates the variances: by the factor (k − p) / k for k clusters and p
   coefficients between them. One scoring step toward REML says how much the covariance Φ of β̂ must grow.
2. At the variances after that step, Satterthwaite's degrees of freedom. A variance of 0 counts as known.

If the negative binomial's θ is finite, the variance of the errors counts as estimated too, in its place.

References
----------
Breslow and Clayton (1993), Journal of the American Statistical Association 88, 9–25.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hypdsl.basis.covariance import Joint, Rows
from hypdsl.basis.small_sample import Satterthwaite
from hypdsl.core.numerics import Array
from hypdsl.models.generalized_mixed.laplace import Laplace
from hypdsl.models.generalized_mixed.weighted import WeightedProducts
from hypdsl.models.mixed.boundary import Face, projected
from hypdsl.models.mixed.likelihood import Likelihood

_KNOWN = 1e15  # the degrees of freedom of a variance that is not estimated


def working_model(products: WeightedProducts, x: Array, psi: Array, df: float | None = None) -> Likelihood:
    """Only its expected information is of use, so any response will do. With `df`, σ² is estimated."""
    return Likelihood(
        products, products.columns(np.vstack([x, np.sin(np.arange(x.shape[1]))])), df or _KNOWN, psi
    )


class Corrections:
    """For each set of a stack. `df` is the number of observations less that of coefficients.

    Attributes
    ----------
    growth : sets × coefficients × coefficients
        It takes a root of Φ to one without the bias.
    root : sets × coefficients × coordinates
    sensitivities
        Those of `Satterthwaite`, for that root of the working model's Φ.
    """

    def __init__(self, laplace: Laplace, x: Array, df: float, is_estimated: bool = True) -> None:
        effects, before = laplace.pattern.effects, working_model(laplace.products, x, laplace.psi)
        share = np.where(laplace.alpha > 1e-20, 1 / df, 0.0)  # 1 / ν, as a column

        # The deviance of REML has the further term −log|Φ|.
        gradient = before.expected_squares - before.elimination.traces - 2 * laplace.gradient[1]
        gradient = (gradient + share * len(x) * before.expected_squares) * is_estimated
        hessian = _hessian(before, share)
        face = Face(effects, laplace.psi, gradient, hessian)
        root = face.inverse_root(hessian)
        step = np.einsum("sj,sjl->sl", face.to_zero, face.axes) - np.einsum(
            "sjk,sjl,sl->sk", root, root, gradient
        )
        scale = np.maximum(
            1 + share[:, 0] * (len(x) * is_estimated - (step * before.expected_squares).sum(1)), 1
        )
        psi = projected(effects, laplace.psi + np.tensordot(step / scale[:, None], effects.derivatives, 1))

        after = working_model(laplace.products, x, psi)
        self.root = after.cov_root
        to_coordinates = np.linalg.inv(before.cov_root)
        axes, factors, _ = np.linalg.svd(to_coordinates @ after.cov_root * np.sqrt(scale)[:, None, None])
        self.growth = before.cov_root @ (axes * factors[:, None]) @ axes.swapaxes(1, 2) @ to_coordinates

        identity = np.eye(len(x))
        directions = Face(effects, psi, np.zeros(gradient.shape)).inverse_root(_hessian(after, share))
        along = after.sensitivities - (share * after.expected_squares)[:, :, None, None] * identity
        parts = [np.einsum("sjl,slab->sjab", directions, along), np.sqrt(share)[:, :, None, None] * identity]
        self.sensitivities = 2**0.5 * np.hstack(parts)


def _hessian(model: Likelihood, share: Array) -> Array:
    squares = model.expected_squares
    return np.asarray(model.expected_hessian - (share * squares)[:, :, None] * squares[:, None])


@dataclass(frozen=True, eq=False)
class WorkingCovariance(Satterthwaite):
    """The inverse Hessian without the bias, with the working model's degrees of freedom.

    Several rows get 2 q / A₂, in Kenward and Roger's notation. That is exact if they have one error term, and
    does not depend on which rows span the hypothesis.

    Attributes
    ----------
    errors_root : rows of θ × any
    most_df
        Those of the model without random effects.
    """

    errors_root: Array
    most_df: float
    description = "standard errors and df from the working linear model"
    weighs_rows = False

    def root(self, rows: Rows) -> Array:
        return np.asarray(rows.matrix @ self.errors_root)

    def df(self, rows: Rows) -> Array:
        return np.minimum(super().df(rows), self.most_df)

    def joint(self, rows: Rows) -> Joint:
        axes = self._principal_axes(rows)
        a2 = float(((axes @ self.sensitivities @ axes.T) ** 2).sum())
        return Joint(1.0, self.most_df if a2 * self.most_df <= 2 * len(rows) else 2 * len(rows) / a2)
