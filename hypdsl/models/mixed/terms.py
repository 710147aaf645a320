"""What a fit says of each random term, in the units of the term's own columns."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from hypdsl.basis.fit import Layout, Value
from hypdsl.basis.random_effects import Comparison, TermEffects, VarianceFit
from hypdsl.core.numerics import Array, lengths
from hypdsl.core.space import Space, variance_space
from hypdsl.core.wording import count, listing
from hypdsl.data.frame import ModelFrame
from hypdsl.design.random_columns import RandomColumns, TermColumns
from hypdsl.models.mixed.boundary import eigen
from hypdsl.models.mixed.effects import Effects
from hypdsl.models.mixed.elimination import Elimination


def term_root(effects: Effects, psi: Array, term: int) -> Array:
    """For each Ψ, a root of a term's block. It has a column of zeros for each rank that it lacks."""
    values, vectors = eigen(psi[:, effects.blocks[term], effects.blocks[term]])
    return np.asarray(effects.to_units[term] @ vectors * np.sqrt(values)[:, None])


def predictions(elimination: Elimination, predicted: Array, term: int) -> tuple[Array, Array]:
    """A term's part of the `predicted` effects, and their SDs if σ is 1: sets × columns × groups."""
    effects = elimination.effects
    block, to_units = effects.blocks[term], effects.to_units[term]
    values, columns = effects.by_term(term, [g.of(predicted) for g in effects.groupings])
    precisions = effects.by_term(term, elimination.diagonal)[0][:, columns, columns]
    psi = to_units @ elimination.psi[:, block, block]
    prior = (psi * to_units).sum(2)[:, :, None]
    variances = prior - np.einsum("sab,sbcg,sac->sag", psi, precisions, psi)
    return to_units @ values[:, columns], np.sqrt(np.maximum(variances, 0))


def term_effects(
    columns: TermColumns, root: Array, predicted: Array, errors: Array, *, frequencies: Array | None = None
) -> TermEffects:
    sd = float(np.average(lengths(columns.design @ root) ** 2, weights=frequencies)) ** 0.5
    return TermEffects(columns.group, [each.column for each in columns.names], root, sd, predicted, errors)


def random_parts(columns: Sequence[TermColumns], terms: Sequence[TermEffects]) -> Array:
    """What each term adds to each row."""
    pairs = zip(columns, terms, strict=True)
    return np.array([np.einsum("ia,ai->i", c.design, term.predicted[:, c.groups]) for c, term in pairs])


def columns_without(columns: Sequence[TermColumns], places: tuple[int, ...]) -> list[RandomColumns]:
    """The random terms that are left without the variances at these places of the space."""
    ends = np.cumsum([len(each.names) for each in columns])
    by_term = np.split(~np.isin(np.arange(ends[-1]), places), ends[:-1])
    pairs = zip(columns, by_term, strict=True)
    return [RandomColumns(each.groups, each.design[:, own]) for each, own in pairs if own.any()]


def variance_fit(
    space: Space, roots: Sequence[Array], n: int, without: Callable[[tuple[int, ...]], Comparison]
) -> VarianceFit:
    sds = np.concatenate([lengths(root) for root in roots])
    return VarianceFit(
        parameter="var",
        space=variance_space(space),
        layout=Layout(np.eye(len(sds)), np.ones(len(sds)), np.zeros((len(sds), 0))),
        value=Value(sds[:, None] ** 2),
        n=n,
        has_data=True,
        without=without,
    )


def numbers_of_groups(frame: ModelFrame) -> str:
    sizes = {term.group.axis.name: len(term.group.axis) for term in frame.random}
    return listing([f"{count(n, 'level')} of {group}" for group, n in sizes.items()])
