"""Which rows belong to one subject, and which subjects have every visit.

An id with two treatments may be one subject of a crossover, or two subjects of a study whose ids start anew
in each group. Where terms may vary within a subject, the visits tell them apart: a subject has each once.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis, cell_name
from hypdsl.core.wording import count, listing
from hypdsl.data.formula.parsing import quoted
from hypdsl.data.tables.levels import Levels, combinations, firsts
from hypdsl.data.tables.reader import Reader, Values

_AVERAGE_THEM = 'If they are trials or replicates, average them with aggregate="mean" (--aggregate mean).'
_EVERY_LEVEL = (
    "Each subject needs every level of a within factor. Put other factors in the formula. If visits were "
    'missed, or a treatment changes from visit to visit, use covariance="unstructured".'
)


def check_one_row_each(subject: str, ids: Levels) -> None:
    if ids.counts.max() > 1:
        raise DataError(
            f"{subject} {ids.labels[int(ids.counts.argmax())]} has {ids.counts.max()} rows, "
            "but nothing says how they differ.",
            f"Name the column of times or conditions with the within option. {_AVERAGE_THEM} "
            f"If they are members of a group, such as pupils of a school, add (1 | {quoted(subject)}) to "
            "the formula, and leave out the subject and covariance options.",
        )


class Subjects:
    """The subject of each of some measurements.

    Parameters
    ----------
    rows, visits : measurements
        The row of the table, and the cell of `axes`.
    everyone
        The ids of all the table's rows. Without them, each row is a subject.
    terms
        The factors and covariates at `rows`. Unless they `may_vary`, each group has subjects of its own.
    trials
        Whether a subject may have a visit more than once.

    Attributes
    ----------
    codes : measurements
        Numbers from 0.
    slots : measurements
        A number for the subject and the visit, the visit fastest.
    """

    def __init__(
        self,
        reader: Reader,
        rows: Array,
        visits: Array,
        axes: Sequence[Axis],
        everyone: Levels | None,
        terms: Mapping[str, Values],
        *,
        may_vary: bool,
        trials: bool,
    ) -> None:
        self._reader, self._rows, self._visits, self._axes = reader, rows, visits, axes
        self._everyone, self._terms, self._trials = everyone, terms, trials
        self._ids = rows if everyone is None else everyone.codes[rows]
        self._size = prod(map(len, axes))
        self._factors = {name: each.codes for name, each in terms.items() if isinstance(each, Levels)}
        self._groups = list(self._factors)
        self.codes = self._parted(self._groups)
        if not trials:
            self._check_single_rows()
        if may_vary:
            self._join_crossovers()
        self.slots = self.codes * self._size + visits

    def _name(self, place: int) -> str:
        who = int(self._ids[place])
        return self._reader.table.row(who) if self._everyone is None else self._everyone.labels[who]

    def _parted(self, factors: Iterable[str]) -> Array:
        return combinations(self._ids, (self._factors[name] for name in factors))

    def _check_single_rows(self) -> None:
        slots = self.codes * self._size + self._visits
        if (again := pd.Index(slots).duplicated()).any():
            second = int(again.argmax())
            both = (
                self._reader.table.row(self._rows[k]) for k in ((slots == slots[second]).argmax(), second)
            )
            raise DataError(
                f"Subject {self._name(second)} has duplicate rows for "
                f"{cell_name(self._axes, self._visits[second])}: {' and '.join(both)}.",
                f"{_AVERAGE_THEM} Otherwise remove one, or name the column that tells them apart: "
                "as a within factor, or in the formula if they are different subjects.",
            )

    def _join_crossovers(self) -> None:
        """Let a factor part an id only if the id would otherwise have a visit twice."""
        finest, slots = self.codes.max(), combinations(self.codes, [self._visits]).max()
        for name in self._factors:
            fewer = [other for other in self._groups if other != name]
            if combinations(self._parted(fewer), [self._visits]).max() == slots:
                self._groups = fewer
        self.codes = self._parted(self._groups)
        if self._groups and finest > self.codes.max():
            raise DataError(
                f"Some ids have a visit twice ({self._shared}), and a factor varies within subjects, "
                "so it is unclear which rows belong together.",
                "Give each subject an id of its own, and one row for each visit.",
            )

    @cached_property
    def first(self) -> Array:
        """A measurement of each subject."""
        return firsts(self.codes)

    @cached_property
    def _shared(self) -> str:
        """The ids that several subjects have."""
        places = self.first[pd.Index(self._ids[self.first]).duplicated()]
        return listing(dict.fromkeys(map(self._name, places)))

    def _note_on_shared_ids(self) -> list[str]:
        if not self._shared:
            return []
        ids = self._parted([]).max()
        names = listing([name for name in self._groups if self._parted([name]).max() > ids])
        return [
            f"An id that appears in two groups of {names} counts as two subjects: {self._shared}. "
            f"If it is the same subject, the p-values are wrong: name {names} with the within option."
        ]

    def _absent(self) -> list[str]:
        """The ids of which no row is usable."""
        if (everyone := self._everyone) is None:
            return []
        is_absent = (everyone.counts > 0) & (everyone[self._rows].counts == 0)
        return [everyone.labels[code] for code in np.flatnonzero(is_absent).tolist()]

    def complete(self) -> tuple[Array, bool]:
        """Which measurements are of subjects with every visit, and whether any subject is lost."""
        for name, values in self._terms.items():
            if not isinstance(values, Levels) and len(changes := _changes(values, self.codes)):
                raise DataError(
                    f"The covariate {name} varies within subject {self._name(changes[0])}.",
                    "Use its first value or its mean, or make it a within factor. "
                    'With covariance="unstructured", a covariate may change from one visit to the next.',
                )
        visited = pd.unique(self.slots) // self._size if self._trials else self.codes
        is_complete, shared = np.bincount(visited) == self._size, self._note_on_shared_ids()
        if not is_complete.any():
            sizes = np.bincount(self._visits, minlength=self._size)
            raise DataError(
                f"No subject has a row for all {self._size:,} cells of "
                f"{listing([axis.name for axis in self._axes])}, so all are incomplete. The rarest is "
                f"{cell_name(self._axes, int(sizes.argmin()))}, with {count(int(sizes.min()), 'row')}.",
                " ".join([_EVERY_LEVEL, *shared]),
            )
        self._reader.notes += shared
        if lost := [*map(self._name, self.first[~is_complete]), *self._absent()]:
            self._reader.notes.append(
                f"Dropped {count(len(lost), 'incomplete subject')}, with measurements missing: "
                f"{listing(dict.fromkeys(lost))}."
            )
        return is_complete[self.codes], bool(lost)

    def varying(self, unremarkable: Sequence[str]) -> list[str]:
        """The other terms that vary within a subject. Each gets a note, as a typing slip looks the same."""
        notes, varying = self._reader.notes, []
        if absent := self._absent():
            notes.append(
                f"Dropped {count(len(absent), 'subject')} without any usable value: {listing(absent)}."
            )
        notes += self._note_on_shared_ids()
        for name, values in self._terms.items():
            if self._trials and len(changes := _changes(values, self.slots)):
                raise DataError(
                    f"{name} varies among the rows of subject {self._name(changes[0])} that are aggregated.",
                    "Give it one value for each subject and visit, or leave it out of the formula.",
                )
            if name in unremarkable or not len(changes := _changes(values, self.codes)):
                continue
            varying.append(name)
            changed = changes[firsts(self.codes[changes])]
            if 2 * len(changed) >= len(self.first):
                notes.append(f"{name} varies within subjects, so the model takes its value at each visit.")
            else:
                notes.append(
                    f"{name} varies within {len(changed):,} of {count(len(self.first), 'subject')} "
                    f"({listing(list(map(self._name, changed)))}), so the model takes its value at each "
                    "visit. If that is a slip, correct the data."
                )
        return varying


def _changes(values: Values, groups: Array) -> Array:
    """The places at which a value differs from the first one of its group."""
    entries, groups = values.codes if isinstance(values, Levels) else values, pd.factorize(groups)[0]
    return np.flatnonzero((entries != entries[firsts(groups)[groups]]).reshape(len(groups), -1).any(1))
