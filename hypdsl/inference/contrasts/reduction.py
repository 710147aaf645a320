"""A hypothesis reduced to its fewest rows, in coordinates where least squares is a projection.

Turn the design so that its coordinates are uncorrelated and of equal variance. A hypothesis A θ Bᵀ = y then
speaks of some orthonormal directions among them (from A) and of some combinations of the responses (from B).
Call the data's value there Z. Rows of A or B that repeat others add no direction, and so drop out.

Every statistic is a length of the least change of Z that makes the hypothesis true. F and the Wald-type
statistic need no more. The Anova-type statistic also depends on how the rows are weighted, which one square
matrix records. A hypothesis that is no product A ⊗ B is written out on the responses that it reads.

References
----------
Sattler and Rosenbaum, Choice of the hypothesis matrix for using the Anova-type-statistic.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import hypot

import numpy as np
from scipy import linalg

from hypdsl.algebra.operators import Dense, Operator, from_sparse, selection
from hypdsl.algebra.rows import has_solution
from hypdsl.basis.covariance import Rows
from hypdsl.basis.fit import Layout
from hypdsl.core import limits
from hypdsl.core.errors import InferenceError, LanguageError
from hypdsl.core.numerics import RANK_TOLERANCE, Array, column_space, lengths, nonzero_or_one, unit_columns
from hypdsl.inference.contrasts.contrast import (
    Contrast,
    GeneralContrast,
    KroneckerContrast,
    departure,
    padded,
)
from hypdsl.inference.contrasts.row_basis import (
    WEIGHTED,
    Metric,
    canonical_rows,
    independent_rows,
    inner_root,
    steps,
)


@dataclass(frozen=True, eq=False)
class ReducedHypothesis:
    """The hypothesis concerns Z = `directions` · coordinates · `inner`ᵀ.

    `shift` is the least change of Z that makes it true, and t = L θ̂ − ỹ is `mix` · shift or `core` · shift.

    Attributes
    ----------
    directions : directions × coordinates
        Orthonormal rows.
    inner : reduced responses × responses
    shift : directions × reduced responses
    rows
        L on θ, without weights: directions × rows of θ, or with a core, rows × responses × rows of θ.
    implied
        How many independent rows the model itself makes true.
    mix : directions × directions, or None
        The weights of a product A ⊗ B, if the statistic has any.
    core : rank × entries of Z, or None
        For a hypothesis that is no product: what it reads of Z, with any weights.
    """

    directions: Array
    inner: Operator
    shift: Array
    rows: Array
    implied: int
    mix: Array | None = None
    core: Array | None = None

    @property
    def rank(self) -> int:
        return self.shift.size if self.core is None else len(self.core)

    def written_out(self, layout: Layout) -> tuple[Rows, Array]:
        """L and t, with any weights, for a fit that takes its errors from a `Covariance`."""
        if self.core is None:
            used, inner = next(self.inner.pieces(self.inner.shape[1]))
            used = np.arange(self.inner.shape[1])[used]
            limits.HYPOTHESIS_ENTRIES.check(
                self.rank * len(used) * self.rows.shape[1], "The hypothesis matrix"
            )
            mix = np.eye(len(self.rows)) if self.mix is None else self.mix
            entries = np.einsum("dr,ku->dkur", mix @ self.rows, inner.apply(np.eye(len(used))).T)
            return Rows(entries.reshape(self.rank, len(used), -1), used), (mix @ self.shift).ravel()
        picks = self.inner.sparse()
        unweighted = (self.rows @ (layout.design_root @ self.directions.T)).swapaxes(1, 2)
        entries = np.tensordot(self.core @ unweighted.reshape(self.rank, -1).T, self.rows, 1)
        return Rows(entries * picks.data[:, None], picks.indices), self.core @ self.shift.ravel()


def reduce_hypothesis(rows: Contrast, metric: Metric, sds: Array | None = None) -> ReducedHypothesis:
    """`sds` are the units of the columns of θ, for the metric "standardized"."""
    if isinstance(rows, GeneralContrast):
        return _of_general(rows, metric, sds)
    fit, layout = rows.fit, rows.fit.layout
    if metric == "invariant" and (single := _of_single_row(rows)):
        return single
    inner = inner_root(rows.inner, fit.scales, metric)
    if inner is None:
        return _of_general(rows.general(), metric, sds)
    outer = independent_rows(rows.head, layout.sizes)
    independent = padded(outer.matrix.dense(), fit)
    kept = _free_rows(independent, rows.between, rows.y.T, layout, lambda matrix: matrix)
    directions, whiten = _orthonormal(within_model(independent[kept], layout.design_root))
    (head, to_head, from_head), (tail, to_tail, from_tail) = steps(rows.head, outer), steps(rows.inner, inner)
    departures = departure(
        replace(rows, head=head, inner=tail), to_tail.apply(to_head.apply_to_columns(rows.y))
    )
    shift = whiten(from_tail.apply(from_head.apply_to_columns(departures))[kept])
    mix = None
    if metric in WEIGHTED:
        weighted = rows.between if metric == "written" else canonical_rows(independent, layout.units)
        mix = _square(weighted @ layout.design_root @ directions.T)
    implied = (len(independent) - len(kept)) * shift.shape[1]
    responses = inner.matrix
    if sds is not None:  # then each row of `inner` picks one response
        picks = responses.sparse()
        shift = shift / (np.abs(picks.data) * sds[picks.indices])
        responses = from_sparse(selection(picks.indices, len(sds), np.sign(picks.data) / sds[picks.indices]))
    return ReducedHypothesis(directions, responses, shift, whiten(independent[kept]), implied, mix)


def _of_single_row(rows: KroneckerContrast) -> ReducedHypothesis | None:
    """One row about a θ of one column needs only scaling. A family has many of these."""
    fit = rows.fit
    if not fit.covariances or rows.y.size > 1 or len(fit.scales) > 1 or rows.inner.totals().item() != 1:
        return None
    image, size = rows.between @ fit.layout.design_root, np.abs(rows.between) @ np.abs(fit.layout.design_root)
    if (length := hypot(*image[0].tolist())) <= 1e-6 * hypot(*size[0].tolist()):  # the model may imply it
        return None
    return ReducedHypothesis(
        image / length, rows.inner, departure(rows, rows.y) / length, rows.between / length, 0
    )


def _of_general(rows: GeneralContrast, metric: Metric, sds: Array | None) -> ReducedHypothesis:
    fit, layout = rows.fit, rows.fit.layout
    weighted = metric in WEIGHTED
    # The fit under the null must not depend on the units of the responses if the statistic does not.
    if sds is not None:
        units = sds[rows.used]
    else:
        units = np.ones(len(rows.used)) if weighted else nonzero_or_one(fit.error_sizes(rows.used))
    flat = Dense(rows.entries.reshape(len(rows.entries), -1))
    directions = column_space(unit_columns(layout.design_root[rows.between.any(0)].T)).T

    def by_response(matrix: Array) -> Array:
        return np.asarray(matrix.reshape(len(matrix), len(units), -1) * units[:, None])

    def image(matrix: Array) -> Array:
        on_z = by_response(matrix) @ (layout.design_root @ directions.T)
        return np.asarray(on_z.swapaxes(1, 2).reshape(len(matrix), -1))

    root = independent_rows(flat, np.outer(units, layout.sizes).ravel())
    independent = root.matrix.dense()
    kept = _free_rows(independent, flat.matrix, rows.y, layout, by_response)
    core, whiten = _orthonormal(image(independent[kept]))
    applied, before, after = steps(flat, root)
    entries = applied.dense().reshape(-1, *rows.entries.shape[1:])
    reduced = after.apply(departure(replace(rows, entries=entries), before.apply(rows.y)))
    shift = (whiten(reduced[kept, None]).T @ core).reshape(len(directions), -1)
    if weighted:
        each = np.outer(units, np.ones(len(layout.sizes)) if layout.units is None else layout.units).ravel()
        weights = flat.matrix if metric == "written" else canonical_rows(independent, each) / units[0]
        core = _square(image(weights) @ core.T) @ core
    inner = from_sparse(selection(rows.used, len(fit.scales), 1 / units))
    on_theta = by_response(whiten(independent[kept]))
    return ReducedHypothesis(directions, inner, shift, on_theta, len(independent) - len(kept), core=core)


def within_model(rows: Array, span: Array) -> Array:
    """rows · span, one row for each of the first axis, exactly zero where it cancels."""
    image = rows @ span
    image[lengths(image) < RANK_TOLERANCE * (np.abs(rows) @ lengths(span))] = 0
    return np.asarray(image.reshape(len(rows), -1))


def _free_rows(
    independent: Array, given: Array, y: Array, layout: Layout, shaped: Callable[[Array], Array]
) -> Array:
    """Those of the independent rows that are independent within the model too."""
    if layout.span is None:
        return np.arange(len(independent))
    image = within_model(shaped(independent), layout.span)
    triangle, order = linalg.qr(unit_columns(image.T), mode="r", pivoting=True)
    kept = np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > RANK_TOLERANCE)])
    fix = "Add the missing term to the formula: A * B has the interaction that A + B lacks."
    if len(kept) < len(independent) and not has_solution(within_model(shaped(given), layout.span), y):
        raise LanguageError("These equations contradict the model, in which they cannot all hold.", fix)
    if not len(kept):
        raise LanguageError("This is always true in the model, so there is nothing to test.", fix)
    return np.asarray(kept)


def _orthonormal(image: Array) -> tuple[Array, Callable[[Array], Array]]:
    """Orthonormal rows by Gram-Schmidt, and the row operations that give them."""
    length = nonzero_or_one(lengths(image))[:, None]
    basis, triangle = np.linalg.qr((image / length).T)
    diagonal = np.diag(triangle)
    if len(diagonal) < len(image) or np.abs(diagonal).min() < RANK_TOLERANCE:
        raise InferenceError(
            "The estimates have a singular covariance: one of them, or a combination, does not vary.",
            "Leave out the equations that are fixed, or centre covariates that lie far from zero.",
        )
    sign = np.sign(diagonal)
    lower = triangle.T * sign
    return (basis * sign).T, lambda rows: linalg.solve_triangular(
        lower, rows / length, lower=True, check_finite=False
    )


def _square(weights: Array) -> Array:
    """A square matrix that gives the same lengths; positive if it is one number, so that t keeps its sign."""
    return np.abs(weights) if weights.size == 1 else np.asarray(np.linalg.qr(weights, mode="r"))


def as_product(reduced: ReducedHypothesis) -> tuple[Array, Array] | None:
    """If the hypothesis is A ⊗ B, although not written so: its shift, and B on the `inner` responses."""
    if reduced.core is None:
        return None
    core = reduced.core.reshape(-1, *reduced.shift.shape)
    between = column_space(core.swapaxes(0, 1).reshape(core.shape[1], -1))
    inner = column_space(core.reshape(-1, core.shape[2]).T)
    if between.shape[1] * inner.shape[1] != len(core):
        return None
    return between.T @ reduced.shift @ inner, inner


def is_contrast(rows: Contrast) -> bool:
    """Whether adding a constant to all the data changes nothing, and y = 0."""
    return not (rows.totals().any() or rows.y.any())
