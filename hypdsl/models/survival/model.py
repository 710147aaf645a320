"""Restricted mean survival times in a factorial design.

`mu` is the mean of min(T, τ) in each cell, for the time T to the event and the horizon τ. Each cell has its
own Kaplan–Meier curve, so hazards need not be proportional and the groups may be censored differently.
Subjects must be independent, and within a cell the censoring must not depend on the time to the event.
"""

from __future__ import annotations

from functools import partial
from math import isfinite
from numbers import Real

import numpy as np
import pandas as pd

from hypdsl.basis.basis import Basis
from hypdsl.basis.curves import Curve, Curves
from hypdsl.basis.fit import Fit
from hypdsl.basis.supplement import Exhibit, Supplement
from hypdsl.core.errors import DataError, OptionError, with_notes
from hypdsl.core.numerics import guarded
from hypdsl.core.space import Space, levels_at
from hypdsl.core.wording import listing
from hypdsl.data.formula.parsing import quoted
from hypdsl.data.frame import ModelFrame, all_terms
from hypdsl.design.matrix import Design
from hypdsl.models.survival.fit import FollowUp, fit_restricted_means
from hypdsl.models.survival.kaplan_meier import survival
from hypdsl.models.survival.population import of_pilot

_COX = "fit a Cox model with statsmodels.formula.api.phreg, and pass its result to from_estimate"


def survival_model(frame: ModelFrame, horizon: float | None) -> Basis:
    if frame.frequencies is not None:
        frame = frame.repeated()
    between = tuple(factor.axis for factor in frame.factors.values())
    space = Space(between, terms=all_terms(list(frame.factors)))
    with with_notes(frame.notes), guarded():
        _check_terms(frame)
        data = FollowUp.of(space, Design(frame, [()]).cell, frame.responses)
        horizon = _checked(horizon, data)
        fit = fit_restricted_means(data, horizon)
        notes = [*frame.notes, *_cautions(data, fit, horizon)]
    if set(map(frozenset, space.terms or ())) - set(map(frozenset, [(), *frame.terms])):
        notes.append("Each cell has a survival curve of its own, so the model has every interaction.")
    estimand = f"restricted mean survival time up to {horizon:.12g}"
    return Basis(
        frame.formula,
        fit,
        tuple(notes),
        terms=all_terms([axis.name for axis in between if len(axis) > 1]),
        response=f"{frame.response_name} up to {horizon:.12g}",
        setting=estimand,
        caveat=f"mu is the {estimand}",
        curves=partial(_curves, data, frame.response_name, horizon),
        supplement=partial(_supplement, data, horizon),
        population=partial(of_pilot, frame.formula, data, fit, horizon),
    )


def _check_terms(frame: ModelFrame) -> None:
    if frame.random:
        raise DataError(
            "Restricted mean survival times take independent subjects, and no random terms.",
            f"Cross a factor of a few large strata with the others. For many strata or clusters, {_COX}.",
        )
    if frame.covariates:
        name = next(iter(frame.covariates))
        raise DataError(
            f"Restricted mean survival times compare groups, and take no covariate such as {name}.",
            f"If its values name groups, write C({name if '(' in name else quoted(name)}). "
            f"To adjust for a covariate, {_COX}.",
        )
    if frame.adjusted:
        raise DataError(
            f"Restricted mean survival times cannot be adjusted for {listing(frame.adjusted)}.",
            "Write * in place of the bar. Each stratum then has its own curves, and a main effect averages "
            f"over the strata with equal weights. For many small strata, {_COX}.",
        )


def _checked(horizon: object, data: FollowUp) -> float:
    if data.groups.sizes.min() < 2:
        raise DataError(
            f"A survival curve needs at least 2 subjects, and {data.name(data.groups.sizes.argmin())} has 1.",
            "Leave out or merge its level.",
        )
    if horizon is None:
        data.check_horizon(None)
    if (
        isinstance(horizon, bool)
        or not isinstance(horizon, Real)
        or not (isfinite(horizon) and float(horizon) > 0)
    ):
        raise OptionError(f"The horizon is {horizon!r}.", "Give a positive number, in the unit of the times.")
    return float(horizon)


def _cautions(data: FollowUp, fit: Fit, horizon: float) -> list[str]:
    assert fit.regrouping is not None
    if not fit.regrouping.events.any():
        raise DataError(
            f"No subject has an event before the horizon {horizon:.12g}.",
            "Choose a later horizon, and check that the status is 1 for an event.",
        )
    notes = []
    if none := [data.name(group) for group in np.flatnonzero(fit.regrouping.events[data.groups.cells] == 0)]:
        notes.append(
            f"There is no event before the horizon in {listing(none, 3)}. Such a mean equals the horizon, "
            "and its standard error of 0 understates the uncertainty. Compare it with other groups by the "
            "permutation test, or choose a later horizon."
        )
    return notes


def _curves(data: FollowUp, time: str, horizon: float) -> Curves:
    groups = [
        Curve(
            levels_at(data.space.between, cell), data.times[own], data.events[own], survival(data.events[own])
        )
        for cell, own in zip(data.groups.cells, data.groups.members(), strict=True)
    ]
    return Curves(time, horizon, data.space.between, groups)


def _supplement(data: FollowUp, horizon: float) -> Supplement:
    """What became of each group's subjects."""
    before, between = data.times < horizon, data.space.between
    columns = {
        "subjects": np.ones(len(before)),
        "events before": before * data.events,
        "censored before": before * (1 - data.events),
        "at risk": ~before,
    }
    table = pd.DataFrame(
        {name: np.bincount(data.groups.member, values).astype(int) for name, values in columns.items()}
    )
    levels = [levels_at(between, cell) or ["all"] for cell in data.groups.cells]
    names = [axis.name for axis in between] or ["group"]
    groups = [
        {
            "levels": dict(zip(names, own, strict=True)),
            **{str(name).replace(" ", "_"): n for name, n in row.items()},
        }
        for own, row in zip(levels, table.to_dict("records"), strict=True)
    ]
    table.index = pd.MultiIndex.from_tuples(map(tuple, levels), names=names)
    return Supplement(
        [Exhibit(f"Follow-up at the horizon {horizon:.12g}", table)],
        {"horizon": horizon, "follow_up": groups},
    )
