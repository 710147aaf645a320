"""The tables that a model adds to each of its results, such as the covariance that it estimated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from hypdsl.basis.supplement import Exhibit
from hypdsl.core.wording import count
from hypdsl.display import numbers
from hypdsl.display.document import Table, View, clipped
from hypdsl.records.result import ReportRecord, ResultRecord

_ROWS, _COLUMNS = 25, 13
_LABEL = 24


def views(results: Sequence[ResultRecord]) -> list[View]:
    """All the results of a report have one model."""
    supplement = results[0].details.supplement if results else None
    return [View(each.title, tables=[table(each)]) for each in supplement().exhibits] if supplement else []


def as_json(outcome: ReportRecord | ResultRecord) -> Mapping[str, Any]:
    results = outcome.results if isinstance(outcome, ReportRecord) else [outcome]
    supplement = results[0].details.supplement if results else None
    return supplement().record if supplement else {}


def table(exhibit: Exhibit) -> Table:
    shown = exhibit.frame.iloc[:_ROWS, :_COLUMNS]
    words = [
        [clipped(str(word), 3 * _LABEL) for word in level] for _, level in shown.index.to_frame().items()
    ]
    values = [_cells(column, name in exhibit.bounded) for name, column in shown.items()]
    header = [*map(str, shown.index.names), *(clipped(str(name), _LABEL) for name in shown)]
    hidden = {"row": len(exhibit.frame) - _ROWS, "column": exhibit.frame.shape[1] - _COLUMNS}
    rest = " and ".join(count(size, f"more {noun}") for noun, size in hidden.items() if size > 0)
    footer = rest and f"… and {rest}; the JSON has them all."
    return Table("", header, list(zip(*words, *values, strict=True)), len(words), footer)


def _cells(column: pd.Series[Any], is_bounded: bool) -> list[str]:
    if column.dtype.kind in "iu":
        return [f"{value:,}" for value in column]
    values = [None if pd.isna(value) else float(value) for value in column]
    if is_bounded:
        return ["" if value is None else f"{value:.3f}" for value in values]
    return numbers.column(values)
