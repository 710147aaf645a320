"""The change between slopes at the covariates' means and slopes at 0."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hypdsl.core.numerics import Array, clean_product


@dataclass(frozen=True, eq=False)
class Recentring:
    """Slopes of products of covariates are fitted at the covariates' means, and written at 0.

    `forward` (slopes × slopes) gives the written slopes from the centred ones, and `back` is its inverse.
    """

    forward: Array
    back: Array

    def centred(self, rows: Array) -> Array:
        return _with_slopes(rows, self.forward)

    def uncentred(self, rows: Array) -> Array:
        return _with_slopes(rows, self.back)

    def moves(self, rows: Array) -> bool:
        """Whether these rows about θ read a slope that depends on where another covariate is 0."""
        return bool(rows[:, -len(self.back) :][:, np.count_nonzero(self.back, axis=1) > 1].any())


def _with_slopes(rows: Array, change: Array) -> Array:
    return np.concatenate([rows[..., : -len(change)], clean_product(rows[..., -len(change) :], change)], -1)
