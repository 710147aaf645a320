"""A fit as inference sees it, on each of its two scales: `eta` with the slopes, and `mu`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hypdsl.basis.covariance import Covariance, FixedCovariance
from hypdsl.basis.fit import Fit, Layout, Value
from hypdsl.basis.likelihood import MODEL_BASED, Profile
from hypdsl.basis.maximum import covariance_root
from hypdsl.basis.smooth import Smooth, combination
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, lengths, nonzero_or_one
from hypdsl.core.space import Space
from hypdsl.design.matrix import Design
from hypdsl.models.generalized.fit import GeneralizedFit
from hypdsl.models.generalized.predictions import Predictions, joined
from hypdsl.models.generalized.rows import predictors_of
from hypdsl.models.generalized.separation import Separation

_AT_BOUND = 1e-6  # if rows are fitted on the edge, a mean this close to it lies on it


def linear_predictors(design: Design, fit: GeneralizedFit, n: int) -> Fit:
    """`eta` is defined as `mu` is in a linear model, with the offset at 0."""
    likelihood, span, cells = fit.likelihood, design.span, design.space.cells
    to_theta = span @ likelihood.matrix.to_design
    least, most = np.full((2, len(span)), [[-np.inf], [np.inf]])
    least[:cells], most[:cells] = likelihood.family.eta_range(likelihood.link)
    theta = _onto_bounds(to_theta @ fit.maximum.beta[0], least, most, fit)
    limits = partial(limits_of, fit.separation, to_theta) if fit.separation else None
    sizes = nonzero_or_one(lengths(span))
    restricted = span if len(span) > design.size else None
    return Fit(
        parameter="eta",
        space=design.space,
        layout=Layout(
            to_theta,
            sizes,
            span @ likelihood.matrix.unidentified,
            restricted,
            design.recentring,
            design.units,
        ),
        value=Value(theta[:, None]),
        covariances=_covariances(to_theta, fit),
        link=likelihood.link,
        profile=Profile(fit.estimate, partial(entries_of, to_theta), least, most, fit.dispersion_df, limits),
        n=n,
    )


def means(design: Design, fit: GeneralizedFit, eta: Fit, noun: str, space: Space) -> Fit:
    """`mu`, with its covariance by the delta method."""
    likelihood, matrix = fit.likelihood, fit.likelihood.matrix
    shares = np.ones(design.n) if design.frequencies is None else design.frequencies
    parts = [
        Predictions.of(likelihood.link, predictors_of(design, point), shares, matrix.to_design)
        for point in ({}, *space.points)
    ]
    with np.errstate(all="ignore"):
        value, jacobian, _ = joined(parts, fit.maximum.beta)
        inside = joined(parts, fit.estimate.interior).jacobian if likelihood.on_edge else jacobian
    is_open = np.zeros(value.shape[1], bool)
    if matrix.unidentified.size:
        is_open = np.concatenate([part.depend_on(matrix.unidentified) for part in parts])
    if not np.isfinite(value[0, ~is_open]).all():
        raise InferenceError(
            f"With the {likelihood.link.name} link, some predictions have no finite mean.",
            "Use the log link, or keep to values of the covariates within the data.",
        )
    value, jacobian, inside = (np.where(np.isfinite(x[0]), x[0], 0) for x in (value, jacobian, inside))
    # The identity and log links can predict an impossible mean for a row in another cell.
    least = np.where(value < -_AT_BOUND, -np.inf, 0.0)
    most = np.where(value > likelihood.family.largest + _AT_BOUND, np.inf, likelihood.family.largest)
    return Fit(
        parameter="mu",
        space=space,
        layout=Layout(inside, np.ones(len(value)), np.eye(len(value))[:, is_open]),
        value=Value(_onto_bounds(value, least, most, fit)[:, None]),
        covariances=_covariances(jacobian, fit),
        noun=noun,
        profile=Profile(fit.estimate, partial(_some_means, parts), least, most, fit.dispersion_df),
        n=eta.n,
        counts=eta.counts,
        has_data=eta.has_data,
    )


def projected(eta: Fit, fit: GeneralizedFit, columns: Array) -> Fit:
    """The nearest estimate that has only these columns of the design, by the whole model's information."""
    within, information = fit.likelihood.matrix.subspace(columns), fit.maximum.local.information[0]
    root = eta.layout.design_root @ within @ covariance_root((within.T @ information @ within)[None])[0]
    to_root = np.linalg.pinv(eta.layout.design_root) @ root
    theta = root @ to_root.T @ information @ fit.maximum.beta[0]
    covariance = FixedCovariance(root, fit.dispersion_df)
    return replace(eta, value=Value(theta[:, None]), covariances=dict.fromkeys(eta.covariances, covariance))


def information_root(fit: GeneralizedFit) -> Array:
    """Of the inverse of the expected information. Under separation, of the rows that have a finite fit."""
    information = fit.maximum.local.information
    finite = np.eye(information.shape[1]) if fit.separation is None else fit.separation.identified
    return np.asarray(finite @ covariance_root(finite.T @ information @ finite)[0])


def _covariances(jacobian: Array, fit: GeneralizedFit) -> dict[str, Covariance]:
    return {MODEL_BASED: FixedCovariance(jacobian @ information_root(fit), fit.dispersion_df)}


def _onto_bounds(values: Array, least: Array, most: Array, fit: GeneralizedFit) -> Array:
    if not fit.side.any():
        return values
    # The search stops nearer to an infinite edge than to a finite one.
    close = _AT_BOUND if fit.likelihood.has_finite_edge else 1e-9 * min(1.0, fit.means.max())
    close = max(close, fit.means[fit.side < 0].max(initial=0) * 2)
    return np.where(values - least <= close, least, np.where(most - values <= max(close, 1e-9), most, values))


def limits_of(separation: Separation, to_theta: Array, rows: Array) -> Array:
    return separation.limits(rows @ to_theta)


def entries_of(to_theta: Array, entries: Array) -> Smooth:
    return combination(to_theta[entries])


def _some_means(parts: Sequence[Predictions], entries: Array) -> Smooth:
    points, cells = np.divmod(entries, len(parts[0].coding))
    return partial(joined, [parts[point].of_cells(cells[points == point]) for point in np.unique(points)])
