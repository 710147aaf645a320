"""The groups and the variables of the random terms, from the table."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from hypdsl.core.errors import DataError, pointing_at
from hypdsl.core.space import Axis
from hypdsl.core.wording import listing
from hypdsl.data.formula.parsing import quoted
from hypdsl.data.formula.random_terms import RandomPart
from hypdsl.data.formula.terms import Product
from hypdsl.data.frame import Factor, RandomTerm
from hypdsl.data.tables.levels import Levels, combinations, firsts
from hypdsl.data.tables.reader import Reader, RowPlaces
from hypdsl.data.tables.right_side import factors_and_covariates


class Groupings:
    """Reads the columns at once, so that they take part in dropping incomplete rows."""

    def __init__(self, parts: Sequence[RandomPart], reader: Reader) -> None:
        self._parts, self._notes = parts, reader.notes
        slopes = dict.fromkeys(each for part in parts for each in chain(*part.effects.products))
        ids = dict.fromkeys(each for part in parts for each in part.grouping)
        self._slopes = {each: reader.variable(each) for each in slopes}
        self._ids = {each: reader.variable(replace(each, factor=True)) for each in ids}

    def at(self, rows: RowPlaces, covariates: Collection[str], has_residual: bool) -> tuple[RandomTerm, ...]:
        """`covariates` are those of the fixed terms. A family has no residual variance of its own."""
        groups = {each: self._groups(each, rows) for each in dict.fromkeys(p.grouping for p in self._parts)}
        terms, strata = [], []
        for part in self._parts:
            group = groups[part.grouping]
            if part.is_stratum:
                _check_stratum(part, covariates)
            # aov's last stratum is often the rows themselves, which the residual variance stands for.
            if part.is_stratum and len(group.axis) == len(group.codes):
                strata.append(f"the residual ({group.axis.name})")
                continue
            with pointing_at(part.span):
                _check_size(group, has_residual)
            terms.append(self._term(part, group, rows))
            strata += [terms[-1].text] * part.is_stratum
        if strata:
            self._notes.append(f"The strata of Error() are read as {listing(strata)}.")
        return tuple(terms)

    def _groups(self, grouping: Product, rows: RowPlaces) -> Factor:
        """In the order in which they first appear."""
        columns = [levels for each in grouping if isinstance(levels := self._ids[each](rows), Levels)]
        codes = combinations(columns[0].codes, (each.codes for each in columns[1:]))
        first = firsts(codes)
        labels = (np.array(each.labels, object)[each.codes[first]].tolist() for each in columns)
        name = ":".join(each.name for each in grouping)
        return Factor(Axis(name, list(map(":".join, zip(*labels, strict=True)))), codes)

    def _term(self, part: RandomPart, group: Factor, rows: RowPlaces) -> RandomTerm:
        variables = {each: self._slopes[each] for each in chain(*part.effects.products)}
        factors, covariates = factors_and_covariates(variables, rows, self._notes)
        terms = [tuple(each.name for each in product) for product in part.effects.products]
        intercept = [] if part.effects.intercept is False else [()]
        written = {each.name: each.written for each in variables}
        return RandomTerm(group, (*intercept, *terms), part.correlated, factors, covariates, written)


def _check_stratum(part: RandomPart, covariates: Collection[str]) -> None:
    """aov would read a number there as a slope, which is seldom what its users expect."""
    outer, *inner = (each.name for each in part.grouping)
    for name in (name for name in inner if name in covariates):
        raise DataError(
            f"{name} is a numeric covariate among the fixed terms, and a factor in Error().",
            f"If its values are levels, write C({quoted(name)}) among the fixed terms. For a slope that "
            f"differs between groups, write ({quoted(name)} | {quoted(outer)}) in place of Error().",
            part.span,
        )


def _check_size(group: Factor, has_residual: bool) -> None:
    name, size = group.axis.name, len(group.axis)
    if size == 1:
        raise DataError(
            f"{name} has only one level, so there is no variation between its groups to estimate.",
            "Leave this random term out.",
        )
    if has_residual and size == len(group.codes):
        raise DataError(
            f"Each level of {name} has only one row, so its variance cannot be told from the residual one.",
            "Leave this random term out: the residual variance stands for it.",
        )
