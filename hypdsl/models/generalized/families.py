"""The families of distributions, and what each row adds to the log-likelihood.

Rows with the same mean μ enter only through their weight w = Σ wᵢ and their total t = Σ wᵢ yᵢ. For the
binomial family these are the trials and the events. Terms without μ are left out.

References
----------
McCullagh and Nelder (1989), Generalized Linear Models, 2nd edition, chapters 2, 4, 6, 8 and 9.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from hypdsl.core.errors import OptionError
from hypdsl.core.link import LINKS, SmoothLink
from hypdsl.core.numerics import Array
from hypdsl.core.wording import choose, listing
from hypdsl.data.tables.outcomes import Kind


class Terms(NamedTuple):
    """The log-likelihood of each row, and its derivatives in the linear predictor η.

    Attributes
    ----------
    expected, observed
        Minus the second derivative: its expectation, and itself. For a canonical link they are the same, and
        `observed` is None.
    """

    value: Array
    score: Array
    expected: Array
    observed: Array | None = None


@dataclass(frozen=True)
class Family:
    """A distribution of the response, or for a quasi-family just its variance φ V(μ).

    Attributes
    ----------
    kind
        The responses that it takes.
    links
        Those that it takes. The first is the default.
    largest
        The upper bound of μ. The lower bound is 0.
    variance
        V(μ). The negative binomial family adds μ² / θ.
    terms
        From a link, η, the totals and the weights, with φ = 1.
    has_dispersion, has_theta
        Whether φ is estimated, and whether θ is.
    """

    name: str
    kind: Kind
    links: tuple[str, ...]
    largest: float
    variance: Callable[[Array], Array]
    terms: Callable[[SmoothLink, Array, Array, Array], Terms]
    has_dispersion: bool = False
    has_theta: bool = False

    def eta_range(self, link: SmoothLink) -> tuple[float, float]:
        """The values of η that give a possible mean."""
        with np.errstate(divide="ignore"):
            least, most = sorted(link.value(np.array([0.0, self.largest])).tolist())
        return least, most


def binomial(link: SmoothLink, eta: Array, events: Array, trials: Array) -> Terms:
    """t log μ + (w − t) log(1 − μ). It works with logarithms, so that a risk near 0 or 1 keeps its digits."""
    if link.name == "logit":
        return _logistic(eta, events, trials)
    log_risk, log_rest, log_slope, bend = _LOG_RISKS[link.name](eta)
    up, down = np.exp(log_slope - log_risk), np.exp(log_slope - log_rest)  # μ′ / μ and μ′ / (1 − μ)
    others = trials - events
    return Terms(
        events * log_risk + others * log_rest,
        events * up - others * down,
        trials * up * down,
        events * up * (up - bend) + others * down * (down + bend),
    )


def _logistic(eta: Array, events: Array, trials: Array) -> Terms:
    floored = np.maximum(eta, -700)  # below this exp overflows, and the risk is 0 in any case
    odds_against = np.exp(-floored)
    risk = 1 / (1 + odds_against)
    fitted = trials * risk
    value = events * eta + trials * (np.log(risk) - floored)
    return Terms(value, events - fitted, fitted * (risk * odds_against))


def single_trials(link: SmoothLink, eta: Array, events: Array, trials: Array) -> Terms:
    """`binomial` for the logit link and one trial in each row, with the values of a point's rows added up.

    A large logistic model spends most of its time here. Eight rows share one logarithm.
    """
    if eta.min() < -80:  # the product could overflow
        return binomial(link, eta, events, trials)
    odds_against = np.exp(-eta)
    product = 1 + odds_against
    risk, whole = 1 / product, eta.shape[1] // 8 * 8
    product = np.hstack([product[:, :whole].reshape(len(eta), 8, -1).prod(1), product[:, whole:]])
    value = np.einsum("...i,...i", events - 1, eta) - np.log(product).sum(1)
    odds_against *= risk
    odds_against *= risk
    return Terms(value[:, None], events - risk, odds_against)


def _cloglog(eta: Array) -> tuple[Array, Array, Array, Array]:
    hazard = np.exp(np.clip(eta, -700, 300))
    return np.where(eta < -700, eta, np.log(-np.expm1(-hazard))), -hazard, eta - hazard, 1 - hazard


# From η to log μ, log(1 − μ), log μ′ and μ″ / μ′.
_LOG_RISKS: dict[str, Callable[[Array], tuple[Array, Array, Array | float, Array | float]]] = {
    "probit": lambda eta: (
        special.log_ndtr(eta),
        special.log_ndtr(-eta),
        -(eta**2 + np.log(2 * np.pi)) / 2,
        -eta,
    ),
    "cloglog": _cloglog,
    "log": lambda eta: (eta, np.log(-np.expm1(eta)), eta, 1.0),
    "identity": lambda eta: (np.log(eta), np.log1p(-eta), 0.0, 0.0),
}


def poisson(link: SmoothLink, eta: Array, total: Array, weight: Array) -> Terms:
    """t log μ − w μ."""
    log_mean = _log_mean(link, eta)
    fitted = weight * np.exp(log_mean)
    return _for_link(link, eta, Terms(total * log_mean - fitted, total - fitted, fitted))


def negative_binomial(link: SmoothLink, eta: Array, total: Array, weight: Array, alpha: Array) -> Terms:
    """t log μ − (t + w / α) log(1 + α μ), where α = 1 / θ. At α = 0 it is the Poisson likelihood."""
    log_mean = _log_mean(link, eta)
    mean = np.exp(log_mean)
    inflation, log_inflation = 1 + alpha * mean, np.log1p(alpha * mean)
    value = total * (log_mean - log_inflation) - weight * np.where(alpha > 0, log_inflation / alpha, mean)
    observed = mean / inflation * (weight + alpha * total) / inflation
    return _for_link(
        link, eta, Terms(value, (total - weight * mean) / inflation, weight * mean / inflation, observed)
    )


def gamma(link: SmoothLink, eta: Array, total: Array, weight: Array) -> Terms:
    """−t / μ − w log μ."""
    log_mean = _log_mean(link, eta)
    relative = total * np.exp(-log_mean)
    expected = np.broadcast_to(weight, relative.shape)
    return _for_link(link, eta, Terms(-relative - weight * log_mean, relative - weight, expected, relative))


# The other links of a positive mean have the form μ = η to a power.
_POWERS = {"identity": 1, "sqrt": 2, "inverse": -1}


def _log_mean(link: SmoothLink, eta: Array) -> Array:
    return eta if link.name == "log" else np.asarray(_POWERS[link.name] * np.log(eta))


def _for_link(link: SmoothLink, eta: Array, terms: Terms) -> Terms:
    """From derivatives in log μ to those in η, by the chain rule."""
    if link.name == "log":
        return terms
    value, score, expected, observed = terms
    slope = _POWERS[link.name] / eta
    observed = (expected if observed is None else observed) * slope**2 + score * slope / eta
    return Terms(value, score * slope, expected * slope**2, observed)


def _binomial_variance(risk: Array) -> Array:
    return np.asarray(risk * (1 - risk))


_BINOMIAL = Family(
    "binomial", "events", ("logit", "probit", "cloglog", "log", "identity"), 1.0, _binomial_variance, binomial
)
_POISSON = Family("poisson", "counts", ("log", "identity", "sqrt"), np.inf, np.positive, poisson)

FAMILIES = {
    family.name: family
    for family in (
        _BINOMIAL,
        replace(_BINOMIAL, name="quasibinomial", kind="shares", has_dispersion=True),
        _POISSON,
        replace(_POISSON, name="quasipoisson", kind="amounts", has_dispersion=True),
        replace(_POISSON, name="negative-binomial", has_theta=True),
        Family(
            "gamma", "positive", ("log", "inverse", "identity"), np.inf, np.square, gamma, has_dispersion=True
        ),
    )
}
_RATIOS = {"events": "risk ratio", "shares": "risk ratio", "counts": "rate ratio", "amounts": "rate ratio"}


def family_and_link(family_name: object, link_name: object) -> tuple[Family, SmoothLink]:
    """From the options of those names."""
    if str(family_name).casefold() in ("gaussian", "normal"):
        raise OptionError("A normal response needs no family.", "Leave the option out, for a linear model.")
    family = FAMILIES[choose(family_name, FAMILIES, "family")]
    name = family.links[0] if link_name is None else choose(link_name, LINKS, "link")
    if name not in family.links:
        raise OptionError(
            f"The {family.name} family has no {name} link.",
            f"Choose from {listing(family.links, joint='or')}.",
        )
    # The inverse of a mean of η is not the mean response, and must not pass for it.
    mean = "back-transformed probability" if family.largest == 1 else "back-transformed mean"
    ratio = {"log": _RATIOS.get(family.kind), "cloglog": "hazard ratio"}.get(name) or LINKS[name].ratio
    return family, replace(LINKS[name], mean=mean, ratio=ratio) if name != "identity" else LINKS[name]
