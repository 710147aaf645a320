"""How well a model fits: its residuals, its deviance and its dispersion.

The residuals of a discrete response fall on a few curves, whatever the fit. Randomized quantile residuals do
not:
each is the normal quantile of a point drawn between P(Y < y) and P(Y ≤ y), so they are standard normal if the
model is right. A quasi-family has no distribution, and gets Pearson's residuals.

References
----------
Dunn and Smyth (1996), Journal of Computational and Graphical Statistics 5, 236–244.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from hypdsl.basis.basis import Residuals
from hypdsl.basis.supplement import Exhibit, Supplement
from hypdsl.core.numerics import Array
from hypdsl.models.generalized.fit import GeneralizedFit

_SEED = 19_960_236  # not one that users choose: data simulated from the same stream would look wrong
_TAIL = 1e-15  # beyond it, a probability has no digits left


def residuals(fit: GeneralizedFit, sizes: Array) -> Residuals:
    """`sizes` are the trials of each row, or its precision."""
    family, means = fit.likelihood.family, _row_means(fit)
    observed, is_gamma = fit.responses[0] * sizes, family.name == "gamma"
    is_whole = np.allclose(observed, np.round(observed)) and not (sizes % 1).any()
    if (
        family.name.startswith("quasi")
        or not (is_gamma or is_whole)
        or (family.has_theta and (sizes != 1).any())
    ):
        values = fit.pearson_residuals()[0] * np.sqrt(sizes / fit.weights / fit.likelihood.dispersion)
        return Residuals(means[:, None], values[:, None], fit.frequencies, "Pearson residual")
    dispersion = fit.likelihood.dispersion.item()
    found = quantile_residuals(family.name, fit.responses[0], sizes, means, fit.alpha.item(), dispersion)
    return Residuals(found.fitted, found.residuals, fit.frequencies, found.name)


def quantile_residuals(
    family: str, responses: Array, sizes: Array, means: Array, alpha: float, dispersion: float = 1.0
) -> Residuals:
    observed, is_gamma = responses * sizes, family == "gamma"
    at_most = partial(_distribution, family, sizes, means, alpha, dispersion)
    shares = at_most(observed if is_gamma else np.round(observed))
    if not is_gamma:
        below = np.where(observed > 0, at_most(np.maximum(np.round(observed) - 1, 0)), 0)
        shares = below + np.random.default_rng(_SEED).random(len(means)) * (shares - below)
    name = "quantile residual" if is_gamma else "randomized quantile residual"
    return Residuals(means[:, None], special.ndtri(shares.clip(_TAIL, 1 - _TAIL))[:, None], name=name)


def _row_means(fit: GeneralizedFit) -> Array:
    return np.asarray(fit.means[0, fit.likelihood.matrix.member])


def _distribution(
    family: str, sizes: Array, means: Array, alpha: float, dispersion: float, values: Array
) -> Array:
    """P(Y ≤ value), for the response times its size."""
    if family == "binomial":
        others = np.maximum(sizes - values, 1)
        return np.where(values < sizes, special.betainc(others, values + 1, 1 - means), 1.0)
    if family == "gamma":
        return np.asarray(special.gammainc(sizes / dispersion, values / means / dispersion))
    if alpha:
        return np.asarray(special.betainc(1 / alpha, values + 1, 1 / (1 + alpha * means)))
    return np.asarray(special.gammaincc(values + 1, sizes * means))


def deviance(fit: GeneralizedFit) -> float:
    """Twice what the log-likelihood falls short of a model that fits every row, with φ = 1."""
    family, y, alpha = fit.likelihood.family, fit.responses[0], fit.alpha.item()
    mean = np.where(fit.side[0, fit.likelihood.matrix.member] == 0, _row_means(fit), y)
    if family.largest == 1:
        each = special.rel_entr(y, mean) + special.rel_entr(1 - y, 1 - mean)
    elif family.name == "gamma":
        each = y / mean - 1 - np.log(y / mean)
    elif alpha:
        each = special.rel_entr(y, mean) - special.rel_entr(y + 1 / alpha, mean + 1 / alpha)
    else:
        each = special.kl_div(y, mean)
    total = float(2 * fit.weights @ each)
    return total if total > 1e-9 * fit.likelihood.dispersion.item() else 0.0


def supplement(fit: GeneralizedFit) -> Supplement:
    family, alpha = fit.likelihood.family, fit.alpha.item()
    pearson = float((fit.pearson_residuals() ** 2).sum()) if fit.residual_df else 0.0
    record = {"residual_df": fit.residual_df, "deviance": deviance(fit), "pearson_chi2": pearson}
    titles = ["Residual df", "Deviance", "Pearson's χ²"]
    if family.has_dispersion:
        record["dispersion"], titles = fit.likelihood.dispersion.item(), [*titles, "Dispersion"]
    if family.has_theta:
        record["theta"], titles = 1 / alpha if alpha else np.inf, [*titles, "θ"]
    table = pd.DataFrame([record], pd.Index([family.name], name="Family")).set_axis(titles, axis=1)
    about = {"family": family.name, "link": fit.likelihood.link.name}
    return Supplement([Exhibit("Goodness of fit", table)], {"fit": about | record})
