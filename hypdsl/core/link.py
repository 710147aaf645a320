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


IDENTITY = Link("identity")
LINKS = {
    link.name: link
    for link in (
        IDENTITY,
        Link("log", partial(_power, 1.0, 0.0), ratio="ratio of means"),
        Link("logit", special.expit, "probability", "odds ratio"),
        Link("probit", special.ndtr, "probability"),
        Link("cloglog", _extreme_value, "probability"),
        Link("sqrt", _square),
        Link("inverse", _reciprocal),
    )
}
