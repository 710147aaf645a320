"""Robust errors for a generalized linear model: those of generalized estimating equations with independence.

With clusters or sampling weights the likelihood only gives the estimate, so the tests are Wald's.

References
----------
Liang and Zeger (1986), Biometrika 73, 13–22.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hypdsl.basis.clustered.covariance import ClusterRobust
from hypdsl.basis.covariance import FixedCovariance
from hypdsl.basis.fit import Fit, Value
from hypdsl.core import limits
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, column_space
from hypdsl.data.frame import ModelFrame
from hypdsl.models.generalized.fit import GeneralizedFit
from hypdsl.models.generalized.scales import information_root
from hypdsl.models.robust import robust_covariance

_LEAST_VARIANCE = 1e-10  # as a share of the largest; a row with less has no bearing on the estimate


class Linearized(NamedTuple):
    """The weighted least squares that the fit is, near its maximum. Separated rows have no part in it.

    Attributes
    ----------
    derivatives, weights, residuals
        Z, W and e, as `robust_covariance` takes them.
    to_beta : β × coordinates
    """

    derivatives: Array
    weights: Array
    residuals: Array
    to_beta: Array

    @classmethod
    def of(cls, fit: GeneralizedFit) -> Linearized:
        matrix, means, separation = fit.likelihood.matrix, fit.means[0], fit.separation
        limits.WORKING_ENTRIES.check(len(matrix.member) * matrix.size, "The design matrix")
        finite = np.eye(matrix.size) if separation is None else separation.identified
        is_used = np.ones(matrix.rows, bool) if separation is None else separation.side == 0
        if (fit.likelihood.has_finite_edge and fit.side[0, is_used].any()) or not finite.size:
            raise InferenceError(
                "Robust errors cannot be computed, because some rows are fitted without error: their group "
                "has no events, or only events.",
                "Merge that group with another, or leave it out.",
            )
        slopes = fit.likelihood.link.derivative(matrix.times(fit.maximum.beta)[0]) * is_used
        variances = fit.likelihood.family.variance(means) + fit.alpha.item() * means**2
        variances = np.where(
            is_used, np.maximum(variances, _LEAST_VARIANCE * variances.max()), variances.max()
        )
        derivatives = (matrix.times(finite.T, with_offset=False) * slopes).T[matrix.member]
        weights = fit.weights / variances[matrix.member]
        root = np.linalg.inv(np.linalg.qr(derivatives * np.sqrt(weights)[:, None], mode="r"))
        residuals = (fit.responses[0] - means[matrix.member]) * is_used[matrix.member]
        return cls(derivatives @ root, weights, residuals[:, None], finite @ root)


@dataclass(frozen=True, eq=False)
class Sandwich:
    """Puts CR2 in the place of the likelihood, in the fits of `eta` and `mu`."""

    frame: ModelFrame
    fit: GeneralizedFit

    @cached_property
    def _of_beta(self) -> ClusterRobust:
        derivatives, weights, residuals, to_beta = Linearized.of(self.fit)
        return robust_covariance(self.frame, to_beta, derivatives, weights, residuals)

    def applied(self, theta: Fit) -> Fit:
        model_based = theta.covariance()
        assert isinstance(model_based, FixedCovariance)
        assert theta.profile
        own, separation, separated = self._of_beta, self.fit.separation, None
        values, largest, bounds = theta.value.fine[:, 0], self.fit.likelihood.family.largest, None
        if theta.parameter == "eta" and separation:
            separated = theta.layout.design_root @ separation.directions
        elif theta.parameter == "mu":
            separated = np.eye(len(values))[:, (values == 0) | (values == largest)] if separation else None
            bounds = (0.0, largest) if values.min() >= 0 and values.max() <= largest else None
        root = model_based.theta_root @ self._from_model_based
        covariance = replace(own, theta_root=root, separated=separated, infinite=theta.profile.limits)
        return replace(theta, covariances={"cr2": covariance}, profile=None, bounds=bounds)

    @cached_property
    def _from_model_based(self) -> Array:
        """What turns a root of the model-based covariance into a derivative in the coordinates of CR2."""
        return np.asarray(np.linalg.pinv(information_root(self.fit)) @ self._of_beta.theta_root)

    def projected(self, eta: Fit, columns: Array) -> Fit:
        """The nearest estimate that has only these columns of the design, as in least squares."""
        if self.fit.separation:
            raise InferenceError(
                "With robust errors, types 1 and 2 need finite estimates, and some are infinite.",
                "Use type 3.",
            )
        to_beta = self._of_beta.theta_root
        within = column_space(np.linalg.solve(to_beta, self.fit.likelihood.matrix.subspace(columns)))
        root = eta.layout.design_root @ to_beta @ within @ within.T
        value = Value(root @ np.linalg.solve(to_beta, self.fit.maximum.beta.T))
        return replace(eta, value=value, covariances={"cr2": replace(self._of_beta, theta_root=root)})
