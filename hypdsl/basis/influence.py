"""The ability to say how θ̂ depends on each subject, which the bootstraps and the ATS need."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeGuard

import numpy as np

from hypdsl.algebra.operators import Columns
from hypdsl.basis.covariance import Covariance, Rows
from hypdsl.basis.fit import Fit, Points
from hypdsl.basis.subjects import Subjects
from hypdsl.core import limits
from hypdsl.core.numerics import Array, lengths, magnitude, nonzero_or_one, unit_columns
from hypdsl.core.space import cell_name
from hypdsl.design.groups import Groups

_SORT_KEYS = 4
_PIECE = 2**17  # entries of residuals that are made at a time


@dataclass(frozen=True)
class Pooled:
    """The error term of the model with equal variances, for one response."""

    sd: float
    df: float


@dataclass(frozen=True, eq=False, kw_only=True)
class SubjectFit(Fit):
    """An estimate that is a sum over independent subjects, each with a residual for each column of θ.

    Its covariances follow from the subjects, and are called "pooled" and "separate".

    Attributes
    ----------
    residuals
        From some columns of θ to subjects × those columns, each row times the root of any weight. So
        sums of squares and products are right for every kind. A method that moves single subjects needs
        `Basis.repeated` if the weights are frequencies.
    pooled
        The error term, if there is one response.
    observations : subjects × responses, or None
    means
        For `V` and `R`, the fit whose residuals they are made of.
    """

    subjects: Subjects
    residuals: Callable[[Columns], Array]
    pooled: Pooled | None = None
    observations: Array | None = None
    means: SubjectFit | None = None

    def covariance(self, name: str = "") -> Covariance:
        return PooledCovariance(self) if name == "pooled" else SeparateCovariance(self)

    def plain_residuals(self) -> Array:
        """Of every response, without the roots of any weights."""
        return self.groups.whitened(self.residuals(slice(None)), -0.5)

    def influence(self, rows: Rows) -> Array:
        """Each subject's term of L θ̂ − L θ, with its HC2 weight: subjects × rows of L."""
        directions = rows.entries @ self.layout.design_root
        residuals = self.residuals(rows.used) * self.subjects.hc2_factor[:, None]
        if len(rows.used) == 1:
            return np.asarray(self.subjects.along(directions[:, 0]) * residuals)
        if self.subjects.plain:
            limits.WORKING_ENTRIES.check(len(residuals) * len(directions), "The table of subjects by rows")
            terms = np.empty((len(residuals), len(directions)))
            for group, members in enumerate(self.subjects.groups.members()):
                size = self.subjects.groups.sizes[group]
                terms[members] = residuals[members] @ directions[:, :, group].T / size**0.5
            return terms
        limits.WORKING_ENTRIES.check(len(residuals) * directions[0].size, "The table of subjects by rows")
        terms = residuals[:, :, None] * self.subjects.basis()[:, None]
        return np.asarray(terms.reshape(len(terms), -1) @ directions.reshape(len(directions), -1).T)

    @property
    def cell_sizes(self) -> Array:
        sizes = np.zeros(self.space.cells, int)
        sizes[self.groups.cells] = self.groups.sizes
        return np.broadcast_to(sizes[:, None], (len(sizes), self.space.responses))

    @property
    def points(self) -> Points | None:
        if self.observations is None:
            return None
        groups = self.groups
        return Points(
            self.observations, groups.spread(groups.cells), groups.weights.values if groups.weights else None
        )

    def error_sizes(self, columns: Array) -> Array:
        pieces = np.array_split(columns, 1 + len(columns) * len(self.groups.member) // _PIECE)
        return np.concatenate([lengths(self.residuals(piece), 0) for piece in pieces])

    @property
    def groups(self) -> Groups:
        """With their true sizes, even if each is known by a summary alone."""
        groups, summarized = self.subjects.groups, self.subjects.summarized
        return groups if summarized is None else replace(groups, sizes=summarized + 1)

    def group_name(self, group: int) -> str:
        """`the group feed=casein`."""
        between, cell = self.space.between, int(self.subjects.groups.cells[group])
        return f"the group {cell_name(between, cell)}" if between else "the sample"

    @cached_property
    def order(self) -> Array:
        """The subjects by group, sorted by the data alone: a seed then ignores row order and level names."""
        groups, data = self.subjects.groups, self.observations
        if data is None:
            return np.arange(len(groups.member))
        ranks = np.unique(data[:, 0], return_inverse=True)[1]
        keys = [groups.spread(np.bincount(groups.member, ranks**power)) for power in (1.0, 2.0)]
        keys += [groups.member, *data[:, :_SORT_KEYS].T]
        if data.shape[1] > _SORT_KEYS:
            keys.append((data - data.min(0)) @ np.sqrt(np.arange(2.0, data.shape[1] + 2)))
        if self.subjects.deviations is not None:
            keys.extend(self.subjects.deviations.T)
        if groups.weights is not None:
            keys.append(groups.weights.values)
        return np.lexsort(keys[::-1])


def has_influence(fit: Fit) -> TypeGuard[SubjectFit]:
    return isinstance(fit, SubjectFit)


@dataclass(frozen=True, eq=False)
class PooledCovariance(Covariance):
    """The classical L (XᵀX)⁻ Lᵀ ⊗ S, for one covariance S of the responses in all groups."""

    fit: SubjectFit
    description = "standard errors from the pooled variance"

    def root(self, rows: Rows) -> Array:
        fit = self.fit
        directions = rows.entries @ fit.layout.design_root
        if fit.pooled:
            return np.asarray(directions[:, 0] * fit.pooled.sd)
        units = nonzero_or_one(fit.scales[rows.used])
        error_root = np.linalg.qr(fit.residuals(rows.used) / units, mode="r") * units
        return np.asarray((error_root @ directions).reshape(len(rows), -1) / fit.subjects.df.sum() ** 0.5)

    def df(self, rows: Rows) -> Array:
        return np.full(len(rows), self.fit.pooled.df if self.fit.pooled else self.fit.subjects.df.sum())


@dataclass(frozen=True, eq=False)
class SeparateCovariance(Covariance):
    """The sandwich with HC2 weights (MacKinnon and White 1985), which for plain groups is Σ L Sᵢ Lᵀ / nᵢ.

    Its degrees of freedom are Satterthwaite's (1946), over the groups.
    """

    fit: SubjectFit
    description = "standard errors from each group's own variance"

    def root(self, rows: Rows) -> Array:
        root, subjects = self.fit.influence(rows).T, self.fit.subjects
        if subjects.unmeasured.any():
            directions = rows.entries @ self.fit.layout.design_root
            weights = (directions @ subjects.basis()[subjects.unmeasured].T).reshape(len(rows), -1)
            root[magnitude(weights, 1) > 1e-10 * magnitude(directions.reshape(len(rows), -1), 1)] = np.nan
        return root

    def df(self, rows: Rows) -> Array:
        terms, subjects = unit_columns(self.fit.influence(rows)), self.fit.subjects
        return satterthwaite(subjects.groups.sums(terms**2), subjects.df)[1]


def columns_of(matrix: Array, columns: Columns) -> Array:
    return matrix[:, columns]


def satterthwaite(variances: Iterable[Array], dfs: Array) -> tuple[Array, Array]:
    """The root of the groups' variances added up, and its degrees of freedom, (Σ vᵢ)² / Σ(vᵢ² / dfᵢ)."""
    total = spread = np.zeros(())
    for variance, df in zip(variances, dfs, strict=True):
        total = total + variance
        spread = spread + variance**2 / max(df, 1)
    return np.sqrt(total), np.divide(total**2, spread, out=np.full(total.shape, np.inf), where=spread > 0)
