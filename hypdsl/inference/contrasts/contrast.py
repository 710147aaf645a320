"""The written rows of a hypothesis, set against the centred θ as cells and slopes by responses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.kronecker import kron, split
from hypdsl.algebra.operators import Dense, Operator
from hypdsl.basis.covariance import Rows
from hypdsl.basis.fit import Fit
from hypdsl.core import limits
from hypdsl.core.numerics import Array, row_sums
from hypdsl.design.recentring import Recentring


@dataclass(frozen=True, eq=False)
class Centred(Block):
    """Rows that were made about the centred θ. They keep that form too, as the way back would cancel."""

    centred: Operator
    recentring: Recentring


def from_centred(between: Array, inner: Operator, fit: Fit) -> Block:
    """between ⊗ inner = 0."""
    recentring, operator = fit.layout.recentring, kron(Dense(between), inner)
    zeros = np.zeros(operator.shape[0])
    if recentring is None or between.shape[1] == fit.mean_rows:
        return Block(operator, zeros)
    return Centred(kron(Dense(recentring.uncentred(between)), inner), zeros, operator, recentring)


@dataclass(frozen=True, eq=False)
class KroneckerContrast:
    """A θ Bᵀ = Y: the same rows A about the cells, for each combination B of the responses."""

    fit: Fit
    head: Operator
    inner: Operator
    y: Array

    @cached_property
    def between(self) -> Array:
        return padded(self.head.dense(), self.fit)

    @cached_property
    def over_means(self) -> Array:
        return row_sums(self.between[:, : self.fit.mean_rows])

    def totals(self) -> Array:
        return np.outer(self.over_means, self.inner.totals())

    def on_each_mean(self, values: Array) -> Array:
        return np.outer(self.over_means, self.inner.apply(values))

    def apply(self, theta: Array) -> Array:
        return self.inner.apply(self.between @ theta)

    def columns(self) -> Array:
        """The columns of θ that it reads."""
        every = np.arange(self.inner.shape[1])
        return np.unique(np.concatenate([every[read] for read, _ in self.inner.pieces(len(every))]))

    def general(self) -> GeneralContrast:
        return _general(self.fit, kron(self.head, self.inner), self.y.ravel())


@dataclass(frozen=True, eq=False)
class GeneralContrast:
    """Rows without that structure, written out on the columns of θ that they read."""

    fit: Fit
    entries: Array  # rows × used columns × rows of θ
    used: Array
    y: Array

    @property
    def between(self) -> Array:
        return self.entries.reshape(-1, self.entries.shape[2])

    @cached_property
    def over_means(self) -> Array:
        return row_sums(self.entries[..., : self.fit.mean_rows])

    def totals(self) -> Array:
        return row_sums(self.entries[..., : self.fit.mean_rows].reshape(len(self.entries), -1))

    def on_each_mean(self, values: Array) -> Array:
        return np.asarray(self.over_means @ values[self.used])

    def apply(self, theta: Array) -> Array:
        return np.tensordot(self.entries, theta[:, self.used].T)

    def columns(self) -> Array:
        return self.used

    def general(self) -> GeneralContrast:
        return self

    @property
    def matrix(self) -> Rows:
        return Rows(self.entries, self.used)


Contrast = KroneckerContrast | GeneralContrast


def contrast_on(block: Block, fit: Fit) -> Contrast:
    y, operator, recentring = (
        np.ldexp(block.y, -fit.exponent),
        block.operator,
        fit.layout.recentring,
    )
    if recentring and isinstance(block, Centred) and np.array_equal(block.recentring.back, recentring.back):
        operator, recentring = block.centred, None
    parts = split(operator, operator.shape[1] // len(fit.scales))
    if parts is None:
        rows = _general(fit, operator, y)
        return replace(rows, entries=recentring.centred(rows.entries)) if recentring else rows
    head, inner = parts
    if recentring and head.shape[1] > fit.mean_rows:
        head = Dense(recentring.centred(head.dense()))
    return KroneckerContrast(fit, head, inner, y.reshape(head.shape[0], -1))


def _general(fit: Fit, operator: Operator, y: Array) -> GeneralContrast:
    nonzero = operator.sparse().tocoo()
    rows, columns = np.divmod(nonzero.col, len(fit.scales))
    used, columns = np.unique(columns, return_inverse=True)
    shape = (operator.shape[0], len(used), len(fit.layout.design_root))
    limits.HYPOTHESIS_ENTRIES.check(shape[0] * shape[1] * shape[2], "The hypothesis matrix")
    entries = np.zeros(shape)
    entries[nonzero.row, columns, rows] = nonzero.data
    return GeneralContrast(fit, entries, used, y)


def padded(rows: Array, fit: Fit) -> Array:
    """Rows about the means alone, with zeros for the slopes."""
    lacking = len(fit.layout.design_root) - rows.shape[1]
    return np.hstack([rows, np.zeros((len(rows), lacking))]) if lacking else rows


def departure(rows: Contrast, y: Array | float) -> Array:
    """H θ̂ − y, with the large parts first."""
    value = rows.fit.value
    total = value.common * rows.totals() - y
    if value.per_response is not None:
        total += rows.on_each_mean(value.per_response)
    if value.coarse is not None:
        total += rows.apply(value.coarse)
    return np.asarray(total + rows.apply(value.fine))
