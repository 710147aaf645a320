"""A mapping of arrays as a table, perhaps all the variables of a notebook."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError
from hypdsl.core.wording import count
from hypdsl.data.labels import label
from hypdsl.data.tables.annotated import is_annotated, main_matrix
from hypdsl.data.tables.samples import is_unnamed, order_of, reordered, sample_names
from hypdsl.data.tables.sparse import SparseBlock, is_sparse
from hypdsl.data.tables.table import Block, Table, matches

_SEQUENCES = (list, tuple, range, pd.Series, pd.Index, pd.api.extensions.ExtensionArray)


class MappingTable(Table):
    """The variables in use must line up: by the names in their indexes, or else by position."""

    def __init__(self, variables: Mapping[Any, object]) -> None:
        self._variables = variables
        self._first: tuple[str, int] | None = None
        self._indexed = ""  # the first variable with an index, whose order the others take
        self._by_name = self._by_position = ""  # a variable that was reordered, and one without an index
        self._notes: list[str] = []
        self.notes = self._notes

    def names(self) -> list[str]:
        names = [label(key) for key, value in self._variables.items() if is_vector(value)]
        if "_ih" in self._variables:  # IPython keeps its history among the user's variables
            return [name for name in names if not name.startswith("_") and name != "In"]
        return names

    def _value(self, name: str) -> object:
        if name in self._variables:
            return self._variables[name]
        others = (key for key in self._variables if not isinstance(key, str) and label(key) == name)
        return next((self._variables[key] for key in others), None)

    def has(self, name: str) -> bool:
        value: Any = self._value(name)
        return is_vector(value) and (self._first is None or len(value) == self._first[1])

    def others(self, without: Collection[str]) -> pd.DataFrame | SparseBlock:
        if "_ih" in self._variables:
            raise DataError(
                "A dot stands for the other columns of a table, and no table is given.",
                "Name the table with --data, or name the responses.",
            )
        return super().others(without)

    def constant(self, name: str) -> object:
        value = self._value(name)
        return value if isinstance(value, Real | str) else None

    def _find(self, name: str) -> pd.Series[Any] | Block | None:
        value = self._value(name)
        if value is None:
            return None
        values, index = as_columns(name, value), index_of(value)
        if index is None:
            self._by_position = name
        elif self._index is None:
            self._index, self._indexed = index, name
        elif not index.equals(self._index) and not (is_unnamed(index) or is_unnamed(self._index)):
            order = order_of(sample_names(index), sample_names(self._index), name, self._indexed)
            values, index, self._by_name = reordered(values, order), self._index, name
            self._notes.append(f"The rows were matched to those of {self._indexed} by their index.")
        self._check_rows(name, len(values), index)
        return values

    def _check_rows(self, name: str, size: int, index: pd.Index[Any] | None) -> None:
        self._first = self._first or (name, size)
        if size != self._first[1]:
            raise DataError(
                f"{name} has {count(size, 'row')}, but {self._first[0]} has {self._first[1]:,}.",
                "Give each variable one row for each subject; transpose an array that has them as columns.",
            )
        if index is not None and not index.equals(self._index):
            raise DataError(
                f"{self._indexed} and {name} have different indexes, so their rows may not belong together.",
                "Name the samples in both with set_index to match them by name, "
                "or use .to_numpy() to match them by position.",
            )
        if self._by_name and self._by_position:
            raise DataError(
                f"{self._indexed} and {self._by_name} have their rows in different orders, "
                f"and {self._by_position} has no index to say which it follows.",
                f"Make {self._by_position} a Series or a frame with the names of the samples.",
            )

    def matching(self, pieces: Sequence[str], without: Collection[str]) -> pd.DataFrame:
        names = pd.Index(self.names(), dtype=object)
        chosen = {name: self._find(name) for name in names[matches(names, pieces, without)]}
        return pd.DataFrame(
            {name: each.array for name, each in chosen.items() if isinstance(each, pd.Series)}
        )


def index_of(value: Any) -> pd.Index[Any] | None:
    if is_annotated(value):
        value = value.obs
    index: pd.Index[Any] | None = value.index if isinstance(value, pd.Series | pd.DataFrame) else None
    return index


def is_vector(value: object) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, _SEQUENCES) or (is_foreign(value) and hasattr(value, "is_null"))


def as_columns(name: str, value: Any) -> pd.Series[Any] | Block:
    if isinstance(value, pd.Series | pd.DataFrame):
        return value
    if is_annotated(value):
        return main_matrix(value)
    if is_sparse(value):
        return SparseBlock(value)
    if is_foreign(value):
        from hypdsl.data.tables import foreign

        return foreign.column(value) if is_vector(value) else foreign.columns(foreign.frame(value))
    if isinstance(value, list | tuple):
        # As objects, so that neither text beside numbers nor a long whole number is changed.
        nested = len(value) and all(map(is_vector, value)) and len(set(map(len, value))) == 1
        return pd.DataFrame(list(map(list, value))) if nested else pd.Series(list(value), dtype=object)
    if isinstance(value, _SEQUENCES):
        return pd.Series(value)
    array = (
        np.asanyarray(value) if hasattr(value, "__array__") and not isinstance(value, type) else np.empty(())
    )
    if array.ndim not in (1, 2) or array.dtype.kind == "V":
        what = f"an array with {array.ndim} axes" if array.ndim > 2 else f"of type {type(value).__name__}"
        raise DataError(
            f"{name} is {what}, not a column of values.",
            "Use an array, a list or a Series, or name the data.",
        )
    if np.ma.is_masked(array):
        array = np.where(
            np.ma.getmaskarray(array), np.nan, array.astype("d" if array.dtype.kind == "f" else "O")
        )
    array = np.asarray(array)
    if array.ndim == 2 and array.shape[1] != 1:
        return array
    return pd.Series(array.ravel().astype(array.dtype.newbyteorder("="), copy=False), copy=False)


def is_foreign(value: object) -> bool:
    return type(value).__module__.partition(".")[0] in ("polars", "pyarrow", "narwhals", "modin", "cudf")
