"""Whatever is passed as the data, as a `Table`, with the user's values beside it."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError, OptionError, parts_of
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count, listing
from hypdsl.data.tables import doubts, mappings
from hypdsl.data.tables.annotated import AnnotatedTable, is_annotated, read_h5ad
from hypdsl.data.tables.samples import is_unnamed, order_of, reordered, sample_names
from hypdsl.data.tables.sparse import SparseBlock, is_sparse
from hypdsl.data.tables.table import Block, FrameTable, Table

_INDEX = "the index"


def as_table(data: object, values: Mapping[str, object] | None = None) -> Table:
    """A table that looks among `values` where it has no column of that name."""
    if values is not None and not isinstance(values, Mapping):
        raise OptionError(
            "values must be a mapping from names to values.", 'Write it as in values={"knot": 82}.'
        )
    table = _opened(data)
    if values and isinstance(data, Mapping):
        table.values = values
    elif values:
        table = _Beside(table, values)
    return table


def _opened(data: Any) -> Table:
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike) and os.fsdecode(data).lower().endswith(".h5ad"):
        data = read_h5ad(data)
    if isinstance(data, str | os.PathLike):
        from hypdsl.data.io import files

        contents = files.read(data)
        return FrameTable(contents.frame, contents.doubts, contents.lines)
    if isinstance(data, np.ndarray) and data.dtype.names and data.ndim == 1:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, pd.DataFrame):
        return FrameTable(data, {}, None)
    if is_annotated(data):
        return AnnotatedTable(data, as_table(data.obs))
    if isinstance(data, Mapping):
        return mappings.MappingTable(data)
    if mappings.is_foreign(data):
        from hypdsl.data.tables import foreign

        return foreign.ForeignTable(data)
    raise DataError(
        f"The data must be a table, not {type(data).__name__}.",
        'Pass a data frame, a mapping of arrays such as {"y": y, "g": g}, or the path of a file.',
    )


class _Beside(Table):
    """A table of phenotypes, beside which a value may be a matrix with a row for each of its samples."""

    def __init__(self, table: Table, variables: Mapping[str, object]) -> None:
        self._table, self.values = table, variables
        self._matched: dict[str, pd.Series[Any] | Block] = {}
        self._notes = list(table.notes)
        self.notes, self.codes = self._notes, table.codes

    def names(self) -> list[str]:
        return self._table.names()

    def annotations(self) -> list[str]:
        return self._table.annotations()

    def has(self, name: str) -> bool:
        return self._table.has(name)

    def matching(self, pieces: Sequence[str], without: Collection[str]) -> pd.DataFrame | SparseBlock:
        return self._table.matching(pieces, without)

    def glimpse(self, names: Sequence[str], rows: Array) -> dict[str, list[Any]]:
        return self._table.glimpse(names, rows)

    def labels(self, size: int) -> pd.Index[Any]:
        return self._table.labels(size)

    def row(self, place: int) -> str:
        return self._table.row(place)

    def unknown(self, name: str) -> DataError:
        cause, fix, _ = parts_of(self._table.unknown(name))
        if mappings.is_vector(self.values.get(name)):
            fix += f"\nThe variable {name} is not a matrix, so it is not used here. Add it as a column."
        return DataError(cause, fix)

    def _find(self, name: str) -> pd.Series[Any] | Block | None:
        if self._table.has(name):
            return self._table.get(name)
        if name not in self._matched and _is_matrix(value := self.values.get(name)):
            self._matched[name] = self._match(name, value)
        return self._matched.get(name)

    def _match(self, name: str, value: object) -> pd.Series[Any] | Block:
        matrix, rows = mappings.as_columns(name, value), mappings.index_of(value)
        index = self._table.labels(self._height())
        keys = dict(self._keys(index, None if rows is None else rows.name))
        if isinstance(matrix, pd.DataFrame) and not is_unnamed(matrix.columns):
            across = _shared(matrix.columns, keys)
            if across > (0 if rows is None or is_unnamed(rows) else _shared(rows, keys)):
                self._notes.append(f"{name} has the samples as its columns, so it was transposed.")
                matrix, rows = matrix.T, matrix.columns
        if rows is None or is_unnamed(rows):
            self._check_positions(name, len(matrix), None if rows is None else index)
            return matrix
        key, order = _order(name, rows, keys or {_INDEX: sample_names(index)})
        self._notes.append(f"The samples of {name} were matched by name to {key} of the data.")
        return reordered(matrix, order)

    def _height(self) -> int:
        for name in self._table.names():
            with suppress(DataError):
                return len(self._table.get(name))
        return len(self._table.labels(0))

    def _keys(self, index: pd.Index[Any], called: object) -> Iterator[tuple[str, pd.Index[str]]]:
        """What may name the table's samples. Numbers could match by chance, so they must be called ids."""
        table = self._table
        if isinstance(called, str) and table.has(called):
            yield f"the column {called}", sample_names(table.column(called))
            return
        yield _INDEX, sample_names(index)
        for name in table.annotations():
            with suppress(DataError):
                column = table.column(name)
                if column.dtype.kind not in "iufb" or doubts.is_named_like_an_id(name):
                    yield f"the column {name}", sample_names(column)

    def _check_positions(self, name: str, size: int, index: pd.Index[Any] | None) -> None:
        """A matrix without names. If it is a frame, the table's own `index` must have none either."""
        if index is not None and not is_unnamed(index):
            raise DataError(
                f"The data name their samples ({listing(sample_names(index), 3)}), but {name} does not.",
                f"Give {name} those names with set_index, or use .to_numpy() to match the rows by position.",
            )
        if size != self._height():
            raise DataError(
                f"{name} has {count(size, 'row')}, but the data have {self._height():,}.",
                "Give it one row for each row of the data, or make it a frame whose index names the samples.",
            )
        self._notes.append(
            f"{name} does not name its samples, so its rows were taken in the order of the data."
        )


def _is_matrix(value: Any) -> bool:
    is_array = isinstance(value, np.ndarray) and value.ndim == 2
    is_frame = isinstance(value, pd.DataFrame) or (mappings.is_foreign(value) and hasattr(value, "columns"))
    return is_array or is_frame or is_sparse(value) or is_annotated(value)


def _shared(samples: pd.Index[Any], keys: Mapping[str, pd.Index[str]]) -> int:
    """The most samples that a key has too. Far more names than the table has rows are those of variables."""
    if len(samples) > 10 * max(map(len, keys.values())):
        return 0
    names = sample_names(samples)
    return max(int(names.isin(key).sum()) for key in keys.values())


def _order(name: str, rows: pd.Index[Any], keys: Mapping[str, pd.Index[str]]) -> tuple[str, Array]:
    """The key that shares most samples with `rows`, and the row for each of its entries."""
    samples = sample_names(rows)
    shared = {key: (int(samples.isin(names).sum()), names.is_unique) for key, names in keys.items()}
    best, *others = (key for key in keys if shared[key] == max(shared.values()))
    order = order_of(samples, keys[best], name, f"{best} of the data")
    for other in others:
        if not keys[other].equals(keys[best]):
            raise DataError(
                f"The samples of {name} match both {best} and {other} of the data, in different orders.",
                f"Give the index of {name} the name of the column that is meant, with rename_axis.",
            )
    return best, order
