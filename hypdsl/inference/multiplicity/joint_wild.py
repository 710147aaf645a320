"""The wild bootstrap of several t statistics at once.

Each row keeps the residuals under its own null, as in its own test, but a replicate gives every subject one
sign for all rows. So the replicates of the rows whose nulls are true have the right dependence, whatever the
other rows do, and the largest over all rows is at least the largest over those.

References
----------
Westfall and Young (1993), Resampling-Based Multiple Testing, Wiley.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.inference.contrasts.influence import InfluenceTerms
from hypdsl.inference.multiplicity.t_rows import oriented
from hypdsl.inference.resampling import wild
from hypdsl.inference.resampling.draws import Signs
from hypdsl.inference.resampling.engine import Scheme, replicates
from hypdsl.inference.settings import Sampling

_TIE = 1e-9


def scheme(rows: Sequence[InfluenceTerms], order: Array) -> Scheme:
    """Its replicates are vectors: t² with the sign of t, for each row. `order` sorts the fit's subjects."""
    read = order[np.isin(order, np.concatenate([row.rows for row in rows]))]
    place = np.zeros(len(order), int)
    place[read] = np.arange(len(read))
    parts = [(wild.ats(row), place[row.rows]) for row in rows]
    work = max(len(rows) * rows[0].t.size, *(part.work for part, _ in parts))
    return Scheme(Signs(len(read)), partial(_each_row, parts), work)


def _each_row(parts: Sequence[tuple[Scheme, Array]], signs: Array) -> Array:
    squares = np.stack([part.evaluate(signs[:, subjects]) for part, subjects in parts], 1)
    return np.where(np.isnan(squares), 0.0, squares)


@dataclass(frozen=True, eq=False)
class ResampledMaximum:
    """The largest t of a family, in each replicate.

    Attributes
    ----------
    observed : rows
        Each row's t, large where it speaks against its null.
    largest, largest_absolute : replicates, sorted
        Of t so oriented, and of |t|. Random replicates are followed by an infinite one, which stands for the
        data: they count as one more.
    """

    observed: Array
    largest: Array
    largest_absolute: Array

    @classmethod
    def of(cls, joint: Scheme, sides: Array, sampling: Sampling) -> ResampledMaximum:
        maxima = [
            np.column_stack([oriented(squares, sides).max(1), np.abs(squares).max(1)])
            for squares in replicates(joint, sampling)
        ]
        if not joint.draws.distinct(sampling.count):
            maxima.append(np.full((1, 2), np.inf))
        with np.errstate(all="ignore"):
            observed = oriented(joint.evaluate(np.ones((1, joint.draws.width)))[0], sides)
        return cls(_signed_root(observed), *_signed_root(np.sort(np.vstack(maxima), axis=0).T))

    def pvalues(self) -> Array:
        below = np.searchsorted(self.largest, self.observed - self._slack())
        return np.asarray((len(self.largest) - below) / len(self.largest))

    def at_floor(self) -> Array:
        """Whether no replicate went beyond a row's t."""
        return np.asarray(self.observed + self._slack() >= self.largest[np.isfinite(self.largest)].max())

    def critical(self, alpha: float) -> float:
        """The |t| beyond which the adjusted two-sided p is at most alpha."""
        beyond = int(alpha * len(self.largest) + _TIE)
        return float(self.largest_absolute[-1 - beyond])

    def _slack(self) -> Array:
        return np.asarray(_TIE * np.maximum(np.abs(self.observed), 1.0))


def _signed_root(squares: Array) -> Array:
    return np.asarray(np.copysign(np.sqrt(np.abs(squares)), squares))
