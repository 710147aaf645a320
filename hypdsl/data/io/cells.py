"""A file on its way to a table: first rows of cells, then named columns that have no type yet."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hypdsl.core.numerics import Array
from hypdsl.data.labels import MISSING_MARKS, label, tidy

Cell = str | float  # trimmed text, or a number that a workbook stores as one, so that it has no notation
Row = tuple[str, ...]
UNCOMPUTED = "=(formula)"  # stands for a formula whose value the workbook does not store
CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
VALUE = re.compile(rf"[<>]?[+−-]?[.,]?[0-9][0-9.,'\s]*(?:[eE][+-]?[0-9]+)?|{re.escape(UNCOMPUTED)}")


class SpellingLost(Exception):
    """The fast path has parsed numbers whose text is needed after all."""


class Record(NamedTuple):
    line: int  # where the row starts in the file, from 1
    cells: Sequence[Cell]

    @property
    def is_empty(self) -> bool:
        return self.cells.count("") == len(self.cells)

    def texts(self) -> Row:
        # The rows of a text file are tuples of text already, and those of a workbook are lists.
        return self.cells if isinstance(self.cells, tuple) else tuple(map(label, self.cells))


@dataclass(frozen=True)
class Cells:
    """A column, with each different cell held once, so that the work on text is done once for each."""

    codes: Array  # (rows,), places in `distinct`
    distinct: list[Any]  # of Cell

    @staticmethod
    def of(cells: Sequence[Cell] | Array) -> Cells:
        codes, distinct = pd.factorize(np.asarray(cells, dtype=object))
        return Cells(codes, distinct.tolist())

    def values(self) -> Array:
        return np.array(self.distinct, dtype=object).take(self.codes)


@dataclass(frozen=True)
class Body:
    """The table within a file."""

    names: list[str]
    columns: list[Cells | Array]  # an array holds numbers that are already parsed
    lines: Sequence[int]  # of each row; empty if the rows were columns in the file
    separator: str | None  # None in a workbook
    mark: str = "."  # the decimal mark with which the arrays were parsed
    is_mark_proven: bool = False  # whether they hold a number that fits no other mark

    def spelled(self) -> Body:
        """Itself, if its columns can be typed anew: the type of a text's column rests on its spelling."""
        if self.separator and not all(isinstance(column, Cells) for column in self.columns):
            raise SpellingLost
        return self

    def record(self, row: int) -> Record:
        cells = (c.distinct[c.codes[row]] if isinstance(c, Cells) else c[row] for c in self.columns[:20])
        return Record(self.lines[row], [cell for cell in cells if cell == cell])

    def without(self, rows: Sequence[int]) -> Body:
        kept = np.delete(np.arange(len(self.lines)), rows)
        columns = [
            Cells.of(column.values()[kept]) if isinstance(column, Cells) else column[kept]
            for column in self.columns
        ]
        return replace(self, columns=columns, lines=[self.lines[row] for row in kept.tolist()])


def extent(row: Sequence[object]) -> int:
    return next(place for place in range(len(row), 0, -1) if row[place - 1] != "")


def filled(row: Row) -> int:
    return len(row) - row.count("")


def has_values(row: Iterable[str]) -> bool:
    return any(VALUE.fullmatch(cell) or cell in MISSING_MARKS for cell in row)


def stems(cells: Sequence[Cell]) -> list[str]:
    """Each cell without its digits, so that m1 and m2 are alike. A whole number becomes 0."""
    texts: Any = cells if set(map(type, cells)) == {str} else list(map(label, cells))
    bare = "\0".join(texts).translate(dict.fromkeys(b"0123456789")).split("\0")
    return [stem or "0" * bool(text) for stem, text in zip(bare, texts, strict=False)] if "" in bare else bare


def below_gaps(lines: Sequence[int]) -> Array:
    """For each row, whether more empty lines precede it than the others: a file may be double-spaced."""
    if isinstance(lines, range) or len(lines) < 2:
        return np.zeros(len(lines), dtype=bool)
    steps = np.diff(lines)
    return np.append(False, steps > steps.min())


def printable(text: str) -> str:
    """Control characters spelled out, since a terminal would obey them."""
    return CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text.replace("\r\n", "\n"))


def trimmed(texts: Iterable[str], is_plain: bool) -> tuple[str, ...]:
    """`is_plain` promises ASCII without control characters, which is much quicker to trim."""
    return tuple(map(str.strip, texts) if is_plain else map(clean, texts))


def clean(text: str) -> str:
    text = tidy(text)
    return text if text.isprintable() else printable(text.replace("\r\n", "\n").replace("\r", "\n"))
