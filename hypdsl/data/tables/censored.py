"""The response `Surv(time, status)`: how long each subject was followed, and whether the event occurred."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import listing
from hypdsl.data.formula.parsing import Formula, quoted
from hypdsl.data.formula.variables import Variable
from hypdsl.data.labels import label
from hypdsl.data.tables.decimals import as_typed
from hypdsl.data.tables.levels import Levels
from hypdsl.data.tables.reader import Pending, Reader, RowPlaces
from hypdsl.data.tables.responses import Responses, Transformed

_MOST_CODES = 10
_MARKS_CENSORING = re.compile(r"(?:is_?)?(?:cens(?:or(?:ed|ing)?)?|cnsr|alive|survived)", re.IGNORECASE)


class CensoredTimes(Responses):
    def __init__(self, formula: Formula, reader: Reader, taken: Collection[str]) -> None:
        self._formula = formula
        super().__init__(formula, reader, taken)
        if len(self.names) != 2:
            raise DataError("Surv takes one column of times and one of status.", "Name each.", formula.left)
        self.title = self.names[0]

    def _named(self, variable: Variable) -> tuple[Array | Transformed, Sequence[str]]:
        for name in self._reader.columns_of(variable):
            if self._reader.table.has(name) and self._reader.column(name).kind == "dates":
                raise DataError(
                    f"{name} holds dates or durations, and Surv takes numbers in the unit of the horizon.",
                    "Make a column of days: (end - start).dt.days of dates, or duration.dt.days.",
                )
        if variable is self._formula.responses[1]:
            self._check_one_side(variable)
            if variable.source:
                return partial(self._computed, variable, self._reader.variable(variable)), [variable.name]
            column = self._reader.column(variable.name)
            if column.kind != "numbers" and column.is_mostly_words():
                return self._truth(variable, self._reader.levels(variable.name)), [variable.name]
        return super()._named(variable)

    def _computed(self, variable: Variable, read: Pending, rows: RowPlaces) -> Array:
        values = read(rows)
        return (
            self._truth(variable, values) if isinstance(values, Levels) else values.reshape(len(values), -1)
        )

    def _truth(self, variable: Variable, levels: Levels) -> Array:
        """Other words than true and false are refused, as their order does not say which is the event."""
        words = [text.casefold() for text in levels.labels]
        if not set(words) <= {"false", "true"}:
            raise DataError(
                f"The status must be 0 or 1, or false or true, and {variable.name} is "
                f"{listing(levels.labels, joint='or')}.",
                f"Say which is the event, as in {self._with_event(variable.name, repr(levels.labels[-1]))}.",
                variable.span,
            )
        return np.array([*(word == "true" for word in words), np.nan])[levels.codes, None]

    def _with_event(self, status: str, value: str) -> str:
        time = self._formula.responses[0].span.text
        return f"Surv({time}, {status if '(' in status else quoted(status)} == {value})"

    def checked(self, rows: RowPlaces) -> Array:
        """A column of times, and one with 1 for an event and 0 for a censored time."""
        values, (time, status), notes = self.at(rows), self.names, self._reader.notes
        if values.shape[1] != 2:
            raise DataError(f"{status} does not give one value for each row.", "Check its arguments.")
        if (values[:, 0] < 0).any():
            place = int(values[:, 0].argmin())
            raise DataError(
                f"{time} is {label(values[place, 0])} in "
                f"{self._reader.table.row(np.arange(self._reader.size)[rows][place])}, "
                "but a time since the start cannot be negative.",
                "Correct it, or mark it as missing to leave the row out.",
                self._formula.responses[0].span,
            )
        codes = np.unique(values[:, 1]).tolist()
        if codes in ([1, 2], [2]):
            values[:, 1] -= 1
            notes.append(
                f"As in R, {status} = 2 is the event and 1 is a censored time. "
                f"For the reverse, write {self._with_event(status, '1')}."
            )
        elif len(codes) > _MOST_CODES:
            raise DataError(
                f"{status} has {len(codes):,} different values, so it is no status.",
                "Write the time first, and then the status: 1 for the event and 0 for a censored time.",
                self._formula.responses[1].span,
            )
        elif not set(codes) <= {0, 1}:
            raise DataError(
                f"The status must be 1 for the event and 0 for a censored time, and {status} has the values "
                f"{listing([label(code) for code in codes])}.",
                f"Say which count as the event, as in {self._with_event(status, label(codes[-1]))}; the "
                "others are then censored. Competing risks have no model here, and must not count as "
                f"censored. For the time to the first event of any kind, write {status} > 0.",
                self._formula.responses[1].span,
            )
        elif _MARKS_CENSORING.fullmatch(status):
            notes.append(
                f"{status} = 1 counts as the event. If it marks the censored times, as its name suggests, "
                f"the results are wrong: write {self._with_event(status, '0')}."
            )
        values[:, 0] = as_typed(values[:, 0])  # which of two times comes first must not depend on rounding
        return values


def check_not_censored(formula: Formula) -> None:
    if formula.censored:
        raise DataError(
            "Surv gives censored times, which this analysis cannot take.",
            "Use hypdsl.fit or %%hypothesis, with a horizon.",
            formula.left,
        )
