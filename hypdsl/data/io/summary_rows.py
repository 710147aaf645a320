"""Rows of means, totals and other statistics among the subjects. docs/files.md has the rules in a table.

A measurement can equal the mean of those above it (1, 3, 2), and a subject can be called Max. So a row is a
summary only if a label or a gap sets it apart, and its numbers are a statistic of the rows above.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterator, Sequence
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
    "unchecked": lambda x: np.nan,  # a p-value or an interval, which depends on a test that is not known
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
_MEAN, _TOTAL, _UNCHECKED = ("mean", "sum", "n"), ("sum", "mean", "n"), ("unchecked",)
_MEAN_WORDS = "means?|average|avg|ø|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|średnia|среднее|平均"
# The statistics that a label allows, with the one that it names first. Mean and Total may be part of a label.
_LABELS = {
    rf".*\b({_MEAN_WORDS})\b.*": _MEAN,
    r".*\b((sub)?total[es]?|sum|summe|gesamt|somme|suma|итого|合計)\b.*": _TOTAL,
    r"s\.?[de]\.?(m\.?)?|st(an)?d?(ard)?\.? ?(dev|err)?(iation|or)?\.?|var(iance)?|%?cv[ (%)]*": _SPREADS,
    r"n|count": ("n",),
    r"p|p[- ]?value|t[- ]?test|.*\bci\b.*": _UNCHECKED,
    r"median": ("median",),
    r"min(imum)?": ("min",),
    r"max(imum)?": ("max",),
}
_LEADING_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?(?=$|\s*[±%(+])")  # as in 6.2 ± 1.2
_BEYOND_CHANCE, _SUSPICIOUS = 1e-4, 0.1
_MOST_COLUMNS, _MOST_LABELS, _MOST_ROWS_BELOW_GAP = 30, 50, 8


class _Suspects(NamedTuple):
    """Rows that one label, or one gap, sets apart. They are summaries all together, or none is."""

    rows: list[int]
    statistics: tuple[str, ...] = ()  # that the label allows, if it names one
    stands_out: bool = False  # the label is among ids, or the rows are alone below a gap
    is_group: bool = False


class _Match(NamedTuple):
    statistic: str  # of the first number
    chance: float  # the last digit shown over the range of the values, multiplied over the row's numbers
    is_clear: bool  # it is the very statistic that the label names, and no rounded rating


@np.errstate(all="ignore")
def summary_rows(body: Body, typed: Sequence[Array]) -> tuple[set[int], set[int]]:
    """The rows that are summaries, and those that may be. `typed` has each column's values."""
    table = _Table(body, typed)
    if not table.numbers:
        return set(), set()
    numbering = Cells(np.isnan(table.ids).astype(np.int8), ["0", ""])
    labelled = [each for column in [*table.labels, numbering] for each in _labelled(column)]
    named = {row: each.statistics for each in labelled if each.statistics for row in each.rows}
    odd = {row for each in labelled if not each.is_group for row in each.rows}
    blocks = np.split(np.arange(len(body.lines)), np.flatnonzero(table.gaps))
    short = (rows.tolist() for rows in blocks[1:] if len(rows) <= _MOST_ROWS_BELOW_GAP)
    short = (rows for rows in short if all(row in odd or not table.has_label(row) for row in rows))
    set_off = [_Suspects(rows, stands_out=True) for rows in short]
    matches = table.matches(labelled + set_off, named)
    summaries = _certain(labelled + set_off, matches, named)

    doubtful = {row for rows in blocks[-20:] for row in table.unmarked_footer(rows)}
    for each in labelled + set_off:
        chances = [matches[row].chance for row in each.rows if row in matches]
        is_likely = 2 * len(chances) > len(each.rows) and (each.statistics or min(chances) < 1)
        is_stale = each.statistics in (_MEAN, _TOTAL, _UNCHECKED) and (each.stands_out or len(each.rows) == 1)
        if is_likely or is_stale:
            doubtful.update(each.rows)
        elif each.statistics and len(each.rows) > 1 and not each.stands_out:  # a group called average
            odd -= set(each.rows)
    for rows, *_ in set_off:
        is_footer = rows[-1] == blocks[-1][-1] and (len(rows) <= 3 or 2 * len(rows) <= len(blocks[0]))
        if odd.issuperset(rows) or (is_footer and (rows[0] in odd or not table.has_label(rows[0]))):
            doubtful.update(rows)
    # Whatever has an odd label between a summary and the next subject is likely to be a summary too.
    while below := {row + 1 for row in doubtful | summaries if row + 1 in odd} - doubtful:
        doubtful |= below
    return summaries, doubtful - summaries


def _certain(suspects: list[_Suspects], matches: dict[int, _Match], named: Container[int]) -> set[int]:
    """Of the rows whose numbers match, those for which chance is no explanation."""
    matching = [each for each in suspects if matches.keys() >= set(each.rows) and not each.is_group]
    summaries: set[int] = set()
    for rows, statistics, stands_out, _ in matching:
        is_clear = all(matches[row].is_clear for row in rows)
        is_above_another = any(row + 1 in matches and row + 1 in named for row in rows)
        # Among ratings, a subject called Max often has the largest, and one called SD a rounded SD.
        may_be_a_name = (
            len(rows) == 1 and statistics not in ((), _MEAN, _TOTAL, ("n",)) and not is_above_another
        )
        if (
            (statistics in (_MEAN, _TOTAL) and (is_clear or is_above_another))
            or (stands_out and not may_be_a_name and all(row in named for row in rows))
            or prod(matches[row].chance for row in rows) <= _BEYOND_CHANCE
        ):
            summaries.update(rows)
    companions = {row for each in matching for row in each.rows}
    while beside := {row for row in companions - summaries if {row - 1, row + 1} & summaries}:
        summaries |= beside
    return summaries


def _statistics_named(text: str) -> tuple[str, ...]:
    words = text.casefold().replace("_", " ").strip(" :")
    return next((names for pattern, names in _LABELS.items() if re.fullmatch(pattern, words)), ())


def _labelled(column: Cells) -> Iterator[_Suspects]:
    """The rows of each label that names a statistic or is unlike the others. m1 and m2 count as one label."""
    places, labels = pd.factorize(np.array(stems(column.distinct), dtype=object))
    codes = places.take(column.codes)
    sizes = np.bincount(codes, minlength=len(labels))
    rare = np.flatnonzero((sizes > 0) & (2 * sizes < len(codes)) & (sizes <= 10_000))
    if not len(rare):
        return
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
            is_group = bool((last != before).any() or (code not in named and 1 in np.diff(rows)))
        if code in named or (rows[0] > 1 and not is_group):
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
        # The first column may number the subjects. A summary then has no number there.
        self.ids = typed[0] if typed[0].dtype.kind in "if" else np.full(len(body.lines), np.nan)
        self.is_numbered = bool((np.diff(self.ids[~np.isnan(self.ids)]) == 1).all())
        self.gaps = below_gaps(body.lines)
        self.is_data = np.ones(len(body.lines), dtype=bool)

    def has_label(self, row: int) -> bool:
        """Whether the row has a group or an id that is like that of the first row or of a neighbour."""
        near = [each for each in (row, 0, row - 1, row + 1) if each < len(self.gaps)]
        labels = [stems([column.distinct[code] for code in column.codes[near]]) for column in self.labels]
        has_number = self.is_numbered and not np.isnan(self.ids[row])
        return has_number or any(own and own in others for own, *others in labels)

    def matches(self, suspects: list[_Suspects], named: dict[int, tuple[str, ...]]) -> dict[int, _Match]:
        """From the top, since a subtotal ends the block of the next. A label is given up when it fails."""
        found: dict[int, _Match] = {}
        failed, missed = set(), -1
        claims: set[tuple[object, ...]] = set()
        marks = sorted((row, place) for place, each in enumerate(suspects) for row in each.rows)
        for row, place in marks:
            if place in failed or row in found or row == missed:
                continue
            statistics = named.get(row) or (_MEAN[:2] if self.is_data[row - 1] else (*_MEAN, *_SPREADS))
            cells = [label(column.distinct[column.codes[row]]) for column in self.labels]
            above = np.flatnonzero(self.is_data[:row])
            if self.is_data[row - 1]:
                claims.clear()
            for block in self._blocks(above, cells):
                if match := self._match(row, block, statistics, row in named):
                    # Nobody writes the same summary twice in a row: those are two subjects.
                    is_told_apart = row not in named or match.statistic == "sum"  # a subtotal, then the total
                    claim = (*stems(cells), is_told_apart and (match.statistic, block[0]))
                    if claim not in claims:
                        claims.add(claim)
                        found[row], self.is_data[row] = match, False
                        break
            else:
                failed.add(place)
                missed = row
                if suspects[place].statistics and not suspects[place].stands_out:  # it is a group after all
                    self.is_data[suspects[place].rows] = True
        return found

    def unmarked_footer(self, rows: Array) -> Iterator[int]:
        """The last of these rows, from one that nothing sets apart but that is a statistic of the others."""
        for end in range(max(len(rows) - 3, 4), len(rows)) if len(rows) <= 10_000 else ():
            match = self._match(rows[end], rows[:end], ("mean", "sum", "sd"), is_named=False)
            if match and match.chance <= 10 * _BEYOND_CHANCE:
                yield from rows[end:].tolist()

    def _blocks(self, above: Array, cells: list[str]) -> Iterator[Array]:
        """What a row may summarize: the rows since the last summary or gap, all rows, or a group it names."""
        starts = np.flatnonzero((np.diff(above) > 1) | self.gaps[above[1:]]) + 1
        if len(starts):
            yield above[starts[-1] :]
        yield above
        words = {*cells, *re.findall(r"\w+", " ".join(cells))} - {""}
        for column in self.labels:
            codes = [code for code, cell in enumerate(column.distinct[:1000]) if cell in words]
            if (is_named := np.isin(column.codes[above], codes)).any():
                yield (above := above[is_named])

    def _match(self, row: int, block: Array, statistics: tuple[str, ...], is_named: bool) -> _Match | None:
        """None unless each number of the row is one of these statistics of its column in the block."""
        found = []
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
            chance = digit / np.ptp(np.append(data, value))
            is_clear = chance < _SUSPICIOUS or (error < 1e-9 * digit and len(data) > 2)
            found.append(
                _Match(name, chance if chance < _SUSPICIOUS else 1, is_clear and name == statistics[0])
            )
        if not found:  # a formula without its value, say
            return _Match("", 1, True) if statistics in (_MEAN, _TOTAL) else None
        names, chances, clear = zip(*found, strict=True)
        return _Match(names[0], prod(chances), any(clear))


def _number(cell: object) -> float:
    number = _LEADING_NUMBER.match(label(cell))
    return float(number[0].replace(",", ".")) if number else np.nan


def _last_digit(value: float) -> float:
    """What the last digit is worth, of ten digits at most: 0.01 for 4.25, and 1 for 400."""
    decimals = np.format_float_positional(value, 10, fractional=False, trim="-").partition(".")[2]
    return 10.0 ** -len(decimals)
