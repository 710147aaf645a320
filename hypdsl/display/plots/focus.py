"""Which factors a plot of the means shows. It averages over the others, such as blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis, Space
from hypdsl.display.excerpts import first_rows
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.records.result import ResultRecord

_RESULTS, _ROWS = 40, 40  # how many are read to see what a report is about


def factor_sets(results: Sequence[ResultRecord]) -> list[tuple[Axis, ...]]:
    """The factors that were tested, with all that interact with them.

    Factors that do not interact each make a set of their own, and these give way to any interaction.
    """
    space = space_of(results)
    if space.terms is None or len(space.between) < 2:
        return [space.between]
    sets = [{axis.name} for axis in space.between]
    for term in space.terms:
        if joined := [names for names in sets if names.intersection(term)]:
            sets = [names for names in sets if names not in joined] + [set().union(*joined)]
    tested = {axis.name for axis in tested_factors(results)}
    sets = [names for names in sets if names & tested] or sets
    sets = [names for names in sets if len(names) > 1] or sets
    return [tuple(axis for axis in space.between if axis.name in names) for names in sets]


def tested_factors(results: Sequence[ResultRecord]) -> tuple[Axis, ...]:
    """Those whose levels some row does not weigh alike."""
    rows = [row for result in results[:_RESULTS] for row, _ in _rows(result)]
    return tuple(
        axis
        for place, axis in enumerate(space_of(results).between)
        if any(np.ptp(row, axis=place).max() > 1e-9 * np.abs(row).max() for row in rows)
    )


def compared(result: ResultRecord, shown: Sequence[Axis]) -> list[tuple[int, int]]:
    """The cell of `shown` and the response of the two means that a result compares; or nothing."""
    hypothesis = result.hypothesis
    if isinstance(hypothesis, str) or hypothesis.rows != 1 or hypothesis.region.margin is not None:
        return []
    for row, is_plain in _rows(result):
        others = tuple(place for place, axis in enumerate(hypothesis.space.between) if axis not in shown)
        weights = row.sum(others).reshape(-1, row.shape[-1])
        cells, responses = np.nonzero(np.abs(weights) > 1e-9 * np.abs(row).max())
        if is_plain and len(cells) == 2 and abs(weights.sum()) < 1e-9 * np.abs(row).max():
            return list(zip(cells.tolist(), responses.tolist(), strict=True))
    return []


def _rows(result: ResultRecord) -> Iterator[tuple[Array, bool]]:
    """Each row's weights on the means, as factors × responses; and whether its slopes and null are 0."""
    hypothesis = result.hypothesis
    if isinstance(hypothesis, str) or not result.details.means:
        return
    space = hypothesis.space
    size = space.cells * space.responses
    for columns, values, y in first_rows(hypothesis, _ROWS):
        on_means = columns < size
        row = np.bincount(columns[on_means], values[on_means], size)
        is_plain = not (y or (np.abs(values[~on_means]) > 1e-9).any())
        yield row.reshape([*map(len, space.between), -1]), is_plain


def space_of(results: Sequence[ResultRecord]) -> Space:
    assert isinstance(results[0].hypothesis, LabelledHypothesis)
    return results[0].hypothesis.space
