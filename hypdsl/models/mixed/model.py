"""The linear mixed model of a frame with random terms."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from hypdsl.basis.basis import Basis
from hypdsl.core.errors import OptionError, with_notes
from hypdsl.core.numerics import guarded
from hypdsl.core.space import Axis
from hypdsl.data.frame import Factor, ModelFrame, RandomTerm
from hypdsl.models.mixed import diagnosis
from hypdsl.models.mixed.fitted import MixedModel
from hypdsl.models.mixed.population import MixedPopulation

_AT_ZERO = (
    "Kenward and Roger's method then keeps the design's degrees of freedom, whereas Satterthwaite's treats "
    "the variance as known."
)


def mixed_model(frame: ModelFrame) -> Basis:
    with with_notes(frame.notes), guarded():
        model = MixedModel(frame)
        fitted = model.fit(model.residuals)
        notes = [*frame.notes, *model.notes, *diagnosis.remarks(model.columns, fitted.roots, _AT_ZERO)]
        basis = fitted.basis()
    return replace(
        basis,
        fit=replace(basis.fit, data=model.ordinary.points),
        notes=tuple(dict.fromkeys(notes)),
        cautions=fitted.missing_slopes,
        population=partial(
            MixedPopulation.of_pilot,
            model.frame,
            fitted.fixed_part,
            roots=fitted.roots,
            sd=fitted.sd,
        ),
    )


def with_random_intercept(frame: ModelFrame) -> Basis:
    """The mixed model that has a random intercept in place of the frame's clusters."""
    assert frame.clusters
    if frame.weights and frame.weights.kind == "sampling":
        raise OptionError("Random terms do not go with sampling weights.", "Leave one of them out.")
    group = Factor(Axis(frame.clusters.column, tuple(frame.clusters.labels)), frame.clusters.codes)
    model = MixedModel(replace(frame, clusters=None, random=(RandomTerm(group, ((),), True, {}, {}, {}),)))
    return model.fit(model.residuals).basis()
