"""From a workbook to the rows of one sheet."""

from __future__ import annotations

import re
from itertools import islice

from hypdsl.core.errors import DataError, OptionError
from hypdsl.core.wording import count, listing, suggestion
from hypdsl.data.io.cells import UNCOMPUTED, Cell, Record, clean, has_values
from hypdsl.data.io.sheets import Book, Ods, Place, Sheet, Xls, Xlsx, address
from hypdsl.data.io.source import Source, setting
from hypdsl.data.labels import label

_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f])_")  # how .xlsx stores a control character
_NEAR = 100  # columns; beyond them, the empty ones are left out at once


def records(content: bytes, kind: str, source: Source, notes: list[str]) -> list[Record]:
    book: Book = Xlsx(content) if kind == "xlsx" else Ods(content) if kind == "ods" else Xls(content)
    if not book.is_visible:
        raise DataError("The workbook has no sheet with cells.", "Check that it is the right file.")
    if source.sheet is None:
        name, sheet = _first_table(book)
        if others := [
            clean(other) + " (hidden)" * (not shown)
            for other, shown in book.is_visible.items()
            if other != name
        ]:
            notes.append(
                f"Read the sheet {clean(name)}, and not {listing(others, joint='or')}. "
                f"For another, {setting('sheet')}."
            )
    else:
        name = _chosen(list(book.is_visible), source.sheet, notes)
        sheet = book.sheet(name)
    if sheet.errors:
        shown = [f"{clean(error)} in {address(place)}" for place, error in sorted(sheet.errors.items())]
        notes.append(f"Read the error cells as missing: {listing(shown, 6)}.")
    if sheet.hidden_rows:
        notes.append(
            f"The data include {count(sheet.hidden_rows, 'row')} that the sheet hides or filters out."
        )
    rows = _cells(sheet)
    if merged := [f"{address(a)}:{address(b)}" for a, b in sorted(sheet.merges) if _unmerge(rows, a, b)]:
        notes.append(f"A merged cell counts for each cell that it covers: {listing(merged, 4)}.")
    rows = {place: row for place, row in sorted(rows.items()) if row.count("") < len(row)}
    # A stray cell far to the right must not make every row that long.
    far = sorted({p for row in rows.values() for p, cell in enumerate(row[_NEAR:], _NEAR) if cell != ""})
    width = min(max(map(len, rows.values()), default=0), _NEAR)
    return [
        Record(
            place + 1, row[:width] + [""] * (width - len(row)) + [row[p] if p < len(row) else "" for p in far]
        )
        for place, row in rows.items()
    ]


def _first_table(book: Book) -> tuple[str, Sheet]:
    """The first visible sheet that holds a table with numbers in it, or else the longest."""
    sheets = {}
    for name in [name for name, is_visible in book.is_visible.items() if is_visible] or book.is_visible:
        sheet = sheets[name] = book.sheet(name)
        head = islice(sheet.rows.values(), 100)
        if sum(has_values(map(label, map(_cell, row))) for row in head) > 1 or sheet.uncomputed:
            return name, sheet
    return max(sheets.items(), key=lambda item: len(item[1].rows))


def _chosen(names: list[str], wanted: str | int, notes: list[str]) -> str:
    text = str(wanted)
    for name in sorted(names, key=lambda name: name != text):
        if name.strip().casefold() == text.strip().casefold():
            return name
    if text.isdecimal() and 1 <= int(text) <= len(names):
        notes.append(
            f"Read the sheet {clean(names[int(text) - 1])}, which is number {text}, counting from 1."
        )
        return names[int(text) - 1]
    shown = list(map(clean, names))
    raise OptionError(
        f"The workbook has no sheet {wanted!r}.", f"{suggestion(text, shown)}It has {listing(shown, 20)}."
    )


def _cells(sheet: Sheet) -> dict[int, list[Cell]]:
    rows = {place: [v if type(v) is float else _cell(v) for v in row] for place, row in sheet.rows.items()}
    faults = dict.fromkeys(sheet.errors, "") | dict.fromkeys(sheet.uncomputed, UNCOMPUTED)
    for (place, column), text in faults.items():
        row = rows.setdefault(place, [])
        row += [""] * (column + 1 - len(row))
        row[column] = text
    return rows


def _cell(value: object) -> Cell:
    if isinstance(value, str):
        return clean(_ESCAPE.sub(lambda match: chr(int(match[1], 16)), value) if "_x00" in value else value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else label(value)


def _unmerge(rows: dict[int, list[Cell]], first: Place, last: Place) -> bool:
    """Copy a merged cell down, and across only beside numbers: a title must not become a row of names."""
    (top, left), (bottom, right) = first, last
    if left >= len(rows.get(top, ())) or (value := rows[top][left]) == "":
        return False
    is_beside_numbers = float in map(type, rows[top][:left] + rows[top][right + 1 :])
    end = min(right + 1, len(rows[top])) if is_beside_numbers else left + 1
    covered = [rows[p] for p in range(top, bottom + 1) if p in rows and rows[p].count("") < len(rows[p])]
    for row in covered:
        row += [""] * (end - len(row))
        row[left:end] = [value] * (end - left)
    return len(covered) * (end - left) > 1
