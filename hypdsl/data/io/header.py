"""Find the column names among the first rows of a file. docs/files.md has the rules in a table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

from hypdsl.core.errors import DataError, OptionError
from hypdsl.core.wording import listing
from hypdsl.data.io.cells import VALUE, Record, Row, below_gaps, extent, filled, has_values, stems
from hypdsl.data.io.source import Source, setting
from hypdsl.data.labels import NUMBER

_NO_WORD = re.compile(r"[-:`=]+|\(.*\)|\[.*\]")
_UNIT = re.compile(
    r"[kmµμnc]?(?:g|l|m|s|mol)|h|min|days|years|mmHg|bpm|.*[%°/].*|\(.*\)|\[.*\]", re.IGNORECASE
)
_QUALTRICS = {("Start Date", "End Date"), ("Start Date", "Response Type"), ("ResponseID", "ResponseSet")}
_NOT_DETECTED = {"ND", "nd", "n.d.", "BDL", "BLQ", "<LOD", "<LOQ"}
_SPLIT_NUMBER = re.compile(r"(?:^|,)-?[0-9]+,[0-9]+(?:,|$)")
_SAMPLED_ROWS, _SAMPLED_CELLS, _FEWEST_ROWS, _SAMPLED_COLUMNS = 1_000, 50_000, 8, 200
_ELSEWHERE = f"If the names are in another line, {setting('header')}; if there are none, set it to 0."


@dataclass(frozen=True)
class Header:
    names: Row  # "" for a column without one
    written: Row  # the row of names as it stands in the file, which may repeat it
    skipped: list[Record]  # the titles and units around it
    first_line: int  # of the data
    sample: list[Row]  # the first rows of data
    annotations: int = 0  # in a GCT file, the columns after the first that describe the genes


def find_header(
    records: Iterable[Record],
    source: Source,
    notes: list[str],
    separator: str | None = None,
    written: Callable[[int], str] = lambda line: "",
) -> Header:
    """`written` gives a line of a text file as it stands, with its quotation marks."""
    head, annotations = _head(records, source, notes)
    marks = source.marks | _NOT_DETECTED  # these stand for values, and are neither names nor units
    rows = [tuple("NA" if cell in marks else cell for cell in record.texts()) for record in head]
    may_guess = source.skip is None
    if source.header == 0:
        start = (
            next((p for p, row in enumerate(rows) if filled(row) > 1 and row[0][:1] != "#"), 0) * may_guess
        )
        return Header(("",) * max(map(len, rows[start:])), (), head[:start], head[start].line, rows[start:])

    is_known = bool(source.header or annotations)
    start = _place_of_names(rows, head, separator) if may_guess and not is_known else 0
    names = header = head[start].texts()
    line, end = head[start].line, start + 1
    if end == len(head):
        raise DataError(f"The file has no rows of data below the column names in line {line}.", _ELSEWHERE)
    if header[0] == "#" and separator == " " and len(header) > max(map(len, rows[end:])):
        names = header[1:]
    elif separator and _lacks_one_name(header, rows[end:]):
        names = _with_row_names(header, rows[end:], separator, written(line), written(head[end].line), notes)
    elif not source.transpose and (may_guess or not is_known):
        for upper in range(max(start - 1, 0), min(end, len(rows) - 2)):
            if joined := _joined(rows[upper], rows[upper + 1], rows[upper + 2 :], is_known):
                names, start, end = joined, upper, upper + 2
                notes.append(
                    f"Lines {head[start].line} and {head[start + 1].line} of the file were joined into one "
                    f"header, with names such as {names[-1]}. If that is wrong, {setting('header')}, "
                    "together with skip: the lines to leave out, or an empty list."
                )
                break
    names = tuple(" ".join(name.split()) for name in (names[0].removeprefix("# "), *names[1:]))
    if not is_known and (doubt := _doubt(names, [row for row in rows[end:] if row != header])):
        notes.append(f"Line {line} of the file was taken as the column names, but {doubt}. {_ELSEWHERE}")
    data = end + (_legends(header, rows[end:]) if may_guess and not source.transpose else 0)
    if data == len(head):
        raise DataError("The survey has no rows of data.", "Export it with its answers.")
    days = list(filter(None, rows[data]))
    if names[0] and not rows[data][0] and all(row[0] for row in rows[data + 1 :]) and _is_scale(days):
        notes.append(
            f"Line {head[data].line} of the file was taken as data, but has no {names[0]}. "
            f"If it is part of the header, {setting('skip')}."
        )
    return Header(names, header, head[:start] + head[end:data], head[data].line, rows[data:], annotations)


def _head(records: Iterable[Record], source: Source, notes: list[str]) -> tuple[list[Record], int]:
    """The first filled rows from the line `header` on, and the annotations of a GCT file."""
    head: list[Record] = []
    first = source.header or 1
    cells = annotations = 0
    for record in records:
        if not record.is_empty and record.line not in source.skipped:
            head.append(record)
            cells += min(len(record.cells), _SAMPLED_CELLS // _FEWEST_ROWS) * (record.line >= first)
            if len(head) >= first + _SAMPLED_ROWS or cells >= _SAMPLED_CELLS:
                break
    if not head and source.skipped:
        raise OptionError("skip leaves out every line of the file.", "List only the lines that hold no data.")
    if not head:
        raise DataError("The file is empty.", "It needs column names and data.")
    if len(head) > 3 and head[0].texts()[0] in ("#1.2", "#1.3"):
        sizes = " ".join(head[1].texts()).split()
        annotations = int(sizes[2]) if len(sizes) == 4 and sizes[2].isdecimal() else 1
        first = source.header or head[2].line
        if not source.transpose:
            notes.append(f"A GCT file has its variables in rows. To test them, {setting('transpose')}.")
    head = [record for record in head if record.line >= first]
    if source.header and not (head and head[0].line == first):
        raise OptionError(
            f"Line {first} of the file is empty or skipped, so it cannot be the header."
            if head
            else f"The file ends before line {first}, so that cannot be the header.",
            "Give the line of the column names, counting from 1, with empty lines too.",
        )
    return head, annotations


def _place_of_names(rows: list[Row], head: list[Record], separator: str | None) -> int:
    """The first row that is as wide as the table, unless the next such row is unlike the data too."""
    gaps = below_gaps([record.line for record in head])
    extents = Counter(extent(row) for row in rows if filled(row) > 1)
    width = max(extents, key=lambda each: (extents[each], each), default=1)
    margin = min(next(place for place, cell in enumerate(row) if cell) for row in rows)
    full = [p for p, row in enumerate(rows) if extent(row) >= width and 2 * filled(row) >= width - margin]
    start = full[0] if full else 0
    for rank, following in enumerate(full[1:-1], 2):
        upper, row, below = rows[start], rows[following], [rows[place] for place in full[rank:]]
        is_title = _is_comment(upper, width) or bool(gaps[start + 1 : following + 1].any())
        if has_values(row):
            is_title = is_title or has_values(upper) or not all(upper[margin + 1 : width])
            is_header = is_title and all(row[margin:width]) and _names_with_numbers(row, below)
        elif is_title:
            words = _words(row, below)
            is_header = not any(w in c for w, c in words) and any(_is_unlike(w, c) for w, c in words)
        else:
            is_header = len(below) > 3 and has_values(below[0]) and not _legends(upper, [row, *below])
            is_header = is_header and all(row) and not _is_like(row, below)
            is_header = is_header and any(
                _is_unlike(w, c) for w, c in _words(row, below) if not has_values(c)
            )
        if not (is_header or row[0].startswith("#")):
            break
        start = following
    # If that row is data, the names are in a shorter row above it.
    while start and not gaps[start] and has_values(rows[start]):
        upper = rows[start - 1]
        if filled(upper) < 2 or _is_comment(upper, 2) or _names_with_numbers(rows[start], rows[start + 1 :]):
            break
        if separator and _lacks_one_name(upper, rows[start:]):
            return start - 1
        if has_values(upper) and not _looks_like_data(rows[start], rows[start + 1 :]):
            break
        start -= 1
    return start


def _is_comment(row: Row, width: int) -> bool:
    return row[0].startswith("#") or (row[0].endswith(":") and width == 2)


def _beside_columns(row: Row, below: Sequence[Row]) -> list[tuple[str, Row]]:
    """Each cell of the row with the cells below it."""
    columns = zip_longest(*(each[:_SAMPLED_COLUMNS] for each in below), fillvalue="")
    return list(zip(row, columns, strict=False))


def _words(row: Row, below: Sequence[Row]) -> list[tuple[str, Row]]:
    return [(cell, column) for cell, column in _beside_columns(row, below) if cell and not has_values([cell])]


def _is_like(row: Row, below: Sequence[Row]) -> bool:
    """Whether one of its words is a level of its column, or an id like those there."""
    return any(stems([word])[0] in stems(column) for word, column in _words(row, below))


def _is_unlike(word: str, column: Row) -> bool:
    """Whether the cells are numbers, repeated levels or ids such as m1 and m2, and the word is none."""
    own, *others = stems([word, *filter(None, column)])
    repeated = sum(count for count in Counter(others).values() if count > 1)
    return own not in others and (repeated > 0.7 * len(others) or has_values(column))


def _is_scale(cells: Sequence[str]) -> bool:
    """Whether these are several numbers that rise or fall, as days and wavelengths do."""
    numbers = [float(cell) for cell in cells if NUMBER.fullmatch(cell)]
    return len(numbers) > 1 and {(a > b) - (a < b) for a, b in pairwise(numbers)} in ({1}, {-1})


def _names_with_numbers(row: Row, below: list[Row]) -> bool:
    """Whether a row with numbers is unlike the data: by its words, or else by the size of the numbers."""
    words = _words(row, below)
    if len(below) < 3 or not _is_scale(row) or any(cell in column for cell, column in words):
        return False
    if words and all(_is_unlike(*word) for word in words):
        return True
    return len(row) - len(words) > 2 and _is_far(row, below)


def _is_far(row: Row, below: list[Row]) -> bool:
    """Whether each of its numbers lies far outside the range of its column."""
    scale = [(float(cell), column) for cell, column in _beside_columns(row, below) if NUMBER.fullmatch(cell)]
    ranges = [(name, [float(cell) for cell in column if NUMBER.fullmatch(cell)]) for name, column in scale]
    return all(values and abs(name - values[0]) > 2 * (max(values) - min(values)) for name, values in ranges)


def _looks_like_data(row: Row, below: list[Row]) -> bool:
    words = _words(row, below)
    if not any(map(VALUE.fullmatch, row)):
        return bool(words) and all(cell in column for cell, column in words)
    if any(has_values(column) and _is_unlike(cell, column) for cell, column in words):
        return False
    is_scale = _is_scale(row) and (len(row) - len(words) > 3 or _is_far(row, below))
    return not below or _is_like(row, below) or not (is_scale or _names_with_numbers(row, below))


def _doubt(names: Row, data: list[Row]) -> str:
    if all(map(VALUE.fullmatch, filter(None, names))):
        return "it holds only numbers"
    if _looks_like_data(names, data):
        return "it looks like the rows below it"
    first = next(place for place, name in enumerate(names) if name)
    gaps = [p for p in range(first, len(names)) if not names[p] and any(any(row[p : p + 1]) for row in data)]
    return f"it has none for column {listing([place + 1 for place in gaps], 4)}" if gaps else ""


def _legends(header: Row, data: list[Row]) -> int:
    """How many rows below the header describe the columns: units, or the questions of a Qualtrics survey."""
    for place, row in enumerate(data[:2]):
        if row[0].startswith('{"ImportId"'):
            return place + 1
    row, words = data[0], _words(data[0], data[1:])
    if row[:2] in _QUALTRICS:
        return 1
    if len(row) < 2 or not words or has_values(row) or any(cell in column for cell, column in words):
        return 0
    units = [cell for cell, column in words if any(map(VALUE.fullmatch, column))]
    labels = [(cell, column) for cell, column in words if cell not in (*units, *header)]
    if all(_NO_WORD.fullmatch(cell) for cell, _ in labels):
        return int(bool(units) or all(_NO_WORD.fullmatch(cell) for cell, _ in words))
    are_units = units and all(map(_UNIT.fullmatch, units)) and not _is_like(row, data[1:])
    return int(bool(are_units) or labels[0][0].casefold().strip(":s") in ("unit", "einheit"))


def _lacks_one_name(header: Row, data: list[Row]) -> bool:
    """Whether every row is one cell longer than the header, and starts with a label of its own."""
    labels = {row[0] for row in data} - {""}
    return 0 < len(labels) == len(data) and all(len(row) == len(header) + 1 for row in data)


def _with_row_names(
    header: Row, data: list[Row], separator: str, header_line: str, first_line: str, notes: list[str]
) -> Row:
    """R's write.table gives the column of row names no name, not even an empty one."""
    is_quoted = header_line.startswith('"') and first_line.startswith('"')
    # Only R quotes a number in the first column and leaves the other numbers bare.
    is_from_r = (
        is_quoted and data[0][0].isdecimal() and re.search(f"{re.escape(separator)}[-0-9]", first_line)
    )
    if not is_from_r and not any(row[-1] for row in data):
        notes.append(
            f"The rows end with a separator that the header lacks, so {header[0]} was taken to name the "
            "first column. If that holds R's row names, put a separator at the start of the header."
        )
        return header
    if separator == "," and not is_quoted and all(_SPLIT_NUMBER.search(",".join(row)) for row in data):
        return header  # the extra cell may come from a decimal comma, and the row is refused
    notes.append("The header lacks one name, so the first column was taken for row names.")
    return ("", *header)


def _joined(upper: Row, lower: Row, data: list[Row], is_known: bool) -> Row | None:
    """A header of two rows, in which an upper name spans columns that the lower ones tell apart."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))[: max(extent(upper), extent(lower))]
    spans: list[str] = []
    for name, _ in pairs:
        spans.append(name or (spans[-1] if spans else ""))
    names = tuple(
        "_".join(dict.fromkeys(filter(None, (span, part)))) if name or part else ""
        for span, (name, part) in zip(spans, pairs, strict=True)
    )
    if filled(upper) < 2 or len(set(names) - {""}) < filled(names):
        return None
    # The columns on the left, such as the id, are named in only one of the rows.
    stub = next((place for place, (name, part) in enumerate(pairs) if part not in ("", name)), 0)
    has_stub = any(upper[:stub]) and all(all(row[:stub]) for row in data if has_values(row))
    if has_values(lower) and (has_values(upper) or (is_known and has_stub)):
        return None
    is_unlike_data = _names_with_numbers(lower, data) if has_values(lower) else has_values(data[0])
    is_unlike_data = is_unlike_data and ("" in upper[1:] or not _is_like(lower, data))
    if len(set(lower) - {""}) < filled(lower) and is_unlike_data and (has_stub or not all(upper)):
        return None if _legends(upper, [lower, *data]) else names
    under_names = [span for span, (_, part) in zip(spans, pairs, strict=True) if span and part]
    has_twins = len(set(upper) - {""}) < filled(upper)
    is_layer = has_stub or (is_unlike_data and (has_twins or not upper[0]))
    return names if is_layer and len(set(under_names)) < len(under_names) else None
