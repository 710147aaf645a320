"""Columns of Polars and Arrow tables as pandas columns."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

import narwhals as nw
import pandas as pd

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.data.tables.columns import from_dictionary
from hypdsl.data.tables.table import Table, matches


class ForeignTable(Table):
    def __init__(self, native: Any) -> None:
        self._frame = frame(native)

    def names(self) -> list[str]:
        return list(self._frame.columns)

    def _find(self, name: str) -> pd.Series[Any] | None:
        return column(self._frame[name]) if name in self._frame.columns else None

    def glimpse(self, names: Sequence[str], rows: Array) -> dict[str, list[Any]]:
        return {name: self._frame[name][rows.tolist()].to_list() for name in names}

    def matching(self, pieces: Sequence[str], without: Collection[str]) -> pd.DataFrame:
        places = matches(pd.Index(self.names(), dtype=object), pieces, without)
        return columns(self._frame[:, places.tolist()]) if len(places) else pd.DataFrame()


def frame(native: Any) -> nw.DataFrame[Any]:
    try:
        table: nw.DataFrame[Any] = nw.from_native(native, eager_only=True)
    except nw.exceptions.DuplicateError:
        raise DataError(
            "Some columns of the data have the same name.", "Give each a name of its own."
        ) from None
    except TypeError:
        raise DataError(
            f"The data must be a table in memory, not {type(native).__name__}.",
            "Pass a DataFrame or a Table; for a lazy frame, call .collect() first.",
        ) from None
    return table


def columns(table: nw.DataFrame[Any]) -> pd.DataFrame:
    if table.columns and all(dtype.is_float() for dtype in table.schema.dtypes()):
        return pd.DataFrame(table.to_numpy(), columns=table.columns, copy=False)
    return pd.DataFrame({name: column(table[name]) for name in table.columns})


def column(native: Any) -> pd.Series[Any]:
    if hasattr(native, "to_pandas") and hasattr(native, "buffers"):  # an Arrow array that is not chunked
        import pyarrow  # type: ignore[import-untyped,unused-ignore]

        native = pyarrow.chunked_array([native])
    series = nw.from_native(native, series_only=True)
    dtype = series.dtype
    if isinstance(dtype, nw.Enum):
        return pd.Series(pd.Categorical(series.to_list(), list(dtype.categories), ordered=True))
    # Only Arrow's categories have an order of their own. Those of Polars are in the order of first use.
    if dtype == nw.Categorical and series.implementation.is_pyarrow():
        return from_dictionary(series.to_native())
    if dtype.is_float() or dtype == nw.String or (dtype.is_integer() and not series.null_count()):
        return pd.Series(series.to_numpy(), dtype=object if dtype == nw.String else None)
    return pd.Series(series.to_list(), dtype=object)
