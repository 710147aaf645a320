"""Long data, one row for each measurement, arranged by subject."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from math import prod

import numpy as np
import pandas as pd

from hypdsl.core import limits
from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.space import cell_name
from hypdsl.core.wording import count, listing
from hypdsl.data.frame import Factor
from hypdsl.data.tables.levels import Levels, combinations
from hypdsl.data.tables.reader import Reader, RowPlaces, Values
from hypdsl.data.tables.table import Table

_AVERAGE_THEM = 'If they are trials or replicates, average them with aggregate="mean" (--aggregate mean).'


def check_one_row_each(subject: str, ids: Levels) -> None:
    if ids.counts.max() > 1:
        raise DataError(
            f"{subject} {ids.labels[int(ids.counts.argmax())]} has {ids.counts.max()} rows, "
            "but nothing says how they differ.",
            f"Name the column of times or conditions with the within option. {_AVERAGE_THEM}",
        )


def arrange(
    reader: Reader,
    rows: RowPlaces,
    everyone: Levels,
    within: Sequence[Factor],
    between: Mapping[str, Values],
    *,
    trials: bool,
) -> tuple[Array, Array, bool]:
    """The rows of the complete subjects; the slot of each, subject · cells + cell; whether any are lost.

    `everyone` has the ids of all rows; the factors and covariates are of `rows`. Only `trials` share a slot.
    """
    places, ids = np.arange(reader.size)[rows], everyone[rows]
    axes = [factor.axis for factor in within]
    size = prod(map(len, axes))
    limits.CELLS.check(size, "The grid of within factors")
    cells = np.zeros(len(places), dtype=np.intp)
    for factor in within:
        cells = cells * len(factor.axis) + factor.codes
    groups = {name: values for name, values in between.items() if isinstance(values, Levels)}
    subjects = combinations(ids.codes, (levels.codes for levels in groups.values()))
    first = np.unique(subjects, return_index=True)[1]

    def called(row: int) -> str:
        return ids.labels[int(ids.codes[row])]

    slots = subjects * size + cells
    if not trials:
        check_single_rows(slots, places, reader.table, called, lambda row: cell_name(axes, cells[row]))
    for name, values in between.items():
        if not isinstance(values, Levels):
            varies = (values != values[first[subjects]]).reshape(len(subjects), -1).any(1)
            if varies.any():
                raise DataError(
                    f"The covariate {name} varies within subject {called(int(varies.argmax()))}.",
                    "Use its first value or its mean, or make it a within factor. "
                    'With covariance="unstructured", a covariate may change from one visit to the next.',
                )

    shared = shared_ids(ids, first, groups)
    in_cells = subjects[~pd.Index(slots).duplicated()] if trials else subjects
    complete = np.bincount(in_cells) == size
    if not complete.any():
        sizes = np.bincount(cells, minlength=size)
        raise DataError(
            f"No subject has a row for all {size:,} cells of {listing([axis.name for axis in axes])}, "
            f"so all are incomplete. The rarest is {cell_name(axes, int(sizes.argmin()))}, "
            f"with {count(int(sizes.min()), 'row')}.",
            shared
            or "Each subject needs every level of a within factor. Put other factors in the formula. "
            'If visits were missed, covariance="unstructured" keeps incomplete subjects.',
        )
    if shared:
        reader.notes.append(shared)
    vanished = np.flatnonzero((everyone.counts > 0) & (ids.counts == 0))
    if lost := [ids.labels[code] for code in np.append(ids.codes[first[~complete]], vanished).tolist()]:
        reader.notes.append(
            f"Dropped {count(len(lost), 'incomplete subject')}, with measurements missing: "
            f"{listing(dict.fromkeys(lost))}."
        )
    kept = complete[subjects]
    return places[kept], (np.cumsum(complete) - 1)[subjects[kept]] * size + cells[kept], bool(lost)


def shared_ids(ids: Levels, first: Array, groups: Mapping[str, Levels]) -> str:
    """A note on the ids that several subjects have, if any. `first` holds a row of each subject."""
    shared = np.flatnonzero(np.bincount(ids.codes[first]) > 1)
    if not len(shared):
        return ""
    distinct = np.count_nonzero(ids.counts)
    names = [
        name for name, levels in groups.items() if combinations(ids.codes, [levels.codes]).max() >= distinct
    ]
    return (
        f"An id that appears in two groups of {listing(names)} counts as two subjects: "
        f"{listing([ids.labels[code] for code in shared.tolist()])}. "
        f"If it is the same subject, name {listing(names)} with the within option."
    )


def check_single_rows(
    slots: Array, places: Array, table: Table, subject: Callable[[int], str], cell: Callable[[int], str]
) -> None:
    """Each row needs a slot of its own: its subject and cell. `places` are the rows' places in the table."""
    again = pd.Index(slots).duplicated()
    if again.any():
        second = int(again.argmax())
        both = (table.row(places[row]) for row in ((slots == slots[second]).argmax(), second))
        raise DataError(
            f"Subject {subject(second)} has duplicate rows for {cell(second)}: {' and '.join(both)}.",
            f"{_AVERAGE_THEM} Otherwise remove one, or name the column that tells them apart: "
            "as a within factor, or in the formula if they are different subjects.",
        )
