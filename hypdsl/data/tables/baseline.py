"""The option `baseline`: one visit of long data leaves the responses, and becomes a column."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError, OptionError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count, listing, suggestion
from hypdsl.data.formula.parsing import Formula
from hypdsl.data.formula.variables import Variable
from hypdsl.data.labels import NUMBER, label
from hypdsl.data.tables.arrangement import Arrangement
from hypdsl.data.tables.levels import Levels
from hypdsl.data.tables.reader import Reader
from hypdsl.data.tables.sparse import SparseBlock
from hypdsl.data.tables.table import Block, Table

_NAME = "baseline"


def with_baseline(
    table: Table, formula: Formula, arrangement: Arrangement, baseline: object
) -> tuple[Table, tuple[str, ...]]:
    """The later visits with the new column, and the within factors that still vary.

    With further within factors, as the periods of a crossover, each of their cells has its own baseline.
    """
    subject, within = arrangement.subject, arrangement.within
    if subject is None or not within:
        raise OptionError(
            "The baseline option is for long data, with the subject and within options.",
            "Give those. In wide data, put the first visit's column in the formula: y1 + y2 ~ arm + y0.",
        )
    response, reader = _response(table, formula), Reader(table)
    ids, times = reader.levels(subject), {name: reader.levels(name) for name in within}
    visit, level = _visit(times, baseline)
    where, is_first = f"{visit}={times[visit].labels[level]}", times[visit].codes == level
    others = [times[name].codes for name in within if name != visit]
    unit = np.unique([ids.codes, *others], axis=1, return_inverse=True)[1].ravel()
    values = reader.response(response)
    is_seen = ~np.isnan(values) & (ids.codes >= 0)
    first = pd.Series(values[is_first & is_seen]).groupby(unit[is_first & is_seen])
    if not arrangement.aggregate and (first.size() > 1).any():
        twice = ids.labels[ids.codes[unit == first.size().idxmax()][0]]
        raise DataError(
            f"Subject {twice} has more than one value of {response} at {where}.",
            "Remove the duplicate, or average such rows with the aggregate option.",
        )
    later = np.flatnonzero(~is_first)
    remaining = np.unique(times[visit].codes[later])
    if not (remaining >= 0).any():
        raise DataError(f"There is no visit besides {where}.", "Leave out the baseline option.")
    columns = {_NAME: pd.Series(first.agg(arrangement.aggregate or "mean").reindex(unit).to_numpy())}
    if isinstance(table.column(visit).dtype, pd.CategoricalDtype):
        labels = pd.Index(times[visit].labels)
        visits = pd.Categorical.from_codes(times[visit].codes, labels, times[visit].ranked)
        columns[visit] = pd.Series(visits.set_categories(labels.delete(level)))
    # A group may be typed only on the row of the baseline.
    terms = {name for each in formula.variables for name in each.columns if name not in within}
    reader.carry(subject, terms)
    columns |= {n: reader.column(n).values for n in sorted(terms) if table.has(n) and _is_column(table, n)}
    notes = [
        *reader.notes,
        f"Left out {where} as a response: its values of {response} are the column baseline.",
    ]
    if lost := np.setdiff1d(ids.codes[is_first & (ids.codes >= 0)], ids.codes[later]).tolist():
        names = listing([ids.labels[code] for code in lost])
        notes.append(f"Dropped {count(len(lost), 'subject')} without a visit after {where}: {names}.")
    is_single = np.count_nonzero(remaining >= 0) == 1
    if is_single and any(visit in each.columns for each in formula.variables):
        raise DataError(f"After {where} there is only one visit.", f"Leave {visit} out of the formula.")
    if is_single:  # nothing reads the visit again, so a row that lacks it must go here
        later = later[times[visit].codes[later] >= 0]
    return _Rows(table, later, columns, notes), tuple(n for n in within if n != visit or not is_single)


def _is_column(table: Table, name: str) -> bool:
    return isinstance(table.get(name), pd.Series)


def _response(table: Table, formula: Formula) -> str:
    if table.has(_NAME):
        raise DataError(
            "The data already have a column called baseline.", "Rename it, or leave out the baseline option."
        )
    left = {name for each in formula.responses if isinstance(each, Variable) for name in each.columns}
    if _NAME not in left.union(*(each.columns for each in formula.variables)):
        raise OptionError(
            "The formula does not use the baseline.", "Adjust for it, as in y ~ arm + baseline.", formula.left
        )
    names = sorted(left - {_NAME})
    names = [name for name in names if table.has(name)] or names
    if len(names) != 1 or len(formula.responses) > 1:
        raise OptionError(
            "With the baseline option, the response must be made from one column.",
            "Write it as y, log(y) or I(y - baseline), and fit each response by itself.",
            formula.left,
        )
    return names[0]


def _visit(times: dict[str, Levels], baseline: object) -> tuple[str, int]:
    """The within factor that has this level, and its code."""
    text = label(baseline)
    spellings = {text, label(float(text))} if NUMBER.fullmatch(text) else {text}
    found = [
        (name, code)
        for name, levels in times.items()
        for code, own in enumerate(levels.labels)
        if own in spellings and levels.counts[code]
    ]
    if len(found) > 1:
        raise OptionError(
            f"{text} is a level of {listing([name for name, _ in found])}, so it does not name one visit.",
            "Give the baseline a label of its own in the data.",
        )
    if not found:
        known = [own for levels in times.values() for own in levels.labels]
        raise OptionError(
            f"{listing(times, joint='or')} has no level called {text}.",
            f"{suggestion(text, known)}Give the visit before treatment, one of {listing(known, 12, 'or')}.",
        )
    return found[0]


class _Rows(Table):
    """Some rows of a table, which keep their numbers in messages. `columns` take the place of its own."""

    def __init__(
        self, table: Table, rows: Array, columns: dict[str, pd.Series[Any]], notes: Sequence[str]
    ) -> None:
        self._table, self._rows, self._columns = table, rows, columns
        self.notes, self.codes, self.values = notes, table.codes, table.values

    def names(self) -> list[str]:
        return [*self._table.names(), _NAME]

    def _find(self, name: str) -> Any:
        if name not in self._columns and not self._table.has(name):
            return None
        values: pd.Series[Any] | Block = (
            self._columns[name] if name in self._columns else self._table.get(name)
        )
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.iloc[self._rows]
        return values[:][self._rows]

    def matching(self, pieces: Sequence[str], without: Collection[str]) -> pd.DataFrame | SparseBlock:
        raise AssertionError("the response is one named column")

    def constant(self, name: str) -> object:
        return self._table.constant(name)

    def row(self, place: int) -> str:
        return self._table.row(int(self._rows[place]))
