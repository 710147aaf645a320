"""The ATS of a hypothesis about V or R, for a stack of data sets, in a form that is fit for resampling.

Resampling works best on a statistic whose distribution depends little on what the replicates get wrong.
The plain ATS is changed in two ways to that end.

Its standard error is taken at the null, as in a score test. A sample that misses the tail of a skewed
distribution has both a small variance and a small standard error, and would look far from the truth. So each
group's scores are multiplied by s₀/ŝ, where ŝ is the sum of the variances that are read and s₀ is the same
in the projection on the null. For a single correlation, the factor is the one that turns r − r₀ into
a difference of Fisher's z.

And it is compared through Box's approximation, f·ATS ~ χ²(f), with f estimated anew in each replicate.
The cube root of Wilson and Hilferty (1931) makes that a normal score.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hypdsl.algebra.operators import SparseArray
from hypdsl.core.numerics import EPSILON, Array, magnitude, nonzero_or_one
from hypdsl.inference.contrasts.reduction import ReducedHypothesis, reduce_hypothesis
from hypdsl.inference.covariance_entries import variables_of
from hypdsl.inference.problem import SubjectProblem
from hypdsl.inference.resampling.covariance_null import CovarianceNull

# Without a bound on s₀/ŝ, a small sample could never show that a variance is below the null's.
_MOST_INFLATED = 10.0
_DENSE = 0.1  # the share of entries from which a matrix is faster written out


class Moments(NamedTuple):
    """What the statistic needs of a stack of data sets.

    Attributes
    ----------
    theta : replicates × groups × entries
    scores
        For each group, replicates × rows × subjects. Times its transpose, it is the group's covariance of
        its rows.
    """

    theta: Array
    scores: list[Array]


@dataclass(frozen=True, eq=False)
class CovarianceAts:
    """The departure is t = Σ between[:, g] ⊗ (rows[g] · (θ[g] − θ₀[g])), over the groups g.

    Attributes
    ----------
    between : rows about the groups × groups
    rows
        For each group, rows about the entries × entries.
    gauge : entries, or None
        ŝ is this times a group's θ. None if the standard error is left as it is.
    excess : groups × groups × entries, or None
        What gives each group's ŝ − s₀ from θ − θ₀.
    """

    null: CovarianceNull
    between: Array
    rows: list[Array | SparseArray]
    gauge: Array | None
    excess: Array | None

    @property
    def rank(self) -> int:
        return int(len(self.between) * self.rows[0].shape[0])

    def moments(self, residuals: Array) -> Moments:
        """From variables × replicates × subjects. The scores are those of `models.covariances`."""
        null, thetas, scores = self.null, [], []
        for run, rows, inflation in zip(null.runs, self.rows, null.inflation, strict=True):
            values, n = residuals[..., run], run.stop - run.start
            if null.correlations:
                theta, terms = _correlations(values, null.pairs, inflation * ((n - 1) / n) ** 0.5)
            else:
                unit = inflation**3 / (n * (n - 1)) ** 0.5
                means, terms = _covariances(values * unit**0.5, null.pairs)
                theta = means * (n / unit * inflation**2 / (n - 1))
            reduced = rows @ terms.reshape(len(terms), -1)
            thetas.append(theta.T)
            scores.append(reduced.reshape(len(reduced), -1, n).swapaxes(0, 1))
        return Moments(np.stack(thetas, 1), scores)

    def __call__(self, moments: Moments, truth: Array) -> tuple[Array, Array]:
        """The ATS with the sign of its first contrast, and Box's f, for the null through θ₀ = `truth`."""
        change = moments.theta - truth
        parts = np.stack([(rows @ change[:, group].T).T for group, rows in enumerate(self.rows)], 1)
        t = (self.between @ parts).reshape(len(parts), -1)
        factors = self._to_null(moments.theta, change)
        coupling = self.between.T @ self.between
        spreads = np.stack([np.einsum("bqn,bqn->b", part, part) for part in moments.scores], 1)
        trace = (spreads * factors**2) @ np.diag(coupling)
        ats = np.copysign(np.einsum("bi,bi->b", t, t) / trace, t[:, 0])
        if self.rank == 1:
            return ats, np.ones(len(ats))
        weights = factors**2 / trace[:, None]
        overlaps = _overlaps(moments.scores) * coupling**2
        return ats, 1 / np.einsum("bg,bgh,bh->b", weights, overlaps, weights)

    def _to_null(self, theta: Array, change: Array) -> Array:
        """Replicates × groups: the standard error at the null over that at the estimate."""
        if self.gauge is None or self.excess is None:
            return np.ones(theta.shape[:2])
        estimate, excess = theta @ self.gauge, np.tensordot(change, self.excess, ((1, 2), (1, 2)))
        if not self.null.correlations:
            return np.asarray(np.clip(1 - excess / np.maximum(estimate, 1e-300), 0, _MOST_INFLATED))
        r, r0 = (np.clip(each, EPSILON - 1, 1 - EPSILON) for each in (estimate, estimate - excess))
        in_z = (np.arctanh(r) - np.arctanh(r0)) * (1 - r**2)
        return np.asarray(np.divide(r - r0, in_z, out=np.ones(r.shape), where=np.abs(r - r0) > 1e-8))


def _by_first(pairs: Array) -> Iterator[tuple[slice, int, Array]]:
    """The entries by row of the matrix. Working on one row at a time keeps the arrays in the cache."""
    first, second = pairs
    starts = np.flatnonzero(np.diff(first, prepend=-1)).tolist()
    for start, stop in pairwise([*starts, len(first)]):
        yield slice(start, stop), first[start], second[start:stop]


def _covariances(values: Array, pairs: Array) -> tuple[Array, Array]:
    """The mean products, as entries × replicates, and each subject's deviation from them."""
    terms = np.empty((pairs.shape[1], *values.shape[1:]))
    for entries, one, others in _by_first(pairs):
        np.multiply(values[one], values[others], out=terms[entries])
    means = terms @ np.full(values.shape[2], 1 / values.shape[2])
    terms -= means[..., None]
    return means, terms


def _correlations(values: Array, pairs: Array, unit: float) -> tuple[Array, Array]:
    """r, as entries × replicates, and each subject's uv − r(u² + v²)/2, where ‖u‖² = ‖v‖² = `unit`."""
    values = values * np.sqrt(unit / np.einsum("ibn,ibn->ib", values, values))[..., None]
    squares, by_replicate = values**2, values.swapaxes(0, 1)
    r = (by_replicate @ by_replicate.swapaxes(1, 2))[:, pairs[0], pairs[1]].T / unit
    terms = np.empty((pairs.shape[1], *values.shape[1:]))
    for entries, one, others in _by_first(pairs):
        np.multiply(values[one], values[others], out=terms[entries])
        shares = squares[others]
        shares += squares[one]
        shares *= r[entries, :, None] / 2
        terms[entries] -= shares
    return r, terms


def _overlaps(scores: list[Array]) -> Array:
    """tr(CᵢCⱼ) for the groups' covariances C = S Sᵀ, through the smaller of S Sᵀ and SᵀS."""
    sizes = [part.shape[2] for part in scores]
    if scores[0].shape[1] ** 2 * len(sizes) <= sum(sizes) ** 2:
        replicates, rows, _ = scores[0].shape
        covariances = np.empty((replicates, len(scores), rows, rows))
        for group, part in enumerate(scores):
            np.matmul(part, part.swapaxes(1, 2), out=covariances[:, group])
        flat = covariances.reshape(replicates, len(scores), -1)
        return np.asarray(flat @ flat.swapaxes(1, 2))
    every, starts = np.concatenate(scores, 2), np.cumsum([0, *sizes[:-1]])
    return np.asarray(
        np.add.reduceat(np.add.reduceat((every.swapaxes(1, 2) @ every) ** 2, starts, 2), starts, 1)
    )


def at_df(ats: Array, df: Array, target: float) -> Array:
    """The ATS that has the same normal score with `target` degrees of freedom."""
    score = (np.cbrt(np.abs(ats)) - 1 + 2 / (9 * df)) * np.sqrt(df)
    return np.asarray(np.copysign(np.maximum(1 - 2 / (9 * target) + score / target**0.5, 0) ** 3, ats))


def covariance_ats(problem: SubjectProblem, null: CovarianceNull) -> CovarianceAts:
    reduced, units = _reduced(problem, null)
    directions = reduced.directions[:, null.groups] * np.sqrt(null.sizes)
    inner, terms = reduced.inner.sparse()[:, null.columns], problem.influence(problem.metric)
    size = terms.size * float(magnitude(terms.scores))  # keeps eighth powers of the data in range
    if reduced.core is None:
        assert reduced.mix is not None
        between = reduced.mix @ directions
        inner = inner * (float(magnitude(between)) / size)
        between = between / magnitude(between)
        rows = [inner.toarray() if inner.nnz > _DENSE * np.prod(inner.shape) else inner] * len(null.runs)
    else:
        core = reduced.core.reshape(len(reduced.core), *reduced.shift.shape) / size
        between = np.ones((1, len(null.runs)))
        rows = [np.tensordot(core, column, (1, 0)) @ inner for column in directions.T]

    gauge = _gauge(null, units)
    if gauge is None:
        return CovarianceAts(null, between, rows, None, None)
    # The projection is symmetric but for the weights, so it can be applied to the gauge and not to θ.
    excess = [null.violation(np.outer(pick / null.weights, gauge)) for pick in np.eye(len(null.runs))]
    return CovarianceAts(null, between, rows, gauge, np.array(excess) * null.weights[:, None])


def _reduced(problem: SubjectProblem, null: CovarianceNull) -> tuple[ReducedHypothesis, Array]:
    """The rows to test, and the unit of each entry. A standardized variable takes its SD from the null."""
    if problem.metric != "standardized":
        return problem.reduced(problem.metric), np.ones(len(null.columns))
    matrices = null.with_entries(null.sample_matrices, null.nearest)
    variances = null.sizes @ np.diagonal(matrices, axis1=1, axis2=2) / null.sizes.sum()
    units = np.ones(variables_of(problem.fit).shape[1])
    units[null.columns] = np.sqrt(nonzero_or_one(variances))[null.pairs].prod(0)
    return reduce_hypothesis(problem.rows, "standardized", units), units[null.columns]


def _gauge(null: CovarianceNull, units: Array) -> Array | None:
    if null.correlations:
        return np.ones(1) if len(units) == 1 else None
    if null.variance is not None:
        return null.variance
    on_diagonal = null.pairs[0] == null.pairs[1]
    return np.asarray(on_diagonal / units) if on_diagonal.any() else None
