"""The rows below the header as columns, and the notes on the rows that are left out or in doubt."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from hypdsl.core.errors import DataError, OptionError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count, listing
from hypdsl.data.io.cells import Body, Cell, Cells, Record, Row, below_gaps, extent, filled, has_values
from hypdsl.data.io.header import Header
from hypdsl.data.io.source import Source, setting
from hypdsl.data.labels import label


@dataclass
class OddRows:
    skipped: list[Record] = field(default_factory=list)
    doubtful: list[Record] = field(default_factory=list)  # which are kept
    second_table: range = range(0)  # its lines

    def notes(self, source: Source, first_line: int) -> list[str]:
        """Since `skip` ends all guessing, the advice lists the lines that are skipped already too."""
        notes, lines = [], {record.line for record in self.skipped}
        if self.skipped and source.skip is not None:
            notes.append(f"As skip says, these lines of the file were left out: {_shown(self.skipped)}.")
        elif self.skipped:
            above = [record.texts() for record in self.skipped if record.line < first_line]
            is_table = sum(has_values(row) and filled(row) > 1 for row in above) > 2
            what = "what may be another table" if is_table else "titles, units, summaries or remarks"
            names = f" If the column names are among them, {setting('header')}." if above else ""
            notes.append(
                f"Skipped {what} in the file: line {_shown(self.skipped)}. To say yourself which lines to "
                f"leave out, {setting('skip')}.{names}"
            )
        if table := self.second_table:
            notes.append(
                f"A second table seems to begin in line {table[0]} of the file, and its rows were pooled "
                f"with those above. To read only the first, {_skipping({*lines, *table})}."
            )
        if self.doubtful:
            notes.append(
                f"Kept as data, though they may be summaries of other rows: line {_shown(self.doubtful)}. "
                f"To leave them out, {_skipping(lines | {record.line for record in self.doubtful})}."
            )
        return notes


def _shown(records: list[Record]) -> str:
    rows = sorted(records, key=itemgetter(0))
    return listing([f"{row.line} ({' '.join(' '.join(row.texts()).split())[:40]})" for row in rows], 6)


def _skipping(lines: Collection[int]) -> str:
    """The option, ready to copy."""
    ordered = np.array(sorted(lines))
    python: list[str] = []
    flag: list[str] = []
    for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1):
        python += [f"*range({run[0]}, {run[-1] + 1})"] if len(run) > 3 else map(str, run)
        flag += [f"{run[0]}-{run[-1]}"] if len(run) > 3 else map(str, run)
    if len(flag) > 30:
        return f"{setting('skip')}, with every line that holds no data"
    return f"set skip=[{', '.join(python)}] in read_table, or --skip {','.join(flag)}"


def body_of(
    records: Sequence[Record], header: Header, separator: str | None, source: Source, notes: list[str]
) -> tuple[Body, OddRows]:
    if (last := max(source.skipped, default=0)) > records[-1].line:
        raise OptionError(
            f"skip names line {last}, but the file ends with line {records[-1].line}.",
            "Count the lines from 1, with empty lines too.",
        )
    filled_rows = [row for row in records if not row.is_empty]
    odd = OddRows(header.skipped + [row for row in filled_rows if row.line in source.skipped])
    rows = [row for row in filled_rows if row.line >= header.first_line and row.line not in source.skipped]
    remarks = _remarks(rows) if len(header.names) > 1 else []
    headings = _repeated_headers(rows, header.written)
    if starts := headings[:1] + _other_headers(rows[: len(rows) - len(remarks)], header.written):
        odd.second_table = range(min(row.line for row in starts), rows[-1].line + 1)
    guessed = {row.line: row for row in remarks + headings}
    if source.skip is None and 0 < len(guessed) < len(rows):
        odd.skipped += guessed.values()
        rows = [row for row in rows if row.line not in guessed]
    squared = _squared(rows, len(header.names), separator, odd, notes)
    cells = (list(map(itemgetter(place), squared)) for place in range(len(header.names)))
    columns = list(map(Cells.of if separator else stored, cells))
    return Body(*named(header.names, columns), [record.line for record in rows], separator), odd


def stored(cells: list[Cell]) -> Cells | Array:
    """A workbook's column as numbers, if it has no text."""
    blanks = cells.count("")
    if blanks == len(cells) or list(map(type, cells)).count(float) + blanks < len(cells):
        return Cells.of(cells)
    return np.array([np.nan if cell == "" else cell for cell in cells] if blanks else cells)


def named(names: Row, columns: list[Cells | Array]) -> tuple[list[str], list[Cells | Array]]:
    """A column without a name is called by its place, or left out if it is empty too."""
    kept = [
        place
        for place, column in enumerate(columns)
        if names[place] or not isinstance(column, Cells) or column.distinct != [""]
    ]
    return [names[place] or f"column{place + 1}" for place in kept], [columns[place] for place in kept]


def may_be_remark(row: Row) -> bool:
    return not has_values(row) and (filled(row) <= 1 or row[0].startswith("#"))


def _remarks(rows: list[Record]) -> list[Record]:
    """The last rows without numbers, from a comment on, or a lone cell of prose or below a gap."""
    end = len(rows)
    while end > 1 and may_be_remark(rows[end - 1].texts()):
        end -= 1
    for place in range(end, len(rows)):
        column, text = next((column, cell) for column, cell in enumerate(rows[place].texts()) if cell)
        above = {label(cell) for row in rows[:end] for cell in row.cells[column : column + 1]}
        is_prose = ": " in text or text.count(" ") > max((cell.count(" ") for cell in above), default=0)
        is_apart = text[0] in "#([-=:`" or rows[place].line > rows[place - 1].line + 1
        if (is_prose or is_apart) and text not in above:
            return rows[place:]
    return []


def _repeated_headers(rows: list[Record], header: Row) -> list[Record]:
    """With the title above each. A row of numbers or levels may equal the header by chance, and is data."""
    words = [(place, name) for place, name in enumerate(header) if name and not has_values([name])]
    if not words:
        return []
    column, word = words[0]
    copies = {p for p, row in enumerate(rows) if word in row.cells and row.texts() == header}
    others = (row for place, row in enumerate(rows) if place not in copies)
    if not copies or any(word in row.cells[column : column + 1] for row in others):
        return []
    titles = {p - 1 for p in copies if p and filled(header) > 1 and may_be_remark(rows[p - 1].texts())}
    return [rows[place] for place in sorted(copies | titles)]


def _other_headers(rows: list[Record], header: Row) -> list[Record]:
    """Rows below a gap that begin as the header does, or hold only words where others have numbers."""
    found = []
    for place in np.flatnonzero(below_gaps([row.line for row in rows])[:-1]):
        row, above = rows[place].texts(), rows[place - 1].texts()
        is_named_alike = row == header or (row[0] and row[:1] == header[:1] and not has_values(row[:1]))
        if is_named_alike or (has_values(above) and not has_values(row)):
            found.append(rows[place])
    return found


def _squared(
    rows: list[Record], width: int, separator: str | None, odd: OddRows, notes: list[str]
) -> list[Sequence[Cell]]:
    squared, short = [], []
    for line, cells in rows:
        if len(cells) != width:
            if extent(cells) > width or separator == " ":  # with spaces, nothing shows which cell is missing
                raise DataError(
                    f"Line {line} of the file has {count(extent(cells), 'cell')}, "
                    f"but the header names {count(width, 'column')}.",
                    "If a second table begins there, read only the first: "
                    f"{_skipping({*odd.second_table, *(row.line for row in odd.skipped)})}."
                    if line in odd.second_table
                    else "Give each column a name, put quotation marks around a cell that holds the "
                    "separator (as a decimal comma may), and write NA for a missing value. "
                    f"If the names are in another line, {setting('header')}.",
                )
            if len(cells) < width:
                short.append(line)
            cells = (*cells[:width], *[""] * (width - len(cells)))
        squared.append(cells)
    if short:
        notes.append(
            f"Some lines of the file end early, so their last cells are missing: {listing(short, 4)}."
        )
    return squared
