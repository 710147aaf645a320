"""mu, eta, beta, p, V and R with their indices, as rows over θ."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np
from scipy import sparse

from hypdsl.algebra.kronecker import kron
from hypdsl.algebra.operators import Identity, Operator, from_sparse, selection
from hypdsl.core import limits
from hypdsl.core.errors import LanguageError
from hypdsl.core.space import Axis, Space
from hypdsl.core.wording import listing, suggestion
from hypdsl.language.expressions.affine import Affine, Dimension, mapped_last, picking, triangle
from hypdsl.language.naming.axes import (
    all_axes,
    diagonal_positions,
    off_diagonal_positions,
    slope_axis,
    triangle_position,
    variable_axis,
)
from hypdsl.language.naming.cells import (
    Settings,
    at_settings,
    is_adjusted_factor,
    over_nested_levels,
    over_theta,
    rows_for,
    settings_text,
    split_settings,
)
from hypdsl.language.naming.indexing import (
    Item,
    choice_of,
    choices_of,
    find_name,
    items_of,
    separated,
    symbol_of,
)
from hypdsl.language.naming.names import (
    AVERAGE,
    KEEP,
    Choice,
    choice_text,
    factor_text,
    formula_text,
    level_text,
    reference_text,
)
from hypdsl.language.naming.scope import Scope
from hypdsl.language.parsing.syntax import Node


def reference(node: Node, scope: Scope) -> tuple[Affine, str]:
    """The value of a reference, and its text in level names."""
    symbol, items = symbol_of(node)[0], items_of(node, scope)
    if symbol == "beta":
        return _slopes(items, scope)
    if not scope.space.has_means:
        raise LanguageError(
            f"This model is a vector of estimates, so it has no {symbol}.",
            f"{scope.space.why_no_means} Write beta[name], or beta1.".strip(),
        )
    return _means(symbol, items, scope) if symbol in ("mu", "eta", "p") else _matrices(symbol, items, scope)


def as_factor_hint(space: Space) -> str:
    """The likely fix when groups are asked of a model that has none."""
    return "" if space.between or not space.slopes else numeric_hint(space.slopes[0].covariates[0], space)


def numeric_hint(covariate: str, space: Space) -> str:
    name = factor_text(covariate)
    if covariate in space.adjusted:
        return f"{name} stands after the |. For means at each of its levels, make it a factor before the |."
    return f"{name} is numeric, so it has a slope: if its values are groups, write C({name}) in the formula."


def fixing_hint(term: str, space: Space) -> str:
    return (
        "" if is_adjusted_factor(term, space) else f" To fix a covariate, write at {factor_text(term)}=...."
    )


def _filled(chosen: dict[int, Choice], count: int) -> list[Choice]:
    return [chosen.get(place, KEEP) for place in range(count)]


def _trimmed(choices: Sequence[Choice]) -> Sequence[Choice]:
    return choices[: max((place + 1 for place, choice in enumerate(choices) if choice != KEEP), default=0)]


def _kept(axes: Sequence[Axis], choices: Sequence[Choice], inner: bool) -> list[Dimension]:
    pairs = zip(axes, choices, strict=True)
    return [
        Dimension(len(axis), axis.name, inner) for axis, choice in pairs if choice == KEEP and len(axis) > 1
    ]


def _selected(rows: Operator, between: Sequence[Axis], choices: Sequence[Choice], scope: Scope) -> Affine:
    """`rows` over θ, which made the choices for the `between` axes, with the choices within subjects."""
    inner, cut = scope.space.inner, len(between)
    operator = kron(rows, *map(rows_for, inner, choices[cut:]))
    dimensions = (*_kept(between, choices[:cut], False), *_kept(inner, choices[cut:], True))
    columns = operator.shape[0] // prod(dimension.size for dimension in dimensions)
    if columns > 1:
        dimensions = (Dimension(columns, "columns of the term"), *dimensions)
    return Affine(dimensions, np.zeros(operator.shape[0]), operator, scope.theta_rows)


def means_at(choices: Sequence[Choice], settings: Settings, scope: Scope) -> tuple[Affine, str]:
    """The means, or relative effects, with a choice for each axis and with these covariates fixed."""
    space = scope.space
    rows = over_nested_levels(kron(*map(rows_for, space.between, choices)), choices, scope)
    value = _selected(at_settings(rows, settings, scope), space.between, choices, scope)
    if not settings:
        return value, reference_text(scope.parameter, all_axes(space), _trimmed(choices))
    items = [*map(choice_text, all_axes(space), _trimmed(choices)), *settings_text(settings)]
    return value, f"{scope.parameter}[{', '.join(items)}]"


def _means(symbol: str, items: list[Item], scope: Scope) -> tuple[Affine, str]:
    space = scope.space
    if symbol == "p" != space.location:
        raise LanguageError(
            "p stands for relative effects, and this model has means.",
            "For means, or the proportions of a 0/1 response, write mu. For relative effects, fit with "
            "--ranks (ranks=True). For a Python variable, write {p}.",
        )
    if symbol != "p" == space.location:
        raise LanguageError(
            "A model of ranks has relative effects, and no means.",
            f"Write p in place of {symbol}, or fit without ranks.",
        )
    items, settings = split_settings(items, space)
    axes, hint = all_axes(space), as_factor_hint(space)
    if items and not axes:
        raise LanguageError(
            "This model has no groups, so it has one mean.", hint or "Write mu, without an index."
        )
    if hint and items and items[0].axis is None and items[0].position is not None:
        scope.note(f"The model has no groups, so the index of mu runs over {axes[0].name}. {hint}")
    missing = numeric_hint(space.slopes[0].covariates[0], space) if space.slopes else ""
    chosen = choices_of(separated(items, axes), axes, scope, missing)
    return means_at(_filled(chosen, len(axes)), settings, scope)


def _slopes(items: list[Item], scope: Scope) -> tuple[Affine, str]:
    space = scope.space
    if not space.slopes:
        raise LanguageError(
            "There is no numeric term here, so there is no beta.",
            f"Compare groups with {space.location}, or fit a formula that has a covariate.",
        )
    scope.reads_slopes = True
    if not items or (len(items) == 1 and items[0].text == KEEP and not items[0].is_label):
        rows = np.arange(space.cells, scope.theta_rows)
        operator = kron(picking(rows, scope.theta_rows), Identity(space.responses))
        outer = [Dimension(len(rows), "beta")] if len(rows) > 1 else []
        dimensions = (*outer, *_kept(space.inner, _filled({}, len(space.inner)), True))
        return Affine(dimensions, np.zeros(operator.shape[0]), operator, scope.theta_rows), "beta"
    slopes, name = _term(items[0], scope)
    between = space.slopes[slopes[0]].axes
    axes = (*between, *space.inner)
    common = [axis.name for axis in space.between if axis not in between]
    hint = (
        f"For a slope in each group, write {formula_text(common[0], space)} * {name} in the formula."
        if common
        else ""
    )
    chosen = choices_of(items[1:], axes, scope, hint)
    if averaged := [axis.name for place, axis in enumerate(between) if place not in chosen]:
        scope.note(
            f"The slope of {name} varies with {listing(averaged)}, so beta[{name}] is its "
            "unweighted average. "
            f"For one level, write beta[{name}, {', '.join(level_text(axis, 0) for axis in between)}]."
        )
    choices = [chosen.get(place, AVERAGE if place < len(between) else KEEP) for place in range(len(axes))]
    shown = choices[: max(len(between), len(_trimmed(choices)))]
    text = f"beta[{', '.join([name, *map(choice_text, axes, shown)])}]"
    picked = over_theta(kron(*map(rows_for, between, choices)), slopes, scope)
    return _selected(picked, between, choices, scope), text


def _term(item: Item, scope: Scope) -> tuple[list[int], str]:
    """The slopes that the first item of beta's index names, and that name as it is typed."""
    space, axis = scope.space, slope_axis(scope.space)
    if item.axis is None and item.position is not None and not space.between:
        place = choice_of(item, axis, scope)
        assert isinstance(place, int)
        if axis.levels[0] in ("Intercept", "const"):
            scope.note(f"Positions count from 1, so beta1 is {axis.levels[0]}.")
        return [place], level_text(axis, place)
    if item.axis is None and (named := find_name(item.text, axis.levels)) is not None:
        return [named], level_text(axis, named)
    for term in dict.fromkeys(slope.covariates for slope in space.slopes) if item.axis is None else ():
        if {find_name(part, term) for part in item.text.split(":")} == set(range(len(term))):
            columns = [place for place, slope in enumerate(space.slopes) if slope.covariates == term]
            return columns, level_text(Axis("beta", [":".join(term)]), 0)
    factors = {axis.name for axis in (*space.between, *space.within)} & set(item.text.split(":"))
    factors |= {axis.name for axis in space.between if item.text in axis.levels}
    raise LanguageError(
        f"There is no coefficient called {item.span.text[:60]}.",
        "Factors have means, mu[level]; the slope of x in one group is beta[x, level]."
        if factors
        else f"{suggestion(item.text, axis.levels)}Choose from {listing(axis.levels, joint='or')}.",
        item.span,
    )


def _matrices(symbol: str, items: list[Item], scope: Scope) -> tuple[Affine, str]:
    space, variable = scope.space, variable_axis(scope.space)
    side, cut = len(variable), len(space.between)
    if symbol == "R" and side == 1:
        raise LanguageError("A correlation needs at least two responses.", "Give several, or test V.")
    axes = (*space.between, variable, variable)
    chosen = choices_of(separated(items, axes if side > 1 else space.between), axes, scope)
    if cut in chosen and cut + 1 not in chosen:
        entry = f"{symbol}[{':, ' * cut}i, j]"
        raise LanguageError(
            f"This names one variable of {symbol}, and an entry needs two."
            if cut
            else f"There are no groups, so there is only one {symbol}.",
            f"Write {entry} for an entry, with : as j for a row. {as_factor_hint(space)}".strip(),
        )
    choices = _filled(chosen, len(axes))
    between = kron(*map(rows_for, space.between, choices))
    outer = _kept(space.between, choices[:cut], False)
    whole = triangle(side)
    within: Operator = Identity(whole.size)
    offset = np.zeros((between.shape[0], whole.size))
    if symbol == "R":
        within = from_sparse(selection(off_diagonal_positions(side), whole.size).T)
        offset[:, diagonal_positions(side)] = 1
    dimensions = (*outer, whole) if side > 1 else tuple(outer)
    value = Affine(dimensions, offset.ravel(), kron(between, within), space.cells)
    if side == 1 or choices[cut:] == [KEEP, KEEP]:
        return value, reference_text(symbol, axes, _trimmed(choices[:cut]))
    entries = _entries(choices[cut], choices[cut + 1], side)
    return mapped_last(value, entries, variable.name), reference_text(symbol, axes, choices)


def _entries(row: Choice, column: Choice, side: int) -> Operator:
    """One entry, row or average of a symmetric matrix, as rows over its vech."""
    first, second = (column, row) if column == KEEP else (row, column)
    rows, columns = (np.array([c]) if isinstance(c, int) else np.arange(side) for c in (first, second))
    limits.HYPOTHESIS_ENTRIES.check(len(rows) * len(columns), "The average")
    positions = triangle_position(rows[:, None], columns, side).reshape(side if first == KEEP else 1, -1)
    count, each = positions.shape
    parts = np.full(positions.size, 1 / each), positions.ravel(), np.arange(count + 1) * each
    return from_sparse(sparse.csr_array(parts, shape=(count, triangle(side).size)))
