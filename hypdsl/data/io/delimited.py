"""From the bytes of a text file to rows of cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from hypdsl.core.errors import DataError
from hypdsl.core.wording import listing
from hypdsl.data.io.cells import Record, trimmed
from hypdsl.data.io.encodings import decoded
from hypdsl.data.io.source import Source, setting

_SEPARATORS = "\t;|, "  # the first wins a tie; a space stands for any run of spaces and tabs
_FOREIGN_SEPARATOR = re.compile(r"[\t;|]|(?<![0-9]),|,(?![0-9])")
# Without |(?!), Python before 3.11.5 matches a possessive group wrongly.
_QUOTED_CELL = re.compile(r'(?<![^\t;|, \n])"(?:[^"]|""|(?!))*+"(?![^\t;|, \n])')
_NOT_TEXT = re.compile(rb"[\x00-\x08\x0e-\x19\x1b]")
_PRINTABLE = bytes(range(32, 127)) + b"\t\r\n"
_PIECE = 1 << 17  # bytes
_SAMPLED_TEXT = 10_000  # characters
_FEWEST_LINES, _FEWEST_LONG_LINES = 20, 4


class Text:
    """A delimited file, whose rows are split only when they are asked for."""

    def __init__(self, content: bytes, source: Source, notes: list[str]) -> None:
        unusual = _unusual(content)
        if unusual or source.encoding:
            # A byte-order mark turns up inside files that were joined, and DOS ends a file with ^Z.
            text = decoded(content, notes, source.encoding).replace("\ufeff", "").rstrip("\x00\x1a")
            content = text.encode()
            unusual = _unusual(content)
        if control := _NOT_TEXT.search(unusual):
            line = content.count(b"\n", 0, content.index(control[0])) + 1
            raise DataError(
                f"The file is not plain text: line {line} has the control character {control[0].decode()!r}.",
                f"Check its name and its ending, save the table again as CSV, or {setting('encoding')}.",
            )
        self.content = content  # in UTF-8
        self.is_plain = not unusual  # ASCII without control characters
        self._declared = re.match(rb'"?sep=([^"\r\n\x80-\xff])"?[ \t]*[\r\n]', content)  # Excel's convention
        if self._declared:
            self.separator = self._declared[1].decode()
        else:
            numbered = islice(enumerate(self.lines(), 1), (source.header or 1) - 1, None)
            lines = (line for number, line in numbered if number not in source.skipped)
            self.separator = _separator(_sample(lines), source)

    def lines(self) -> Iterator[str]:
        stream = io.TextIOWrapper(io.BytesIO(self.content), "utf-8")
        if self._declared:
            stream.readline()
            yield "\n"
        yield from stream

    def line(self, number: int) -> str:
        return next(islice(self.lines(), number - 1, None))

    def split(self, line: str) -> tuple[str, ...]:
        return trimmed(next(_records([line], self.separator))[0], self.is_plain)

    def records(self, notes: list[str]) -> Iterator[Record]:
        last, broken = 0, []
        for row, end in _records(self.lines(), self.separator):
            yield Record(last + 1, trimmed(row, self.is_plain))
            if end > last + 1:
                broken.append(last + 1)
            last = end
        if broken:
            for _ in _records(self.lines(), self.separator, strict=True):
                pass  # a stray quotation mark swallows the rows after it
            notes.append(
                f"A quoted cell runs over several lines of the file, from line {listing(broken, 4)}."
            )


def _unusual(content: bytes) -> bytes:
    """The bytes that are not printable ASCII. In pieces, so as not to hold the file twice."""
    pieces = range(0, len(content), _PIECE)
    return b"".join(content[start : start + _PIECE].translate(None, _PRINTABLE) for start in pieces)


def _sample(lines: Iterable[str]) -> list[str]:
    """The first rows, each on one line, without comments."""
    taken: list[str] = []
    size = long_lines = 0
    for line in lines:
        taken.append(line)
        size += len(line)
        long_lines += len(line) > _SAMPLED_TEXT
        if long_lines == _FEWEST_LONG_LINES or (size > _SAMPLED_TEXT and len(taken) >= _FEWEST_LINES):
            break
    text = "".join(taken)
    if any(line.count('"') % 2 for line in taken):
        text = _QUOTED_CELL.sub(lambda cell: '"text"' if "\n" in cell[0] else cell[0], text)
    sample = list(filter(str.strip, text.split("\n")))
    return [line for line in sample if line[0] != "#"] or sample


def _records(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[tuple[list[str], int]]:
    """Each row, and the line that it ends on."""
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    last = 0
    try:
        for row in reader:
            last = reader.line_num
            yield row, last
    except csv.Error:
        raise DataError(
            f"A quotation mark in line {last + 1} of the file is not closed where its cell ends.",
            "Close it, or remove it.",
        ) from None


def _separator(lines: list[str], source: Source) -> str:
    """The one that gives most lines the same number of cells, with no other separator left inside them."""

    def score(separator: str) -> float:
        try:
            rows = [row for line in lines for row, _ in _records([line], separator)]
        except DataError:  # the csv module gives up on a very long cell
            return 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        usual = max(widths, key=widths.__getitem__, default=0)
        lacks_row_names = separator != " " and len(rows) > 2 and 1 < len(rows[0]) == usual - 1  # as in R
        return lacks_row_names + sum(
            0.5 if any(map(_FOREIGN_SEPARATOR.search, row)) else 1 for row in rows if len(row) == usual
        )

    scores = {separator: score(separator) for separator in _SEPARATORS}
    may_be_mark = source.decimal == "," or (source.decimal is None and source.header != 0)
    if may_be_mark and all(re.fullmatch(r"[+-]?[0-9.]+,[0-9]+|[^,]*", line.strip()) for line in lines):
        del scores[","]  # not even the header has a comma, except inside numbers
    best = max(scores, key=scores.__getitem__)
    # In a single column, a few cells may hold a space.
    is_split = scores[best] > 1 and 2 * sum(len(line.split()) > 1 for line in lines) > len(lines)
    return best if is_split or best != " " else "\t"
