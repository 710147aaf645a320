"""The variables of a formula, read from a table, with a record of which rows are incomplete."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError, pointing_at
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count, listing
from hypdsl.data.formula import evaluation
from hypdsl.data.formula.own import NO_VALUE, look_up
from hypdsl.data.formula.parsing import quoted
from hypdsl.data.formula.recipes import Recipe
from hypdsl.data.formula.variables import Variable
from hypdsl.data.labels import Names, label
from hypdsl.data.tables import mappings, missing_codes
from hypdsl.data.tables.carrying import carried
from hypdsl.data.tables.columns import EXACT, Column
from hypdsl.data.tables.levels import Levels
from hypdsl.data.tables.ordinal import Scale
from hypdsl.data.tables.sparse import SparseBlock
from hypdsl.data.tables.table import Block, Table
from hypdsl.data.weights import Weights, frequencies_of

RowPlaces = Array | slice  # places in the table; a slice is all of them
Values = Array | Levels
# A transform such as center(x) must see only the rows that are kept, and those are known last.
Pending = Callable[[RowPlaces], Values]
_BLOCK = 2**20  # entries that are searched at a time
_MOST_ITEMS = 200  # more columns are no questionnaire, and are not searched for missing codes


class Reader:
    """Reads each column in use once, and collects what is learnt on the way.

    Attributes
    ----------
    scale
        If only the order of the responses counts, the levels that they share.
    recipes
        How each numeric term was made, by its name.
    weights
        Of all the table's rows, if the model has any.
    size
        The table's rows, known once a column is read.
    """

    def __init__(self, table: Table, *, ordinal: bool = False) -> None:
        self.scale = Scale() if ordinal else None
        self.recipes: dict[str, Recipe] = {}
        self.weights: Weights | None = None
        self.table = table
        self.notes = list(table.notes)
        self.size = 0
        self._gaps: list[Array] = []
        self._gappy: dict[str, None] = {}
        self._subject = ""
        self._carried: Collection[str] = ()

    def carry(self, subject: str, columns: Collection[str]) -> None:
        """From now on, a value of these columns that is typed on one row of a subject holds for them all."""
        self._subject, self._carried = subject, set(columns) - {subject}

    @cached_property
    def _ids(self) -> Levels:
        return self.column(self._subject).levels()

    @property
    def has_gaps(self) -> bool:
        """Whether a value is missing in the columns that were read so far."""
        return bool(self._gaps)

    def forget_gaps(self) -> RowPlaces:
        """Let the columns that were read so far drop no row. Returns the rows that they would have left."""
        gaps, self._gaps, self._gappy = self._gaps, [], {}
        return np.flatnonzero(~np.logical_or.reduce(gaps)) if gaps else slice(None)

    def column(self, name: str) -> Column:
        values = self.table.column(name)
        self.size = len(values)
        column = Column(name, values, self.table.row, self.notes, self.table.codes.get(name))
        if name in self._carried and (column.identities() < 0).any():
            return carried(column, self._ids)
        return column

    def levels(self, name: str) -> Levels:
        levels = self.column(name).levels()
        self._record(name, levels)
        return levels

    def response(self, name: str, order: Sequence[str] | None = None) -> Array:
        column = self.column(name)
        numbers = self.scale.numbers(column, order) if self.scale else self._numbers(column)
        self._record(name, numbers)
        return numbers

    def _numbers(self, column: Column) -> Array:
        if column.kind == "booleans":
            self.notes.append(f"In {column.name}, True counts as 1 and False as 0.")
        return column.numbers()

    def matrix(self, block: Block, names: Sequence[str], *, checked: bool) -> Array:
        """Real numbers, perhaps the caller's own. Unless they are `checked`, plain ones are not looked at."""
        self.size = len(block)
        if isinstance(block, SparseBlock):
            if not checked and block.dtype.kind in "iuf" and not _is_huge(block.stored):
                return cast(Array, block)  # the LSD test only takes slices of it
            block = block[:]
        frame = block if isinstance(block, pd.DataFrame) else pd.DataFrame(block, copy=False)

        def cleaned(place: int) -> Array:
            name = names[place]
            column = Column(
                name, frame.iloc[:, place], self.table.row, self.notes, self.table.codes.get(name)
            )
            return self.scale.numbers(column) if self.scale else self._numbers(column)

        # pandas finds the common dtype by block, not by column. A nullable column may still spoil it.
        values = frame.iloc[:0].to_numpy()
        if self.scale and any(isinstance(dtype, pd.CategoricalDtype) for dtype in frame.dtypes):
            values = values.astype(object)
        if values.dtype.kind in "iuf":
            values = block.to_numpy() if isinstance(block, pd.DataFrame) else block
        if values.dtype.kind not in "iuf":
            plain = np.array([isinstance(dtype, np.dtype) and dtype.char in "fd" for dtype in frame.dtypes])
            plain &= self.scale is None
            values = np.empty(frame.shape, order="F")
            values[:, plain] = frame.iloc[:, plain].to_numpy()
            for place in np.flatnonzero(~plain):
                values[:, place] = cleaned(int(place))
        if checked:
            self.search(values, names, frame)
        else:
            self._check_whole_numbers(values, names, frame)
        if len(names) <= _MOST_ITEMS and 0 < values.size <= _BLOCK:
            self.notes += missing_codes.caution(values, names, self.table.row)
        return values

    def _check_whole_numbers(self, values: Array, names: Sequence[str], frame: pd.DataFrame) -> None:
        """Unlike a missing value, a lost digit does not show in the sums, so it has to be looked for."""
        if values.dtype.itemsize < 8 or not values.size:
            return
        parts = (
            [frame.select_dtypes(kind).to_numpy() for kind in (np.int64, np.uint64)]
            if values.dtype.kind == "f"
            else [values]
        )
        if any(map(_is_huge, parts)):
            for place in np.flatnonzero([dtype.kind in "iu" for dtype in frame.dtypes]).tolist():
                Column(names[place], frame.iloc[:, place], self.table.row, self.notes).numbers()

    def search(self, values: Array, names: Sequence[str], frame: pd.DataFrame | None = None) -> None:
        """Record the missing values of a matrix, and refuse what is infinite or has lost digits.

        `frame` is what the values were made from, if they may have been rounded.
        """
        step = max(1, _BLOCK // max(1, len(values)))
        gaps, gappy = np.zeros(len(values), bool), []
        for start in range(0, values.shape[1], step):
            block = values[:, start : start + step]
            if not block.size or -EXACT < float(block.min()) <= float(block.max()) < EXACT:
                continue
            for place in start + np.flatnonzero(((block >= float(EXACT)) | (block <= -float(EXACT))).any(0)):
                column = pd.Series(values[:, place]) if frame is None else frame.iloc[:, int(place)]
                self._numbers(Column(names[int(place)], column, self.table.row, self.notes))
            missing = np.isnan(block)
            gaps |= missing.any(1)
            gappy += [names[start + int(place)] for place in np.flatnonzero(missing.any(0))]
        self._add_gaps(gaps, gappy)

    def variable(self, variable: Variable) -> Pending:
        """A variable of the right side, or a transformed response."""
        if variable.source:
            # The columns come first, since a value with an entry for each row is no constant.
            names = sorted(variable.columns, key=lambda name: not self.table.has(name))
            read = {name: self._argument(name, variable) for name in names}
            if not self.columns_of(variable):
                raise DataError(
                    "This names no column.", "Use a variable with one entry for each row.", variable.span
                )
            self._note_namesakes(variable)
            return partial(self._transformed, variable, [read[name] for name in variable.columns])
        name = variable.name
        with pointing_at(variable.places[name]):
            block = self.table.get(name)
            if not variable.factor and not isinstance(block, pd.Series):
                if not block.shape[1]:
                    raise DataError(f"{name} has no columns.", "Leave it out of the formula.")
                return self.matrix(block, block_names(name, block), checked=True).__getitem__
            column = self.column(name)
        with pointing_at(variable.span):
            values = column.levels() if variable.factor else column.as_term()
        self._record(name, values)
        if not isinstance(values, Levels):
            self.recipes[name] = Recipe(name, (name,))
        return values.__getitem__

    def columns_of(self, variable: Variable) -> list[str]:
        """The names in it that are not constants."""
        return [name for name in variable.columns if not variable.source or self._constant(name) is NO_VALUE]

    def _constant(self, name: str) -> Any:
        """A value of the user's, or NO_VALUE. A column of that name wins."""
        if self.table.has(name):
            return NO_VALUE
        value: Any = self.table.constant(name)
        value = look_up(name, self.table.values) if value is None else value
        if isinstance(value, np.generic):
            return value.item()
        if mappings.is_vector(value) or getattr(value, "ndim", 0) > 0:
            if self.size in (0, len(value)):
                return NO_VALUE
            return value.to_numpy() if isinstance(value, pd.Series) else value
        return value

    def _note_namesakes(self, variable: Variable) -> None:
        for name in variable.called:
            function = self.table.values.get(name)
            home = getattr(function, "__module__", None) or "numpy"
            is_unused = callable(function) and not any(function is each for each in variable.functions)
            if is_unused and home.partition(".")[0] not in ("numpy", "math", "patsy"):
                self.notes.append(
                    f"In {variable.name}, {name} is the built-in function of formulas. To use your own "
                    "function, give it another name."
                )

    def _argument(self, name: str, variable: Variable) -> Any:
        if (constant := self._constant(name)) is not NO_VALUE:
            if self.table.values and isinstance(constant, int | float | str):
                self.notes.append(f"{name} is not a column, so the formula uses its value, {constant!r}.")
            return constant
        with pointing_at(variable.places[name]):
            column = self.column(name)
            values: Values
            if variable.functions and column.kind == "dates":
                self._record(name, column.levels())
                return column.values
            may_take_text = variable.functions or (variable.compares and self.table.values)
            if column.kind in ("text", "categories") and (
                variable.has_text or (may_take_text and not column.codes and column.is_mostly_words())
            ):
                values = column.levels()
            else:
                values = column.decimals() if variable.compares or variable.factor else column.numbers()
        self._record(name, values)
        if isinstance(values, Levels):
            return pd.Series(pd.Categorical.from_codes(values.codes, pd.Index(values.labels), values.ranked))
        return pd.Series(values == 1 if column.kind == "booleans" else values, copy=False)

    def _transformed(self, variable: Variable, arguments: Sequence[Any], rows: RowPlaces) -> Values:
        places = np.arange(self.size)[rows]
        given = [pd.Series(each.array[places]) if _is_column(each) else each for each in arguments]
        weights = self.weights and self.weights[places]
        with pointing_at(variable.span):
            values = evaluation.evaluate(variable.source, given, variable.functions, frequencies_of(weights))
            is_real = values.dtype.kind in "iuf"
            widest = 2 if is_real and not variable.factor else 1
            if not 0 < values.ndim <= widest or len(values) != len(places) or not values.size:
                raise DataError(
                    f"{variable.name} does not give one value for each row.", "Check its arguments."
                )
            if is_real and not np.isfinite(values).all():
                first = tuple(np.argwhere(~np.isfinite(values))[0])
                inputs = zip(variable.columns, given, strict=True)
                where = [f"{name} is {label(each[first[0]])}" for name, each in inputs if _is_column(each)]
                raise DataError(
                    f"{variable.name} is {values[first]} in {self.table.row(places[first[0]])}, "
                    f"where {listing(where)}.",
                    "Use a transform that is defined for every value, or leave that row out.",
                )
            if is_real and not variable.factor:
                named = zip(variable.columns, given, strict=True)
                numeric = tuple(name for name, each in named if _is_column(each) and each.dtype.kind == "f")
                self.recipes[variable.name] = Recipe(
                    variable.name,
                    numeric,
                    variable.source,
                    variable.columns,
                    given,
                    variable.functions,
                    weights,
                )
                return np.asarray(values)
            column = Column(
                variable.name, pd.Series(values), lambda row: self.table.row(places[row]), self.notes
            )
            levels = column.levels()
            if (levels.codes < 0).any() or np.count_nonzero(levels.counts) < 2:
                raise DataError(
                    f"{variable.name} does not divide the rows into groups.",
                    "Check its spelling and its thresholds against the data.",
                )
            return levels

    def _record(self, name: str, values: Values) -> None:
        self._add_gaps(values.codes < 0 if isinstance(values, Levels) else np.isnan(values), [name])
        if not isinstance(values, Levels) and self.size:
            self.notes += missing_codes.caution(values[:, None], [name], self.table.row)

    def _add_gaps(self, gaps: Array, names: Sequence[str]) -> None:
        if gaps.any():
            self._gaps.append(gaps)
            self._gappy.update(dict.fromkeys(names))

    def complete_rows(self) -> RowPlaces:
        """The rows that have a value in every column that was read."""
        self.notes += self.table.notes  # it may have matched rows meanwhile
        if not self.size:
            raise DataError("The data have no rows.", "Check the filter or the file that they came from.")
        if not self._gaps:
            return slice(None)
        rows = np.flatnonzero(~np.logical_or.reduce(self._gaps))
        names = listing([quoted(name) for name in self._gappy], joint="or")
        if not len(rows):
            raise DataError(
                f"Every row has a missing value in {names}.", "Leave the empty columns out of the formula."
            )
        dropped = self.size - len(rows)
        self.notes.append(f"Dropped {dropped:,} of {count(self.size, 'row')} for missing values in {names}.")
        return rows


def _is_column(argument: Any) -> bool:
    return isinstance(argument, pd.Series)


def _is_huge(values: Array) -> bool:
    """Whether these are whole numbers, of which a float may not hold every digit."""
    return (
        values.dtype.kind != "f" and max(-float(values.min(initial=0)), float(values.max(initial=0))) >= EXACT
    )


def block_names(name: str, block: Block) -> Names:
    if isinstance(block, np.ndarray) or block.columns is None:
        return Names(range(1, block.shape[1] + 1), name)
    return Names(block.columns)
