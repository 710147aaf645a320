"""A model from an outside estimate: its coefficients, and its means if it was fitted from a formula."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit, Layout, Value
from hypdsl.core import limits
from hypdsl.core.errors import OptionError
from hypdsl.core.link import Link
from hypdsl.core.numerics import RANK_TOLERANCE, Array, finite_array, lengths, nonzero_or_one, without_noise
from hypdsl.core.space import Axis, Slope, Space
from hypdsl.data.indexes import distinct, is_labelled
from hypdsl.data.labels import are_numbers
from hypdsl.models.external import cautions, results
from hypdsl.models.external.covariance import OutsideCovariance
from hypdsl.models.external.formula import NoMeans, grid_of
from hypdsl.models.external.results import Coefficients

_NAME = "an outside estimate"
_SINGULAR = (
    "The covariance is singular, or nearly so: make sure that the hypothesis is about what can be estimated. "
    "If it comes from G clusters, it supports at most G − 1 equations at once."
)
_WITHOUT_INTERCEPT = ("PHReg", "OrderedModel", "_ConditionalModel")


def external_model(estimate: Any, cov: Any, names: Any, df: Any) -> Basis:
    if results.is_result(estimate):
        return _of_result(estimate, cov, names, df)
    if cov is None:
        raise OptionError(
            "The estimate comes without a covariance.", "Pass cov, or a fitted statsmodels result."
        )
    values = np.atleast_1d(finite_array(estimate, "estimate"))
    if values.ndim > 1 or not values.size:
        raise OptionError(
            f"estimate has the shape {values.shape}.",
            "Pass the statsmodels result itself; or a vector in the order of the covariance's rows, "
            "which some programs take from such a table by rows and others by columns.",
        )
    index = estimate.index if isinstance(estimate, pd.Series) else None
    matrix = _matrix(cov, index, len(values))
    labels = index if index is not None and is_labelled(index) else [f"b{i + 1}" for i in range(len(values))]
    covariance = OutsideCovariance.of(matrix, _names(names, list(map(str, labels))), None, {}, None)
    _check_given(matrix, covariance, is_typed=not isinstance(cov, pd.DataFrame))
    fit = _coefficient_fit(values, covariance, None, df, None)
    return Basis(_NAME, fit, tuple(_doubts(covariance, is_design_known=False)))


def _of_result(result: Any, cov: Any, names: Any, df: Any) -> Basis:
    coefficients = results.coefficients_of(result)
    values, order = coefficients.values, coefficients.order
    index = result.params.index if isinstance(result.params, pd.Series) else None
    matrix = _matrix(results.covariance_of(result) if cov is None else cov, index, len(values))
    matrix = matrix[np.ix_(order, order)]
    matrix[~np.isfinite(values)] = np.nan
    clusters = results.cluster_counts(result) if cov is None else []
    variances = results.model_variances(result) if cov is None else None
    covariance = OutsideCovariance.of(
        matrix,
        _names(names, coefficients.names),
        None if variances is None else variances[order],
        results.barred(result, coefficients.terms),
        clusters[0] if len(clusters) == 1 else None,
    )
    if cov is not None:
        _check_given(matrix, covariance, is_typed=False)
    null = results.open_directions(result, coefficients)
    frequencies = results.frequencies(result)
    rows = getattr(getattr(result, "model", None), "wnobs", getattr(result, "nobs", None))
    n = rows if frequencies is None else frequencies.sum()
    fit = _coefficient_fit(
        np.where(np.isfinite(values), values, 0.0),
        covariance,
        null,
        results.residual_df(result) if df is None else df,
        None if n is None else round(n),
    )
    effects, width = results.effect_places(result, coefficients.terms), len(coefficients.terms)
    slopes = (
        replace(slope, is_effect=place % width in effects) for place, slope in enumerate(fit.space.slopes)
    )
    fit = replace(fit, space=replace(fit.space, slopes=tuple(slopes)), link=results.link_of(result)[0])
    notes = (
        *cautions.of_fit(result),
        *(cautions.of_covariance(result, clusters) if cov is None else ()),
        *_doubts(covariance, is_design_known=null is not None),
    )
    formula = getattr(getattr(result, "model", None), "formula", None)
    if formula is None:
        return Basis(_NAME, fit, notes)
    model = Basis(f"{formula}, by {type(result.model).__name__}", fit, notes)
    try:
        return _with_means(model, fit, result, coefficients)
    except NoMeans as reason:
        return replace(model, fit=replace(fit, space=replace(fit.space, why_no_means=str(reason))))


def _matrix(cov: Any, index: pd.Index[Any] | None, size: int) -> Array:
    """The covariance in the order of the estimate. It may have missing entries."""
    limits.COEFFICIENTS.check(size, "The estimate")
    if index is not None and isinstance(cov, pd.DataFrame):
        cov = _in_order(cov, index)
    try:
        is_real = not np.iscomplexobj(cov)
        matrix = np.array(cov, float, ndmin=2) if is_real else finite_array(cov, "cov")
    except (TypeError, ValueError, OverflowError):
        matrix = np.atleast_2d(finite_array(cov, "cov"))  # which says what is wrong with it
    if matrix.shape != (size, size):
        raise OptionError(
            f"cov has the shape {matrix.shape}.", f"Pass the {size} × {size} covariance of the estimate."
        )
    return matrix


def _in_order(cov: pd.DataFrame, index: pd.Index[Any]) -> pd.DataFrame:
    if all(axis.equals(index) or not is_labelled(axis) for axis in cov.axes):
        return cov
    if is_labelled(index) and all(axis.is_unique and index.isin(axis).all() for axis in cov.axes):
        return cov.loc[index, index]
    raise OptionError(
        "cov and estimate are labelled differently.", "Give them the same labels, or pass arrays."
    )


def _check_given(matrix: Array, covariance: OutsideCovariance, is_typed: bool) -> None:
    """An indefinite matrix may come from two-way clustering; but as bare numbers it is likelier a slip."""
    scaled = np.where(covariance.missing, 0.0, matrix) / covariance.sd / covariance.sd[:, None]
    has_bad_entry = np.diag(scaled).min() < 0 < np.diag(scaled).max()
    if not np.allclose(scaled, scaled.T, atol=1e-6) or (
        is_typed and covariance.is_indefinite and not has_bad_entry
    ):
        raise OptionError("cov is not symmetric and positive semidefinite.", "Pass a covariance matrix.")
    if not scaled.any():
        raise OptionError(
            f"cov is {'missing' if covariance.missing.any() else 'zero'}.",
            "Pass the covariance of the estimate.",
        )


def _names(names: Any, labels: list[str]) -> tuple[str, ...]:
    """The names that were given, or else the estimate's labels."""
    names = labels if names is None else names
    texts = (
        [str(name) for name in names] if isinstance(names, Iterable) and not isinstance(names, str) else []
    )
    if len(texts) != len(labels):
        raise OptionError(
            f"names does not fit an estimate of {len(labels)} values.", "Give a list with one name for each."
        )
    is_default = labels == [f"b{i + 1}" for i in range(len(labels))]
    return distinct(texts, "names", None if is_default else pd.Index(labels))


def _doubts(covariance: OutsideCovariance, is_design_known: bool) -> Iterator[str]:
    if covariance.is_indefinite:
        yield (
            "The covariance has negative eigenvalues, as two-way clustering can give. "
            "It is used as it is, where its part for the hypothesis has none."
        )
    elif covariance.is_nearly_singular and not is_design_known:
        yield _SINGULAR


def _layout(root: Array, sizes: Array, null: Array, span: Array | None = None) -> Layout:
    null = null[:, null.any(0)]
    return Layout(root, sizes, null / lengths(null / sizes[:, None], 0), span)


def _coefficient_fit(
    values: Array, covariance: OutsideCovariance, null: Array | None, df: Any, n: int | None
) -> Fit:
    if df is not None and (finite_array(df, "df").ndim or float(df) <= 0):
        raise OptionError(f"df is {df}.", "Give the residual degrees of freedom, a positive number.")
    if df is not None:
        covariance = replace(covariance, residual_df=int(df) if float(df) % 1 == 0 else float(df))
    return Fit(
        space=Space(slopes=tuple(Slope(name, (name,)) for name in covariance.names), has_means=False),
        layout=_layout(
            np.diag(covariance.sd), covariance.sd, np.zeros((len(values), 0)) if null is None else null
        ),
        value=Value(values[:, None]),
        covariances={"asymptotic" if df is None else "exact": covariance},
        n=n,
    )


def _with_means(model: Basis, fit: Fit, result: Any, coefficients: Coefficients) -> Basis:
    """The model of the means and slopes. Several equations are its responses."""
    grid = grid_of(result.model, results.frequencies(result))
    places, equations = results.design_places(result, coefficients.terms), coefficients.equations
    if places is None:
        raise NoMeans("Its parameters are not named after the columns of its design matrix.")
    width = len(equations) or 1
    by_equation = np.zeros((len(grid.span), width, width, len(coefficients.terms)))
    for equation in range(width):
        by_equation[:, equation, equation, places] = grid.span
    weights = by_equation.reshape(len(grid.span) * width, -1)

    span, directions = weights @ fit.layout.design_root, fit.layout.nonestimable
    sizes = nonzero_or_one(lengths(span))
    null = without_noise(weights @ directions, np.abs(weights) @ np.abs(directions), RANK_TOLERANCE)
    if results.is_a(result, *_WITHOUT_INTERCEPT):
        level = (np.arange(len(weights)) < grid.space.cells)[:, None] * 1.0
        layout = replace(
            _layout(span, sizes, np.hstack([null, level]), np.hstack([span, level])),
            open_level=f"{type(result.model).__name__} has no intercept, so only differences are known",
        )
    else:
        layout = _layout(span, sizes, null, span)
    response = Axis("response", equations, are_numbers(equations), declared=True) if width > 1 else None
    space = replace(grid.space, response=response, coefficients=fit.space)
    value = Value(weights @ fit.value.fine)
    counts = (
        np.bincount(grid.cell, grid.frequencies, space.cells).round().astype(int)[:, None].repeat(width, 1)
    )
    ((method, covariance),) = fit.covariances.items()
    assert isinstance(covariance, OutsideCovariance)
    covariances = {method: replace(covariance, weights=weights)}
    measured, scale = _measured(result), results.link_of(result)[1]
    link = replace(fit.link, of=measured) if scale and fit.link.inverse else fit.link
    return Basis(
        model.name,
        replace(
            fit, space=space, layout=layout, value=value, covariances=covariances, counts=counts, link=link
        ),
        (*model.notes, *_scale_notes(result, scale, link)),
        terms=space.terms or (),
        response=f"{measured} ({scale})" if scale else measured,
        coefficients=model,
    )


def _measured(result: Any) -> str:
    """The response, or for a binomial model its event."""
    response = str(result.model.formula).partition("~")[0].strip()
    if outcomes := results.two_outcomes(result):
        return outcomes[0]
    is_binary = results.is_binomial(result) and np.isin(result.model.endog, (0, 1)).all()
    return f"{response} = 1" if is_binary else response


def _scale_notes(result: Any, scale: str, link: Link) -> Iterator[str]:
    if scale:
        meaning = f" A difference is the logarithm of the {link.ratio}." if link.ratio else ""
        yield f"Hypotheses about means and their differences are on the scale of the {scale}.{meaning}"
    if results.is_a(result, "GenericZeroInflated", "TruncatedLFGeneric"):
        yield "Means are those of the counts' distribution, before zeros are added or values are cut off."
    if any(np.any(getattr(result.model, name, None)) for name in ("offset", "exposure")):
        yield "Means leave out the offset: with an exposure, they are per unit of it."
