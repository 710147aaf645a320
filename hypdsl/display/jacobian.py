"""The matrix view of a nonlinear hypothesis: its derivatives."""

from __future__ import annotations

from contextlib import suppress
from itertools import islice

import numpy as np

from hypdsl.core.errors import LimitError
from hypdsl.display import tables
from hypdsl.display.document import Table, clipped_sum
from hypdsl.language.hypotheses.formulas import derivative
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis
from hypdsl.language.hypotheses.printing import parameter_name

_ENTRIES = 24


def table(hypothesis: NonlinearHypothesis) -> Table:
    """A row for each entry of the Jacobian that is not always 0."""
    entries = [
        (row, column)
        for row, quantity in enumerate(hypothesis.quantities)
        for column in sorted({column for leaf in quantity.leaves for column in leaf.columns})
    ]
    rows = [_entry(hypothesis, *entry) for entry in islice(entries, _ENTRIES)]
    header = ["Quantity", "Parameter", "Derivative", *["At the estimate"] * hypothesis.has_tangent]
    return Table("Jacobian", header, rows, 3, tables.rest(len(entries), len(rows)))


def _entry(hypothesis: NonlinearHypothesis, row: int, column: int) -> list[str]:
    quantity, formula = hypothesis.quantities[row], "…"
    with suppress(LimitError, OverflowError, FloatingPointError), np.errstate(all="raise"):
        formula = hypothesis.text_of(derivative(quantity, column))
    parameter = parameter_name(hypothesis.space, hypothesis.parameter, column)
    cells = [clipped_sum(text, tables.NAME) for text in (hypothesis.row_name(row), parameter, formula)]
    if hypothesis.has_tangent:
        columns, values = hypothesis.blocks[row].operator.row(0)
        cells.append(f"{values[columns == column].sum():.4g}")
    return cells
