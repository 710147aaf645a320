"""The fast path: pandas' C parser reads a file whose rows are all regular.

It must give what splitting the file cell by cell gives. A column is kept as pandas parsed it only if its
spelling cannot matter; any other is read as text and typed like every text. At any irregularity `read` gives
up, and the careful path takes over.
"""

from __future__ import annotations

import io
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core.numerics import Array
from hypdsl.data.io.body import may_be_remark, named
from hypdsl.data.io.cells import Body, Cells, trimmed
from hypdsl.data.io.delimited import Text
from hypdsl.data.io.header import Header
from hypdsl.data.io.source import Source
from hypdsl.data.io.type_inference import CODE_COLUMNS, MOST_CODES, OTHER_MARK, decimal_marks
from hypdsl.data.labels import NUMBER

_WIDE = 200  # beyond so many columns, pandas is slow to take a type for each
_CHUNK = 1 << 17  # bytes, which stay in the processor's cache
# Before version 3.1, pandas' quick conversion is exact only below 16 characters, and without an exponent.
_IS_EXACT, _LONG = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1), 16


def read(text: Text, header: Header, source: Source) -> Body | None:
    separator, width = text.separator, len(header.names)
    span = _data_span(text, header)
    if span is None or width < 2 or any(len(row) != width for row in header.sample):
        return None
    head = list(islice(zip(*header.sample, strict=True), _WIDE))
    head_marks = [decimal_marks(cells, source) for cells in head]
    mark = source.decimal or ("," if "," in head_marks and separator != "," else ".")
    types = {
        place: "category" if len(set(head[place])) <= MOST_CODES else object
        for place, marks in enumerate(head_marks if width <= _WIDE else ())
        if marks is None or (source.transpose and not place)
    }
    parser = _Parser(text, *span, mark, source)
    try:
        columns = parser.columns(width, types) if mark != separator else None
    except (ValueError, OverflowError):  # a long row, or an open quotation mark
        return None
    if columns is None or any(_has_row(columns, row) for row in ([""] * width, header.names)):
        return None
    last = text.content[text.content.rfind(b"\n", 0, span[1]) + 1 : span[1]].decode()
    if may_be_remark(text.split(last)):
        return None

    first = 1 + header.annotations if source.transpose else 0  # of the columns that hold data
    texts = [column for column in columns if isinstance(column, Cells)]
    parsed = [column for column in columns if not isinstance(column, Cells) and column.dtype.kind == "f"]
    is_proven = any(
        m == mark and not isinstance(columns[p], Cells) for p, m in enumerate(head_marks) if p >= first
    )
    if parsed and not source.decimal and mark.encode() in text.content:
        readings = {decimal_marks(c.distinct, source) for c in columns[first:] if isinstance(c, Cells)}
        if OTHER_MARK[mark] in readings:
            return None
        if not is_proven and mark not in readings:  # 1.234 is in doubt, unless every number has its point
            points = sum(np.count_nonzero(column == column) for column in parsed) + _occurrences(".", texts)
            if separator == ";" or mark == "," or ".," in readings or points != parser.count("."):
                return None
    lines = range(header.first_line, header.first_line + parser.rows)
    return Body(*named(header.names, columns), lines, separator, mark, is_proven)


def _data_span(text: Text, header: Header) -> tuple[int, int] | None:
    """Where the data start and end in the bytes, unless the line ends or the spaces are uneven."""
    content, start, end = text.content, 0, len(text.content)
    for _ in range(header.first_line - 1):
        start = content.find(b"\n", start) + 1
    while content[end - 1] in b"\r\n":
        end -= 1
    if not start or (b"\r" in content and content.count(b"\r") != content.count(b"\r\n")):
        return None
    if any(line.count(b'"') % 2 for line in content[:start].splitlines()):  # a cell of several lines
        return None
    gaps = (b"\t", b"  ", b"\n ", b" \n", b" \r")
    is_uneven = text.separator == " " and (not text.is_plain or any(gap in content for gap in gaps))
    return None if is_uneven else (start, end)


@dataclass(frozen=True)
class _Parser:
    """What pandas would pass over in silence (a short line, an empty one, 007) shows in the bytes."""

    text: Text
    start: int  # of the data
    end: int
    mark: str
    source: Source

    def _chunks(self) -> Iterator[Array]:
        """From the header's line end on. They overlap, so that every number is whole in one of them."""
        data = np.frombuffer(self.text.content, np.uint8)[self.start - 1 : self.end]
        return (data[start : start + _CHUNK + _LONG] for start in range(0, len(data), _CHUNK))

    def count(self, character: str) -> int:
        return sum(int(np.count_nonzero(chunk[:_CHUNK] == ord(character))) for chunk in self._chunks())

    @cached_property
    def rows(self) -> int:
        return self.count("\n")

    @cached_property
    def _has_codes(self) -> bool:
        """Whether some cell begins like 007 or 1E2."""
        for chunk in self._chunks():
            is_digit = chunk - np.uint8(ord("0")) < 10
            is_start = (chunk == ord(self.text.separator)) | (chunk <= ord('"'))
            is_padded = is_start[:-2] & (chunk[1:-1] == ord("0")) & is_digit[2:]
            if is_padded.any() or (is_digit[:-1] & (chunk[1:] | 32 == ord("e"))).any():
                return True
        return False

    def _has_long_numbers(self) -> bool:
        for chunk in self._chunks():
            run = (chunk - np.uint8(ord("0")) < 10) | (chunk == ord(self.mark))
            has_exponent = (run[:-1] & (chunk[1:] | 32 == ord("e"))).any()
            for length in (1, 2, 4, 8):
                run = run[:-length] & run[length:]
            if has_exponent or run.any():
                return True
        return False

    def columns(self, width: int, types: dict[int, Any]) -> list[Cells | Array] | None:
        """None if a line is short or empty, or a cell has several lines."""
        blanks = ["", *(mark for mark in self.source.marks if not NUMBER.fullmatch(mark.replace(",", ".")))]
        frame = self._parse(
            dtype=types or None,
            na_values=dict.fromkeys(set(range(width)) - set(types), blanks) if types else blanks,
            decimal=self.mark,
            **{"float_precision": "round_trip"} if not _IS_EXACT and self._has_long_numbers() else {},
        )
        if frame.shape != (self.rows, width):
            return None
        columns: dict[int, Cells | Array] = {}
        for places, block in _blocks(frame):
            plain = np.flatnonzero(self._are_plain(places, block)).tolist()
            columns |= {places[row]: block[row] for row in plain if places[row] or not self.source.transpose}
        for place, dtype in enumerate(frame.dtypes.tolist()):
            if dtype.kind == "O" and _is_all_text(frame[place]):
                columns[place] = self._cells(frame[place])
        if others := sorted(set(range(width)) - set(columns)):
            frame = self._parse(usecols=others, dtype=object, na_filter=False)
            columns |= {place: self._cells(frame[place]) for place in others}
        extra = self.count(self.text.separator) - self.rows * (width - 1)
        texts = [column for column in columns.values() if isinstance(column, Cells)]
        if (extra or b'"' in self.text.content) and extra != _occurrences(self.text.separator, texts):
            return None
        return [columns[place] for place in range(width)]

    def _are_plain(self, places: list[int], block: Array) -> Array:
        """For each column in `block` (columns, rows), whether its spelling cannot matter."""
        is_plain = np.fmax(np.fmax.reduce(block, axis=1), -1.0 * np.fmin.reduce(block, axis=1)) < 1e14
        is_whole = ~(np.floor(block[:, :1000]) < block[:, :1000]).any(axis=1)
        if is_whole.any() and (self._has_codes or (self.mark == "," and block.dtype.kind == "f")):
            is_plain &= ~is_whole
        # A few different numbers with decimals may be codes such as 1.1 and 1.10.
        may_be_codes = block.dtype.kind == "f" and self.text.content.find(self.mark.encode(), self.start) > 0
        for row, place in enumerate(places[:CODE_COLUMNS] if may_be_codes else ()):
            if place < CODE_COLUMNS and len(pd.unique(block[row, :2000])) <= MOST_CODES + 1:
                is_few = len(pd.unique(block[row])) <= self.rows // 2 + 1
                is_plain[row] &= not is_few and np.isclose(block[row] % 1, 0.1).sum() < 2
        return np.asarray(is_plain)

    def _parse(self, **options: Any) -> pd.DataFrame:
        stream = io.BytesIO(self.text.content)
        stream.seek(self.start)
        options |= {"header": None, "keep_default_na": False}
        options["skipinitialspace"] = b" " in self.text.content  # which slows pandas down
        frame: pd.DataFrame = pd.read_csv(stream, sep=self.text.separator, **options)
        return frame

    def _cells(self, column: pd.Series[Any]) -> Cells:
        codes, distinct = pd.factorize(column if column.dtype == "category" else column.to_numpy())
        if codes.min() < 0:
            raise ValueError("a short row")
        texts = list(trimmed(written := distinct.tolist(), self.text.is_plain))
        if texts == written:
            return Cells(codes, texts)
        merged = Cells.of(texts)
        return Cells(merged.codes[codes], merged.distinct)


def _blocks(frame: pd.DataFrame) -> list[tuple[list[int], Array]]:
    """The columns of numbers as rows of arrays. A wide frame is too slow to take apart column by column."""
    types = frame.dtypes.tolist()
    blocks = []
    for dtype in map(np.dtype, ("float64", "int64")):
        places = [place for place, each in enumerate(types) if isinstance(each, np.dtype) and each == dtype]
        if len(places) > _WIDE:
            blocks.append((places, frame.take(places, axis=1).to_numpy().T))
        else:
            blocks += [([place], frame[place].to_numpy()[None]) for place in places]
    return blocks


def _is_all_text(column: pd.Series[Any]) -> bool:
    values = column.cat.categories if column.dtype == "category" else column  # pandas 3.1 converts these too
    return pd.api.types.infer_dtype(values, skipna=False) == "string" and not column.hasnans


def _occurrences(character: str, columns: list[Cells]) -> int:
    holding = (column for column in columns if character in "".join(column.distinct))
    return sum("".join(column.values().tolist()).count(character) for column in holding)


def _has_row(columns: list[Cells | Array], cells: Collection[str]) -> bool:
    """Whether some row may consist of these cells."""
    rows: Any = True
    for column, cell in zip(columns, cells, strict=True):
        if isinstance(column, Cells):
            rows &= cell in column.distinct and column.codes == column.distinct.index(cell)
        elif not NUMBER.fullmatch(cell.replace(",", ".")):
            rows &= np.isnan(column)
        if not np.any(rows):
            return False
    return True
