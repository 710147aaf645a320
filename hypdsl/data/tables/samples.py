"""Match the rows of two tables by the names of their samples."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import listing
from hypdsl.data.labels import label, tidy
from hypdsl.data.tables.sparse import SparseBlock
from hypdsl.data.tables.table import Block


def is_unnamed(index: pd.Index[Any]) -> bool:
    """Whether it only numbers the rows from 0, which says nothing of whose they are."""
    return index.name is None and index.equals(pd.RangeIndex(len(index)))


def sample_names(index: pd.Index[Any] | pd.Series[Any]) -> pd.Index[str]:
    """As text, since the same id is a number in a column and text in a header."""
    return pd.Index([tidy(label(name)) for name in index.tolist()], dtype=object)


def order_of(rows: pd.Index[str], wanted: pd.Index[str], name: str, other: str) -> Array:
    """The place in `rows`, the samples of `name`, of each that is `wanted`, the samples of `other`."""
    for samples, whose in ((rows, name), (wanted, other)):
        if not samples.is_unique:
            raise DataError(
                f"The rows of {name} and {other} cannot be matched: {whose} has more than one for "
                f"{listing(samples[samples.duplicated()].unique())}.",
                "Give each sample a name of its own.",
            )
    order = rows.get_indexer(wanted)
    absent, extra = wanted[order < 0], rows[~rows.isin(wanted)]
    if len(absent) or len(extra):
        faults = [
            f"Found only in {whose}: {listing(samples, 6)}."
            for samples, whose in ((extra, name), (absent, other))
            if len(samples)
        ]
        raise DataError(
            f"The samples of {name} do not match. {' '.join(faults)}",
            "Correct their names, or select the samples that both have.",
        )
    return np.asarray(order)


def reordered(values: pd.Series[Any] | Block, order: Array) -> pd.Series[Any] | Block:
    if np.array_equal(order, np.arange(len(values))):
        return values
    if isinstance(values, SparseBlock):
        return values.with_rows(order)
    return values[order] if isinstance(values, np.ndarray) else values.iloc[order]
