"""Tables of other shapes: a column for each group, variables in rows, and a sample sheet."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count, listing
from hypdsl.data.io.body import stored
from hypdsl.data.io.cells import Body, Cells, has_values
from hypdsl.data.labels import label, tidy

_ID = re.compile(
    r"column1|#|n[or]\.?|row|obs|rep(?:licate)?|subject|sample|"
    r"animal|mouse|rat|patient|day|week|time|(?:.*[ _])?id",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Contents:
    frame: pd.DataFrame
    doubts: dict[str, DataError]  # by column: why it cannot be used
    lines: Sequence[int]  # where each row is, in a file that has lines


def body_of_frame(frame: pd.DataFrame) -> Body:
    """A table with types as if it were in a workbook, to be transposed."""
    if frame.index.name is not None or not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index()
    columns = [
        column.to_numpy(float, na_value=np.nan)
        if column.dtype.kind in "iuf"
        else Cells.of(["" if gap else tidy(label(v)) for v, gap in zip(column, column.isna(), strict=True)])
        for _, column in frame.items()
    ]
    return Body(list(map(label, frame.columns)), columns, (), None)


def subjects_of(body: Body, annotations: int, notes: list[str]) -> Body:
    """Of a table with variables in rows, the columns that are subjects."""
    places = list(range(1 + annotations, len(body.columns)))
    places = [place for place in places if _holds_numbers(body.columns[place])] or places
    if not places:
        raise DataError("The file has one column, so it cannot be transposed.", "Check its separator.")
    if others := [body.names[place] for place in sorted(set(range(1, len(body.names))) - set(places))]:
        notes.append(f"Left out {listing(others)}, taken to describe the variables and to be no subject.")
    return replace(body, names=[body.names[p] for p in places], columns=[body.columns[p] for p in places])


def variable_names(body: Body) -> list[str]:
    names = (" ".join(label(cell).split()) for cell in _values(body.columns[0]))
    return [name or f"row{place}" for place, name in enumerate(names, 1)]


def transposed(subjects: Body, names: list[str]) -> Body:
    """Cell by cell, for rows of different types."""
    rows = np.array(list(map(_values, subjects.columns)), dtype=object).T.tolist()
    return replace(subjects, names=names, columns=list(map(stored, rows)), lines=())


def _holds_numbers(column: Cells | Array) -> bool:
    if not isinstance(column, Cells):
        return True
    is_value = np.array([cell == "" or has_values([label(cell)]) for cell in column.distinct])
    return bool(is_value[column.codes].mean() > 0.5 or any(map(_is_number, column.distinct[:50])))


def _is_number(cell: object) -> bool:
    return bool(re.fullmatch(r"[+−-]?[0-9.,]*[0-9](?:[eE][+-]?[0-9]+)?", label(cell)))


def _values(column: Cells | Array) -> list[Any]:
    if isinstance(column, Cells):
        return column.values().tolist()  # type: ignore[no-any-return]
    return ["" if value != value else float(value) for value in column.tolist()]


def stacked(contents: Contents, notes: list[str]) -> Contents:
    """The groups keep the order of their columns. A column of words or ids is repeated beside each."""
    frame, names = contents.frame, list(map(label, contents.frame.columns))
    columns = [column for _, column in frame.items()]
    groups = [place for place, column in enumerate(columns) if _is_measured(column)]
    numbering = list(takewhile(lambda place: _counts_up(columns[place]), groups))
    if len(numbering) == len(groups):  # nothing sets these columns apart
        numbering = []
    numbering = numbering or [place for place in groups[:1] if _ID.fullmatch(names[place])]
    groups = groups[len(numbering) :]
    if numbering:
        notes.append(
            f"Took {listing([names[place] for place in numbering])} to number the rows. "
            "To stack such a column as a group, move it after the other groups."
        )
    kept = [place for place in range(len(names)) if place not in groups]
    if len(groups) < 2 or {"group", "value"} & {names[place] for place in kept}:
        raise DataError(
            f"stack needs a column of numbers for each group, but the file has {listing(names)}.",
            " ".join(["If the groups are already named in one column, leave out stack.", *notes[-1:]]),
        )
    # A shorter group ends with empty cells, which are no missing values.
    sizes = [int(np.flatnonzero(columns[place].notna())[-1]) + 1 for place in groups]
    rows = np.concatenate([np.arange(size) for size in sizes])
    levels = [names[place] for place in groups]
    long = frame.iloc[rows, kept].reset_index(drop=True)
    long["group"] = pd.Categorical(np.repeat(levels, sizes), list(dict.fromkeys(levels)))
    long["value"] = pd.concat([columns[p].iloc[:size] for p, size in zip(groups, sizes, strict=True)]).array
    beside = f", but not {listing([names[place] for place in kept])}" if kept else ""
    notes.append(f"Stacked the columns {listing(levels, 12)} into group and value{beside}.")
    if twice := [name for name, times in Counter(levels).items() if times > 1]:
        notes.append(
            f"The columns called {listing(twice)} were pooled by name. If they belong to tables that stand "
            "side by side, give each table a sheet of its own."
        )
    doubts = {"value" if name in levels else name: doubt for name, doubt in contents.doubts.items()}
    return Contents(long, doubts, [contents.lines[row] for row in rows] if contents.lines else ())


def _counts_up(column: pd.Series[Any]) -> bool:
    """Whether it rises in even whole steps, as 1, 2, 3 or the days 0, 7, 14 do."""
    if column.dtype.kind != "i" or len(column) < 3:
        return False
    steps = np.diff(column.to_numpy())
    return bool(steps[0] > 0 and (steps == steps[0]).all())


def _is_measured(column: pd.Series[Any]) -> bool:
    """A stray word among the numbers must be refused later, and not remove its group."""
    values = column.dropna()
    if column.dtype.kind in "iuf":
        return len(values) > 0
    return 2 * sum(has_values([label(value).strip("<>*%")]) for value in values) >= len(values) > 0


def joined(contents: Contents, sheet: Contents, notes: list[str]) -> Contents:
    """Each row gets the other columns of the sheet's row that has its name."""
    frame, table = contents.frame, sheet.frame
    if table.shape[1] < 2:
        raise DataError(
            "The table to join needs the rows' names in its first column, and at least one more column.",
            "If the names are in its index, call reset_index() first.",
        )
    names = list(map(label, frame.columns))
    key, *added = map(label, table.columns)
    place = names.index(key) if key in names else 0
    ours, theirs = _keys(frame.iloc[:, place]), _keys(table.iloc[:, 0])
    if twice := [name for name, times in Counter(theirs).items() if name and times > 1]:
        raise DataError(f"The table to join has several rows for {listing(twice, 4)}.", "Keep one for each.")
    if shared := sorted(set(added).intersection(names)):
        raise DataError(f"Both tables have a column called {listing(shared, 4)}.", "Rename or remove one.")
    places = {name: row for row, name in enumerate(theirs) if name}
    if places.keys().isdisjoint(ours):
        raise DataError(
            f"No row has a partner in the table to join: {names[place]} has {listing(ours, 3)}, "
            f"but its first column has {listing(theirs, 3)}.",
            "Put the rows' names first in both. If the samples are columns, add transpose (--transpose).",
        )
    if alone := [name or "one without a name" for name in dict.fromkeys(ours) if name not in places]:
        notes.append(
            f"The joined table has no row for {listing(alone, 4)}, so its columns are missing there."
        )
    if unused := sorted(places.keys() - set(ours), key=places.__getitem__):
        notes.append(
            f"Left out {count(len(unused), 'row')} of the joined table without data: {listing(unused, 4)}."
        )
    extra = table.iloc[:, 1:].reset_index(drop=True).reindex([places.get(name, -1) for name in ours])
    if numeric := [name for name, dtype in zip(added, extra.dtypes, strict=True) if dtype.kind in "iuf"]:
        notes.append(
            f"The joined table adds numbers in {listing(numeric)}. "
            "A . or * on the left of the formula takes them as responses, unless they are on its right."
        )
    whole = pd.concat([frame, extra.set_axis(frame.index)], axis="columns")
    if codes := frame.attrs.get("codes", {}) | table.attrs.get("codes", {}):
        whole.attrs["codes"] = codes
    return Contents(whole, contents.doubts | sheet.doubts, contents.lines)


def _keys(column: pd.Series[Any]) -> list[str]:
    return ["" if gap else tidy(label(value)) for value, gap in zip(column, column.isna(), strict=True)]
