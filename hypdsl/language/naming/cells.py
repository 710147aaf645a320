"""Rows over the cells of a design: picking and averaging levels, and moving the means along covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import isfinite, prod

import numpy as np
from scipy import sparse

from hypdsl.algebra.kronecker import kron
from hypdsl.algebra.operators import Dense, Identity, Operator, from_sparse, selection
from hypdsl.algebra.structure import multiply
from hypdsl.core.errors import LanguageError
from hypdsl.core.numerics import Array, nonzero_or_one
from hypdsl.core.space import Axis, Space
from hypdsl.language.expressions.affine import picking
from hypdsl.language.naming.axes import all_axes
from hypdsl.language.naming.indexing import Item, find_factor, find_name
from hypdsl.language.naming.names import AVERAGE, KEEP, NUMBER, Choice, exact_number, factor_text
from hypdsl.language.naming.scope import Scope

Settings = Mapping[str, float]  # the values at which covariates are fixed


def rows_for(axis: Axis, choice: Choice) -> Operator:
    n = len(axis)
    if isinstance(choice, int):
        return picking(np.array([choice]), n)
    return Identity(n) if choice == KEEP else Dense(np.full((1, n), 1 / n))


def parents_of(name: str, space: Space) -> set[str]:
    """The factors in which this one is nested: A for the B of A / B."""
    terms = [set(term) for term in space.terms or ()]
    homes = [term for term in terms if name in term]
    parents = set.intersection(*homes) - {name} if homes else set()
    return parents if parents in terms and parents <= {axis.name for axis in space.between} else set()


def occurring(space: Space) -> dict[int, Array]:
    """For each nested factor that lacks levels in some parents, which it has: a mask over the cells."""
    masks: dict[int, Array] = {}
    for place, axis in enumerate(space.between if space.observed is not None else ()):
        if parents := parents_of(axis.name, space):
            family = parents | {axis.name}
            others = tuple(i for i, other in enumerate(space.between) if other.name not in family)
            present = np.asarray(space.observed).any(others, keepdims=True)
            if not present.all():
                masks[place] = np.asarray(present)
    return masks


def exists(choices: Sequence[Choice], space: Space) -> bool:
    """False if these levels put a nested factor under a parent that it does not belong to."""
    for mask in occurring(space).values():
        index = [
            c if isinstance(c, int) and n > 1 else slice(None)
            for c, n in zip(choices, mask.shape, strict=False)
        ]
        if not mask[tuple(index)].any():
            return False
    return True


def over_nested_levels(rows: Operator, choices: Sequence[Choice], scope: Scope) -> Operator:
    """Rows over the cells, with each average over a nested factor taken over the levels that occur."""
    axes = scope.space.between
    for place, present in occurring(scope.space).items():
        if choices[place] == AVERAGE:
            share = present.mean(place, keepdims=True)
            weights = np.where(share > 0, present / nonzero_or_one(share), 1)
            weights = np.broadcast_to(weights, [len(axis) for axis in axes]).ravel()
            rows = multiply(rows, from_sparse(selection(np.arange(len(weights)), len(weights), weights)))
            scope.note(f"{axes[place].name} is nested, so means are over those of its levels that occur.")
    return rows


def over_theta(between: Operator, slopes: Sequence[int], scope: Scope) -> Operator:
    """Rows over the cells, or over those of each of these slopes in turn, as rows over all rows of θ."""
    if scope.theta_rows == scope.space.cells:
        return between
    starts = scope.space.slope_starts
    runs = [np.arange(starts[slope], starts[slope + 1]) for slope in slopes] or [np.arange(starts[0])]
    return multiply(kron(Identity(len(runs)), between), picking(np.concatenate(runs), scope.theta_rows))


def at_settings(between: Operator, settings: Settings, scope: Scope) -> Operator:
    """Rows over the cells as rows over θ, for the means at these values of covariates."""
    if not settings:
        return over_theta(between, (), scope)
    assert scope.space.covariates is not None
    for name, value in settings.items():
        least, most = scope.space.covariates.ranges.get(name, (value, value))
        if not least <= value <= most:
            scope.note(
                f"{name} = {value:.12g} lies outside the data, which run from {least:.6g} to {most:.6g}, "
                "so the result rests on the form of the model alone."
            )
    if scope.is_predicted:
        first = scope.space.cells * (1 + scope.space.points.index(settings))
        return multiply(between, picking(first + np.arange(scope.space.cells), scope.theta_rows))
    return multiply(between, in_each_cell([1.0, *scope.space.covariates.shifts(settings)], scope.space))


def in_each_cell(weights: Sequence[float], space: Space) -> Operator:
    """A row over θ for each cell: the sum of its mean and of each of its slopes, with these weights."""
    shape = [len(axis) for axis in space.between]
    parts = []
    for weight, axes in zip(weights, [space.between, *(slope.axes for slope in space.slopes)], strict=True):
        sizes = [len(axis) if axis in axes else 1 for axis in space.between]
        rows = np.broadcast_to(np.arange(prod(sizes)).reshape(sizes), shape).ravel()
        parts.append(weight * selection(rows, prod(sizes)))
    matrix = sparse.csr_array(sparse.hstack(parts))
    matrix.eliminate_zeros()
    return from_sparse(matrix)


def numeric_terms(space: Space) -> list[str]:
    """`x`, `log(z)`, `bs(u, 3)`: the covariates as the formula has them."""
    return list(dict.fromkeys(name for slope in space.slopes for name in slope.covariates))


def is_adjusted_factor(name: str, space: Space) -> bool:
    """A factor after the bar has slopes as a covariate has, but no value that `at` could set."""
    return name in space.adjusted and not (space.covariates and name in space.covariates.columns)


def covariate_called(name: str, space: Space) -> str | None:
    """The numeric term, or the column behind one, that this name means. A factor of that name comes first."""
    if not space.slopes or find_factor(name, [axis.name for axis in all_axes(space)]) is not None:
        return None
    columns = space.covariates.columns.values() if space.covariates else ()
    known = list(dict.fromkeys([*numeric_terms(space), *(name for names in columns for name in names)]))
    place = find_name(name, known)
    return None if place is None else known[place]


def split_settings(items: Sequence[Item], space: Space) -> tuple[list[Item], dict[str, float]]:
    """The items that are about factors, and the values that the others give to covariates."""
    levels: list[Item] = []
    settings: dict[str, float] = {}
    for item in items:
        name = covariate_called(item.axis.name, space) if item.axis else None
        if name is None:
            levels.append(item)
            continue
        text = item.text.replace("−", "-")
        if space.covariates is None:
            raise LanguageError(
                f"This model cannot move its means along {name}.", "They stand at its mean.", item.span
            )
        if is_adjusted_factor(name, space):
            raise LanguageError(
                f"{name} stands after the |, so the means are averaged over its levels.",
                "To fix one of them, move it before the |.",
                item.span,
            )
        if not NUMBER.fullmatch(text) or not isfinite(float(text)):
            raise LanguageError(
                f"{name} is numeric, so it is fixed at a number, and {item.text[:60]} is none.",
                f"If its values are groups, write C({factor_text(name)}) in the formula.",
                item.span,
            )
        if name in settings:
            raise LanguageError(
                f"{name} is given twice.", "Give it one value, and each further value a line.", item.span
            )
        settings[name] = float(text)
    return levels, settings


def term_values(settings: Settings, space: Space) -> dict[str, float]:
    """Where each numeric term of one column stands, as far as that is known: as set, or else at its mean."""
    if space.covariates is None:
        return {}
    shifts = space.covariates.shifts(settings)
    alone = {slope.name: shift for slope, shift in zip(space.slopes, shifts, strict=True)}
    values = {}
    for term, mean in space.covariates.standing.items():
        if term in settings:
            values[term] = settings[term]
        elif not set(space.covariates.columns[term]) & set(settings):
            values[term] = mean
        elif term in alone:
            values[term] = mean + alone[term]
    return values


def settings_text(settings: Settings) -> list[str]:
    return [f"{factor_text(name)}={exact_number(value)}" for name, value in settings.items()]
