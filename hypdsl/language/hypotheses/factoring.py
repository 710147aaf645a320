"""Recognizing A ⊗ B in rows that were written one by one."""

from __future__ import annotations

from math import prod

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.kronecker import kron, split
from hypdsl.algebra.operators import Dense
from hypdsl.core.numerics import Array

_LARGEST = 2**18  # entries; beyond them the search would cost more than reading the hypothesis


def factored(block: Block, within: int) -> Block:
    """The block as A ⊗ B, with `within` columns in B, if it is one. Either factor's rows may run fastest."""
    rows, columns = block.operator.shape
    if prod(block.operator.shape) > _LARGEST or within == columns or split(block.operator, columns // within):
        return block
    matrix = block.operator.dense()
    for count in np.flatnonzero(rows % np.arange(1, rows + 1) == 0) + 1:
        for order in (np.arange(rows), np.arange(rows).reshape(-1, count).T.ravel()):
            grid = matrix[order].reshape(count, rows // count, columns // within, within)
            if factors := _outer_factors(grid):
                return Block(kron(*map(Dense, factors)), block.y[order])
    return block


def _outer_factors(grid: Array) -> tuple[Array, Array] | None:
    """A and B with grid[i, k, j, l] = A[i, j] B[k, l]."""
    i, k, j, m = np.unravel_index(np.abs(grid).argmax(), grid.shape)
    if not grid[i, k, j, m]:
        return None
    a, b = grid[:, k, :, m], grid[i, :, j, :] / grid[i, k, j, m]
    rebuilt = a[:, None, :, None] * b[:, None, :]
    return (a, b) if np.all(np.abs(rebuilt - grid) <= 1e-14 * np.abs(grid)) else None
