"""Statements that look like a call: equal(mu), spherical(V). Each gives what the statement says is zero."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from hypdsl.algebra.centring import Centring, equality
from hypdsl.algebra.operators import Identity, from_sparse, selection
from hypdsl.core import limits
from hypdsl.core.errors import LanguageError
from hypdsl.core.numerics import Array
from hypdsl.core.space import levels_at
from hypdsl.core.wording import listing
from hypdsl.language.expressions import tree
from hypdsl.language.expressions.affine import (
    Affine,
    Dimension,
    entries,
    from_entries,
    mapped,
    mapped_last,
    picking,
    product,
)
from hypdsl.language.expressions.arithmetic import Value, as_affine
from hypdsl.language.expressions.functions import matrix_argument, off_diagonal
from hypdsl.language.naming.axes import triangle_position
from hypdsl.language.naming.names import factor_text, reference_text
from hypdsl.language.naming.references import as_factor_hint
from hypdsl.language.naming.scope import Scope

_ZERO, _FREE = -1, -2


def _equal(value: Value, scope: Scope) -> Affine:
    x, symbol = as_affine(value), scope.parameter
    if x.side:
        fix = f"Write equal(diag({symbol})) or equal(offdiag({symbol})) for entries of one kind."
        if len(x.dimensions) > 1:
            first = scope.space.between[0]
            groups = [reference_text(symbol, [first], [place]) for place in range(min(len(first), 4))]
            fix = f"For equal matrices write {' = '.join(groups)}{' = ...' * (len(first) > 4)}. {fix}"
        raise LanguageError(
            f"equal() would make every entry of {symbol} the same, on and off the diagonal.", fix
        )
    if x.size == 1:
        raise LanguageError(
            "There is only one entry here, so this is always true.",
            as_factor_hint(scope.space) or "Apply equal() to several entries, or give the groups.",
        )
    outer = [dimension.name for dimension in x.dimensions if not dimension.inner]
    inner = [dimension.name for dimension in x.dimensions if dimension.inner]
    if outer and inner:
        scope.note(
            f"equal() makes all {x.size:,} entries the same, across {listing([*outer, *inner])}. "
            f"To compare along {factor_text(outer[0])} alone, write a chain with =."
        )
    rows = equality(x.size)
    head, tail = (rows, Identity(1)) if outer else (Identity(1), rows)
    return mapped(x, [Dimension(rows.shape[0])], head, tail)


def _pattern(classes_of: Callable[[Array], Array], value: Value, scope: Scope) -> Affine:
    """Entries in the same class are equal. `classes_of` takes each entry's distance from the diagonal."""
    x = matrix_argument(value, scope)
    unit_diagonal = scope.parameter == "R"
    rows, columns = np.triu_indices(x.side, int(unit_diagonal))
    classes = classes_of(columns - rows)
    x = off_diagonal(x, scope) if unit_diagonal else x
    sizes = np.bincount(classes[classes >= 0], minlength=1)
    tied = np.flatnonzero((classes >= 0) & (sizes[np.maximum(classes, 0)] > 1))
    order = np.concatenate([tied[np.argsort(classes[tied], kind="stable")], np.flatnonzero(classes == _ZERO)])
    if not len(order):
        raise LanguageError(
            "With so few variables this structure is always true.", "Test it on more variables, or remove it."
        )
    if len(classes) == 1:
        return x
    if not len(tied):
        return mapped_last(x, picking(order, len(classes)))
    return mapped_last(x, Centring(order, sizes[sizes > 1], len(classes)))


def _spherical(value: Value, scope: Scope) -> Affine:
    if scope.parameter == "R":
        raise LanguageError("The diagonal of R is 1 already, so spherical() is for V.", "Write diagonal(R).")
    if scope.space.within:
        scope.note(
            "spherical(V) says that the measures are uncorrelated, with equal variances. The assumption of "
            "the repeated-measures F test is weaker: for that, write sphericity(V)."
        )
    return _pattern(lambda distance: np.where(distance, _ZERO, 0), value, scope)


def _sphericity(value: Value, scope: Scope) -> Affine:
    """V[i, i] + V[j, j] − 2 V[i, j] is the same for all pairs (Huynh and Feldt 1970)."""
    space = scope.space
    if scope.parameter == "R":
        raise LanguageError("sphericity() is about the variances of differences.", "Write sphericity(V).")
    x = matrix_argument(value, scope)
    if space.within and space.response:
        raise LanguageError(
            "sphericity() compares the repeated measures of one response, and this model has several.",
            "Fit each response by itself.",
        )
    if x.side < 3:
        raise LanguageError(
            "Two measures have only one difference, so sphericity is always true.",
            "There is nothing to test.",
        )
    if len(space.within) > 1:
        scope.note(
            f"This takes all {x.side:,} cells of {listing([axis.name for axis in space.within])} together. "
            "Each term of anova needs less, and has its own test of sphericity with --statistic F."
        )
    limits.SPHERICITY.check(x.side, "This test of sphericity")
    first, second = np.triu_indices(x.side, 1)
    picks = [
        selection(triangle_position(i, j, x.side), x.shape[-1])
        for i, j in ((first, first), (second, second), (first, second))
    ]
    variances = from_sparse(picks[0] + picks[1] - 2 * picks[2])
    return mapped_last(x, product(equality(len(first)), variances))


def _toeplitz(value: Value, scope: Scope) -> Affine:
    return _pattern(lambda distance: distance, value, scope)


def _autoregressive(value: Value, scope: Scope) -> Affine:
    """An entry k places from the diagonal is σ² ρᵏ, where the first two entries give σ² and σ² ρ."""
    x = matrix_argument(value, scope)
    if x.side < 3:  # then it is linear
        return _toeplitz(x, scope)
    if x.side == scope.space.responses:
        order = [" ".join(levels_at(scope.space.inner, place)) for place in range(x.side)]
        scope.note(f"autoregressive() takes the variables in equal steps, in this order: {listing(order)}.")
    first, second = np.triu_indices(x.side)
    tested = np.flatnonzero(((first > 0) | (second > 1)) & ((first < second) | (scope.parameter == "V")))
    every, excess = entries(x), []
    for start in range(0, len(every), len(first)):
        variance, covariance = every[start : start + 2]
        for place, lag in zip(start + tested, (second - first)[tested].tolist(), strict=True):
            implied = tree.product(tree.power(covariance, lag), tree.power(variance, 1 - lag))
            excess.append(tree.total([(1, every[place]), (-1, implied)]))
    return from_entries((*x.dimensions[:-1], Dimension(len(tested))), excess)


PROPERTIES: dict[str, Callable[[Value, Scope], Affine]] = {
    "equal": _equal,
    "diagonal": partial(_pattern, lambda distance: np.where(distance, _ZERO, _FREE)),
    "spherical": _spherical,
    "sphericity": _sphericity,
    "compound_symmetry": partial(_pattern, lambda distance: np.minimum(distance, 1)),
    "toeplitz": _toeplitz,
    "autoregressive": _autoregressive,
}
