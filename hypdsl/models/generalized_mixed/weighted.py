"""The cross-products of Z when each data set has weights of its own, in the notation of `mixed.products`.

Laplace's approximation needs them again for every change of the weights, and for many sets at once.
"""

from __future__ import annotations

import numpy as np

from hypdsl.core import limits
from hypdsl.core.numerics import Array
from hypdsl.models.mixed.effects import Effects
from hypdsl.models.mixed.elimination import Elimination
from hypdsl.models.mixed.products import Columns, CrossProducts, orthonormal_within


class Pattern:
    """Where the entries of Z stand. Each row has one in every column of every grouping.

    Attributes
    ----------
    places, values : columns × rows
        The effect that each entry multiplies, and the entry.
    slots : groups of the first grouping
        Their places when each part has its groups side by side, padded to the same number, `depth`.
    in_coupling : columns of the first grouping × other columns × rows
        Where the product of two entries stands in B, which is parts × columns × depth × side.
    in_square : other columns × other columns × rows
        Where it stands in a matrix of the other effects, which is parts × side × side.
    """

    def __init__(self, effects: Effects) -> None:
        self.effects, first, side = effects, effects.first, effects.side
        self.columns = columns = len(first.design)
        self.values = np.vstack([g.design for g in effects.groupings])
        self.places = np.vstack([g.of(np.arange(effects.size))[:, g.groups] for g in effects.groupings])
        other, part = np.divmod(self.places[columns:] - first.entries.stop, effects.parts)
        part_of = np.zeros(first.places, np.intp)
        part_of[first.groups] = part.max(0, initial=0)
        rank = np.empty_like(part_of)
        rank[np.argsort(part_of, kind="stable")] = np.arange(first.places)
        rank -= np.searchsorted(np.sort(part_of), part_of)
        self.depth = int(rank.max()) + 1
        self.slots = part_of * self.depth + rank
        self.coupling_size = effects.parts * columns * self.depth * side
        limits.CROSSED_ENTRIES.check(self.coupling_size, "The table of crossed random effects")
        own = (part_of * columns + np.arange(columns)[:, None]) * self.depth + rank
        self.in_coupling = own[:, None, first.groups] * side + other
        self.in_square = ((part * side + other) * side)[:, None] + other

    @property
    def work(self) -> int:
        """About how many numbers the largest arrays have, for one set."""
        return int(self.values.size * len(self.values) + self.coupling_size * self.columns)

    def times(self, effects: Array) -> Array:
        """Z b, from sets × effects to sets × rows."""
        return np.asarray(np.einsum("sar,ar->sr", effects.take(self.places, 1), self.values))

    def totals(self, values: Array) -> Array:
        """Zᵀ v, from sets × rows to sets × effects."""
        return _sums(self.places, self.effects.size, values[:, None] * self.values)


class WeightedProducts(CrossProducts):
    """For `weights` as sets × rows."""

    def __init__(self, pattern: Pattern, weights: Array) -> None:
        self.pattern, self.effects, self._roots = pattern, pattern.effects, np.sqrt(weights)
        effects, first, columns, sets = self.effects, self.effects.first, pattern.columns, len(weights)
        self._groups = first.groups + first.places * np.arange(sets)[:, None]
        design = (first.design[:, None] * self._roots).reshape(columns, -1)
        orthonormal, triangles = orthonormal_within(self._groups.ravel(), design)
        self._q = orthonormal.reshape(columns, sets, -1).swapaxes(0, 1)
        self.triangles = np.moveaxis(triangles.reshape(columns, columns, sets, -1), 2, 0)
        self._z = pattern.values[columns:] * self._roots[:, None]
        crossed = _sums(pattern.in_coupling, pattern.coupling_size, self._q[:, :, None] * self._z[:, None])
        self._b = crossed.reshape(sets, effects.parts, columns * pattern.depth, effects.side)
        self.coupling = _Coupling(pattern, self._b)
        shape = (sets, effects.parts, effects.side, effects.side)
        squares = _sums(pattern.in_square, int(np.prod(shape[1:])), self._z[:, :, None] * self._z[:, None])
        self.within = squares.reshape(shape) - self._b.swapaxes(2, 3) @ self._b

    def columns(self, values: Array) -> Columns:
        """Of sets × columns × rows."""
        pattern, start, values = self.pattern, self.effects.first.entries.stop, values * self._roots[:, None]
        own, others = pattern.places[: pattern.columns], pattern.places[pattern.columns :] - start
        between = _sums(own, start, values[:, :, None] * self._q[:, None])
        values -= np.einsum("svar,sar->svr", between.take(own, 2), self._q)
        within = _sums(others, self.effects.size - start, values[:, :, None] * self._z[:, None])
        return Columns(between, within, values @ values.swapaxes(1, 2))

    def leverages(self, elimination: Elimination) -> Array:
        """The diagonal of I − V⁻¹, as sets × rows.

        For a row (q, z) of Q and Z₂ it is qᵀ r + (z − B_gᵀ r)ᵀ K (z − B_gᵀ r), where r = (I − N_g) q.
        """
        pattern, groups, sets = self.pattern, self.effects.first.groups, len(self._q)
        r = self._q - np.einsum("sabr,sbr->sar", elimination.n.take(groups, 3), self._q)
        total = np.einsum("sar,sar->sr", self._q, r)
        if self.effects.others:
            k, z = elimination.k, self._z
            total += _forms(z, k.reshape(sets, -1).take(pattern.in_square, 1), z)
            total -= 2 * _forms(r, (self._b @ k).reshape(sets, -1).take(pattern.in_coupling, 1), z)
            total += _forms(r, self.coupling.by_group(k).take(groups, 3), r)
        return np.asarray(total)


class _Coupling:
    """`matrices` is B, as sets × parts × (columns × depth) × side."""

    def __init__(self, pattern: Pattern, matrices: Array) -> None:
        self._pattern, self._b = pattern, matrices
        self._blocks = matrices.reshape(
            *matrices.shape[:2], pattern.columns, pattern.depth, matrices.shape[3]
        )

    def times(self, vectors: Array) -> Array:
        shaped = vectors.reshape(*vectors.shape[:2], self._b.shape[3], -1).swapaxes(1, 3)
        products = (self._b @ shaped).reshape(*self._blocks.shape[:4], -1)
        return self._unpadded(products.transpose(0, 4, 2, 1, 3)).reshape(*vectors.shape[:2], -1)

    def transposed_times(self, vectors: Array) -> Array:
        padded = self._padded(self._pattern.effects.first.of(vectors)).transpose(0, 3, 1, 2, 4)
        products = padded.reshape(*padded.shape[:3], -1) @ self._b
        return np.asarray(products.transpose(0, 2, 3, 1).reshape(*vectors.shape[:2], -1))

    def pooled(self, weights: Array) -> Array:
        weighted = np.einsum("sabpg,spbgi->spagi", self._padded(weights), self._blocks)
        return np.asarray(self._b.swapaxes(2, 3) @ weighted.reshape(self._b.shape))

    def by_group(self, middle: Array) -> Array:
        right = (self._b @ middle).reshape(self._blocks.shape)
        return self._unpadded(np.einsum("spagi,spbgi->sabpg", self._blocks, right))

    def _padded(self, by_group: Array) -> Array:
        """From a last axis of groups to two, of parts × depth."""
        padded = np.zeros((*by_group.shape[:3], self._b.shape[1] * self._pattern.depth))
        padded[..., self._pattern.slots] = by_group
        return padded.reshape(*by_group.shape[:3], -1, self._pattern.depth)

    def _unpadded(self, padded: Array) -> Array:
        return padded.reshape(*padded.shape[:3], -1).take(self._pattern.slots, 3)


def _forms(left: Array, matrices: Array, right: Array) -> Array:
    return np.asarray(np.einsum("sar,sabr,sbr->sr", left, matrices, right))


def _sums(places: Array, size: int, values: Array) -> Array:
    """Adds up the values that have the same place. `places` has the shape of their last axes."""
    leading = values.shape[: values.ndim - places.ndim]
    stack = int(np.prod(leading))
    every = places.ravel() + size * np.arange(stack)[:, None] if stack > 1 else places
    return np.bincount(every.ravel(), values.ravel(), stack * size).reshape(*leading, size)
