"""The distribution of a simulated response, given its mean."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hypdsl.core.errors import OptionError
from hypdsl.core.numerics import Array
from hypdsl.models.generalized.families import Family
from hypdsl.models.generalized.fit import GeneralizedFit
from hypdsl.models.generalized.specification import Specification


@dataclass(frozen=True)
class Distribution:
    """The variance of a row is φ (V(μ) + α μ²), over its weight.

    Attributes
    ----------
    has_trials
        Whether a proportion is a share of whole trials, of which there may be just one.
    """

    family: Family
    dispersion: float
    alpha: float
    has_trials: bool

    @classmethod
    def of(cls, pilot: Specification, fit: GeneralizedFit) -> Distribution:
        family, weights = pilot.family, pilot.frame.weights
        is_whole = not (pilot.sizes % 1).any()
        if (
            weights
            and weights.kind == "precision"
            and (family.has_theta or (family.name == "binomial" and not is_whole))
        ):
            raise OptionError(
                f"This model cannot be simulated: no {family.name} response has these precision weights.",
                f"Use the {'quasipoisson' if family.has_theta else 'quasibinomial'} family.",
            )
        has_trials = is_whole and (bool(pilot.frame.event) or family.name == "binomial")
        return cls(family, fit.likelihood.dispersion.item(), fit.alpha.item(), has_trials)

    @property
    def name(self) -> str:
        return {"poisson": "Poisson", "negative-binomial": "negative binomial"}.get(
            self.family.name, self.family.name
        )

    def scaled(self, dispersion: float, means: Array, weights: Array) -> Distribution:
        """With this φ, as far as the family allows. The negative binomial's α takes it up."""
        if self.alpha:
            alpha = dispersion * self.alpha + (dispersion - 1) * means.sum() / (means @ means)
            return replace(self, alpha=max(float(alpha), 0.0))
        if self.has_trials and weights.max() == 1:
            return replace(self, dispersion=1.0)
        return replace(self, dispersion=max(dispersion, 1e-6 if self.family.has_dispersion else 1.0))

    def draw(self, rng: np.random.Generator, means: Array, weights: Array) -> Array:
        """Extra variance comes from letting each row's own mean vary, by a beta or a gamma distribution."""
        family, dispersion = self.family, self.dispersion
        if family.name == "gamma":
            return rng.gamma(weights / dispersion, dispersion * means / weights)
        if family.largest == 1:
            if not self.has_trials and ((dispersion < weights).all() or (weights % 1).any()):
                return _beta(rng, means, np.minimum(dispersion / weights, 0.99))
            correlation = np.clip((dispersion - 1) / np.maximum(weights - 1, 1), 0, 0.99)
            risks = _beta(rng, means, correlation) if dispersion > 1 else means
            return np.asarray(rng.binomial(weights.round().astype(int), risks) / weights.round())
        if dispersion < 1:
            return np.asarray(dispersion * rng.poisson(weights * means / dispersion) / weights)
        expected = weights * means
        if self.alpha:
            expected = rng.gamma(1 / self.alpha, self.alpha * expected)
        elif dispersion > 1:
            expected = rng.gamma(expected / (dispersion - 1), dispersion - 1)
        return np.asarray(rng.poisson(expected) / weights)


def _beta(rng: np.random.Generator, means: Array, share: Array) -> Array:
    """With this share of the largest variance that a proportion can have."""
    size = 1 / np.maximum(share, 1e-9) - 1
    return np.where(
        (means > 0) & (means < 1), rng.beta(size * means + 1e-300, size * (1 - means) + 1e-300), means
    )
