"""What a statsmodels result may hide from its user, and what to do about it."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from hypdsl.core.wording import count
from hypdsl.models.external import results
from hypdsl.models.external.results import is_a

_FEW_GROUPS = 30
_EXTREME = 1e-8  # a fitted probability or rate this near its bound suggests separation
_OVERDISPERSED = 1.2  # from here on a 5% test rejects over 7% of true nulls
_MIXED = "hypdsl.fit allows for few groups, with a random term such as (1 | group) or with cluster=."


def of_fit(result: Any) -> Iterator[str]:
    """The cautions that hold whichever covariance is used."""
    optimized = getattr(result, "results_constrained", result)
    record = getattr(optimized, "mle_retvals", None)
    flags = [
        getattr(optimized, "converged", True),
        record.get("converged", True) if isinstance(record, dict) else True,
    ]
    if not all(flag is None or flag for flag in flags):
        yield (
            "The fit did not converge, so its estimates and their covariance cannot be trusted. "
            "Fit it again with more iterations, another optimizer or a simpler model."
        )
    if _seems_separated(result):
        yield (
            "Some fitted values are practically at their bound, as when a group has no events. Coefficients "
            "that run off to infinity have Wald tests that mean nothing: use likelihood ratios for them."
        )
    if outcomes := results.two_outcomes(result):
        yield (
            f"This models the probability of {outcomes[0]}, and not of {outcomes[1]}: statsmodels takes the "
            "first of two levels or columns as the event. To choose the event, fit a column that is 1 for it "
            "and 0 otherwise, or write its count first."
        )
    for term in _bitwise_terms(result):
        yield (
            f"statsmodels read {term} as a bitwise or of whole numbers, and fitted a slope on the result. It "
            "is neither a random term nor an adjustment, so these tests are not those of the model that you "
            "meant. Give the formula to hypdsl.fit."
        )


def of_covariance(result: Any, clusters: list[int]) -> Iterator[str]:
    """The cautions on the result's own covariance."""
    if clusters and min(clusters) < _FEW_GROUPS:
        yield (
            f"The covariance rests on {min(clusters):,} clusters. With so few, tests reject too often, "
            f"and more so the more equations they join. {_MIXED}"
        )
    if is_a(result, "MixedLM") and result.model.n_groups < _FEW_GROUPS:
        yield (
            f"These tests take the variances as known, with only {count(result.model.n_groups, 'group')}. "
            f"So they reject too often, above all for terms that are constant within a group. {_MIXED}"
        )
    if is_a(result, "_BayesMixedGLM"):
        yield (
            "This is a posterior mode, taken jointly with the random effects. It understates their variance, "
            f"so tests can reject far too often. {_MIXED}"
        )
    unweighted = int(np.count_nonzero(results.precisions(result) == 0))
    if unweighted and not is_a(result, "GEE") and (result.use_t or result.scale != 1):
        yield (
            f"statsmodels counts the {count(unweighted, 'row')} of weight 0 among its residual degrees of "
            "freedom, which makes p-values too small. Fit it again without them."
        )
    if dispersion := _overdispersion(result):
        refit = "" if is_a(result, "GLM") else " as a GLM with the Poisson family, and"
        yield (
            f"The data are overdispersed: their variance is {dispersion / result.scale:.3g} times what the "
            f"model assumes, so p-values are too small. Fit it again{refit} with "
            f".fit(scale={dispersion:#.5g}, use_t=True), which is the quasi-likelihood analysis."
        )


def _seems_separated(result: Any) -> bool:
    is_binary = results.is_binomial(result)
    is_bounded = (is_binary or results.is_count(result)) and is_a(result, "GLM", "DiscreteModel")
    if not is_bounded or result.model.exog is None:
        return False
    fitted, frequencies = np.asarray(result.predict()), results.frequencies(result)
    fitted = fitted if frequencies is None else fitted[frequencies > 0]
    return bool(fitted.min() < _EXTREME or (is_binary and fitted.max() > 1 - _EXTREME))


def _overdispersion(result: Any) -> float | None:
    """Pearson's χ² over its degrees of freedom, if that clearly exceeds the scale of the covariance.

    Single binary outcomes cannot be overdispersed, and a robust covariance allows for it.
    """
    model: Any = getattr(result, "model", None)
    if not is_a(result, "GLM", "Poisson") or model.endog is None or results.is_robust(result):
        return None
    if results.is_binomial(result):
        if np.max(model.n_trials) <= 1 and np.isin(model.endog, (0, 1)).all():
            return None
    elif not results.is_count(result):
        return None
    chi2 = result.pearson_chi2 if is_a(result, "GLM") else np.sum(np.square(result.resid_pearson))
    df, scaled = result.df_resid, chi2 / result.scale
    return (
        float(chi2 / df) if scaled > _OVERDISPERSED * df > 0 and special.chdtrc(df, scaled) < 0.01 else None
    )


def _bitwise_terms(result: Any) -> Iterator[str]:
    """patsy hands a | to Python. Between two comparisons it is a logical or, and gives a factor."""
    design = results.description(getattr(result, "model", None))
    for factor, info in design.factor_infos.items() if design else ():
        if info.type == "numerical" and "|" in getattr(factor, "code", ""):
            node = ast.parse(factor.code, mode="eval").body
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
                yield factor.code
