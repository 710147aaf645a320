"""The response of a model with a family, and its offset: events out of trials, counts, or amounts."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np

from hypdsl.core.errors import DataError, parts_of, pointing_at
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count, listing
from hypdsl.data.formula.parsing import Formula, quoted
from hypdsl.data.formula.variables import Variable
from hypdsl.data.labels import NUMBER, label, natural_order
from hypdsl.data.tables.levels import Levels
from hypdsl.data.tables.reader import Pending, Reader, RowPlaces
from hypdsl.data.tables.responses import Responses, Transformed

# What a family takes: 0 or 1; anything from 0 to 1; whole numbers from 0; any from 0; any above 0.
Kind = Literal["events", "shares", "counts", "amounts", "positive"]

_TOTAL = re.compile(r"n|(?:n_?)?(?:tot(?:al)?|trials|size)s?", re.IGNORECASE)


class Outcomes(Responses):
    """One response, or the two counts of `cbind`.

    Attributes
    ----------
    event
        Of a binary response, what counts as 1: "low = 1". It is known once the values are taken.
    """

    def __init__(self, kind: Kind, formula: Formula, reader: Reader, taken: Collection[str]) -> None:
        self._kind, self._formula, self.event = kind, formula, ""
        self._is_binary = kind in ("events", "shares")
        if formula.counts and not self._is_binary:
            raise DataError(
                "cbind gives events and non-events, which only a binomial family takes.",
                'Use family="binomial". For a rate, write events ~ ... + offset(log(exposure)).',
                formula.left,
            )
        super().__init__(formula, reader, taken)
        if len(self.names) != 1 + formula.counts:
            raise DataError(
                f"A model with a family takes one response, and this has {len(self.names):,}.",
                "Fit each by itself. For counts of events and non-events, write cbind(events, others).",
                formula.left,
            )

    def _named(self, variable: Variable) -> tuple[Array | Transformed, Sequence[str]]:
        if not self._is_binary or self._formula.counts:
            return super()._named(variable)
        reader = self._reader
        self._check_one_side(variable)
        if variable.source:
            return partial(self._computed, variable, reader.variable(variable)), [variable.name]
        column = reader.column(variable.name)
        is_numbers = column.kind == "numbers" or (column.kind == "text" and not column.is_mostly_words())
        if is_numbers and not variable.factor:
            return super()._named(variable)
        return self._events(variable, reader.levels(variable.name))[:, None], [variable.name]

    def _computed(self, variable: Variable, read: Pending, rows: RowPlaces) -> Array:
        values = read(rows)
        with pointing_at(variable.span):
            numbers = self._events(variable, values) if isinstance(values, Levels) else values
        return numbers.reshape(len(numbers), -1)[:, :1]

    def _events(self, variable: Variable, levels: Levels) -> Array:
        """1 for the second level, as in R."""
        if variable.levels:
            levels = levels.in_order(variable.levels)
        order = list(range(len(levels.labels))) if levels.has_order else list(natural_order(levels.labels))
        names = [levels.labels[place] for place in order if len(order) == 2 or levels.counts[place]]
        if set(names) <= {"False", "True"} and not variable.levels:
            names = ["False", "True"]
        if len(names) != 2:
            name = quoted(variable.name)
            fix = f"Say which is the event, as in I({name} == {names[-1]!r})."
            if len(names) == 1:
                fix = f"List both, with the event second: C({name}, levels=[..., ...])."
            elif all(map(NUMBER.fullmatch, names)):
                fix = f"Say what counts as an event, as in I({name} > {names[0]})."
            raise DataError(
                f"A binary response has two values, and {variable.name} has {len(names):,}: "
                f"{listing(names)}.",
                fix,
            )
        self.event = f"{variable.name} = {names[1]}"
        if variable.source.startswith("I (") and names[1] == "True":
            self.event = variable.name[2:-1]
        return np.append([float(text == names[1]) for text in levels.labels], np.nan)[levels.codes]

    def checked(self, rows: RowPlaces) -> tuple[RowPlaces, Array, Array | None]:
        """The rows that have data, their values as a column, and for `cbind` the trials behind these."""
        values, places = self.at(rows), np.arange(self._reader.size)[rows]
        kind = ("counts" if self._kind == "events" else "amounts") if self._formula.counts else self._kind
        for name, column in zip(self.names, values.T, strict=True):
            if fault := _fault(kind, quoted(name), column, self._formula.counts):
                place, cause, fix = fault
                where = self._reader.table.row(places[place])
                raise DataError(
                    f"{name} is {label(column[place])} in {where}, but {cause}.", fix, self._formula.left
                )
        if not self._formula.counts:
            if self._is_binary and not self.event and ((values == 0) | (values == 1)).all():
                self.event = f"{self.title} = 1"
            return rows, values, None
        self.event, trials, notes = self.names[0], values.sum(1), self._reader.notes
        if _TOTAL.fullmatch(self.names[1]) and (values[:, 1] >= values[:, 0]).all():
            events, total = map(quoted, self.names)
            notes.append(
                f"The second column of cbind counts the non-events. If {total} is the number of trials, the "
                f"results are wrong: write cbind({events}, {total} - {events})."
            )
        if not (kept := trials > 0).any():
            raise DataError("Both counts are 0 in every row.", "Check the columns.", self._formula.left)
        if not kept.all():
            notes.append(f"Dropped {count(int((~kept).sum()), 'row')} in which both counts are 0.")
        return places[kept], values[kept, :1] / trials[kept, None], trials[kept]


def _fault(kind: Kind, name: str, values: Array, in_cbind: bool) -> tuple[int, str, str] | None:
    """The place of the first value that the family cannot take, the rule that it breaks, and what to do."""
    if kind in ("events", "shares") and ((values == 0) | (values == 1)).all():
        return None
    if kind in ("events", "shares") and (outside := (values < 0) | (values > 1)).any():
        fix = (
            f"For events out of a total, write cbind({name}, total - {name}). For a count, use the "
            "poisson family."
        )
        if len(np.unique(values)) == 2:
            fix = f"Write C({name}) to take the larger of its two values as the event."
        rule = "a binomial response is 0 or 1" if kind == "events" else "a proportion lies between 0 and 1"
        return int(outside.argmax()), rule, fix
    if kind == "positive" and (values <= 0).any():
        fix = "For amounts that can be 0, use the quasipoisson family."
        return int((values <= 0).argmax()), "the gamma family needs positive values", fix
    if (values < 0).any():
        return int((values < 0).argmax()), "a count cannot be negative", "Correct it, or mark it as missing."
    if kind in ("events", "counts") and (broken := np.abs(values - np.round(values)) > 1e-8).any():
        if kind == "events":
            fix = (
                "Give the counts, as in cbind(events, total - events). Without totals, use the "
                "quasibinomial family."
            )
            return int(broken.argmax()), "a proportion says nothing of its precision without its total", fix
        fix = (
            "For a rate, give the count and add offset(log(exposure)). For other amounts, use the "
            "quasipoisson family."
        )
        return (
            int(broken.argmax()),
            "a count is a whole number",
            "Give counts, not shares." if in_cbind else fix,
        )
    return None


def total_offset(offsets: Mapping[Variable, Pending], rows: RowPlaces) -> Array | None:
    total = None
    for variable, read in offsets.items():
        try:
            values = read(rows)
        except DataError as error:
            cause, _, span = parts_of(error)
            if " is -inf in " not in cause:
                raise
            fix = (
                "An exposure must be positive. A row with none can have no events, so correct it or "
                "leave it out."
            )
            raise DataError(cause, fix, span) from None
        if isinstance(values, Levels) or values.size != len(values):
            raise DataError(
                "An offset must give one number for each row.", "Check its column.", variable.span
            )
        total = values.ravel() + (0.0 if total is None else total)
    return total


def check_no_family(formula: Formula) -> None:
    """Refuse what only a model with a family can take."""
    if formula.counts:
        raise DataError(
            "cbind gives counts of events and non-events, which need a binomial model.",
            'Add family="binomial" (in a cell, --family binomial). Only for several measured responses, such '
            "as "
            "length and width, write y1 + y2 ~ g.",
            formula.left,
        )
    if formula.offsets:
        raise DataError(
            "An offset needs a model with a family.",
            'For counts with an exposure, add family="poisson" (in a cell, --family poisson). For a linear '
            "model, "
            "subtract the offset from the response: I(y - x) ~ g.",
            formula.offsets[0].span,
        )
