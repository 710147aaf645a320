"""Several rows of a subject in one cell, such as the trials of an experiment, as one value."""

from __future__ import annotations

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count, listing
from hypdsl.data.tables.arrangement import Arrangement


def combine(
    values: Array, slots: Array, arrangement: Arrangement, title: str, notes: list[str]
) -> tuple[Array, Array]:
    """A row of `values` (rows × responses) for each slot in rising order, and the first row of each slot.

    A slot is a number for a subject and a cell. Without `layout.aggregate`, none occurs twice.
    """
    _, first, sizes = np.unique(slots, return_index=True, return_counts=True)
    if arrangement.aggregate is None:
        return values[first], first
    if sizes.max() == 1:
        notes.append("No subject has two rows in one cell, so there was nothing to aggregate.")
        return values[first], first
    combined = np.array(pd.DataFrame(values).groupby(slots).agg(arrangement.aggregate), order="C")
    if not np.isfinite(combined).all():
        raise DataError(f"The values of {title} are too large to average.", "Rescale them.")
    fewest, most = int(sizes.min()), int(sizes.max())
    trials = count(most, "row") if fewest == most else f"{fewest:,} to {most:,} rows"
    notes.append(
        f"Each value is the {arrangement.aggregate} of {title} over the {trials} of one "
        f"{listing([str(arrangement.subject), *arrangement.within])}: "
        f"{count(len(slots), 'row')} became {count(len(first), 'value')}, all of equal weight."
    )
    return combined, first
