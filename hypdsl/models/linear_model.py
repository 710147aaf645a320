"""The linear model of a sample, by least squares."""

from __future__ import annotations

from functools import partial

import numpy as np

from hypdsl.basis.basis import Basis, Residuals
from hypdsl.basis.influence import SubjectFit
from hypdsl.core.errors import with_notes
from hypdsl.core.numerics import EPSILON, Array, guarded
from hypdsl.data.frame import ModelFrame
from hypdsl.design.matrix import Design
from hypdsl.models.covariances import CovarianceEstimator
from hypdsl.models.least_squares import least_squares
from hypdsl.models.populations.linear import of_pilot


def linear_model(frame: ModelFrame) -> Basis:
    with with_notes(frame.notes), guarded():
        design = Design(frame, frame.terms)
        means = least_squares(design)
        coarse = (means.scales > 0) & (means.scales < 8 * EPSILON * np.abs(frame.responses[0]))
    notes = [*frame.notes, *design.notes]
    if coarse.any():
        notes.append(
            "The residuals are as small as the last digits of the data, so they may be rounding error."
        )
    covariances = CovarianceEstimator(design, means)
    return Basis(
        frame.formula,
        means,
        tuple(notes),
        design,
        response=frame.response_name,
        parameters={"V": partial(covariances, "V"), "R": partial(covariances, "R")},
        residuals=partial(_residuals, frame.responses, means),
        population=partial(of_pilot, frame, means, linear_model),
    )


def _residuals(responses: Array, means: SubjectFit) -> Residuals:
    residuals = means.residuals(slice(None))
    return Residuals(responses - residuals, residuals)
