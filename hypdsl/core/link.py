"""The scale on which a model is linear: a link, or a transform of the response such as log(y)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from hypdsl.core.numerics import Array


@dataclass(frozen=True)
class Link:
    """A scale, and the way back from it to that of the response.

    Attributes
    ----------
    inverse
        It must be monotone. None for the identity, and where there is no way back.
    mean
        What the inverse of a mean is called.
    ratio, log_base
        If differences on this scale are logarithms of ratios: the usual name of such a ratio, and the natural
        logarithm of the base.
    of
        For a transform, the response that it is taken of.
    """

    name: str
    inverse: Callable[[Array], Array] | None = None
    mean: str = "back-transformed mean"
    ratio: str = ""
    log_base: float = 1.0
    of: str = ""

    def ratios(self, differences: Array) -> Array:
        return _power(self.log_base, 0.0, differences)


@dataclass(frozen=True, kw_only=True)
class SmoothLink(Link):
    """The link of a family: `value` is η from μ, and the derivatives are those of μ in η."""

    value: Callable[[Array], Array]
    derivative: Callable[[Array], Array]
    second_derivative: Callable[[Array], Array]

    def means(self, eta: Array) -> Array:
        return self.inverse(eta) if self.inverse else eta


def logarithm(log_base: float, of: str, added: float, argument: str) -> Link:
    """The transform log(`argument`), where that is the response `of` plus a constant."""
    inverse = partial(_power, log_base, added)
    if added:
        return Link("log", inverse, ratio=f"ratio of geometric means of {argument}", log_base=log_base, of=of)
    return Link("log", inverse, "geometric mean", "ratio of geometric means", log_base, of)


def _power(log_base: float, added: float, exponent: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(log_base * exponent) - added)


def _square(root: Array) -> Array:
    return np.asarray(np.maximum(root, 0) ** 2)


def _reciprocal(value: Array) -> Array:
    """For positive responses. A limit that passes 0 leaves the response without a bound."""
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.maximum(value, 0))


def _extreme_value(eta: Array) -> Array:
    return -np.expm1(-_power(1.0, 0.0, eta))


def _cloglog(mean: Array) -> Array:
    return np.asarray(np.log(-np.log1p(-mean)))


def _extreme_density(eta: Array) -> Array:
    return np.asarray(np.exp(eta - _power(1.0, 0.0, eta)))


def _extreme_bend(eta: Array) -> Array:
    return np.asarray(_extreme_density(eta) - np.exp(2 * eta - _power(1.0, 0.0, eta)))


def _logistic_density(eta: Array) -> Array:
    odds = np.exp(-np.abs(eta))
    return np.asarray(odds / (1 + odds) ** 2)


def _normal_density(eta: Array) -> Array:
    return np.asarray(np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi))


def _logistic_bend(eta: Array) -> Array:
    return np.asarray(-np.tanh(eta / 2) * _logistic_density(eta))


def _normal_bend(eta: Array) -> Array:
    return np.asarray(-eta * _normal_density(eta))


def _of_positive(factor: float, exponent: float, eta: Array) -> Array:
    """factor · η to a power, and 0 where η gives no mean."""
    return np.asarray(factor * np.power(eta, exponent, out=np.zeros_like(eta), where=eta > 0))


IDENTITY = SmoothLink("identity", value=np.positive, derivative=np.ones_like, second_derivative=np.zeros_like)
LINKS = {
    link.name: link
    for link in (
        IDENTITY,
        SmoothLink(
            "log",
            partial(_power, 1.0, 0.0),
            ratio="ratio of means",
            value=np.log,
            derivative=np.exp,
            second_derivative=np.exp,
        ),
        SmoothLink(
            "logit",
            special.expit,
            "probability",
            "odds ratio",
            value=special.logit,
            derivative=_logistic_density,
            second_derivative=_logistic_bend,
        ),
        SmoothLink(
            "probit",
            special.ndtr,
            "probability",
            value=special.ndtri,
            derivative=_normal_density,
            second_derivative=_normal_bend,
        ),
        SmoothLink(
            "cloglog",
            _extreme_value,
            "probability",
            value=_cloglog,
            derivative=_extreme_density,
            second_derivative=_extreme_bend,
        ),
        SmoothLink(
            "sqrt",
            _square,
            value=np.sqrt,
            derivative=partial(_of_positive, 2, 1),
            second_derivative=partial(_of_positive, 2, 0),
        ),
        SmoothLink(
            "inverse",
            _reciprocal,
            value=np.reciprocal,
            derivative=partial(_of_positive, -1, -2),
            second_derivative=partial(_of_positive, 2, -3),
        ),
    )
}
