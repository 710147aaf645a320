"""Separation: the likelihood keeps rising as some fitted means tend to 0, or some risks to 1.

The simplest case is a group with no events. The other rows still have an ordinary fit, and what they identify
has a finite estimate. Every direction d that they leave free, and that moves each separated row toward its
edge, leads to the same limit of the likelihood. So Lβ̂ is +∞ if L d ≥ 0 for all such d, −∞ if L d ≤ 0, and
otherwise not defined.

References
----------
Albert and Anderson (1984), Biometrika 71, 1–10.
Geyer (2009), Electronic Journal of Statistics 3, 259–289.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hypdsl.core.numerics import Array, lengths
from hypdsl.models.generalized.likelihood import GeneralizedLikelihood
from hypdsl.models.generalized.model_matrix import CrossProduct

_NEGLIGIBLE = 1e-7  # a share of the length of a row


@dataclass(frozen=True, eq=False)
class Separation:
    """The rows that are fitted without error.

    Attributes
    ----------
    side : rows of the model matrix
        −1 where the fitted mean tends to 0, +1 where the risk tends to 1, and else 0.
    directions : coefficients × directions
        An orthonormal basis of what the other rows leave free.
    identified : coefficients × directions
        One of the rest.
    outward : directions × separated rows
        How each direction moves each separated row toward its edge.
    """

    side: Array
    directions: Array
    identified: Array
    outward: Array

    def limits(self, rows: Array) -> Array:
        """For each row of L: 0 if Lβ̂ is finite, and else +∞, −∞, or NaN if it is not defined."""
        free = rows @ self.directions
        limits = np.zeros(len(rows))
        for place in np.flatnonzero(lengths(free) > _NEGLIGIBLE * lengths(rows)):
            row = free[place] / lengths(free[place])
            limits[place] = np.inf if self._rises(row) else -np.inf if self._rises(-row) else np.nan
        return limits

    def _rises(self, row: Array) -> bool:
        """By Farkas's lemma, it does if it is a combination of the separated rows with no negative weight."""
        from scipy.optimize import nnls  # slow to import, and rarely needed

        return bool(nnls(self.outward, row)[1] < 1e-6)


def at_edge(likelihood: GeneralizedLikelihood, beta: Array) -> Array:
    """`Separation.side` for each set of responses: where the search has left next to no residual."""
    eta = likelihood.matrix.times(beta)
    lowest, highest = np.sort(likelihood.link.means(np.array([eta.min(), eta.max()])))
    room = min(lowest, likelihood.family.largest - highest) * likelihood.weight.min()
    # Beside huge counts, rounding ends the search sooner.
    negligible = np.maximum(1e-9 * likelihood.dispersion, 1e-13 * likelihood.total.max(1))[:, None]
    if likelihood.has_finite_edge:  # see `GeneralizedLikelihood.approach`
        negligible = 1e-6 * likelihood.weight * np.maximum(likelihood.total / likelihood.weight, 1).mean()
    if room > negligible.max():
        return np.zeros(eta.shape, np.int8)
    fitted = likelihood.weight * likelihood.link.means(eta)
    return np.asarray(likelihood.edge * (np.abs(likelihood.total - fitted) < negligible))


def separation_of(likelihood: GeneralizedLikelihood, side: Array) -> Separation | None:
    """From one row of `at_edge`. A row may also be fitted closely because a covariate is extreme there."""
    if not side.any():
        return None
    least, most = likelihood.family.eta_range(likelihood.link)
    side = side * np.isinf(np.where(side < 0, least, most))
    if not side.any():
        return None
    matrix = likelihood.matrix
    others = CrossProduct(matrix)
    for piece, _ in matrix.pieces(np.zeros((1, matrix.size))):
        others.add(piece, side[None, piece.rows] == 0)
    values, vectors = np.linalg.eigh(others.total()[0])
    directions = vectors[:, values < 1e-13]
    if not directions.size:
        return None
    outward = matrix.times(directions.T, with_offset=False) * side
    moves = lengths(outward, 0)
    separated = moves > _NEGLIGIBLE * moves.max()
    return Separation(
        side * separated, directions, vectors[:, values >= 1e-13], outward[:, separated] / moves[separated]
    )
