"""A larger or smaller study with the layout of a pilot, made by copying whole groups.

A copy of a subject has that subject's rows, and so its items and its missing values. Groups that are nested
in it, such as the plots of a block, are copied with it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hypdsl.core import limits
from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.data.frame import Factor, ModelFrame
from hypdsl.data.tables.levels import combinations, firsts, is_constant_in
from hypdsl.models.populations.subjects import rows_of


def groupings(frame: ModelFrame) -> dict[str, Array]:
    return {term.group.axis.name: term.group.codes for term in frame.random}


def countable(frame: ModelFrame) -> list[str]:
    """The groupings whose number can be chosen. That of block:variety follows from the blocks."""
    codes = groupings(frame)
    known = {*codes, *frame.factors}
    free = [name for name in codes if not (":" in name and set(name.split(":")) <= known)]
    return free or list(codes)[:1]


def strata(frame: ModelFrame, name: str) -> Array:
    """For each group, its cell of the factors that do not vary within groups, counted from 0."""
    codes = groupings(frame)[name]
    first = firsts(codes)
    cell = np.zeros(len(first), np.intp)
    for key, factor in frame.factors.items():
        if key not in frame.adjusted and is_constant_in(codes, factor.codes):
            cell = cell * len(factor.axis) + factor.codes[first]
    return np.unique(cell, return_inverse=True)[1]


def resized(frame: ModelFrame, name: str, sizes: Sequence[int] | int) -> tuple[ModelFrame, Array]:
    """With so many groups in each stratum, or in all; and the row that each new row is a copy of."""
    codes = groupings(frame)[name]
    originals = _chosen(strata(frame, name), sizes)
    counts = np.bincount(codes)
    limits.SIMULATED_ROWS.check(int(counts[originals].sum()), "The study")
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(counts)[:-1])
    rows = np.concatenate([members[group] for group in originals])
    copy = np.repeat(np.arange(len(originals)), counts[originals])

    def regrouped(group: Factor) -> Factor:
        is_nested = is_constant_in(group.codes, codes)
        new = combinations(group.codes[rows], [copy] if is_nested else [])
        return Factor(Axis(group.axis.name, [str(level + 1) for level in range(new.max() + 1)]), new)

    terms = (replace(term.at(rows), group=regrouped(term.group)) for term in frame.random)
    return replace(rows_of(frame, rows), responses=frame.responses[rows], random=tuple(terms)), rows


def _chosen(stratum: Array, sizes: Sequence[int] | int) -> Array:
    """Every group as often as it fits, and then a part of them.

    That part is random, with a fixed seed, since a regular choice could fall in step with counterbalancing.
    """
    order = np.random.default_rng(0).permutation(len(stratum))
    members = [order[stratum[order] == each] for each in range(stratum.max() + 1)]
    if not isinstance(sizes, int):
        if len(sizes) != len(members):
            raise DataError("So few groups leave a treatment without any.", "Plan a larger study.")
        return np.concatenate([np.resize(own, size) for own, size in zip(members, sizes, strict=True)])
    turns = np.concatenate([(np.arange(len(own)) + 0.5) / len(own) for own in members])
    return np.resize(np.concatenate(members)[np.argsort(turns, kind="stable")], sizes)
