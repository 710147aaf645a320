"""Rows of hypotheses as t statistics, with their joint covariance. Any fit can give these."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.operators import from_sparse
from hypdsl.core import limits
from hypdsl.core.numerics import Array, lengths
from hypdsl.inference.contrasts.contrast import Contrast, GeneralContrast, departure
from hypdsl.inference.contrasts.estimability import unknown
from hypdsl.inference.contrasts.reduction import within_model
from hypdsl.inference.multiplicity import maximum
from hypdsl.inference.problem import TestProblem
from hypdsl.language.hypotheses.labelled import LabelledHypothesis


def stacked(parts: Sequence[Contrast]) -> GeneralContrast:
    """The rows of several contrasts of one fit, in the order given."""
    written = [part.general() for part in parts]
    used = np.unique(np.concatenate([part.used for part in written]))
    y = np.concatenate([part.y for part in written])
    shape = (len(y), len(used), written[0].entries.shape[2])
    limits.HYPOTHESIS_ENTRIES.check(shape[0] * shape[1] * shape[2], "The family")
    entries, start = np.zeros(shape), 0
    for part in written:
        entries[start : start + len(part.y), np.searchsorted(used, part.used)] = part.entries
        start += len(part.y)
    return GeneralContrast(parts[0].fit, entries, used, y)


def studentized(rows: GeneralContrast, errors: str) -> tuple[Array, Array]:
    """t = (H θ̂ − y) / se for each row, and a root of the rows' covariance. t is not finite where se is 0."""
    root = rows.fit.covariance(errors).root(rows.matrix)
    with np.errstate(all="ignore"):
        return departure(rows, rows.y) / lengths(root), root


def oriented(t: Array, sides: Array | int) -> Array:
    """Large where it speaks against the null: |t| for an equation, and ±t for an inequality."""
    return np.where(sides == 0, np.abs(t), sides * t)


def single_rows(problem: TestProblem[Any]) -> list[TestProblem[Any]]:
    """A problem for each row of a hypothesis, except those that the model makes zero."""
    if problem.hypothesis.rows == 1:
        return [problem]
    limits.FAMILY.check(problem.hypothesis.rows, "The largest t")
    whole, singles = problem.hypothesis, []
    for block in problem.blocks:
        rows = block.operator.sparse().tocsr()
        for place in np.flatnonzero(abs(rows).sum(1)):
            entries = Block(from_sparse(rows[[place]]), block.y[[place]])
            row = LabelledHypothesis(whole.space, whole.parameter, [entries], region=whole.region)
            row.reads_slopes = False  # the whole hypothesis has the notes on its slopes
            singles.append(TestProblem(problem.model, problem.fit, row, problem.matrix))
    return TestProblem.joined(
        [row for row in singles if within_model(row.rows.between, row.fit.layout.design_root).any()]
    )


def tukey_pvalues(means: Contrast, errors: str) -> Array:
    """Tukey's p-value for each pair of these rows, as a symmetric matrix with 1 on its diagonal.

    With separate errors it is Games and Howell's. A pair that cannot be tested has NaN.
    """
    rows = means.general()
    first, second = np.triu_indices(len(rows.entries), 1)
    pvalues = np.where(np.eye(len(rows.entries)), 1.0, np.nan)
    if not len(first):
        return pvalues
    limits.HYPOTHESIS_ENTRIES.check(len(first) * rows.entries[0].size, "The family of all pairs")
    pairs = replace(rows, entries=rows.entries[first] - rows.entries[second], y=np.zeros(len(first)))
    t = studentized(pairs, errors)[0]
    tested = np.isfinite(t) & ~unknown(pairs.between, rows.fit).reshape(len(t), -1).any(1)
    if tested.any():
        first, second, df = (
            first[tested],
            second[tested],
            rows.fit.covariance(errors).df(pairs.matrix)[tested],
        )
        distribution = maximum.of_all_pairs(len(np.union1d(first, second)))
        pvalues[first, second] = pvalues[second, first] = distribution.tail(np.abs(t[tested]), df)
    return pvalues
