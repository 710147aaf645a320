"""Sums and products of numbers, matrices and parameters, as far as they stay linear."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hypdsl.algebra import structure
from hypdsl.algebra.kronecker import kron, split
from hypdsl.algebra.operators import Dense, Identity, Ones, Operator
from hypdsl.core import limits
from hypdsl.core.errors import LanguageError
from hypdsl.language.expressions import affine
from hypdsl.language.expressions.affine import Affine, Dimension, constant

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


def not_linear(what: str) -> LanguageError:
    return LanguageError(
        f"{what}, so the hypothesis is not linear.",
        "Nonlinear hypotheses cannot be tested, except for one ratio set to a number: mu1/mu2 = 2. "
        "Parameters may be added, and multiplied by numbers.",
    )


def _needs_size() -> LanguageError:
    return LanguageError("Nothing here decides the size of I or J.", "Give it: I(3), J(3).")


def has_parameters(x: Value) -> bool:
    return isinstance(x, Affine) and x.operator is not None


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
        raise not_linear(f"{role} is a parameter")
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


def times(a: Value, b: Value) -> Value:
    if has_parameters(a) and has_parameters(b):
        raise not_linear("Parameters are multiplied with each other")
    for number, other in ((a, b), (b, a)):
        if isinstance(number, Affine) and number.is_number:
            return scaled(other, float(number.offset[0]))
    if isinstance(a, Unsized) or isinstance(b, Unsized):
        fix = "For an unknown multiple of I, write spherical(V); of I and J, compound_symmetry(V)."
    else:
        fix = "For a matrix product or a weighted sum, write @."
    raise LanguageError("One side of this product must be a single number.", fix)


def divide(a: Value, b: Value) -> Value:
    divisor = as_number(b, "The divisor")
    if not divisor:
        raise LanguageError("This divides by zero.", "Correct the divisor.")
    quotient = scaled(a, float(1 / divisor))
    if isinstance(a, Affine) and isinstance(quotient, Affine):
        return replace(quotient, offset=a.offset / divisor)  # rounded once, not twice
    return quotient


def power(a: Value, b: Value) -> Value:
    base, exponent = as_number(a, "The base of this power"), as_number(b, "The exponent")
    if (base < 0 and exponent % 1) or (base == 0 and exponent < 0):
        raise LanguageError("This power is not a real number.", "Correct its base or its exponent.")
    return constant(base**exponent)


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
            raise not_linear("Parameters are multiplied with each other")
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
