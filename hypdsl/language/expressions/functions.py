"""The functions that an expression may call. A new one is a function here and a word in the vocabulary."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from hypdsl.algebra.centring import centring
from hypdsl.algebra.kronecker import zeros
from hypdsl.algebra.operators import Dense, Identity, Ones, Operator, from_sparse, selection
from hypdsl.core import limits
from hypdsl.core.errors import LanguageError
from hypdsl.language.expressions import affine, tree
from hypdsl.language.expressions.affine import Affine, mapped_last, picking
from hypdsl.language.expressions.arithmetic import (
    Value,
    as_affine,
    as_number,
    entrywise,
    has_parameters,
    is_single,
)
from hypdsl.language.expressions.tree import Expression
from hypdsl.language.naming.axes import diagonal_positions, off_diagonal_positions, variable_axis
from hypdsl.language.naming.scope import Scope


def matrix_argument(value: Value, scope: Scope) -> Affine:
    """A symmetric matrix, or one for each group."""
    x = as_affine(value)
    if x.operator is None and len(x.shape) == 2 and x.shape[0] == x.shape[1] and not x.side:
        return affine.symmetric(x)
    if x.side:
        return x
    if scope.parameter == "V" and scope.space.responses == 1 and x.operator is not None:
        raise LanguageError("With one response, V is a variance and not a matrix.", "Give several responses.")
    raise LanguageError(f"This needs a whole matrix, and it is given {x.describe()}.", "Apply it to V or R.")


def _of_matrix(function: Callable[[Affine, Scope], Affine]) -> Callable[[Value, Scope], Value]:
    """A function that leaves a single variance as it is."""

    def call(value: Value, scope: Scope) -> Value:
        is_variance = scope.parameter == "V" and scope.space.responses == 1
        if is_variance and (has_parameters(value) or is_single(value)):
            return value
        return function(matrix_argument(value, scope), scope)

    return call


@_of_matrix
def _trace(x: Affine, scope: Scope) -> Affine:
    rows = selection(diagonal_positions(x.side), x.shape[-1])
    return mapped_last(x, from_sparse(Ones(1, x.side).sparse() @ rows))


@_of_matrix
def _diagonal(x: Affine, scope: Scope) -> Affine:
    variables = variable_axis(scope.space)
    name = variables.name if len(variables) == x.side else ""
    return mapped_last(x, picking(diagonal_positions(x.side), x.shape[-1]), name)


def _diag(value: Value, scope: Scope) -> Value:
    if isinstance(value, Affine) and value.operator is None and len(value.shape) == 1 and not value.side:
        return from_sparse(selection(np.arange(value.size), value.size, value.offset))
    return _diagonal(value, scope)


def off_diagonal(value: Value, scope: Scope) -> Affine:
    x = matrix_argument(value, scope)
    if x.side == 1:
        raise LanguageError("A 1 × 1 matrix has nothing off its diagonal.", "Apply this to V or R.")
    return mapped_last(x, picking(off_diagonal_positions(x.side), x.shape[-1]), "pairs of variables")


@_of_matrix
def _vech(x: Affine, scope: Scope) -> Affine:
    return mapped_last(x, Identity(x.shape[-1]), "upper triangle")


def _total(value: Value, scope: Scope, average: bool) -> Value:
    x = as_affine(value)
    head, tail = np.ones(1), np.ones(1)
    for dimension in x.dimensions:
        weights = np.full(dimension.size, 2.0 if dimension.side else 1.0)
        weights[diagonal_positions(dimension.side)] = 1  # the other entries of a matrix occur twice
        weights /= weights.sum() if average else 1
        head, tail = (head, np.kron(tail, weights)) if dimension.inner else (np.kron(head, weights), tail)
    return affine.mapped(x, (), Dense(head[None]), Dense(tail[None]))


def _square(make: Callable[[int], Operator], value: Value, scope: Scope) -> Value:
    n = as_number(value, "The size")
    if n < 1 or n % 1:
        raise LanguageError("The size of a matrix must be a whole number from 1.", "Write it as in P(3).")
    limits.MATRIX_SIDE.check(int(n), "The matrix")
    if n > max(scope.columns, limits.CELLS.most):
        raise LanguageError("This matrix is larger than the parameter.", f"It has {scope.columns:,} entries.")
    return make(int(n))


def _of_each(name: str, value: Value, scope: Scope) -> Value:
    if not has_parameters(value):
        as_number(value, f"The argument of {name}")
    return entrywise(partial(_called, name), value)


def _called(name: str, x: Expression) -> Expression:
    low, high = (-np.nextafter(0, 1), np.inf) if name == "sqrt" else tree.FUNCTIONS[name].domain
    if tree.is_number(x) and not low < x.number < high:
        raise LanguageError(f"{name}({x.number:g}) is not a real number.", "Correct the argument.")
    return tree.power(x, 0.5) if name == "sqrt" else tree.call(name, x)


FUNCTIONS: dict[str, Callable[[Value, Scope], Value]] = {
    "tr": _trace,
    "diag": _diag,
    "offdiag": off_diagonal,
    "vech": _vech,
    "sum": partial(_total, average=False),
    "mean": partial(_total, average=True),
    "I": partial(_square, Identity),
    "J": partial(_square, lambda n: Ones(n, n)),
    "P": partial(_square, lambda n: centring(n) if n > 1 else zeros((1, 1))),
    **{name: partial(_of_each, name) for name in ("sqrt", *tree.FUNCTIONS)},
}
