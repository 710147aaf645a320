"""The values of the parameters that satisfy a nonlinear null and fit the data best.

With a likelihood, they maximize it. Otherwise they minimize (û − u)ᵀ C⁻¹ (û − u) over the leaves u, where C
is the covariance of their estimates û. In least squares that is the fit by least squares under the null.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from hypdsl.basis.likelihood import Estimate, QuadraticForm
from hypdsl.basis.smooth import Smooth, combination
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import RANK_TOLERANCE, Array, lengths, nonzero_or_one, unit_columns
from hypdsl.core.parameters import is_matrix
from hypdsl.inference.contrasts.reduction import within_model
from hypdsl.inference.nonlinear.leaves import Leaves, function_of, tangent_at
from hypdsl.inference.restricted.fit import restricted_fit, restricted_fits, starting_points
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis

_FEW_EQUATIONS = 3
_INDEPENDENT = 1e-8
_HOLDS = 1e-5  # standard errors within which an equation counts as true


class Criterion(NamedTuple):
    """What is maximized, and the leaves as a function of its coefficients."""

    estimate: Estimate
    leaves: Smooth
    thorough: bool = True


def likelihood_of(leaves: Leaves) -> Criterion:
    profile, rows = leaves.fit.profile, leaves.rows.between
    assert profile is not None
    used = np.flatnonzero(rows.any(0))
    return Criterion(profile.estimate, combination(rows[:, used], profile.theta(used)))


def quadratic_form_of(leaves: Leaves, errors: str, *, by_entries: bool = False) -> Criterion:
    """Its coefficients z are standard normal, with u = û + B z. So C may be singular.

    `by_entries` counts the entries of V or R alike, as the ATS does, if there are several equations. Their C
    rests on fourth moments, which a small sample gives too roughly to be inverted.
    """
    root = leaves.root(errors)
    by_entries &= is_matrix(leaves.fit.parameter) and leaves.hypothesis.rows > 1
    if by_entries:
        plain = (leaves.rows.entries @ leaves.fit.layout.design_root).reshape(len(root), -1)
        root = plain * lengths(root.ravel()) / lengths(plain.ravel())
    if not (np.isfinite(root).all() and root.any()):
        leaves.fit.covariance(errors).check(leaves.rows.matrix)  # it may know the cause
        raise InferenceError(
            "The estimates in this hypothesis have no standard error.",
            "Each group needs several subjects, whose responses vary.",
        )
    sizes = nonzero_or_one(lengths(root))[:, None]
    axes, spread, _ = np.linalg.svd(root / sizes, full_matrices=False)
    kept = spread > RANK_TOLERANCE * spread[0]
    centre, unit = np.zeros((1, kept.sum())), np.eye(kept.sum())
    form = QuadraticForm(centre[0], unit)
    estimate = Estimate(form, centre, form.at(centre), np.zeros(1, bool), centre, unit[None])
    # Starts far from the estimate make the high powers of a large autoregressive matrix slow to search.
    thorough = not by_entries or leaves.hypothesis.rows <= _FEW_EQUATIONS
    return Criterion(estimate, combination(sizes * (axes * spread)[:, kept], less=-leaves.values), thorough)


def _slopes(hypothesis: NonlinearHypothesis, criterion: Criterion) -> Array:
    """The derivatives of the quantities at the estimate, for steps of one standard error."""
    (values,), (inner,), _ = criterion.leaves(criterion.estimate.interior)
    return within_model(tangent_at(hypothesis, values)[0], inner @ criterion.estimate.root[0])


def independent_rows(hypothesis: NonlinearHypothesis, criterion: Criterion) -> list[int]:
    """Equations that the others do not imply. If those are left out, they must not contradict these."""
    slopes = _slopes(hypothesis, criterion)
    triangle, order = linalg.qr(unit_columns(slopes.T), mode="r", pivoting=True)
    kept = sorted(order[: np.count_nonzero(np.abs(np.diag(triangle)) > _INDEPENDENT)].tolist())
    if not kept:
        raise InferenceError(
            f"{hypothesis.row_name(0)} has a derivative of 0 at the estimate, so it has no standard error.",
            "Check that it is not the same for all values that the model allows.",
        )
    if len(kept) < hypothesis.rows:
        values = nearest(hypothesis, kept, criterion)
        (excess,), (jacobian,), _ = function_of(hypothesis, less=hypothesis.null)(values[None])
        rounding = RANK_TOLERANCE * (np.abs(jacobian) @ np.abs(values) + np.abs(hypothesis.null))
        if not (np.abs(excess) <= _HOLDS * lengths(slopes) + np.maximum(rounding, 1e-14)).all():
            raise InferenceError(
                "No values of the parameters were found that satisfy all these equations.",
                "They seem to contradict each other, or the model. Correct or remove one of them.",
            )
    return kept


def nearest(hypothesis: NonlinearHypothesis, rows: list[int], criterion: Criterion) -> Array:
    """The leaves at the best fit under these independent equations."""
    whole = function_of(hypothesis, criterion.leaves, hypothesis.null)
    beta = restricted_fit(
        criterion.estimate, combination(np.eye(hypothesis.rows)[rows], whole), thorough=criterion.thorough
    ).beta
    return np.asarray(criterion.leaves(beta).value[0])


def at_values(
    single: NonlinearHypothesis, criterion: Criterion, statistic: str, values: Array
) -> tuple[Array, Array]:
    """For each null value of a single quantity: the statistic, or NaN if no fit was found, and the leaves."""
    starts = starting_points(criterion.estimate)
    restriction = function_of(single, criterion.leaves, np.repeat(values, len(starts))[:, None])
    fits = restricted_fits(criterion.estimate, restriction, np.tile(starts, (len(values), 1)))
    ratios = np.nan_to_num(fits.statistics["lr"], nan=np.inf).reshape(len(values), -1)
    best = ratios.argmin(1) + len(starts) * np.arange(len(values))
    return fits.statistics[statistic][best], criterion.leaves(fits.beta[best]).value
