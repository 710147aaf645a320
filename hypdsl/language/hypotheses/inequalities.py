"""The regions of one-sided rows and margins: whether one is empty, and whether two are the same."""

from __future__ import annotations

from typing import Any

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.core.numerics import Array, lengths, magnitude, nonzero_or_one
from hypdsl.core.regions import Region

Null = tuple[Array, Array, Region]  # H, y, and where H θ − y lies

_TOLERANCE = 1e-7  # that of the linear programs


def _upper_bounds(H: Array, y: Array, side: int) -> tuple[Array, Array]:
    """A and b of A θ ≤ b, with rows of length 1."""
    sizes = side * nonzero_or_one(lengths(H))
    return H / sizes[:, None], y / sizes


def _largest(direction: Array, A: Array, b: Array) -> float:
    """The supremum of direction · θ over A θ ≤ b: −∞ if no θ satisfies that."""
    from scipy.optimize import linprog

    solution: Any = linprog(-direction, A, b, bounds=(None, None), options={"presolve": False})
    return -float(solution.fun) if solution.success else -np.inf if solution.status == 2 else np.inf


def satisfiable(block: Block, side: int) -> bool:
    A, b = _upper_bounds(block.operator.dense(), block.y, side)
    if (b[~A.any(1)] < 0).any():  # 0 ≤ −1, which some versions of the solver pass over
        return False
    return _largest(np.zeros(A.shape[1]), A, b / (magnitude(b) or 1)) > -np.inf


def same_region(first: Null, second: Null) -> bool:
    """Whether two nulls, of which at least one is not an equation, hold for the same θ."""
    (H, y, region), (L, z, other) = first, second
    if region.margin is not None and other.margin is not None:
        ours, theirs = np.append(H, y) / region.margin, np.append(L, z) / other.margin
        return any(np.allclose(ours, sign * theirs, rtol=1e-9, atol=0) for sign in (1, -1))
    if not (region.side and other.side):
        return False
    (A, b), (C, d) = _upper_bounds(H, y, region.side), _upper_bounds(L, z, other.side)
    unit = magnitude(np.append(b, d)) or 1
    return _implies(A, b / unit, C, d / unit) and _implies(C, d / unit, A, b / unit)


def _implies(A: Array, b: Array, C: Array, d: Array) -> bool:
    return all(_largest(row, A, b) <= bound + _TOLERANCE for row, bound in zip(C, d, strict=True))
