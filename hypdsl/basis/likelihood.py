"""A log-likelihood, as much of it as a fit under a restriction needs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hypdsl.basis.smooth import Smooth
from hypdsl.core.numerics import Array

MODEL_BASED = "model-based"  # the name of the covariance that inverts the information


class Local(NamedTuple):
    """A log-likelihood and its derivatives at each point of a stack. Outside the model it is not finite.

    Attributes
    ----------
    value : points
        Up to a constant.
    score : points × coefficients
    information : points × coefficients × coefficients
        Fisher's expected information, which the score test uses.
    observed
        Minus the second derivatives, which Newton's method uses. None if they equal `information`.
    """

    value: Array
    score: Array
    information: Array
    observed: Array | None = None


class Likelihood(ABC):
    """Of coefficients β that the data identify. Any other parameter is fixed, or maximized out."""

    @property
    def work(self) -> int:
        """How many numbers `at` holds for each point, beside its results."""
        return 1

    @abstractmethod
    def at(self, beta: Array) -> Local:
        """`beta` is a stack, of points × coefficients."""

    def trusted(self, beta: Array, step: Array) -> Array:
        """For each point, the share of a step that neither leaves the model nor leaps too far."""
        return np.ones(len(beta))

    def is_negligible(self, step: Array) -> Array:
        """For each point, whether the information is known to stay as good as constant over this step."""
        return np.zeros(len(step), bool)

    def approach(self) -> Sequence[Likelihood]:
        """If a maximum may lie on the model's edge: likelihoods that peak inside, and tend to this one."""
        return ()


@dataclass(frozen=True, eq=False)
class QuadraticForm(Likelihood):
    """−(β̂ − β)ᵀ C⁻¹ (β̂ − β) / 2, which stands in for the likelihood of any estimate β̂ with covariance C.

    Its score statistic and its likelihood ratio are both the least value of the form over the null.
    """

    estimate: Array
    precision: Array  # C⁻¹

    def at(self, beta: Array) -> Local:
        departure = self.estimate - beta
        score = departure @ self.precision
        information = np.broadcast_to(self.precision, (len(beta), *self.precision.shape))
        return Local(-(score * departure).sum(1) / 2, score, information)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A likelihood with its maximum. Each array's first axis has length 1, or is for simulated data sets.

    Attributes
    ----------
    beta, local
        β̂, and the likelihood there. An infinite estimate is a point so far out that ℓ has reached its limit.
    on_edge
        Whether β̂ is infinite, or otherwise on the edge of the model.
    interior
        A point well inside the model, from which searches start. It is β̂ unless that lies on the edge.
    root
        R with R Rᵀ the inverse of the information at `interior`.
    """

    likelihood: Likelihood
    beta: Array
    local: Local
    on_edge: Array
    interior: Array
    root: Array


@dataclass(frozen=True, eq=False)
class Profile:
    """The ability to fit a model again under a hypothesis about θ.

    Attributes
    ----------
    theta
        From the numbers of some entries of θ to those entries as a function of β.
    least, most : entries of θ
        The range of each.
    df
        Those of the dispersion by which the likelihood is divided; infinite if that is known.
    limits
        For rows L about θ: 0 where L θ̂ is finite, and else +∞, −∞, or NaN if it is not defined.
    has_score
        Whether the information is Fisher's, as the score test needs, and not only a guide for the search.
    """

    estimate: Estimate
    theta: Callable[[Array], Smooth]
    least: Array
    most: Array
    df: float = np.inf
    limits: Callable[[Array], Array] | None = None
    has_score: bool = True
