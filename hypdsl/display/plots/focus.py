"""Which factors a plot of the means shows. It averages over the others, such as blocks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hypdsl.core.space import Axis, Space
from hypdsl.language.hypotheses import tested
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.records.result import ResultRecord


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
    concerned = {axis.name for axis in tested_factors(results)}
    sets = [names for names in sets if names & concerned] or sets
    sets = [names for names in sets if len(names) > 1] or sets
    return [tuple(axis for axis in space.between if axis.name in names) for names in sets]


def tested_factors(results: Sequence[ResultRecord]) -> tuple[Axis, ...]:
    space = space_of(results)
    alike = [
        h
        for r in results
        if isinstance(h := r.hypothesis, LabelledHypothesis) and h.space.between == space.between
    ]
    return tested.tested_factors(alike)


def compared(result: ResultRecord, shown: Sequence[Axis]) -> list[tuple[int, int]]:
    """The cell of `shown` and the response of the two means that a result compares; or nothing."""
    hypothesis = result.hypothesis
    if isinstance(hypothesis, str) or hypothesis.rows != 1 or hypothesis.region.margin is not None:
        return []
    for row, is_plain in tested.weights_on_means(hypothesis):
        others = tuple(place for place, axis in enumerate(hypothesis.space.between) if axis not in shown)
        weights = row.sum(others).reshape(-1, row.shape[-1])
        cells, responses = np.nonzero(np.abs(weights) > tested.NOISE * np.abs(row).max())
        if is_plain and len(cells) == 2 and abs(weights.sum()) < tested.NOISE * np.abs(row).max():
            return list(zip(cells.tolist(), responses.tolist(), strict=True))
    return []


def space_of(results: Sequence[ResultRecord]) -> Space:
    assert isinstance(results[0].hypothesis, LabelledHypothesis)
    return results[0].hypothesis.space
