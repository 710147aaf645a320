"""The left side of a formula as one matrix with named columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from hypdsl.core import limits
from hypdsl.core.errors import DataError, Span, pointing_at
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.core.wording import count, listing
from hypdsl.data.formula.parsing import Dot, Formula, Pattern, quoted
from hypdsl.data.formula.variables import Variable
from hypdsl.data.labels import Names, are_numbers
from hypdsl.data.tables import doubts
from hypdsl.data.tables.columns import Column
from hypdsl.data.tables.levels import Levels
from hypdsl.data.tables.reader import Pending, Reader, RowPlaces, block_names
from hypdsl.data.tables.sparse import SparseBlock
from hypdsl.data.tables.table import Block, columns_at, ends

Transformed = Callable[[RowPlaces], Array]
_FEW = 1_000  # more names than this are made only when they are asked for


class Responses:
    """The responses, read before any other column.

    Unless they are `checked`, blocks of plain numbers are not copied, and unless they are `searched` for
    missing values, not looked at. If it `keeps_gaps`, a missing response is NaN, and drops no row.
    """

    def __init__(
        self,
        formula: Formula,
        reader: Reader,
        taken: Collection[str],
        *,
        checked: bool = True,
        searched: bool = False,
        keeps_gaps: bool = False,
    ) -> None:
        self._reader, self._taken, self._checked, self._searched = reader, taken, checked, searched
        self._parts: list[Array | Transformed] = []
        self.columns: set[str] = set()  # of the table; of very many, only those near the ends
        self.layers: pd.MultiIndex | None = None  # of the columns, if they are one block that has layers
        names = []
        for response in formula.responses:
            with pointing_at(response.span):
                part, part_names = self._read(response, formula)
            if keeps_gaps:
                present = reader.forget_gaps()
                part = _with_gaps(part, present, reader.size) if callable(part) else part
            self._parts.append(part)
            self.columns.update(getattr(response, "columns", ()), ends(part_names))
            names.append(part_names)
        self.has_gaps = reader.has_gaps
        many = len(names) == 1 and len(names[0]) > _FEW
        self.names: Sequence[str] = names[0] if many else tuple(chain(*names))
        self.title = self.names[0] if len(self.names) == 1 else " ".join(formula.left.text.split())
        if len(names) > 1:
            self.layers = None
            _check_distinct(self.names, formula.left)

    @property
    def measure(self) -> str:
        """What was measured, as an axis of a plot names it: wl for `wl*`, or for `wl1 + wl2`."""
        if self.title == self.names[0]:
            return self.title
        stems = {name.rstrip("0123456789_.- ") for name in ends(self.names)}
        if len(stems) == 1 and "" not in stems:
            return stems.pop()
        is_pattern = re.fullmatch(r"[\w.*+ -]+", self.title)
        return (re.sub(r"[_.]?\*[_.]?|^\..*", "", self.title) or "response") if is_pattern else self.title

    def _read(
        self, response: Variable | Pattern | Dot, formula: Formula
    ) -> tuple[Array | Transformed, Sequence[str]]:
        if isinstance(response, Dot):
            named = [each for each in formula.responses if isinstance(each, Variable)]
            return self._all_numeric(response, {name for each in named for name in each.columns})
        return self._match(response) if isinstance(response, Pattern) else self._named(response)

    def _all_numeric(self, dot: Dot, named: Collection[str]) -> tuple[Array, Sequence[str]]:
        reader, table = self._reader, self._reader.table
        for each in dot.without:
            if each.name not in table.names() and not table.has(each.name):  # `has` refuses a doubtful one
                with pointing_at(each.span):
                    raise table.unknown(each.name)
        block = table.others({*self._taken, *named, *(each.name for each in dot.without)})
        names, is_numeric = block_names("", block), _are_numeric(block, reader)
        skipped = listing([names[place] for place in np.flatnonzero(~is_numeric).tolist()])
        if not is_numeric.any():
            raise DataError(
                "The dot stands for all other numeric columns, and there are none.",
                f"These do not hold numbers: {skipped}." if skipped else "Name the responses before the ~.",
            )
        if skipped and isinstance(block, pd.DataFrame):
            block = columns_at(block, np.flatnonzero(is_numeric))
            names = Names(block.columns)
        shown = listing(names) if len(names) < 9 else f"{', '.join(names[:4])}, ..., {', '.join(names[-3:])}"
        rest = f" It leaves out what is not numeric: {skipped}." if skipped else ""
        reader.notes.append(f"The dot stands for {count(len(names), 'column')}: {shown}.{rest}")
        reader.notes += doubts.ids_among(names)
        return self._block(block, names)

    def _match(self, pattern: Pattern) -> tuple[Array, Sequence[str]]:
        table = self._reader.table
        frame = table.matching(pattern.pieces, self._taken)
        if not frame.shape[1]:
            known = listing([quoted(name) for name in table.names()], 12) or "no columns"
            raise DataError(
                f"No column matches {pattern.span.text}, apart from any that the model uses otherwise.",
                f"A star stands for any text, and case matters. The data have {known}.",
            )
        values, names = self._block(frame, block_names("", frame))
        self._reader.notes += doubts.summaries_among(pattern.span.text, names, values)
        return values, names

    def _check_one_side(self, variable: Variable) -> None:
        """I(post - pre) ~ pre is a model of change, but nothing is left to chance in log(y) ~ y."""
        columns = self._reader.columns_of(variable)
        if columns and all(name in self._taken for name in columns):
            raise _on_both_sides(columns[0])

    def _named(self, variable: Variable) -> tuple[Array | Transformed, Sequence[str]]:
        self._check_one_side(variable)
        if variable.factor and (self._reader.scale is None or variable.source):
            raise DataError(
                "A response cannot be a factor.",
                "Put the numbers before the ~, the groups after it. For ordered levels, use ranks.",
            )
        if variable.source:
            return partial(_numbers, self._reader.variable(variable), variable.span), [variable.name]
        block = self._reader.table.get(variable.name)
        if isinstance(block, pd.Series):
            return self._reader.response(variable.name, variable.levels)[:, None], [variable.name]
        if not block.shape[1]:
            raise DataError(
                f"{variable.name} has no columns.", "Pass subjects as rows and responses as columns."
            )
        labels = None if isinstance(block, np.ndarray) else block.columns
        if labels is not None and labels.inferred_type in ("string", "mixed-integer"):
            for name in self._taken:
                if (labels == name).any():
                    raise _on_both_sides(name)
        return self._block(block, block_names(variable.name, block))

    def _block(self, block: Block, names: Names) -> tuple[Array, Sequence[str]]:
        if isinstance(block, pd.DataFrame) and isinstance(block.columns, pd.MultiIndex):
            self.layers = block.columns
        if self._checked:
            limits.WORKING_ENTRIES.check(block.size, "The table of responses")
            if (
                not isinstance(block, np.ndarray)
                and block.columns is not None
                and not block.columns.is_unique
            ):
                _check_distinct(names, None)
        values = self._reader.matrix(block, names, checked=self._checked)
        if self._searched:
            self._reader.search(values, names)
        return values, names

    def untouched(self) -> Array | None:
        """All rows, if the responses are a single block."""
        part = self._parts[0]
        return part if len(self._parts) == 1 and not callable(part) else None

    def at(self, rows: RowPlaces) -> Array:
        """A new array of floats."""
        blocks = [part(rows) if callable(part) else part[rows] for part in self._parts]
        return np.concatenate(blocks, axis=1, dtype=float)

    def axis(self, name: str) -> Axis:
        return Axis(name, self.names, self._checked and are_numbers(self.names), declared=True)


def _numbers(transform: Pending, span: Span, rows: RowPlaces) -> Array:
    values = transform(rows)
    if isinstance(values, Levels) or values.size != len(values):
        raise DataError(
            "A transformed response must give one number for each row.",
            'To count a condition as 1 or 0, write I(1 * (y > 3)), and give family="binomial".',
            span,
        )
    return values.reshape(-1, 1)


def _with_gaps(transform: Transformed, present: RowPlaces, size: int) -> Array:
    values = np.full((size, 1), np.nan)
    if len(values[present]):
        values[present] = transform(present)
    return values


def _are_numeric(block: pd.DataFrame | SparseBlock, reader: Reader) -> Array:
    """For each column. One of numbers with a stray word counts, so that it is refused and not passed over."""
    if isinstance(block, SparseBlock):
        return np.ones(block.shape[1], dtype=bool)
    codes, dtypes = pd.factorize(block.dtypes.to_numpy())
    is_numeric = np.array([dtype.kind in "iuf" for dtype in dtypes], dtype=bool)[codes]
    for place in np.flatnonzero(~is_numeric).tolist():
        column = Column(str(block.columns[place]), block.iloc[:, place], reader.table.row, [])
        is_numeric[place] = column.is_meant_as_numbers()
    return is_numeric


def _on_both_sides(name: str) -> DataError:
    return DataError(
        f"{quoted(name)} is a response, and the model also uses it to explain or to arrange the responses.",
        "Use it in one place only.",
    )


def _check_distinct(names: Sequence[str], span: Span | None) -> None:
    if repeated := [quoted(name) for name, times in Counter(names).items() if times > 1]:
        raise DataError(
            f"More than one response is called {listing(repeated)}.",
            "Name each response once, and give each column a name of its own.",
            span,
        )
