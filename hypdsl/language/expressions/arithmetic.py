"""Sums and products of numbers, matrices and parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hypdsl.algebra import structure
from hypdsl.algebra.kronecker import kron, split
from hypdsl.algebra.operators import Dense, Identity, Ones, Operator
from hypdsl.core import limits
from hypdsl.core.errors import LanguageError
from hypdsl.language.expressions import affine, tree
from hypdsl.language.expressions.affine import Affine, Dimension, constant
from hypdsl.language.expressions.tree import Expression

_ONE = Identity(1)


@dataclass(frozen=True)
class Unsized:
    """before ⊗ (identity·I + ones·J) ⊗ after, until something decides the size of I and J."""

    identity: float
    ones: float
    before: Operator = _ONE
    after: Operator = _ONE

    @property
    def fixed_columns(self) -> int:
        return self.before.shape[1] * self.after.shape[1]

    def fitted(self, columns: int) -> Operator:
        n, rest = divmod(columns, self.fixed_columns)
        if rest:
            raise LanguageError(
                f"No size of I or J fits: {columns:,} is not a multiple of {self.fixed_columns:,}.",
                "Check the sizes of the other factors.",
            )
        identity, ones = kron(Identity(n), scale=self.identity), kron(Ones(n, n), scale=self.ones)
        middle = identity if not self.ones else ones if not self.identity else structure.add(identity, ones)
        return kron(self.before, middle, self.after)


# A bare Operator is a constant matrix that has kept its structure.
Value = Affine | Operator | Unsized


def _needs_size() -> LanguageError:
    return LanguageError("Nothing here decides the size of I or J.", "Give it: I(3), J(3).")


def has_parameters(x: Value) -> bool:
    return isinstance(x, Affine) and x.operator is not None


def is_nonlinear(x: Value) -> bool:
    return isinstance(x, Affine) and bool(x.terms)


def is_single(x: Value) -> bool:
    return isinstance(x, Affine) and not x.dimensions


def as_affine(x: Value) -> Affine:
    if isinstance(x, Unsized):
        raise _needs_size()
    return x if isinstance(x, Affine) else constant(x.dense())


def as_matrix(x: Value) -> Operator:
    """A constant as a matrix; a list is one row."""
    if isinstance(x, Operator):
        return x
    x = as_affine(x)
    if len(x.shape) > 2:
        raise LanguageError(f"This has {x.describe()}, so it is not a matrix.", "Give rows and columns only.")
    return Dense(np.atleast_2d(x.offset.reshape(x.shape)))


def as_number(x: Value, role: str) -> np.float64:
    if has_parameters(x):
        raise LanguageError(f"{role} must be a number, and this is a parameter.", "Give a number here.")
    if not (isinstance(x, Affine) and x.is_number):
        raise LanguageError(f"{role} must be a single number.", "Lists and matrices cannot stand here.")
    return np.float64(x.offset[0])


def scaled(x: Value, factor: float) -> Value:
    if isinstance(x, Unsized):
        identity, ones = np.array([x.identity, x.ones]) * factor
        return replace(x, identity=identity, ones=ones)
    return affine.scaled(x, factor) if isinstance(x, Affine) else kron(x, scale=factor)


def add(a: Value, b: Value) -> Value:
    if isinstance(a, Unsized) and isinstance(b, Unsized):
        if (a.before, a.after) != (b.before, b.after):
            raise _needs_size()
        identity, ones = affine.add(*(constant(np.array([x.identity, x.ones])) for x in (a, b))).offset
        return replace(a, identity=identity, ones=ones)
    a, b = _sized_like(a, b), _sized_like(b, a)
    if isinstance(a, Operator) and isinstance(b, Operator) and a.shape == b.shape:
        return structure.add(a, b)
    return affine.add(as_affine(a), as_affine(b))


def _sized_like(x: Value, other: Value) -> Value:
    if not isinstance(x, Unsized) or isinstance(other, Unsized):
        return x
    if isinstance(other, Affine) and other.side:
        return x.fitted(other.side)
    if has_parameters(other) or len(other.shape) != 2:
        raise LanguageError("I and J are matrices, and the other side is not.", "Use V or R, or a number.")
    return x.fitted(other.shape[1])


def entrywise(function: Callable[..., Expression], *values: Value, scales: bool = False) -> Affine:
    """A nonlinear function of one value or two. If it `scales`, a matrix may meet a single value."""
    arrays = list(map(as_affine, values))
    shaped = [x for x in arrays if x.dimensions]
    if any(x.side for x in shaped) and not (scales and len(shaped) == 1):
        raise LanguageError(
            "This could concern the matrix as a whole, or each of its entries.",
            "Apply it to entries, such as V[1, 2], diag(V) or offdiag(R).",
        )
    if len(shaped) > 1:
        arrays = shaped = list(affine.aligned(*shaped))
    first = (shaped or arrays)[0]
    arguments = [affine.entries(x) * (first.size // x.size) for x in arrays]
    return affine.from_entries(first.dimensions, list(map(function, *arguments)))


def times(a: Value, b: Value) -> Value:
    if has_parameters(a) and has_parameters(b):
        return entrywise(tree.product, a, b, scales=True)
    for number, other in ((a, b), (b, a)):
        if isinstance(number, Affine) and number.is_number:
            return scaled(other, float(number.offset[0]))
    if isinstance(a, Unsized) or isinstance(b, Unsized):
        fix = "For an unknown multiple of I, write spherical(V); of I and J, compound_symmetry(V)."
    else:
        fix = "For a matrix product or a weighted sum, write @."
    raise LanguageError("One side of this product must be a single number.", fix)


def divide(a: Value, b: Value) -> Value:
    if has_parameters(b):
        return entrywise(tree.product, a, power(b, constant(-1)), scales=True)
    divisor = as_number(b, "The divisor")
    if not divisor:
        raise LanguageError("This divides by zero.", "Correct the divisor.")
    quotient = scaled(a, float(1 / divisor))
    if isinstance(a, Affine) and isinstance(quotient, Affine):
        return replace(quotient, offset=a.offset / divisor)  # rounded once, not twice
    return quotient


def power(a: Value, b: Value) -> Value:
    if has_parameters(b):
        return entrywise(_exponential, a, b)
    exponent = float(as_number(b, "The exponent"))
    if not has_parameters(a):
        as_number(a, "The base of this power")
    return entrywise(partial(_power, exponent=exponent), a)


def _power(base: Expression, exponent: float) -> Expression:
    if tree.is_number(base) and ((base.number < 0 and exponent % 1) or (base.number == 0 and exponent < 0)):
        raise LanguageError("This power is not a real number.", "Correct its base or its exponent.")
    return tree.power(base, exponent)


def _exponential(base: Expression, exponent: Expression) -> Expression:
    if tree.is_number(base) and base.number <= 0:
        raise LanguageError("A parameter in the exponent needs a positive base.", "Correct the base.")
    return tree.call("exp", tree.product(tree.call("log", base), exponent))


def kronecker(a: Value, b: Value) -> Value:
    if has_parameters(a) or has_parameters(b):
        raise LanguageError("A Kronecker product takes matrices of numbers.", "Write kron(A, B) @ mu.")
    if isinstance(a, Unsized):
        return replace(a, after=_bounded(kron(a.after, as_matrix(b))))
    if isinstance(b, Unsized):
        return replace(b, before=_bounded(kron(as_matrix(a), b.before)))
    return _bounded(kron(as_matrix(a), as_matrix(b)))


def _bounded(matrix: Operator) -> Operator:
    limits.MATRIX_SIDE.check(max(matrix.shape), "The matrix")
    return matrix


def matmul(a: Value, b: Value) -> Value:
    if has_parameters(a):
        if has_parameters(b):
            raise LanguageError(
                "One side of a matrix product must be numbers.", "For a sum of products, write sum(a * b)."
            )
        if not (isinstance(b, Affine) and len(b.shape) == 1):
            raise LanguageError("The matrix goes before the parameter.", "Write H @ mu.")
        a, b = b, a
    if isinstance(b, Affine) and (has_parameters(b) or len(b.shape) < 2):
        return _applied(a, b)
    if isinstance(a, Unsized):
        a = a.fitted(as_matrix(b).shape[0])
    left = as_matrix(a)
    right = b.fitted(left.shape[1]) if isinstance(b, Unsized) else as_matrix(b)
    if left.shape[1] != right.shape[0]:
        raise LanguageError(
            f"The first matrix has {left.shape[1]:,} columns, but the second has {right.shape[0]:,} rows.",
            "Give them sizes that match.",
        )
    return affine.product(left, right)


def _applied(a: Value, x: Affine) -> Affine:
    if x.side:
        raise LanguageError("A matrix acts on a vector, and V and R are matrices.", "Write H @ vech(V).")
    matrix = a.fitted(x.size) if isinstance(a, Unsized) else as_matrix(a)
    rows, columns = matrix.shape
    if columns != x.size:
        raise LanguageError(
            f"The matrix has {columns:,} columns, but it is applied to {x.describe()}.",
            f"It needs one column for each entry, {x.size:,} in all"
            + (": kron(A, I) applies A to the first axis alone." if len(x.shape) > 1 else "."),
        )
    between = x.size // int(np.prod([d.size for d in x.dimensions if d.inner]))
    head, tail = split(matrix, between) or (matrix, _ONE)
    return affine.mapped(x, [Dimension(rows)] if rows > 1 else [], head, tail)
