"""Rows of means, totals and other statistics among the subjects. docs/files.md has the rules in a table.

A measurement can equal the mean of those above it (1, 3, 2), and a subject can be called Max. So a row is a
summary only if a label or a gap sets it apart, and its numbers are a statistic of the rows above.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from hypdsl.core.numerics import Array
from hypdsl.data.io.cells import Body, Cells, below_gaps, stems
from hypdsl.data.labels import label

_STATISTICS: dict[str, Callable[[Array], float]] = {
    "mean": np.mean,
    "sum": np.sum,
    "n": len,
    "median": np.median,
    "min": np.min,
    "max": np.max,
    "sd": lambda x: x.std(ddof=1),
    "sd of a population": np.std,
    "se": lambda x: x.std(ddof=1) / np.sqrt(len(x)),
    "variance": lambda x: x.var(ddof=1),
    "cv": lambda x: x.std(ddof=1) / x.mean(),
    "cv in percent": lambda x: 100 * x.std(ddof=1) / x.mean(),
}
_SPREADS = ("sd", "sd of a population", "se", "variance", "cv", "cv in percent")
_MEAN, _TOTAL = ("mean", "sum", "n"), ("sum", "mean", "n")
_MEAN_WORDS = "means?|average|avg|ø|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|średnia|среднее|平均"
# The statistics that a label allows, with the one that it names first. Mean and Total may be part of a label.
_LABELS = {
    rf".*\b({_MEAN_WORDS})\b.*": _MEAN,
    r".*\b((sub)?total[es]?|sum|summe|gesamt|somme|suma|итого|合計)\b.*": _TOTAL,
    r"s\.?[de]\.?(m\.?)?|st(an)?d?(ard)?\.? ?(dev|err)?(iation|or)?\.?|var(iance)?|%?cv[ (%)]*": _SPREADS,
    r"n|count": ("n",),
    r"median": ("median",),
    r"min(imum)?": ("min",),
    r"max(imum)?": ("max",),
}
_LEADING_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?(?=$|\s*[±%(+])")  # as in 6.2 ± 1.2
_BEYOND_CHANCE, _SUSPICIOUS = 1e-4, 0.1
_MOST_COLUMNS, _MOST_LABELS, _MOST_ROWS_BELOW_GAP = 30, 50, 8


@dataclass(frozen=True)
class _Suspects:
    """Rows that one label, or one gap, sets apart. They are summaries all together, or none is."""

    rows: list[int]
    statistics: tuple[str, ...] = ()  # that the label allows, if it names one
    stands_out: bool = False  # no subject would have this label or this place
    is_group: bool = False


class _Match(NamedTuple):
    chance: float  # the last digit shown over the range of the values, multiplied over the row's numbers
    is_clear: bool  # it is the very statistic that the label names, and no rounded rating


@np.errstate(all="ignore")
def summary_rows(body: Body, typed: Sequence[Array]) -> tuple[set[int], set[int]]:
    """The rows that are summaries, and those that may be. `typed` has each column's values."""
    table = _Table(body, typed)
    labelled = [each for column in table.labels for each in _labelled(column)]
    named = {row: each.statistics for each in labelled if each.statistics for row in each.rows}
    blocks = np.split(np.arange(len(body.lines)), np.flatnonzero(table.gaps))
    set_off = [_Suspects(rows.tolist()) for rows in blocks[1:] if len(rows) <= _MOST_ROWS_BELOW_GAP]
    matches = table.matches(labelled + set_off, named)
    matching = [each for each in labelled + set_off if all(row in matches for row in each.rows)]

    summaries: set[int] = set()
    for each in matching:
        is_mean_or_total = each.statistics in (_MEAN, _TOTAL)
        if not each.is_group and (
            prod(matches[row].chance for row in each.rows) <= _BEYOND_CHANCE
            or (is_mean_or_total and all(matches[row].is_clear for row in each.rows))
            or (is_mean_or_total and all(row + 1 in matches and row + 1 in named for row in each.rows))
            or (all(row in named for row in each.rows) and (each.stands_out or each in set_off))
        ):
            summaries.update(each.rows)
    companions = {row for each in matching if not each.is_group for row in each.rows}
    while beside := {row for row in companions - summaries if {row - 1, row + 1} & summaries}:
        summaries |= beside

    doubtful = {row for each in matching for row in each.rows}
    doubtful = {row for row in doubtful if row in named or matches[row].chance < _SUSPICIOUS}
    odd = {row for each in labelled if each.stands_out or len(each.rows) == 1 for row in each.rows}
    doubtful |= {row for row in odd if named.get(row) in (_MEAN, _TOTAL)}
    for each in set_off:
        is_footer = each.rows[-1] == blocks[-1][-1] and 2 * len(each.rows) <= max(len(blocks[-2]), 7)
        if odd.issuperset(each.rows) or (is_footer and not table.has_labels(each.rows)):
            doubtful.update(each.rows)
    # Whatever has an odd label between a summary and the next subject is likely to be a summary too.
    while below := {row + 1 for row in doubtful | summaries if row + 1 in odd} - doubtful:
        doubtful |= below
    return summaries, (doubtful | table.unmarked_footer()) - summaries


def _statistics_named(text: str) -> tuple[str, ...]:
    words = text.casefold().replace("_", " ").strip(" :")
    return next((names for pattern, names in _LABELS.items() if re.fullmatch(pattern, words)), ())


def _labelled(column: Cells) -> Iterator[_Suspects]:
    """The rows of each label that names a statistic or is unlike the others. m1 and m2 count as one label."""
    places, labels = pd.factorize(np.array(stems(column.distinct), dtype=object))
    if len(labels) < 2:
        return
    codes = places.take(column.codes)
    sizes = np.bincount(codes, minlength=len(labels))
    rare = np.flatnonzero((sizes > 0) & (2 * sizes < len(codes)))
    named = {code: names for code in rare[-2000:].tolist() if (names := _statistics_named(labels[code]))}
    others = np.flatnonzero(~np.isin(codes, list(named)))
    if not len(others):
        return
    counts = np.bincount(column.codes[others])
    holds_groups = (counts == 1).sum() <= counts[counts > 1].sum()
    holds_names = 2 * (sizes == 1).sum() > len(others)  # among which one more name does not stand out
    unnamed = [code for code in rare[sizes[rare] > holds_names].tolist() if code not in named]
    for code in [*named, *(unnamed if len(unnamed) <= _MOST_LABELS else ())]:
        rows = np.flatnonzero(codes == code)
        is_group = holds_groups and len(rows) > 1 and labels[code] != ""
        if is_group:  # unless each of its rows closes a run of another group, as a subtotal does
            ends = np.maximum(np.searchsorted(others, rows) - 1, 1) % len(others)
            last, before = column.codes[others[ends]], column.codes[others[ends - 1]]
            is_group = bool((last != before).any() or (np.diff(rows) == 1).any())
        if rows[0] > 1 and len(rows) <= 10_000 and (code in named or not is_group):
            stands_out = not holds_groups and (len(rows) > 1 or not holds_names)
            yield _Suspects(rows.tolist(), named.get(code, ()), stands_out, is_group)


class _Table:
    def __init__(self, body: Body, typed: Sequence[Array]) -> None:
        self.numbers: list[Array] = []
        self.labels: list[Cells] = []
        for column, values in zip(body.columns[:_MOST_COLUMNS], typed, strict=False):
            if values.dtype.kind in "if":
                self.numbers.append(values)
            elif isinstance(column, Cells):
                self.labels.append(column)
                if all(_LEADING_NUMBER.match(label(column.distinct[code])) for code in column.codes[:2]):
                    self.numbers.append(np.array(list(map(_number, column.distinct)))[column.codes])
        if typed[0].dtype.kind == "f" and np.isnan(typed[0]).any():  # a summary lacks the subject's number
            self.labels.append(Cells(np.isnan(typed[0]).astype(int), ["0", ""]))
        self.gaps = below_gaps(body.lines)
        self.is_data = np.ones(len(body.lines), dtype=bool)

    def has_labels(self, rows: list[int]) -> bool:
        """Whether some column labels each of these rows."""
        return any(all(column.distinct[code] != "" for code in column.codes[rows]) for column in self.labels)

    def matches(self, suspects: list[_Suspects], named: dict[int, tuple[str, ...]]) -> dict[int, _Match]:
        """From the top, since a subtotal ends the block of the next. A label is given up when it fails."""
        found: dict[int, _Match] = {}
        failed = set()
        marks = sorted((row, place) for place, each in enumerate(suspects) for row in each.rows)
        for row, place in marks if self.numbers else ():
            if place in failed or row in found:
                continue
            statistics = named.get(row) or (_MEAN[:2] if self.is_data[row - 1] else (*_MEAN, *_SPREADS))
            tries = (self._match(row, block, statistics, row in named) for block in self._blocks(row))
            if match := next(filter(None, tries), None):
                found[row], self.is_data[row] = match, False
            else:
                failed.add(place)
                if suspects[place].statistics and not suspects[place].stands_out:  # it is a group after all
                    self.is_data[suspects[place].rows] = True
        return found

    def unmarked_footer(self) -> set[int]:
        """The last rows, from one that nothing sets apart but that is the mean or sum of all the others."""
        size = len(self.is_data)
        for row in range(max(size - 3, 4), size) if size <= 10_000 and self.is_data.all() else ():
            if (match := self._match(row, np.arange(row), _MEAN[:2], False)) and match.chance <= 0.002:
                return set(range(row, size))
        return set()

    def _blocks(self, row: int) -> Iterator[Array]:
        """What a row may summarize: the rows since the last summary or gap, all rows, or a group it names."""
        above = np.flatnonzero(self.is_data[:row])
        starts = np.flatnonzero((np.diff(above) > 1) | self.gaps[above[1:]]) + 1
        if len(starts):
            yield above[starts[-1] :]
        yield above
        cells = [label(column.distinct[column.codes[row]]) for column in self.labels]
        words = {*cells, *re.findall(r"\w+", " ".join(cells))} - {""}
        for column in self.labels:
            codes = [code for code, cell in enumerate(column.distinct[:1000]) if cell in words]
            if (is_named := np.isin(column.codes[above], codes)).any():
                yield (above := above[is_named])

    def _match(self, row: int, block: Array, statistics: tuple[str, ...], is_named: bool) -> _Match | None:
        """None unless each number of the row is one of these statistics of its column in the block."""
        chances, clear = [], []
        for column in self.numbers:
            if np.isnan(value := float(column[row])):
                continue
            data = column[block].astype(float)
            if len(data := data[~np.isnan(data)]) < 1 or len(block) < 2:
                return None
            digit = _last_digit(value)
            # A spreadsheet may export its data rounded, and a CV is often taken from an SD of two digits.
            rounding = min(map(_last_digit, data[:20])) % 1 / np.sqrt(len(data)) if is_named else 0
            for name in statistics:
                error = abs(_STATISTICS[name](data) - value)
                slack = 0.05 * abs(value) if "cv" in name and is_named else rounding
                if error <= 0.50001 * digit + slack * (len(data) if name == "sum" else 1):
                    break
            else:
                return None
            chances.append(min(digit / np.ptp(np.append(data, value)), 1))
            clear.append(name == statistics[0] and (chances[-1] < _SUSPICIOUS or error < 1e-9 * digit))
        if not chances:  # a formula without its value, say
            return _Match(1, True) if statistics in (_MEAN, _TOTAL) else None
        return _Match(prod(chances), any(clear))


def _number(cell: object) -> float:
    number = _LEADING_NUMBER.match(label(cell))
    return float(number[0].replace(",", ".")) if number else np.nan


def _last_digit(value: float) -> float:
    """What the last digit is worth, of ten digits at most: 0.01 for 4.25, and 1 for 400."""
    decimals = np.format_float_positional(value, 10, fractional=False, trim="-").partition(".")[2]
    return 10.0 ** -len(decimals)
