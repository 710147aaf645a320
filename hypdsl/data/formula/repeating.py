"""The functions of a formula on rows that have frequencies: each gives what it would on the repeated rows.

The common ones take the frequencies themselves. Any other that may look at a whole column, such as a median
or a function of the user's, is given that column repeated.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core import limits
from hypdsl.core.numerics import Array
from hypdsl.data.formula.functions import ELEMENTWISE, Transform

_ROW_BY_ROW = ("abs", "around", "astype", "between", "clip", "column_stack", "isin", "round", "where")


def is_row_by_row(function: Transform) -> bool:
    """Whether this built-in function gives each row a value that depends on no other row."""
    name = getattr(function, "__name__", "")
    return isinstance(function, np.ufunc) or function in ELEMENTWISE.values() or name in _ROW_BY_ROW


def on_repeated(function: Transform, arguments: Sequence[Any], options: dict[str, Any], counts: Array) -> Any:
    """The function's result, with one entry for each row if it has one for each repeat."""
    total = int(counts.sum())
    limits.REPEATED_VALUES.check(total, "This term depends on its whole column, which")
    rows = np.repeat(np.arange(len(counts)), counts.astype(np.intp))

    def repeated(value: Any) -> Any:
        return _take(value, rows) if np.shape(value)[:1] == counts.shape else value

    if isinstance(owner := getattr(function, "__self__", None), pd.Series | np.ndarray):  # as in x.mean()
        function = getattr(repeated(owner), function.__name__)
    value = function(*map(repeated, arguments), **{key: repeated(each) for key, each in options.items()})
    if np.shape(value)[:1] != (total,):
        return value
    return _take(value, (np.cumsum(counts) - counts).astype(np.intp))


def _take(values: Any, rows: Array) -> Any:
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.iloc[rows].reset_index(drop=True)
    return values[rows] if isinstance(values, pd.Categorical) else np.asarray(values)[rows]
