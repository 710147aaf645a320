"""One way of asking any kind of table for columns. Only those asked for are touched."""

from __future__ import annotations

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count, listing, suggestion
from hypdsl.data.formula.own import NONE, Own
from hypdsl.data.formula.parsing import quoted
from hypdsl.data.labels import label
from hypdsl.data.tables.sparse import SparseBlock

Block: TypeAlias = pd.DataFrame | Array | SparseBlock  # rows × several columns
_END = 200
_FEW = 200  # up to so many names, NumPy compares them faster than pandas sets out to


def ends(names: Sequence[str] | pd.Index[str]) -> list[str]:
    return list(names) if len(names) <= 2 * _END else [*names[:_END], *names[-_END:]]


def _spellings(name: str) -> Iterable[str]:
    """An é is one character or two, depending on the system that it was typed on."""
    return dict.fromkeys([name, unicodedata.normalize("NFC", name), unicodedata.normalize("NFD", name)])


class Table(ABC):
    notes: Sequence[str] = ()  # on how it was read; asking for a column may add one
    codes: Mapping[str, Mapping[str, float]] = MappingProxyType({})  # of each column with value labels
    values: Own = NONE  # the user's functions and values, for the names that are no columns
    _index: pd.Index[Any] | None = None
    _lines: Sequence[int] = ()

    @abstractmethod
    def names(self) -> list[str]: ...

    @abstractmethod
    def _find(self, name: str) -> pd.Series[Any] | Block | None: ...

    @abstractmethod
    def matching(self, pieces: Sequence[str], without: Collection[str]) -> pd.DataFrame | SparseBlock:
        """The columns whose names are these pieces with anything between them."""

    def others(self, without: Collection[str]) -> pd.DataFrame | SparseBlock:
        """The columns among which a dot finds the responses."""
        return self.matching(("", ""), without)

    def annotations(self) -> list[str]:
        """The names among which an id may be: in a wide table, only those near its ends."""
        return ends(self.names())

    def has(self, name: str) -> bool:
        return any(self._find(spelling) is not None for spelling in _spellings(name))

    def constant(self, name: str) -> object:
        """The single number or string of this name, or None."""
        return None

    def get(self, name: str) -> pd.Series[Any] | Block:
        """One column, or a block of them."""
        for spelling in _spellings(name):
            if (values := self._find(spelling)) is not None:
                return values
        raise self.unknown(name)

    def column(self, name: str) -> pd.Series[Any]:
        values = self.get(name)
        if not isinstance(values, pd.Series):
            raise DataError(
                f"{name} has {count(values.shape[1], 'column')}, but one is needed here.",
                "Give that column a name of its own, or transform the whole array before you pass it.",
            )
        return values

    def glimpse(self, names: Sequence[str], rows: Array) -> dict[str, list[Any]]:
        """Some rows of those columns that can be read, for which the other rows need not be converted."""
        columns = {}
        for name in names:
            with suppress(DataError):
                if self.has(name):
                    columns[name] = self.column(name).iloc[rows].tolist()
        return columns

    def unknown(self, name: str) -> DataError:
        known = [quoted(each) for each in self.names()[:50_000]]
        present = f"The data have {listing(known, 12)}." if known else "The data have no columns."
        fix = " ".join([suggestion(name, known) + present, *self.notes])  # a file's header may be misjudged
        return DataError(f"There is no column called {quoted(name)}.", fix)

    def labels(self, size: int) -> pd.Index[Any]:
        """Those of the rows: the index, or else positions."""
        return pd.RangeIndex(size) if self._index is None else self._index

    def row(self, place: int) -> str:
        """A row as its owner would look it up."""
        if self._lines:
            return f"row {place + 1} (line {self._lines[place]} of the file)"
        index = "" if self._index is None else f" (index {label(self._index[place])})"
        return f"row {place + 1}{index}"


class FrameTable(Table):
    def __init__(
        self, frame: pd.DataFrame, doubts: Mapping[str, DataError], lines: Sequence[int] | None
    ) -> None:
        self._frame, self._doubts = frame, doubts
        self._index, self._lines = frame.index if lines is None else None, lines or ()
        names = frame.columns
        if names.inferred_type != "string" or names.hasnans:
            names = pd.Index(list(map(label, names.tolist())), dtype=object)
        self._names = names
        self._has_plain_names = names is frame.columns and len(names) <= _FEW and names.is_unique
        self._searched = np.asarray(names, dtype=object) if len(names) <= _FEW else names
        self._places: dict[str, Array] = {}
        codes = frame.attrs.get("codes")
        if isinstance(codes, Mapping):
            self.codes = {name: each for name, each in codes.items() if isinstance(each, Mapping)}
        notes = frame.attrs.get("notes")
        self.notes = (
            [note for note in notes if isinstance(note, str)] if isinstance(notes, list | tuple) else ()
        )

    def names(self) -> list[str]:
        return self._names.tolist()

    def annotations(self) -> list[str]:
        return [*(name for name in self._frame.index.names if isinstance(name, str)), *ends(self._names)]

    def _find(self, name: str) -> Any:
        if name in self._doubts:
            raise self._doubts[name]
        if name not in self._places:
            self._places[name] = np.flatnonzero(is_encodable(name) and self._searched == name)
        places = self._places[name]
        if len(places) > 1:
            raise DataError(
                f"The data have {len(places)} columns called {quoted(name)}.", "Give each a name of its own."
            )
        if len(places) and self._has_plain_names:  # several times faster than by position
            return self._frame[name]
        if len(places):
            return self._frame.iloc[:, places[0]]  # type: ignore[index,misc,unused-ignore]
        if self._frame.index.names.count(name) == 1:
            return pd.Series(self._frame.index.get_level_values(name))
        return None

    def glimpse(self, names: Sequence[str], rows: Array) -> dict[str, list[Any]]:
        """The columns are taken together, which is many times faster than one by one."""
        frame, labels = self._frame, self._searched
        if len(labels) > _FEW:
            places = np.flatnonzero(self._names.isin(names))
            frame, labels = frame.take(places, axis=1), labels[places]
        values = frame.take(rows).to_numpy(dtype=object).T
        found = {name: column.tolist() for name, column in zip(labels, values, strict=True) if name in names}
        return found | super().glimpse([name for name in names if name not in found], rows)

    def matching(self, pieces: Sequence[str], without: Collection[str]) -> pd.DataFrame:
        chosen = columns_at(self._frame, matches(self._names, pieces, without))
        for name, doubt in self._doubts.items():
            if name in chosen.columns:
                raise doubt
        return chosen


def matches(names: pd.Index[str], pieces: Sequence[str], without: Collection[str]) -> Array:
    """The places of the names that are these pieces with anything between them."""
    if not all(map(is_encodable, pieces)):
        return np.arange(0)
    fits = _fitting(names, pieces)
    for spelling in (each for name in without for each in _spellings(name) if each.startswith(pieces[0])):
        fits &= names != spelling
    return np.flatnonzero(fits)


def _fitting(names: pd.Index[str], pieces: Sequence[str]) -> Array:
    """The usual patterns take no Python call for each name: there may be a million."""
    first, *middle, last = pieces
    if not any(pieces):
        return np.ones(len(names), dtype=bool)
    if not middle and not last:
        if names.dtype == object:
            return np.asarray(names.to_numpy().astype(f"U{len(first)}") == first)
        return np.array(names.str.startswith(first), dtype=bool)
    if not middle and not first:
        return np.array(names.str.endswith(last), dtype=bool)
    # An atomic group never backtracks, however many stars there are.
    between = "".join(f"(?>.*?{re.escape(piece)})" for piece in middle)
    pattern = re.compile(f"{re.escape(first)}{between}.*{re.escape(last)}", re.DOTALL)
    return np.fromiter(map(bool, map(pattern.fullmatch, names.tolist())), bool, len(names))


def columns_at(frame: pd.DataFrame, places: Array) -> pd.DataFrame:
    """Adjacent columns come without a copy, which pandas 2 makes unless it is told to copy on write."""
    if not len(places) or places[-1] - places[0] != len(places) - 1:
        return frame.iloc[:, places]
    start, stop = places[0], places[-1] + 1
    if not pd.__version__.startswith("2."):
        return frame.iloc[:, start:stop]
    with pd.option_context("mode.copy_on_write", True):
        return frame.iloc[:, start:stop]


def is_encodable(text: str) -> bool:
    """Arrow's strings cannot be compared with half a character, as a mis-set terminal sends."""
    return not re.search("[\ud800-\udfff]", text)
