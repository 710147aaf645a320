"""The random effects b, and their covariance.

The effects of one group have the covariance σ² Ψ, and those of different groups are independent. One small
matrix Ψ holds all terms, with a block on its diagonal for each. Its free entries are the parameters ψ.

A vector of effects runs through the groupings, within each through its columns, and within each column
through the groups. Arrays have the data sets on their first axis and the groups on their last, so that NumPy
takes the small matrices of all groups at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hypdsl.core import limits
from hypdsl.core.numerics import Array, triangular_root
from hypdsl.design.random_columns import RandomColumns

_FEW_EFFECTS = 30  # a matrix of this side is not worth taking apart
_PAIR_COST = 25  # of a sparse product, in dense ones
_MOST_PAIRS = 50_000_000


@dataclass(frozen=True, eq=False)
class Grouping:
    """The terms that share their groups.

    Attributes
    ----------
    groups : rows
        The place of each row's group. Some of the `places` may be empty, so that all parts are of one size.
    design : columns × rows
    block
        Its rows and columns in Ψ.
    entries
        Its stretch of a vector of effects.
    """

    groups: Array
    design: Array
    places: int
    block: slice
    entries: slice

    def of(self, vectors: Array) -> Array:
        """Its entries of these vectors, as … × columns × places."""
        return vectors[..., self.entries].reshape(*vectors.shape[:-1], len(self.design), self.places)


class Effects:
    """The layout of b. Each term's columns are made uncorrelated, with mean square 1, so units do not matter.

    Attributes
    ----------
    first, others
        The grouping with the most effects, which is eliminated group by group, and the rest.
    parts, side
        The other effects fall into this many independent parts, each of this size: one part for each school
        if pupils are nested in schools, and one in all if they are crossed with items.
    is_sparse
        Whether each group of the first grouping meets only few of the other effects.
    blocks
        The rows and columns of each term in Ψ.
    to_units
        For each term, the matrix that takes its effects to those of the columns as they were given.
    """

    def __init__(self, terms: Sequence[RandomColumns], to_units: Sequence[Array] | None = None) -> None:
        self.terms = tuple(terms)
        self.to_units = to_units or [
            np.linalg.inv(triangular_root(term.design)) * len(term.design) ** 0.5 for term in terms
        ]
        shared = _sharing_groups(terms)
        groups = [terms[members[0]].groups for members in shared]
        designs = [np.vstack([self.to_units[t].T @ terms[t].design.T for t in members]) for members in shared]
        self.is_sparse = _is_sparse(groups, [len(design) for design in designs])
        self.parts, places = _parts(groups, designs) if self.is_sparse else (1, groups[1:])

        self.groupings: list[Grouping] = []
        self.width = self.size = 0
        for position, (place, design) in enumerate(zip([groups[0], *places], designs, strict=True)):
            count = int(place.max()) + 1
            count += -count % self.parts if position else 0
            block = slice(self.width, self.width + len(design))
            entries = slice(self.size, self.size + len(design) * count)
            self.groupings.append(Grouping(place, design, count, block, entries))
            self.width, self.size = block.stop, entries.stop
        self.first, *self.others = self.groupings
        self.side = (self.size - self.first.entries.stop) // self.parts
        limits.CROSSED_EFFECTS.check(self.side, "Beside its largest grouping factor, the model")

        order = [t for members in shared for t in members]
        ends = dict(zip(order, np.cumsum([len(self.to_units[t]) for t in order]).tolist(), strict=True))
        self.blocks = [slice(ends[t] - len(units), ends[t]) for t, units in enumerate(self.to_units)]
        largest = self.first.block.stop**2 * self.side * (self.parts * self.side)
        dense = 0 if self.is_sparse else self.first.entries.stop * self.side
        limits.CROSSED_ENTRIES.check(max(largest, dense), "The table of crossed random effects")

    def turned(self, psi: Array) -> tuple[Effects, Array]:
        """The same terms with the eigenvectors of this Ψ as their columns, and these eigenvectors."""
        turn = np.zeros(psi.shape)
        for block in self.blocks:
            turn[block, block] = np.linalg.eigh(psi[block, block])[1][:, ::-1]
        to_units = [old @ turn[block, block] for old, block in zip(self.to_units, self.blocks, strict=True)]
        return Effects(self.terms, to_units), turn

    @cached_property
    def parameters(self) -> tuple[Array, Array]:
        """The row and the column of each parameter in the lower triangle of Ψ."""
        free = np.zeros((self.width, self.width), bool)
        for block in self.blocks:
            free[block, block] = True
        rows, columns = np.nonzero(np.tril(free))
        return rows, columns

    @cached_property
    def derivatives(self) -> Array:
        """Eⱼ = ∂Ψ/∂ψⱼ, as parameters × width × width. They are orthonormal."""
        rows, columns = self.parameters
        each = np.arange(len(rows))
        matrices = np.zeros((len(rows), self.width, self.width))
        matrices[each, rows, columns] = matrices[each, columns, rows] = np.where(rows == columns, 1, 0.5**0.5)
        return matrices

    def traces(self, matrices: Array, block: slice = slice(None)) -> Array:
        """tr(M Eⱼ) on a new last axis, for matrices M that stand at this block of Ψ."""
        derivatives = self.derivatives[:, block, block]
        flat = matrices.reshape(*matrices.shape[:-2], derivatives[0].size)
        return np.asarray(flat @ derivatives.reshape(len(derivatives), -1).T)

    def times(self, matrices: Array, vectors: Array) -> Array:
        """Each group's effects times its block of a matrix like Ψ. `vectors` is sets × vectors × effects."""
        products = [matrices[..., None, g.block, g.block] @ g.of(vectors) for g in self.groupings]
        return np.concatenate([each.reshape(*each.shape[:2], -1) for each in products], axis=2)

    def forms(self, left: Array, right: Array) -> Array:
        """Σᵢ leftᵢᵀ Eⱼ rightᵢ over the vectors i of each set, as sets × parameters."""
        sums = [(g.of(left) @ g.of(right).swapaxes(2, 3)).sum(1) for g in self.groupings]
        return np.asarray(sum(self.traces(m, g.block) for m, g in zip(sums, self.groupings, strict=True)))

    def by_term(self, term: int, arrays: Sequence[Array]) -> tuple[Array, slice]:
        """Of an array for each grouping, that of a term with its groups in order; and the term's columns."""
        block, groups = self.blocks[term], self.terms[term].groups
        g, array = next(p for p in zip(self.groupings, arrays, strict=True) if p[0].block.stop >= block.stop)
        places = np.empty(groups.max() + 1, np.intp)
        places[groups] = g.groups
        return array[..., places], slice(block.start - g.block.start, block.stop - g.block.start)


def _sharing_groups(terms: Sequence[RandomColumns]) -> list[list[int]]:
    """The terms of each grouping, beginning with the grouping that has the most effects."""
    shared: list[list[int]] = []
    for t, term in enumerate(terms):
        same = [members for members in shared if np.array_equal(terms[members[0]].groups, term.groups)]
        if same:
            same[0].append(t)
        else:
            shared.append([t])
    effects = [(int(term.groups.max()) + 1) * term.design.shape[1] for term in terms]
    return sorted(shared, key=lambda members: -sum(effects[t] for t in members))


def _links(first: Array, other: Array) -> sparse.csr_array:
    """Which groups of two groupings share a row."""
    return sparse.csr_array((np.ones(len(first), bool), (first, other)))


def _is_sparse(groups: list[Array], widths: list[int]) -> bool:
    sizes = [(int(each.max()) + 1) * width for each, width in zip(groups, widths, strict=True)]
    if sum(sizes[1:]) <= _FEW_EFFECTS:
        return False
    met = sum(np.diff(_links(groups[0], groups[g]).indptr) * float(widths[g]) for g in range(1, len(groups)))
    pairs = np.sum((widths[0] * met) ** 2)
    return bool(pairs < min(_MOST_PAIRS, sizes[0] * sum(sizes[1:]) ** 2 / _PAIR_COST))


def _parts(groups: list[Array], designs: list[Array]) -> tuple[int, list[Array]]:
    """The number of parts that share no group, and the places of the other groupings' groups in them."""
    starts = np.cumsum([0, *(each.max() + 1 for each in groups)])
    ends = np.concatenate([each + start for each, start in zip(groups[1:], starts[1:], strict=False)])
    edges = np.tile(groups[0], len(groups) - 1), ends
    graph = sparse.csr_array((np.ones(len(ends), bool), edges), (starts[-1], starts[-1]))
    parts, part_of = connected_components(graph, directed=False)
    places, side, effects = [], 0, 0
    for g in range(1, len(groups)):
        part = part_of[starts[g] : starts[g + 1]].astype(np.intp)
        order = np.argsort(part, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(part)) - np.searchsorted(part[order], part[order])
        places.append((rank * parts + part)[groups[g]])
        side += (int(rank.max()) + 1) * len(designs[g])
        effects += len(part) * len(designs[g])
    # If one part is far larger than the others, it is cheaper to keep them together than to pad them.
    return (parts, places) if parts * side**2 < effects**2 else (1, groups[1:])
