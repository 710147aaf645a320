"""The value of an expression: an array that is affine in the parameters, or in functions of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from hypdsl.algebra import structure
from hypdsl.algebra.kronecker import kron, split
from hypdsl.algebra.operators import Dense, Identity, Ones, Operator, Sparse, selection
from hypdsl.core import limits
from hypdsl.core.errors import LanguageError
from hypdsl.core.numerics import EPSILON, Array, clean_product, without_noise
from hypdsl.language.expressions.tree import Expression, Linear, is_number, total

_SMALL = 2**14  # entries up to which a dense matrix is the quickest
# Constants may be data with a huge common offset, so only their last bits count as noise.
_CONSTANT_NOISE = 8 * EPSILON


@dataclass(frozen=True)
class Dimension:
    """An axis of a value. Those of lists and matrix products have no name."""

    size: int
    name: str = ""
    inner: bool = False  # it runs within a subject
    side: int = 0  # if not 0, it holds the upper triangle of a symmetric matrix with this many rows


def triangle(side: int) -> Dimension:
    return Dimension(side * (side + 1) // 2, "matrix", inner=True, side=side)


@dataclass(frozen=True, eq=False)
class Affine:
    """operator θ + offset, flattened with the last dimension fastest. A constant has no operator.

    A nonlinear value has `terms`, on which the operator acts in place of θ.
    """

    dimensions: tuple[Dimension, ...]
    offset: Array
    operator: Operator | None = None
    theta_rows: int = 1  # where the operator parts into a between and a within factor, if it does
    terms: tuple[Expression, ...] = ()

    @property
    def size(self) -> int:
        return len(self.offset)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(dimension.size for dimension in self.dimensions)

    @property
    def side(self) -> int:
        return self.dimensions[-1].side if self.dimensions else 0

    @property
    def is_number(self) -> bool:
        return self.operator is None and not self.dimensions

    def describe(self) -> str:
        sizes = [
            f"{d.side} × {d.side} matrix" if d.side else f"{d.size:,} ({d.name})" if d.name else f"{d.size:,}"
            for d in self.dimensions
        ]
        return f"{' × '.join(sizes)}{'' if self.side else ' entries'}" if sizes else "a single value"


def constant(array: Array | float) -> Affine:
    array = np.asarray(array, dtype=float)
    return Affine(tuple(map(Dimension, array.shape)), array.ravel())


def entries(x: Affine) -> list[Expression]:
    """Each entry by itself."""
    limits.NONLINEAR_EQUATIONS.check(x.size, "The expression")
    found = []
    for row, number in enumerate(x.offset.tolist()):
        columns, weights = x.operator.row(row) if x.operator else (np.zeros(0, int), np.zeros(0))
        columns, weights = columns[weights != 0].tolist(), weights[weights != 0].tolist()
        if x.terms or not columns:
            found.append(total(zip(weights, [x.terms[column] for column in columns], strict=True), number))
        else:
            found.append(total([(1, Linear(tuple(columns), tuple(weights)))], number))
    return found


def from_entries(dimensions: tuple[Dimension, ...], values: Sequence[Expression]) -> Affine:
    offset = np.array([value.number if is_number(value) else 0.0 for value in values])
    terms = tuple(dict.fromkeys(value for value in values if not is_number(value)))
    return Affine(dimensions, offset, _choosing(values, terms) if terms else None, terms=terms)


def _choosing(values: Sequence[Expression], terms: Sequence[Expression]) -> Operator:
    """The row of a value that is not among the terms is 0."""
    places = {term: place for place, term in enumerate(terms)}
    chosen = np.array([places.get(value, -1) for value in values])
    return Dense((chosen[:, None] == np.arange(len(terms))).astype(float))


def _on_same_terms(a: Affine, b: Affine) -> tuple[Affine, Affine]:
    a, b = (x if x.terms else from_entries(x.dimensions, entries(x)) for x in (a, b))
    terms = tuple(dict.fromkeys(a.terms + b.terms))
    limits.NONLINEAR_TERMS.check(len(terms), "The expression")
    a, b = (
        replace(x, operator=x.operator and product(x.operator, _choosing(x.terms, terms)), terms=terms)
        for x in (a, b)
    )
    return a, b


def picking(columns: Array, width: int) -> Operator:
    """One row for each of these entries of a vector."""
    if len(columns) == width and np.array_equal(columns, np.arange(width)):
        return Identity(width)
    if len(columns) * width > _SMALL:
        return Sparse(selection(columns, width))
    return Dense((columns[:, None] == np.arange(width)).astype(float))


def product(a: Operator, b: Operator) -> Operator:
    shared = b.shape[0]
    if min(a.nonzeros, b.nonzeros) > 100 * shared:  # two full matrices take long even if the result fits
        limits.WORKING_ENTRIES.check(a.nonzeros * b.nonzeros // shared, "The work for this product")
    return structure.multiply(a, b)


def mapped(x: Affine, dimensions: Sequence[Dimension], head: Operator, tail: Operator) -> Affine:
    """(head ⊗ tail) x, where `tail` acts within subjects: kept apart, so that the structure lasts."""
    whole = kron(head, tail)
    limits.PARAMETERS.check(whole.shape[0], "The expression")
    if not x.offset.any():
        offset = np.zeros(whole.shape[0])
    elif prod(whole.shape) <= _SMALL:
        offset = clean_product(whole.dense(), x.offset)
    else:
        offset = whole.apply(x.offset)
    operator = x.operator
    if operator is not None:
        parts = split(operator, x.theta_rows)
        if parts and parts[0].shape[0] == head.shape[1]:
            operator = kron(product(head, parts[0]), product(tail, parts[1]))
        else:
            operator = product(whole, operator)
    return Affine(tuple(dimensions), offset, operator, x.theta_rows, x.terms)


def _mapped_by_dimension(
    x: Affine, dimensions: Sequence[Dimension], maps: Mapping[Dimension, Operator]
) -> Affine:
    head = kron(*(operator for dimension, operator in maps.items() if not dimension.inner))
    tail = kron(*(operator for dimension, operator in maps.items() if dimension.inner))
    return mapped(x, dimensions, head, tail)


def mapped_last(x: Affine, operator: Operator, name: str = "") -> Affine:
    """The operator applied along the last dimension, which runs within subjects."""
    *outer, last = x.dimensions
    rows = operator.shape[0]
    dimensions = [*outer, Dimension(rows, name, inner=True)] if rows > 1 else outer
    return mapped(x, dimensions, Identity(x.size // last.size), operator)


def scaled(x: Affine, factor: float) -> Affine:
    operator = None if x.operator is None else kron(x.operator, scale=factor)
    return replace(x, offset=x.offset * factor, operator=operator)


def add(a: Affine, b: Affine) -> Affine:
    a, b = aligned(a, b)
    if a.operator and b.operator and a.terms != b.terms:
        a, b = _on_same_terms(a, b)
    offset = without_noise(a.offset + b.offset, np.abs(a.offset) + np.abs(b.offset), _CONSTANT_NOISE)
    if a.operator is None or b.operator is None:
        return replace(b if a.operator is None else a, offset=offset)
    return replace(a, offset=offset, operator=structure.add(a.operator, b.operator))


def symmetric(x: Affine) -> Affine:
    """A square constant, or a stack of them, as its upper triangle."""
    matrix = x.offset.reshape(x.shape)
    spread = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
    size = np.maximum(spread[..., None] * spread[..., None, :], np.abs(matrix))
    uneven = np.argwhere(np.abs(matrix - matrix.swapaxes(-1, -2)) > 1e-12 * size)
    if len(uneven):
        i, j = uneven[0, -2:] + 1
        raise LanguageError(
            f"This matrix is not symmetric, as V and R are: its entries [{i}, {j}] and [{j}, {i}] differ.",
            "Give both triangles the same values.",
        )
    rows, columns = np.triu_indices(x.shape[-1])
    return Affine((*x.dimensions[:-2], triangle(x.shape[-1])), matrix[..., rows, columns].ravel())


def aligned(a: Affine, b: Affine) -> tuple[Affine, Affine]:
    if a.dimensions == b.dimensions:
        return a, b

    def rank(x: Affine) -> tuple[bool, bool, int, bool]:
        return x.operator is not None, x.side > 0, x.size, _is_named(x)

    swapped = rank(b) > rank(a)
    target, other = (b, a) if swapped else (a, b)
    fitted = _fitted_to_matrix(other, target) if target.side else _fitted(other, target)
    if fitted is None:
        raise LanguageError(
            f"The shapes do not match: {a.describe()} against {b.describe()}.",
            "Check the indices, and the number of groups and responses.",
        )
    return (fitted, b) if swapped else (a, fitted)


def _is_named(x: Affine) -> bool:
    return all(dimension.name for dimension in x.dimensions)


def _fitted_to_matrix(x: Affine, target: Affine) -> Affine | None:
    if x.is_number and x.offset.any():
        raise LanguageError(
            "A number beside a matrix could mean its diagonal or all its entries.",
            "Multiply it by I or by J, or use diag() or offdiag().",
        )
    if x.operator is None and not x.side and x.shape[-2:] == (target.side, target.side):
        x = symmetric(x)
    if x.side == target.side and x.shape == target.shape and not _is_named(x):
        return replace(x, dimensions=target.dimensions)
    return _spread(x, target) if x.side or x.is_number else None


def _fitted(x: Affine, target: Affine) -> Affine | None:
    if x.side:
        return None
    if _is_named(x) and (_is_named(target) or not x.dimensions):
        return _spread(x, target)
    ours, theirs = (tuple(size for size in value.shape if size > 1) for value in (x, target))
    if ours == theirs or (x.size == target.size and 1 in (len(ours), len(theirs))):
        return replace(x, dimensions=target.dimensions)
    # A list may stand for the last axis, unless another axis is just as long.
    if not _is_named(x) and _is_named(target) and x.shape == target.shape[-1:] and theirs.count(x.size) == 1:
        return _spread(replace(x, dimensions=target.dimensions[-1:]), target)
    return None


def _spread(x: Affine, target: Affine) -> Affine | None:
    """x repeated along the dimensions that it lacks."""
    if x.is_number:
        return Affine(target.dimensions, np.full(target.size, x.offset[0]))
    if not x.dimensions and not _is_named(target):
        return mapped(x, target.dimensions, Ones(target.size, 1), Identity(1))
    if x.dimensions != tuple(dimension for dimension in target.dimensions if dimension in x.dimensions):
        return None
    maps = {d: Identity(d.size) if d in x.dimensions else Ones(d.size, 1) for d in target.dimensions}
    return _mapped_by_dimension(x, target.dimensions, maps)
