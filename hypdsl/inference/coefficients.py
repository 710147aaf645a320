"""The coefficients in the formula's coding. Each is one row of H, with the errors of the test of that row."""

from __future__ import annotations

import numpy as np
from scipy import special

from hypdsl.algebra.operators import Identity, Operator
from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit
from hypdsl.core.errors import OptionError, with_notes
from hypdsl.core.numerics import Array, guarded, without_noise
from hypdsl.core.wording import listing
from hypdsl.design.formula_coding import coefficient_rows
from hypdsl.inference.contrasts.contrast import from_centred
from hypdsl.inference.contrasts.estimability import refusal, unknown
from hypdsl.inference.defaults import select
from hypdsl.inference.details import how_estimated
from hypdsl.inference.problem import problem_of
from hypdsl.inference.settings import Settings
from hypdsl.language.expressions.affine import picking
from hypdsl.language.hypotheses.labelled import LabelledHypothesis, from_block
from hypdsl.records.coefficients import CoefficientsRecord

_RESAMPLING = ("permutation", "wild", "parametric", "resample")


def run_coefficients(model: Basis, settings: Settings) -> CoefficientsRecord:
    response, model = model.response, model.coefficients or model
    fit, notes = model.fit, list(model.notes)
    if model.design is None and fit.space.has_means:
        raise OptionError("This model has no coefficients.", "For its estimates, use means.")
    space = model.design.space if model.design else fit.space

    def hypothesis(rows: Array, responses: Operator) -> LabelledHypothesis:
        return from_block(space, space.location, from_centred(rows, responses, fit))

    with with_notes(model.notes), guarded():
        if model.design is None:
            names, written = [slope.name for slope in space.slopes], np.eye(len(space.slopes))
        else:
            names, written = coefficient_rows(model.design)
        rows, aliased = _without_aliased(written, fit)
        if aliased.all():
            raise refusal(rows, fit)
        first = hypothesis(rows[~aliased][:1], picking(np.zeros(1, int), space.responses))
        statistic = select(problem_of(model, first, None), settings).statistic
        every = hypothesis(rows, Identity(space.responses))
        if statistic.inverted:
            estimates, t = statistic.inverted.each_row(fit, every, settings.confidence)
        else:
            estimates = statistic.estimates(fit, every, settings.confidence)
            with np.errstate(divide="ignore", invalid="ignore"):
                t = np.where(estimates.se > 0, estimates.estimate / estimates.se, np.nan)
    t = -np.abs(t)
    if statistic.inverted and (untested := np.flatnonzero(np.isnan(t) & ~aliased)).size:
        notes.append(
            f"These have no p-value, as their estimates are not defined or lie on the edge of the model: "
            f"{listing([names[place] for place in untested])}."
        )
    if aliased.any():
        notes.append(
            "The data cannot tell these columns from those before them, so they are aliased: "
            f"{listing([names[place] for place in np.flatnonzero(aliased)])}. "
            "The other coefficients are those of the model without them."
        )
    if settings.method in _RESAMPLING:
        notes.append("This table takes its p-values from the t distribution. To resample, test a hypothesis.")
    return CoefficientsRecord(
        model=model.name,
        setting=model.setting,
        response=response,
        n=fit.n,
        names=names,
        inner=space.inner,
        estimates=estimates,
        pvalues=2 * np.where(estimates.df < 1e9, special.stdtr(estimates.df, t), special.ndtr(t)),
        errors=how_estimated(fit, statistic),
        confidence=settings.confidence,
        notes=tuple(notes),
    )


def _without_aliased(rows: Array, fit: Fit) -> tuple[Array, Array]:
    """The rows when each column that follows from earlier ones is left out, as in R; and which those are.

    The last coefficient that is not estimable belongs to such a column. Setting it to 0 settles one of the
    directions that the data leave open, so a multiple of its row takes that direction out of the others.
    """
    rows, aliased = rows.copy(), np.zeros(len(rows), bool)
    for last in np.flatnonzero(unknown(rows, fit))[::-1]:
        if unknown(rows[last, None], fit).item():
            aliased[last] = True
            open_part = rows[last] @ fit.layout.nonestimable
            shares = rows[:last] @ (fit.layout.nonestimable @ open_part) / (open_part @ open_part)
            taken = np.outer(shares * unknown(rows[:last], fit), rows[last])
            rows[:last] = without_noise(rows[:last] - taken, np.abs(taken))
    return rows, aliased
