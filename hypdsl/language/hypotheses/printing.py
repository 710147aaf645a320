"""Rows of a hypothesis matrix as equations in level names."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.kronecker import split
from hypdsl.algebra.operators import Identity
from hypdsl.algebra.rows import tidy_row
from hypdsl.core.numerics import CANCELLATION, Array, magnitude, without_noise
from hypdsl.core.parameters import Parameter, is_matrix
from hypdsl.core.regions import Region
from hypdsl.core.space import Axis, Space
from hypdsl.language.naming.axes import diagonal_positions, off_diagonal_entry, slope_axis, variable_axis
from hypdsl.language.naming.cells import settings_text
from hypdsl.language.naming.names import (
    AVERAGE,
    Choice,
    choice_text,
    level_text,
    number_text,
    reference_text,
    short_number,
    variance_text,
)

__all__ = ["affine_text", "block_text", "equation_text", "level_text", "parameter_name", "row_name"]

_NAME_TERMS = 12  # in the name of a row
_COMPONENT_TERMS = 100  # in an equation that stands in a table
_EQUATION_TERMS = 1_000
_BLOCK_ROWS = 200
_BLOCK_CHARACTERS = 50_000

_Namer = Callable[[Sequence[Choice]], str]


@dataclass(frozen=True)
class _Grid:
    """The entries of a row that fall on one array of parameters: the means, one slope, the variances."""

    shape: tuple[int, ...]
    positions: Array
    values: Array
    name: _Namer
    summed: _Namer | None = None  # the name of the sum over the last axis


def parameter_name(space: Space, parameter: Parameter, column: int) -> str:
    return row_name(space, parameter, np.array([column]), np.ones(1))


def row_name(space: Space, parameter: Parameter, columns: Array, values: Array) -> str:
    """The left side of a row with these entries, cut short if it is long."""
    return _combination(space, parameter, columns, values, _NAME_TERMS)


def equation_text(space: Space, parameter: Parameter, row: Array, y: float) -> str:
    columns = np.flatnonzero(row)
    return (
        f"{_combination(space, parameter, columns, row[columns], _COMPONENT_TERMS)} = {number_text(float(y))}"
    )


def affine_text(space: Space, parameter: Parameter, row: Block) -> str:
    """H θ − y of one row."""
    return less(linear_text(space, parameter, *row.operator.row(0)), float(row.y[0]))


def linear_text(space: Space, parameter: Parameter, columns: Array, values: Array) -> str:
    return _combination(space, parameter, columns, values, _EQUATION_TERMS)


def less(text: str, number: float) -> str:
    return f"{text} {'-' if number > 0 else '+'} {number_text(abs(number))}" if number else text


def block_text(space: Space, parameter: Parameter, block: Block, region: Region) -> str | None:
    """One equation for each row, or for each vector of rows; None if that is too long to read."""
    operator, y = block.operator, block.y
    parts = split(operator, operator.shape[1] // space.row_length(parameter))
    entrywise = parts and isinstance(parts[1], Identity) and parts[1].n > 1 and not y.any()
    # A whole R has a diagonal, which only contrasts remove.
    if parts and entrywise and (parameter != "R" or not parts[0].totals().any()):
        operator, y, space = parts[0], y[: parts[0].shape[0]], replace(space, within=(), response=None)
    if len(y) > _BLOCK_ROWS:
        return None
    equations: list[str] = []
    for index, target in enumerate(y.tolist()):
        left = _combination(space, parameter, *operator.row(index), _EQUATION_TERMS)
        if region.margin is not None:
            equations.append(f"|{less(left, target)}| >= {number_text(region.margin)}")
        elif left != "0" or target:
            equations.append(f"{left} {region.relation} {number_text(target)}")
        if left.endswith(" terms)") or sum(map(len, equations)) > _BLOCK_CHARACTERS:
            return None
    return "; ".join(equations) or "0 = 0"


def _combination(space: Space, parameter: Parameter, columns: Array, values: Array, most: int) -> str:
    entries = columns[values != 0].astype(np.int64), values[values != 0]
    grids_of = _matrix_grids if is_matrix(parameter) else _point_grids if space.points else _mean_grids
    grids = grids_of(space, parameter, *entries)
    if parameter == "var":
        return _sum_text([variance_text(space.variances[column]) for column in entries[0]], list(entries[1]))
    names: list[str] = []
    coefficients: list[float] = []
    total = 0
    for grid in grids:
        places, weights, name = _terms(grid)
        total += len(weights)
        for place in places[: most - len(names)].tolist():
            names.append(name([AVERAGE if p == n else p for p, n in zip(place, grid.shape, strict=True)]))
        coefficients += weights[: most - len(coefficients)].tolist()
    if total > most:
        shown = _NAME_TERMS // 3
        return f"{_sum_text(names[:shown], coefficients[:shown])} + … ({total:,} terms)"
    if len(coefficients) < 2 or all(short_number(weight, CANCELLATION) for weight in coefficients):
        return _sum_text(names, coefficients)
    whole, multiplier = tidy_row(np.array(coefficients))
    if (whole % 1).any() or not np.allclose(whole / multiplier, coefficients, rtol=1e-12, atol=0):
        return _sum_text(names, coefficients)
    text = _sum_text(names, whole.tolist())
    if square := 1e-3 < multiplier < 1e3 and short_number(multiplier**2, CANCELLATION / 10):
        return f"({text})/sqrt({square})"
    return f"{number_text(1 / multiplier)} ({text})"


def _sum_text(names: Sequence[str], weights: Sequence[float]) -> str:
    terms = []
    for name, weight in zip(names, weights, strict=True):
        size = number_text(abs(weight), CANCELLATION / 10)
        terms.append(f"{'-' if weight < 0 else '+'} {name if size == '1' else f'{size} {name}'}")
    text = " ".join(terms) or "+ 0"
    return text[2:] if text[0] == "+" else f"-{text[2:]}"


def _mean_grids(space: Space, symbol: Parameter, columns: Array, values: Array) -> Iterator[_Grid]:
    starts = np.array([0, *space.slope_starts]) * space.responses
    owners = np.searchsorted(starts, columns, side="right") - 1
    for owner in np.unique(owners).tolist():
        axes = (*(space.slopes[owner - 1].axes if owner else space.between), *space.inner)
        name = (
            partial(_slope_text, space, owner - 1, axes) if owner else partial(reference_text, symbol, axes)
        )
        here = owners == owner
        yield _Grid(tuple(map(len, axes)), columns[here] - starts[owner], values[here], name)


def _point_grids(space: Space, symbol: Parameter, columns: Array, values: Array) -> Iterator[_Grid]:
    def name(point: Mapping[str, float], choices: Sequence[Choice]) -> str:
        items = [*map(choice_text, space.between, choices), *settings_text(point)]
        return f"{symbol}[{', '.join(items)}]" if items else symbol

    owners, cells = np.divmod(columns, space.cells)
    for owner in np.unique(owners).tolist():
        here, point = owners == owner, ({}, *space.points)[owner]
        yield _Grid(tuple(map(len, space.between)), cells[here], values[here], partial(name, point))


def _slope_text(space: Space, slope: int, axes: Sequence[Axis], choices: Sequence[Choice]) -> str:
    return reference_text("beta", (slope_axis(space), *axes), (slope, *choices))


def _matrix_grids(space: Space, symbol: Parameter, columns: Array, values: Array) -> Iterator[_Grid]:
    variable, groups = variable_axis(space), tuple(map(len, space.between))
    side, axes = len(variable), (*space.between, variable, variable)
    if side == 1:
        yield _Grid(groups, columns, values, partial(reference_text, symbol, axes))
        return

    def name(choices: Sequence[Choice], whole: str, entry: Callable[[int], tuple[int, int]]) -> str:
        *cell, last = choices
        if isinstance(last, int):
            return reference_text(symbol, axes, (*cell, *entry(last)))
        return whole.format(reference_text(symbol, axes, cell))

    cell, position = np.divmod(columns, space.row_length(symbol))
    if symbol == "V":
        diagonal = diagonal_positions(side)
        row = np.searchsorted(diagonal, position, side="right") - 1
        on = diagonal[row] == position
        if on.any():
            mean, total = (
                partial(name, whole=w, entry=lambda i: (i, i)) for w in ("mean(diag({}))", "tr({})")
            )
            yield _Grid((*groups, side), (cell * side + row)[on], values[on], mean, total)
        cell, position, values = cell[~on], (position - row - 1)[~on], values[~on]
    pairs = space.row_length("R")
    if len(values):
        off = partial(name, whole="mean(offdiag({}))", entry=partial(off_diagonal_entry, side=side))
        yield _Grid((*groups, pairs), cell * pairs + position, values, off)


def _terms(grid: _Grid) -> tuple[Array, Array, _Namer]:
    """Each term's index and weight, and what names it. The place after an axis's last is its average."""
    if not grid.shape:
        return np.zeros((1, 0), int), grid.values, grid.name
    # Only the levels in use are laid out, so a short row costs little however many parameters there are.
    coordinates = np.unravel_index(grid.positions, grid.shape)
    used, places = zip(*(np.unique(along, return_inverse=True) for along in coordinates), strict=True)
    table = np.zeros([len(levels) for levels in used])
    table[places] = without_noise(grid.values, magnitude(grid.values), CANCELLATION / 10)
    complete = [axis for axis, size in enumerate(grid.shape) if 1 < size == len(used[axis])]
    best, name, unit = _averaged(table, complete, majority=False), grid.name, 1
    if grid.summed and table.ndim - 1 in complete and not best[..., :-1].any():
        name, unit = grid.summed, grid.shape[-1]
    if (terms := np.count_nonzero(best)) > 2:
        other = _averaged(table, complete, majority=True)
        weights = np.abs(other[other != 0])
        # Deviations from a mean read better as such, but mu1 + mu2 - 2 mu3 is better left as it is.
        if len(weights) < terms and (terms > _NAME_TERMS or np.allclose(weights, unit)):
            best = other
    nonzero = np.nonzero(best)
    index = [
        np.append(levels, size)[place] for levels, size, place in zip(used, grid.shape, nonzero, strict=True)
    ]
    return np.column_stack(index), best[nonzero] / unit, name


def _averaged(table: Array, axes: Sequence[int], majority: bool) -> Array:
    """Along each axis, move a weight that all or most levels share to a new place for the average."""
    for axis in reversed(axes):
        n = table.shape[axis]
        common = np.take(np.partition(table, n // 2, axis), [n // 2], axis)
        alike = (np.abs(table - common) <= CANCELLATION * np.abs(common)).sum(axis, keepdims=True)
        common = np.where(alike > n / 2 if majority else alike == n, common, 0.0)
        rest = without_noise(table - common, np.abs(common), 2 * CANCELLATION)
        table = np.concatenate([rest, n * common], axis)
    return table
