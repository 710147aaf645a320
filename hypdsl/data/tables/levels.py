"""From the distinct values of a column to a factor: which levels there are, and in what order."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError, pointing_at
from hypdsl.core.limits import Limit
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.core.wording import listing
from hypdsl.data.formula import codings
from hypdsl.data.formula.variables import Variable
from hypdsl.data.frame import Factor
from hypdsl.data.labels import MISSING_MARKS, NUMBER, are_numbers, natural_order

_TOTAL = re.compile(r"(?:sub|grand)[ -]?total:?", re.IGNORECASE)
_SOME_ROWS = 1_000
_USUAL_SIZE = 3  # among groups of this size, a level that occurs once stands out


@dataclass(frozen=True, eq=False)
class Levels:
    """A column as a code for each row. Unlike a `Factor`, it may have missing values and unused labels."""

    labels: Sequence[str]
    codes: Array  # -1 where the value is missing
    has_order: bool = False  # whether the labels are in an order of their own
    ranked: bool = False  # whether one level is less than the next, as in an ordered categorical

    @property
    def declared(self) -> bool:
        """Whether someone chose the order. `astype("category")` only sorts the labels as text."""
        return self.ranked or (self.has_order and list(self.labels) != sorted(self.labels))

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.codes.astype(np.intp, copy=False) + 1, minlength=len(self.labels) + 1)[1:]

    def __getitem__(self, rows: Array | slice) -> Levels:
        if isinstance(rows, slice):
            return self
        return Levels(self.labels, self.codes[rows], self.has_order, self.ranked)

    def renamed(self, labels: Sequence[str]) -> Levels:
        """With these labels, of which the equal ones become one level."""
        places = {text: place for place, text in enumerate(dict.fromkeys(labels))}
        codes = np.array([*(places[text] for text in labels), -1])[self.codes]
        return Levels(list(places), codes, self.has_order, self.ranked)

    def in_order(self, order: Sequence[str]) -> Levels:
        places = {text: place for place, text in enumerate(order)}
        unlisted = [
            text for text, n in zip(self.labels, self.counts, strict=True) if n and text not in places
        ]
        if unlisted:
            raise DataError(
                f"levels= leaves out {listing(unlisted)}.",
                "List every level. To leave one out, remove its rows from the data.",
            )
        return Levels(
            order, np.array([*(places.get(text, -1) for text in self.labels), -1])[self.codes], True, True
        )

    def factor(self, name: str, limit: Limit, notes: list[str]) -> Factor:
        """The levels in use, in their order. No value may be missing."""
        used: list[int] = np.flatnonzero(self.counts).tolist()
        limit.check(len(used), f"The factor {name}")
        if len(used) < len(self.labels):
            unused = [self.labels[place] for place in np.flatnonzero(self.counts == 0).tolist()]
            notes.append(f"Left out unused level{'s' * (len(unused) > 1)} of {name}: {listing(unused)}.")
        if not self.has_order:
            used = [used[rank] for rank in natural_order([self.labels[place] for place in used])]
        labels = tuple(self.labels[place] for place in used)
        notes.extend(_doubts(name, labels, self.counts[used]))
        codes = np.zeros(len(self.labels), dtype=np.intp)
        codes[used] = np.arange(len(used))
        codes = codes[self.codes]
        return Factor(Axis(name, labels, are_numbers(labels), self.declared, _appearance(codes)), codes)


def as_written(
    levels: Levels, name: str, variables: Collection[Variable], limit: Limit, notes: list[str]
) -> Factor:
    """The factor, with the order and the coding that C() gives it anywhere in the formula."""
    for each in variables:
        if each.name == name and each.levels is not None:
            with pointing_at(each.span):
                levels = levels.in_order(each.levels)
    return coded(levels.factor(name, limit, notes), variables)


def coded(factor: Factor, variables: Collection[Variable]) -> Factor:
    name = factor.axis.name
    given = [each for each in variables if each.name == name and each.contrast]
    if len({each.contrast for each in given}) > 1:
        raise DataError(f"{name} has two codings.", "Give it one, which holds in every term.", given[-1].span)
    if not given:
        return factor
    with pointing_at(given[0].span):
        return replace(factor, coding=codings.for_levels(given[0].coding, name, factor.axis.levels))


def in_order_of_visits(factor: Factor, ids: Array) -> Factor:
    """With the levels' appearance as the subjects' rows have it, since the first subject may miss a visit."""
    if factor.axis.numeric or factor.axis.declared:
        return factor
    some = np.flatnonzero(np.isin(ids, pd.unique(ids[:_SOME_ROWS])))
    some = some[np.argsort(ids[some], kind="stable")]
    steps = np.column_stack([factor.codes[some[:-1]], factor.codes[some[1:]]])
    steps = steps[(ids[some[:-1]] == ids[some[1:]]) & (steps[:, 0] != steps[:, 1])]
    sorter = TopologicalSorter[int](dict.fromkeys(factor.axis.appearance or range(len(factor.axis)), ()))
    for earlier, later in dict.fromkeys(map(tuple, steps.tolist())):
        sorter.add(later, earlier)
    try:
        appearance = _appearance(np.array(list(sorter.static_order())))
    except CycleError:  # the subjects have different orders
        return factor
    return replace(factor, axis=replace(factor.axis, appearance=appearance))


def firsts(codes: Array) -> Array:
    """The first place of each code that occurs, by rising code."""
    first = np.full(int(codes.max()) + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first[first < len(codes)]


def is_constant_in(codes: Array, values: Array) -> bool:
    """Whether the rows of each code have one value."""
    some = np.empty((int(codes.max()) + 1, *values.shape[1:]), values.dtype)
    some[codes] = values
    return bool((some[codes] == values).all())


def combinations(codes: Array, others: Iterable[Array]) -> Array:
    """A number for each combination of codes, none of them negative, in the order of first appearance."""
    combined = pd.factorize(codes)[0]
    for other in others:
        combined = pd.factorize(combined * (int(other.max()) + 1) + other)[0]
    return combined


def _appearance(codes: Array) -> tuple[int, ...] | None:
    order = tuple(pd.unique(codes).tolist())
    return None if order == tuple(range(len(order))) else order


def _doubts(name: str, labels: Sequence[str], counts: Array) -> list[str]:
    """Notes on levels that may be slips. They stay, because AA, Aa and aa are three genotypes."""
    alike = defaultdict(list)
    for text in labels:
        may_be_rounded = NUMBER.fullmatch(text) and ("." in text or len(text) < 16)
        alike[f"{float(text):.15g}" if may_be_rounded else _plain(text)].append(text)
    notes = []
    if twins := [" / ".join(group) for group in alike.values() if len(group) > 1]:
        how = (
            "in spelling or rounding"
            if all(map(NUMBER.fullmatch, labels))
            else "in case, spacing or punctuation"
        )
        notes.append(
            f"Some levels of {name} differ only {how} and were kept apart: {listing(twins)}. "
            "If they are the same group, correct the data."
        )
    if marks := [text for text in labels if text in MISSING_MARKS]:
        notes.append(f"{name} has the level {listing(marks)}, which was taken as a group, not as missing.")
    if totals := list(filter(_TOTAL.fullmatch, labels)):
        notes.append(f"{name} has the level {listing(totals)}. If its rows hold sums, remove them.")
    if counts.min() == 1 and np.median(counts) >= _USUAL_SIZE and not twins:
        lone = [labels[place] for place in np.flatnonzero(counts == 1).tolist()]
        notes.append(f"{name} has a single row for {listing(lone)}. If that is a slip, correct the data.")
    if len(labels) == 1:
        notes.append(f"{name} has only one level, {labels[0]}.")
    return notes


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".,;")
