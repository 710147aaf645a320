"""Smooth functions of a model's coefficients β, with exact derivatives.

Each takes a stack of points, as points × coefficients, so that many small fits cost little more than one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hypdsl.core.numerics import Array


class Expansion(NamedTuple):
    """A function g with several entries, at each point of a stack.

    Attributes
    ----------
    value : points × entries
    jacobian : points × entries × coefficients
        Its first axis may have length 1, if it is the same at every point.
    hessian
        From weights λ, as points × entries, to the second derivatives of λᵀ g. None if g is linear.
    """

    value: Array
    jacobian: Array
    hessian: Callable[[Array], Array] | None = None


Smooth = Callable[[Array], Expansion]


def identity(beta: Array) -> Expansion:
    return Expansion(beta, np.eye(beta.shape[1])[None])


def combination(rows: Array, inner: Smooth = identity, less: Array | float = 0.0) -> Smooth:
    """H · inner(β) − y. H and y are the same at every point, or have a first axis for the points."""

    def expand(beta: Array) -> Expansion:
        value, jacobian, hessian = inner(beta)
        return Expansion(
            (rows @ value[:, :, None])[:, :, 0] - less,
            rows @ jacobian,
            hessian and (lambda weights: hessian((weights[:, None] @ rows)[:, 0])),
        )

    return expand
