"""B^(−1/2) V for a stack of matrices B = D² + U C Uᵀ, with D diagonal and U of few columns.

B is written out only if it is no larger than C. So time and memory grow linearly with its side.

If D is a multiple of I, then B differs from one only on the columns of U. Otherwise
B^(−1/2) = (2/π) ∫ (B + t² I)⁻¹ dt over t > 0, and Woodbury's identity gives each inverse of the quadrature.

References
----------
Hale, Higham and Trefethen (2008), SIAM Journal on Numerical Analysis 46, 2505–2523, method 3.
"""

from __future__ import annotations

from math import ceil, log, pi

import numpy as np
from scipy import special

from hypdsl.core.numerics import Array

NEGLIGIBLE = 1e-7  # an eigenvalue this much smaller than any entry of D² counts as 0
_WIDEST = 1e-24  # the least ratio of two eigenvalues that the quadrature covers
_ERROR = 1e-10  # of the quadrature, relative


def inverse_root_times(diagonal: Array, factor: Array, core: Array, values: Array) -> Array:
    """D is stack × side, U stack × side × rank, C rank × rank, and V stack × side × any, in the span of U.

    V need lie in that span only if D is a multiple of I. Along an eigenvalue of 0 the result is finite,
    but has no meaning.
    """
    side, rank = factor.shape[1:]
    if side <= rank:
        return _by_eigenvalues(diagonal, factor, core, values)
    if (diagonal == diagonal[:, :1]).all():
        basis, triangle = np.linalg.qr(factor)
        return np.asarray(basis @ _by_eigenvalues(diagonal[:, :rank], triangle, core, _t(basis) @ values))
    return _by_quadrature(diagonal, factor, core, values)


def _t(stack: Array) -> Array:
    return stack.swapaxes(1, 2)


def _by_eigenvalues(diagonal: Array, factor: Array, core: Array, values: Array) -> Array:
    squares = diagonal**2
    eigenvalues, vectors = np.linalg.eigh(
        factor @ core @ _t(factor) + squares[:, None] * np.eye(squares.shape[1])
    )
    least = np.maximum(NEGLIGIBLE * squares.min(1), 1e-15 * squares.max(1))
    return np.asarray(
        vectors / np.sqrt(np.maximum(eigenvalues, least[:, None]))[:, None] @ (_t(vectors) @ values)
    )


def _by_quadrature(diagonal: Array, factor: Array, core: Array, values: Array) -> Array:
    # Each matrix is scaled by a bound on its eigenvalues, so that one set of nodes serves all.
    gram = core @ (_t(factor) @ factor)
    size = np.sqrt(diagonal.max(1) ** 2 + np.sqrt(np.abs((gram * _t(gram)).sum((1, 2)))))[:, None, None]
    squares, factor = (diagonal[:, :, None] / size) ** 2, factor / size
    total = np.zeros(values.shape)
    for node, weight in zip(*_nodes(max(NEGLIGIBLE * squares.min(), _WIDEST)), strict=True):
        shifted = squares + node**2
        solved = factor / shifted
        small = np.eye(len(core)) + core @ (_t(solved) @ factor)
        total += weight * (values / shifted - solved @ np.linalg.solve(small, core @ (_t(solved) @ values)))
    return np.asarray(total / size)


def _nodes(least: float) -> tuple[Array, Array]:
    """t and w such that Σ w / (x + t²) is 1/√x, for x from `least` to 1.

    This is the midpoint rule after the substitution t = √least · sn(u) / cn(u). The nodes lie symmetrically
    on a logarithmic scale, and the elliptic functions are accurate on the first half of them.
    """
    half = ceil((3 - log(least)) * -log(_ERROR) / (4 * pi**2))
    step = special.ellipkm1(least) / (2 * half)
    sn, cn, dn, _ = special.ellipj((np.arange(half) + 0.5) * step, 1 - least)
    nodes = np.concatenate([least**0.5 * sn / cn, cn / sn])
    return nodes, nodes * np.tile(2 / pi * step * dn / (sn * cn), 2)
