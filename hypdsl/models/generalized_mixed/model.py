"""The generalized linear mixed model of a frame with random terms."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from hypdsl.basis.basis import Basis
from hypdsl.core.errors import with_notes
from hypdsl.core.link import SmoothLink
from hypdsl.core.numerics import guarded
from hypdsl.data.frame import ModelFrame
from hypdsl.models.generalized.families import Family
from hypdsl.models.generalized_mixed import cautions
from hypdsl.models.generalized_mixed.fitted import Fitted
from hypdsl.models.generalized_mixed.population import LaplacePopulation
from hypdsl.models.generalized_mixed.specification import MixedSpecification


def generalized_mixed_model(frame: ModelFrame, family: Family, link: SmoothLink) -> Basis:
    cautions.check_options(frame, family, link)
    frame = frame if frame.frequencies is None else frame.repeated()
    link = replace(link, ratio=link.ratio and f"conditional {link.ratio}")
    with with_notes(frame.notes), guarded():
        model = MixedSpecification(frame, family, link)
        cautions.check_responses(model, frame.responses[:, 0])
        cautions.check_design(model)
        fitted = Fitted(model.fit(frame.responses.T), 0)
        cautions.check_found(fitted)
        notes = [*frame.notes, *model.notes, *cautions.on_the_fit(fitted)]
        basis = fitted.basis()
    truth = {"roots": fitted.roots, "family": family, "link": link, "alpha": fitted.alpha}
    return replace(
        basis,
        notes=tuple(dict.fromkeys(notes)),
        cautions=fitted.missing_slopes,
        population=partial(LaplacePopulation.of_pilot, frame, fitted.fixed_part, **truth),
    )
