"""The boundary of the parameter space, where a variance is 0 or a correlation is ±1.

Ψ must have no negative eigenvalue. In the coordinates of its own eigenvectors that is a plain bound on each
diagonal entry. An eigenvalue of 0 is held there while the deviance rises with it, and is let go otherwise
(the projected Newton method of Bertsekas 1982). The deviance has a slope at 0 in these coordinates, which it
has not in those of a Cholesky factor, so a search cannot stop at a boundary that is no maximum.

References
----------
Bertsekas (1982), SIAM Journal on Control and Optimization 20, 221–246.
"""

from __future__ import annotations

import numpy as np

from hypdsl.core.numerics import Array, nonzero_or_one
from hypdsl.models.mixed.effects import Effects

_ZERO = 1e-14  # an eigenvalue this much smaller than the largest of its term is rounding error
_FLAT = 1e-11  # the least eigenvalue of a Hessian with a unit diagonal that is not rounding error


class Face:
    """The directions in which Ψ may move, for each data set.

    `reach` (sets × parameters × parameters) is a positive Hessian. With it, a small eigenvalue is also held
    if its own Newton step would take it below 0.

    Attributes
    ----------
    axes : sets × coordinates × parameters
        Each coordinate is an entry of Ψ on its eigenvectors.
    free : sets × coordinates
    slopes : sets × coordinates
        The gradient of the deviance.
    to_zero : sets × coordinates
        The step that takes the held eigenvalues to 0.
    """

    def __init__(self, effects: Effects, psi: Array, gradient: Array, reach: Array | None = None) -> None:
        rows, columns = effects.parameters
        diagonal = rows == columns
        values, vectors = _eigen(effects, psi, np.tensordot(gradient, effects.derivatives, 1))
        self.axes = effects.traces(vectors[:, None] @ effects.derivatives @ vectors[:, None].swapaxes(2, 3))
        self.slopes = np.einsum("sjl,sl->sj", self.axes, gradient)
        rise = self.slopes[:, diagonal]
        if reach is None:
            held = values == 0
        else:
            held = (rise > 0) & (values * ((self.axes @ reach) * self.axes).sum(2)[:, diagonal] <= rise)
        staying = ~held & (values > 0)
        self.free = ~(held[:, rows] & ~staying[:, columns] | held[:, columns] & ~staying[:, rows])
        self.to_zero = np.where(diagonal & held[:, rows], -values[:, rows], 0.0)
        # Turning an eigenvector towards a held one adds to the latter's variance, in the second order.
        pressure, spread = np.where(held, np.maximum(rise, 0), 0.0), nonzero_or_one(values)
        self._bend = pressure[:, rows] / spread[:, columns] + pressure[:, columns] / spread[:, rows]

    def inverse_root(self, hessian: Array) -> Array:
        """D such that Dᵀ D inverts the Hessian along the face."""
        identity = np.eye(self.free.shape[1])
        turned = self.axes @ hessian @ self.axes.swapaxes(1, 2) + self._bend[:, :, None] * identity
        root, _ = inverse_root(np.where(self.free[:, :, None] & self.free[:, None], turned, identity))
        return np.asarray((root * self.free[:, None]) @ self.axes)


def inverse_root(matrices: Array) -> tuple[Array, Array]:
    """D such that Dᵀ D is the inverse, without any flat directions; and whether all curve upwards."""
    units = np.sqrt(nonzero_or_one(np.abs(np.diagonal(matrices, axis1=1, axis2=2))))
    values, vectors = np.linalg.eigh(matrices / units[:, :, None] / units[:, None])
    roots = np.sqrt(np.where(values > _FLAT, values, np.inf))
    return vectors.swapaxes(1, 2) / roots[:, :, None] / units[:, None], values[:, 0] > _FLAT


def eigen(block: Array) -> tuple[Array, Array]:
    """The eigenvalues and eigenvectors of a term's Ψ. Those that are negative or negligible are 0."""
    values, vectors = np.linalg.eigh(block)
    return np.where(values > _ZERO * np.abs(values[..., -1:]), values, 0.0), vectors


def projected(effects: Effects, psi: Array) -> Array:
    """The nearest matrices without a negative eigenvalue."""
    nearest = np.zeros(psi.shape)
    for block in effects.blocks:
        values, vectors = eigen(psi[:, block, block])
        nearest[:, block, block] = (vectors * values[:, None]) @ vectors.swapaxes(1, 2)
    return nearest


def _eigen(effects: Effects, psi: Array, gradient: Array) -> tuple[Array, Array]:
    """Those of all terms. Among the eigenvectors of 0, the ones are taken that make the gradient diagonal."""
    all_values, all_vectors = np.zeros(psi.shape[:2]), np.zeros(psi.shape)
    for block in effects.blocks:
        values, vectors = eigen(psi[:, block, block])
        zeros = (values == 0).sum(1)
        for count in np.unique(zeros[zeros > 1]):
            null = vectors[zeros == count, :, :count]
            slopes = null.swapaxes(1, 2) @ gradient[zeros == count, block, block] @ null
            vectors[zeros == count, :, :count] = null @ np.linalg.eigh(slopes)[1]
        all_values[:, block], all_vectors[:, block, block] = values, vectors
    return all_values, all_vectors
