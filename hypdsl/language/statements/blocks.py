"""From an expression that is compared with zero to its rows of H θ = y, checked."""

from __future__ import annotations

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.kronecker import factors_of, kron, split
from hypdsl.algebra.operators import Dense, Identity, Operator, Sparse
from hypdsl.core.errors import LanguageError
from hypdsl.core.numerics import Array, magnitude
from hypdsl.language.expressions.affine import Affine, picking, product
from hypdsl.language.expressions.functions import off_diagonal
from hypdsl.language.naming.axes import diagonal_positions
from hypdsl.language.naming.scope import Scope

_LARGEST = 1e306


def checked_block(zero: Affine, scope: Scope, relation: str) -> Block:
    """The rows that say that this value is zero."""
    if zero.side and scope.parameter == "R":
        if np.abs(zero.offset.reshape(-1, zero.shape[-1])[:, diagonal_positions(zero.side)]).max() > 1e-12:
            raise LanguageError(
                "This contradicts the diagonal of R, which is 1.",
                "For the correlations alone, use offdiag(R).",
            )
        zero = off_diagonal(zero, scope)
    y = 0.0 - zero.offset
    if zero.operator is None or not zero.operator.nonzeros:
        if _holds(y, relation):
            raise LanguageError(
                "This equation is always true, so there is nothing to test.",
                "Check its indices, or remove it.",
            )
        raise LanguageError(
            "This equation contradicts itself: no parameter is left in it, and its sides differ.",
            "Check its indices, or remove it.",
        )
    check_range(zero.operator, y)
    block = Block(zero.operator, y)
    return (
        block
        if scope.has_own_matrix and relation == "="
        else _without_empty_rows(block, zero.theta_rows, relation)
    )


def _without_empty_rows(block: Block, theta_rows: int, relation: str) -> Block:
    """Without the rows that hold no parameter and are always true, such as the first of mu = mu1."""
    parts = split(block.operator, theta_rows) or (block.operator, Identity(1))
    y = block.y.reshape(parts[0].shape[0], -1)
    kept = [np.flatnonzero(_is_filled(part)) for part in parts]
    if y.size == len(kept[0]) * len(kept[1]):
        return block
    of_empty_rows = y.copy()
    of_empty_rows[np.ix_(*kept)] = 0
    if not _holds(of_empty_rows, relation):
        return block  # it is refused as a contradiction
    factors = [product(picking(rows, part.shape[0]), part) for rows, part in zip(kept, parts, strict=True)]
    return Block(kron(*factors), y[np.ix_(*kept)].ravel())


def _is_filled(operator: Operator) -> Array:
    """Which rows are not zero. Only a matrix that is written out can have such a row."""
    filled: Array = np.ones(1, bool)
    for factor in factors_of(operator)[0]:
        matrix = factor.matrix if isinstance(factor, Dense | Sparse) else None
        rows = abs(matrix).sum(1) > 0 if matrix is not None else np.ones(factor.shape[0], bool)
        filled = np.outer(filled, rows).ravel()
    return filled


def _holds(y: Array, relation: str) -> bool:
    """Whether 0 stands in this relation to each y."""
    return bool(np.all(y == 0 if relation == "=" else y >= 0 if relation == "<=" else y <= 0))


def check_range(operator: Operator, y: Array) -> None:
    if not (1 / _LARGEST < _largest_entry(operator) < _LARGEST and magnitude(y) < _LARGEST):
        raise OverflowError


def _largest_entry(operator: Operator) -> float:
    """Found from the factors, because their product overflows only when it is written out."""
    factors, scale = factors_of(operator)
    entries = [
        f.matrix if isinstance(f, Dense) else f.matrix.data for f in factors if isinstance(f, Dense | Sparse)
    ]
    return float(np.prod([abs(scale), *(float(magnitude(values)) for values in entries)]))
