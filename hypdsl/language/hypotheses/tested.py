"""Which factors of the groups a hypothesis about means concerns."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis

_READ = 40  # hypotheses, and rows of each
NOISE = 1e-9


def tested_factors(hypotheses: Sequence[LabelledHypothesis]) -> tuple[Axis, ...]:
    """Those whose levels some row does not weigh alike."""
    varies = [
        [np.ptp(row, axis=place).max() > NOISE * np.abs(row).max() for place in range(row.ndim - 1)]
        for hypothesis in hypotheses[:_READ]
        for row, _ in weights_on_means(hypothesis)
    ]
    return tuple(
        axis for place, axis in enumerate(hypotheses[0].space.between) if any(row[place] for row in varies)
    )


def weights_on_means(hypothesis: LabelledHypothesis) -> Iterator[tuple[Array, bool]]:
    """Of the first rows, as factors × responses; and whether a row's slopes and null are 0."""
    space = hypothesis.space
    if not space.cells or hypothesis.parameter not in ("mu", space.location):
        return
    size = space.cells * space.responses
    # Before it meets data, a nonlinear hypothesis has only the rows of its linear parts.
    if isinstance(hypothesis, NonlinearHypothesis) and not hypothesis.has_tangent:
        blocks: Sequence[Block] = [hypothesis.leaf_rows]
    else:
        blocks = hypothesis.blocks
    places = ((block, row) for block in blocks for row in range(len(block.y)))
    for block, row in islice(places, _READ):
        columns, values = block.operator.row(row)
        on_means = columns < size
        weights = np.bincount(columns[on_means], values[on_means], size)
        is_plain = not (block.y[row] or (np.abs(values[~on_means]) > NOISE).any())
        yield weights.reshape([*map(len, space.between), -1]), is_plain
