"""A generalized linear model, of a model frame or of guessed risks or rates."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from hypdsl.basis.basis import Basis
from hypdsl.core.errors import OptionError, with_notes
from hypdsl.core.link import SmoothLink
from hypdsl.core.numerics import guarded
from hypdsl.data.frame import ModelFrame
from hypdsl.models.generalized import cautions, clusters, population
from hypdsl.models.generalized.families import Family
from hypdsl.models.generalized.specification import Specification
from hypdsl.models.summaries import group_frame, sizes_and_means


def generalized_model(frame: ModelFrame, family: Family, link: SmoothLink) -> Basis:
    specification = Specification(frame, family, link)
    with with_notes(frame.notes), guarded():
        fit = specification.fit(frame.responses.T)
        basis = specification.basis(fit)
        notes = (
            *frame.notes,
            *specification.design.notes,
            *cautions.on_the_scales(specification),
            *cautions.on_the_fit(specification.design, fit),
        )
    of_pilot = clusters.of_pilot if frame.clusters else population.of_pilot
    return replace(basis, notes=notes, population=partial(of_pilot, specification, fit))


def summary_model(n: object, mean: object, labels: object, family: Family, link: SmoothLink) -> Basis:
    """The mean of each group is all that the binomial and Poisson likelihoods need of the data."""
    if family.has_dispersion or family.has_theta:
        raise OptionError(
            f"The {family.name} family needs the raw data, to estimate their dispersion.",
            "Use the binomial or the poisson family, or fit a pilot study.",
        )
    sizes, means, axes = sizes_and_means(n, mean, labels)
    if (means < 0).any() or (means > family.largest).any():
        raise OptionError(
            f"mean has the value {means[(means < 0) | (means > family.largest)][0]:g}.",
            "Give shares between 0 and 1: 20% is 0.2."
            if family.largest == 1
            else "A rate cannot be negative.",
        )
    frame = replace(group_frame(axes, means[:, None]), trials=sizes, location="eta")
    model = generalized_model(frame, family, link)
    fit = replace(model.fit, has_data=False)
    return replace(
        model, name=f"{model.name}, from summaries", fit=fit, response="", residuals=None, supplement=None
    )
