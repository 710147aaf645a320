"""The parts of a result that tables and plots both pick out, at a cost that does not grow with the rest."""

from __future__ import annotations

from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from hypdsl.algebra.hypothesis import Hypothesis
from hypdsl.evidence import Scores
from hypdsl.language.stated import stated
from hypdsl.numerics import Array, magnitude

if TYPE_CHECKING:
    from hypdsl.results import Result


def name_of(result: Result) -> tuple[str, str]:
    """The user's label, if there is one, and the hypothesis as understood."""
    if isinstance(result.hypothesis, str):
        return "", result.hypothesis
    found = stated(result.hypothesis)
    return ("" if found._label == found._text else found._label or ""), found._text


def equations(result: Result) -> int:
    return 0 if isinstance(result.hypothesis, str) else result.hypothesis._rows


def corner(hypothesis: Hypothesis, most_rows: int, most_columns: int) -> tuple[Array, Array, Array]:
    """The first rows of H, the columns that they are cut to, and their y. Columns in use come first."""
    places = ((block, row) for block in hypothesis._blocks for row in range(block.operator.shape[0]))
    first = list(islice(places, most_rows))
    rows = [block.operator.row(row) for block, row in first]
    columns = np.arange(min(hypothesis._columns, most_columns))
    if hypothesis._columns > most_columns:
        used = np.unique(np.concatenate([np.sort(where)[:most_columns] for where, _ in rows]))
        columns = used[:most_columns] if len(used) else columns
    entries = np.zeros((len(rows), len(columns)))
    for entry, (where, values) in zip(entries, rows, strict=True):
        kept = np.isin(where, columns)
        entry[np.searchsorted(columns, where[kept])] = values[kept]
    return entries, columns, np.array([block.y[row] for block, row in first])


def heaviest(found: Scores, most: int) -> Array:
    """The variables with the largest absolute weight in any score, largest first."""
    size = magnitude(found.weights, 1)
    top = np.sort(np.argpartition(-size, min(most, len(size)) - 1)[:most])
    return np.asarray(top[np.argsort(-size[top], kind="stable")])
