"""The linear model of a sample, by least squares."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import special

from hypdsl.basis.basis import Basis, Residuals
from hypdsl.basis.influence import SubjectFit
from hypdsl.core.errors import with_notes
from hypdsl.core.numerics import EPSILON, guarded
from hypdsl.data.frame import ModelFrame
from hypdsl.design.matrix import Design
from hypdsl.models import robust
from hypdsl.models.covariances import CovarianceEstimator
from hypdsl.models.frequencies import repeated_model
from hypdsl.models.least_squares import least_squares
from hypdsl.models.populations.clusters import Estimator, of_linear_pilot
from hypdsl.models.populations.linear import of_pilot


def linear_model(frame: ModelFrame, rivals: Mapping[str, Estimator] | None = None) -> Basis:
    """`rivals` are other ways to allow for any clusters, which `level` shows beside this one."""
    with with_notes(frame.notes), guarded():
        design = Design(frame, frame.terms)
        means = least_squares(design)
        coarse = (means.scales > 0) & (means.scales < 8 * EPSILON * np.abs(frame.responses[0]))
    notes = [*frame.notes, *design.notes]
    if coarse.any():
        notes.append(
            "The residuals are as small as the last digits of the data, so they may be rounding error."
        )
    notes += _not_measurements(design, means)
    covariances = CovarianceEstimator(design, means)
    return Basis(
        frame.formula,
        robust.with_robust_errors(frame, means) if robust.is_robust(frame) else means,
        (*notes, *robust.cautions(frame)),
        design,
        response=frame.response_name,
        setting=robust.setting(frame),
        parameters={"V": partial(covariances, "V"), "R": partial(covariances, "R")},
        residuals=partial(_residuals, frame, means),
        repeated=None if frame.frequencies is None else partial(repeated_model, linear_model, frame),
        population=partial(of_linear_pilot, frame, linear_model, rivals or {})
        if frame.clusters
        else partial(of_pilot, frame, means, linear_model),
    )


def _residuals(frame: ModelFrame, means: SubjectFit) -> Residuals:
    weighted = means.residuals(slice(None))
    plain = means.groups.whitened(weighted, -0.5)
    is_precision = frame.weights and frame.weights.kind == "precision"
    return Residuals(frame.responses - plain, weighted if is_precision else plain, frame.frequencies)


def _not_measurements(design: Design, means: SubjectFit) -> list[str]:
    """A caution on a response that is binary, or counts so small that a normal interval passes 0."""
    name, values, groups = design.frame.response_name, design.frame.responses, means.groups
    if any((part < 0).any() or (part % 1).any() for part in (values[:20, :20], values)):
        return []
    if values.max() == 1:
        return [
            f"{name} is 0 or 1, so a linear model's p-values are only approximate, and its intervals can "
            'pass 0 and 1. For risks and odds ratios, use family="binomial" (in a cell, --family binomial).'
        ]
    if not means.pooled or groups.sizes.min() < 2:
        return []
    reach = special.stdtrit(means.pooled.df, 0.975) * means.pooled.sd / np.sqrt(groups.sizes)
    if not (groups.means(values)[:, 0] < reach).any():
        return []
    return [
        f"{name} looks like a count, and the interval of a group's mean goes below 0. For counts, use "
        'family="poisson" (in a cell, --family poisson), or "negative-binomial" if they vary more.'
    ]
