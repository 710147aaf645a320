"""The parts of a result that tables and plots both pick out, at a cost that does not grow with the rest."""

from __future__ import annotations

from itertools import islice
from typing import NamedTuple

import numpy as np

from hypdsl.algebra.hypothesis import LinearHypothesis
from hypdsl.core.numerics import Array, magnitude
from hypdsl.language.hypotheses.labelled import Member
from hypdsl.records.details import Estimates, Scores, transformed_limits
from hypdsl.records.result import ResultRecord


def name_of(result: ResultRecord) -> tuple[str, str]:
    """The user's label, if there is one, and the hypothesis as understood."""
    if isinstance(result.hypothesis, str):
        return "", result.hypothesis
    label, text = result.hypothesis.label, result.hypothesis.text
    return ("" if label == text else label), text


def equations(result: ResultRecord) -> int:
    return 0 if isinstance(result.hypothesis, str) else result.hypothesis.rows


class Limits(NamedTuple):
    """The intervals that go with a result's conclusion: simultaneous ones if its adjustment has them."""

    lower: Array
    upper: Array
    confidence: float
    simultaneous: bool

    @property
    def title(self) -> str:
        return f"{100 * self.confidence:.6g}% {'simultaneous ' if self.simultaneous else ''}interval"


def shown_limits(result: ResultRecord, estimates: Estimates) -> Limits:
    if result.critical is None or (not result.is_adjusted and equations(result) == 1):
        return Limits(estimates.lower, estimates.upper, result.confidence, False)
    return Limits(*estimates.limits(result.critical), result.confidence, True)


def leading(estimates: Estimates) -> Estimates:
    """The ratios if every row that can be estimated has one, since they are what a reader looks for."""
    ratios = estimates.ratios
    return (
        ratios if ratios and np.array_equal(*np.isnan([ratios.estimate, estimates.estimate])) else estimates
    )


def null_values(result: ResultRecord, estimates: Estimates) -> tuple[Array, Array]:
    """On the `leading` scale: the two margins of each row, or its null value twice."""
    margin = 0.0 if isinstance(result.hypothesis, str) else result.hypothesis.region.margin or 0.0
    ends = estimates.null - margin, estimates.null + margin
    function = leading(estimates).function
    return transformed_limits(function, *ends) if function else ends


def member_of(result: ResultRecord) -> Member | None:
    return None if isinstance(result.hypothesis, str) else result.hypothesis.member


def is_comparison(result: ResultRecord) -> bool:
    """Whether it is one difference of a family."""
    member = member_of(result)
    return member is not None and member.pair is not None and equations(result) == 1


def quantity(result: ResultRecord, estimates: Estimates, row: int = 0) -> str:
    """What a row estimates. A comparison says it in the names of its levels: `casein − soybean`."""
    member = member_of(result)
    if member is None or not is_comparison(result):
        return estimates.name(row)
    title, colon, _ = result.label.partition(": ")
    compared = member.difference.replace(" − ", " / ", 1) if estimates.function else member.difference
    return f"{title}: {compared}" if colon and colon not in compared else compared


def is_written_out(result: ResultRecord) -> bool:
    """Whether the user wrote each row, as opposed to a statement that stands for many."""
    hypothesis = result.hypothesis
    return isinstance(hypothesis, str) or hypothesis.rows == len(hypothesis.blocks) or "@" in hypothesis.text


def first_rows(hypothesis: LinearHypothesis, most: int) -> list[tuple[Array, Array, float]]:
    """The columns, the values and y of each, without writing H out."""
    places = ((block, row) for block in hypothesis.blocks for row in range(len(block.y)))
    return [(*block.operator.row(row), float(block.y[row])) for block, row in islice(places, most)]


def heaviest(scores: Scores, most: int) -> Array:
    """The variables with the largest absolute weight in any score, largest first."""
    size = magnitude(scores.weights, 1)
    top = np.sort(np.argpartition(-size, min(most, len(size)) - 1)[:most])
    return np.asarray(top[np.argsort(-size[top], kind="stable")])
