"""A design with the truth about its responses, from which data sets are drawn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy.sparse.linalg import splu

from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import SubjectFit
from hypdsl.core import limits
from hypdsl.core.numerics import Array, guarded, lengths, nonzero_or_one
from hypdsl.data.frame import ModelFrame
from hypdsl.inference.contrasts.reduction import ReducedHypothesis
from hypdsl.models.linear_model import linear_model
from hypdsl.models.repeated_summaries import standard_rows

# "skewed" is exponential less its mean. "pilot" picks whole rows of a group's root, which are then its data.
Errors = Literal["normal", "skewed", "pilot"]


@dataclass(frozen=True, eq=False)
class Population:
    """The subjects of a study are copies of some patterns: those of a pilot, or one for each group.

    Attributes
    ----------
    frame
        The patterns' factors and covariates. Its responses are not read.
    member : patterns
        Each pattern's group.
    means : patterns × responses
        What is expected of each.
    roots
        For each group R, with a column for each response. A subject's errors are z R for independent z of
        variance 1, so their covariance is RᵀR.
    sizes
        The number of subjects in each group of the study.
    estimator
        Fits a simulated sample as the model was fitted.
    notes
        What had to be assumed.
    """

    frame: ModelFrame
    member: Array
    means: Array
    roots: Sequence[Array]
    sizes: tuple[int, ...]
    errors: Errors = "normal"
    estimator: Callable[[ModelFrame], Basis] = linear_model
    notes: tuple[str, ...] = ()

    def resized(self, sizes: Sequence[int]) -> Self:
        return replace(self, sizes=tuple(sizes))

    @cached_property
    def patterns(self) -> Array:
        """Each subject's pattern, group by group. They are spread evenly over the covariates' order."""
        limits.WORKING_ENTRIES.check(sum(self.sizes) * self.means.shape[1], "One data set")
        order = np.lexsort([*self._sort_keys()[::-1], self.member])
        counts = np.bincount(self.member)
        places = [
            start + (2 * np.arange(size) + 1) * count // (2 * size)
            for start, count, size in zip(np.cumsum(counts) - counts, counts, self.sizes, strict=True)
        ]
        return np.asarray(order[np.concatenate(places)])

    def _sort_keys(self) -> list[Array]:
        return [column for values in self.frame.covariates.values() for column in values.T]

    @property
    def runs(self) -> list[slice]:
        """The subjects of each group."""
        ends = np.cumsum(self.sizes).tolist()
        return [slice(end - size, end) for end, size in zip(ends, self.sizes, strict=True)]

    def draw(self, seed: int, stack: int, count: int) -> Array:
        """The errors of `count` data sets, as data sets × subjects × responses.

        Each group has a random stream of its own, so a larger study extends a smaller one. The powers at
        two sizes then err alike, which steadies the search for a size.
        """
        errors = np.empty((count, len(self.patterns), self.means.shape[1]))
        for group, run in enumerate(self.runs):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stack, group)))
            errors[:, run] = self.errors_of(group, rng, (self.sizes[group], count)).swapaxes(0, 1)
        return errors

    def errors_of(self, group: int, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Of this shape × responses."""
        root = self.roots[group]
        if self.errors == "pilot":
            return np.asarray(root[rng.integers(len(root), size=shape)])
        size = (int(np.prod(shape)), len(root))
        z = rng.standard_normal(size) if self.errors == "normal" else rng.standard_exponential(size) - 1
        return np.asarray(z @ root).reshape(*shape, -1)

    def fit(self, errors: Array) -> Basis:
        """The model of one data set, from its errors: subjects × responses."""
        return self.estimator(replace(self._design, responses=self.means[self.patterns] + errors))

    @cached_property
    def _design(self) -> ModelFrame:
        return rows_of(self.frame, self.patterns)

    @cached_property
    def exemplary(self) -> Basis:
        """The model of a data set without sampling error.

        Its means and slopes are the true ones. So are its covariances, as nearly as the sizes allow. It
        shows which test the study would get, and whether that can be computed.
        """
        rng = np.random.default_rng(0)
        with guarded():
            if self.errors == "pilot":
                rows = [
                    np.resize(root, (n, root.shape[1]))
                    for root, n in zip(self.roots, self.sizes, strict=True)
                ]
                return self.fit(np.vstack(rows))
            errors = [_typical(rng, root, n) for root, n in zip(self.roots, self.sizes, strict=True)]
            return self.fit(self._residuals(np.vstack(errors)))

    def _residuals(self, errors: Array) -> Array:
        fit = linear_model(replace(self._design, responses=errors)).fit
        assert isinstance(fit, SubjectFit)
        return fit.residuals(slice(None))

    def effect_on_means(self, fit: Fit, reduced: ReducedHypothesis) -> Array:
        """What the exemplary fit's departure from a null adds to each subject's means."""
        assert isinstance(fit, SubjectFit)
        inner = reduced.inner.sparse()
        by_response = inner.T @ splu((inner @ inner.T).tocsc()).solve(reduced.shift.T)
        return np.asarray(fit.subjects.along(reduced.directions) @ by_response.T)


def _typical(rng: np.random.Generator, root: Array, n: int) -> Array:
    """Errors with the true covariance. Too few would form a regular simplex, so they get only its SDs."""
    if n > len(root) + 1:
        return standard_rows(rng, n, len(root)) @ root
    errors = rng.standard_normal((n, len(root))) @ root
    errors -= errors.mean(0) if n > 1 else 0
    return np.asarray(errors / nonzero_or_one(lengths(errors, 0)) * lengths(root, 0) * max(n - 1, 1) ** 0.5)


def rows_of(frame: ModelFrame, rows: Array) -> ModelFrame:
    """The design of these rows, without the notes on the table that they came from."""
    return replace(
        frame,
        factors={name: replace(factor, codes=factor.codes[rows]) for name, factor in frame.factors.items()},
        covariates={name: values[rows] for name, values in frame.covariates.items()},
        notes=(),
    )


def covariance_root(rows: Array) -> Array:
    """R with RᵀR = rowsᵀ rows.

    Where it can be square, it is the symmetric root of the correlations times the SDs. Skewed errors then
    depend neither on the order of the responses nor on their units.
    """
    if len(rows) < rows.shape[1]:
        return rows
    sds = lengths(rows, 0)
    _, spread, turn = np.linalg.svd(rows / nonzero_or_one(sds), full_matrices=False)
    return np.asarray((turn.T * spread) @ turn * sds)
