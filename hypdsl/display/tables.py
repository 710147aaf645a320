"""The tables of a view. Long ones are cut, with a footer that says where the rest is."""

from __future__ import annotations

from collections.abc import Sequence
from math import isnan

import numpy as np

from hypdsl.algebra.hypothesis import LinearHypothesis
from hypdsl.core.numerics import Array, magnitude, without_noise
from hypdsl.core.space import levels_at
from hypdsl.core.wording import count, plural
from hypdsl.display import numbers, sentences
from hypdsl.display.document import Table, capitalized, clipped, clipped_sum
from hypdsl.display.excerpts import first_rows, leading, null_values, quantity, shown_limits
from hypdsl.language.hypotheses.labelled import labelled
from hypdsl.language.hypotheses.printing import parameter_name, row_name
from hypdsl.records.details import AnovaRow, CellMeans, EffectSize, Estimates
from hypdsl.records.result import ResultRecord

_ROWS = 10
_COLUMNS, _HEADER = 16, 220  # of a matrix; the header in characters
NAME = 110
_EFFECT_SIZES = {
    "cohen_d": "Cohen's d",
    "hedges_g": "Hedges' g",
    "partial_eta_squared": "partial η²",
    "partial_omega_squared": "partial ω²",
    "generalized_eta_squared": "generalized η²",
}


def analysis(sources: Sequence[AnovaRow]) -> Table:
    rows = [
        (source.name, ss, numbers.degrees([source.df]), ms, *_f_test(source))
        for source, ss, ms in zip(sources, *squares(sources), strict=True)
    ]
    return Table("Analysis of variance", ("Source", "SS", "DF", "MS", "F", "p"), rows)


def components(sources: Sequence[AnovaRow]) -> Table:
    shown = sources[: shown_rows(len(sources))]
    sums = numbers.column([source.ss for source in shown])
    rows = [(clipped_sum(s.name, NAME), ss, *_f_test(s)) for s, ss in zip(shown, sums, strict=True)]
    footer = rest(len(sources), len(rows), "components")
    return Table("Orthogonal components, 1 DF each", ("Equation", "SS", "F", "p"), rows, footer=footer)


def estimates(result: ResultRecord, linear: Estimates, most: int = _ROWS) -> Table:
    rows, shown = leading(linear), range(shown_rows(len(linear.estimate), most))
    limits = shown_limits(result, rows)
    estimate, se = measured(shown, linear, linear.se)
    first, lower, upper = measured(shown, rows, limits.lower, limits.upper)
    columns = {
        "Quantity": [clipped_sum(quantity(result, rows, i), NAME) for i in shown],
        **(
            {capitalized(rows.title): estimate, "SE": se}
            if rows is linear
            else {capitalized(rows.title): first}
        ),
        limits.title: list(map(span, lower, upper)),
        null_title(result): [null_of(result, linear, i) for i in shown],
        **({} if rows is linear else {"Estimate on the model's scale": estimate, "SE": se}),
    }
    footer = rest(len(linear.estimate), len(shown), "estimates")
    return Table("Estimates", list(columns), list(zip(*columns.values(), strict=True)), footer=footer)


def measured(shown: range, rows: Estimates, *others: Array, digits: int = 4) -> list[Sequence[str]]:
    """The estimates and some other columns, to the digits that the standard errors warrant."""
    values = [[column[i] for column in (rows.estimate, *others)] for i in shown]
    return list(zip(*numbers.measured(values, [rows.se[i] for i in shown], digits), strict=True))


def null_title(result: ResultRecord) -> str:
    return "Null" if sentences.margin(result) is None else "Margins"


def null_of(result: ResultRecord, rows: Estimates, row: int) -> str:
    (low, high), margin = (ends[row] + 0.0 for ends in null_values(result, rows)), sentences.margin(result)
    is_typed = leading(rows) is rows
    if margin is None:
        return f"{low:.{15 if is_typed else 4}g}"
    digits = 15 if abs(rows.null[row]) > 100 * margin else 6 if is_typed else 4
    return f"{low:.{digits}g}, {high:.{digits}g}"


def effect_sizes(sizes: Sequence[EffectSize], confidence: float) -> Table:
    rows = []
    for size in sizes:
        estimate, lower, upper = (numbers.MISSING if isnan(x) else f"{x:.4f}" for x in size[1:])
        rows.append((_EFFECT_SIZES[size.name], estimate, span(lower, upper)))
    return Table("", ("Measure", "Estimate", interval(confidence)), rows)


def means(cells: CellMeans, confidence: float) -> Table:
    axes = (*cells.between, *cells.inner)
    size = cells.estimate.size
    values = [
        tuple(x.flat[i] for x in (cells.estimate, cells.lower, cells.upper)) for i in range(min(size, 24))
    ]
    errors = [(upper - lower) / 4 for _, lower, upper in values]
    rows = [
        (*(clipped(level, 40) for level in levels_at(axes, i)), estimate, span(lower, upper))
        for i, (estimate, lower, upper) in enumerate(numbers.measured(values, errors))
    ]
    header = (*(axis.name for axis in axes), cells.noun.capitalize(), interval(confidence))
    footer = " · ".join(filter(None, [rest(size, len(rows)), *sentences.at_means(cells.standing)]))
    return Table(capitalized(plural(cells.noun)), header, rows, len(axes), footer)


def fits(hypothesis: LinearHypothesis) -> bool:
    """Whether H is narrow enough to be shown as a matrix."""
    return hypothesis.columns <= _COLUMNS and len("  ".join(_parameters(hypothesis))) <= _HEADER


def matrix(title: str, hypothesis: LinearHypothesis, reduced: bool = False) -> Table:
    """A `reduced` matrix was computed, not written: its rounding error is not worth showing."""
    named, whole = labelled(hypothesis), fits(hypothesis)
    rows: list[Sequence[str]] = []
    for columns, values, y in first_rows(named, _COLUMNS if whole else _ROWS):
        if reduced:
            distinct, places = np.unique(without_noise(values, magnitude(values)), return_inverse=True)
            values = np.array([float(numbers.coefficient(value)) for value in distinct])[places]
        if whole:
            cells = list(map(numbers.coefficient, np.bincount(columns, values, named.columns)))
        else:
            cells = [clipped_sum(row_name(named.space, named.parameter, columns, values), NAME)]
        rows.append([*cells, numbers.coefficient(y)])
    header = (*(_parameters(named) if whole else ["Row"]), "ỹ" if reduced else "y")
    return Table(title, header, rows, 0 if whole else 1, rest(named.rows, len(rows)))


def interval(confidence: float) -> str:
    return f"{100 * confidence:.6g}% interval"


def _parameters(hypothesis: LinearHypothesis) -> list[str]:
    named = labelled(hypothesis)
    return [parameter_name(named.space, named.parameter, column) for column in range(named.columns)]


def squares(sources: Sequence[AnovaRow]) -> tuple[list[str], list[str]]:
    mean_squares = [source.mean_square for source in sources]
    cells = numbers.column([*(source.ss for source in sources), *mean_squares])
    return cells[: len(sources)], cells[len(sources) :]


def _f_test(source: AnovaRow) -> tuple[str, str]:
    if source.f is None or source.p is None:
        return "", ""
    return numbers.statistic_cell(source.f), numbers.p_cell(source.p)


def span(lower: str, upper: str) -> str:
    return lower if lower == upper == numbers.MISSING else f"[{lower}, {upper}]"


def shown_rows(size: int, most: int = _ROWS) -> int:
    return size if size <= most + 2 else most


def rest(size: int, shown: int, attribute: str = "") -> str:
    where = attribute and f"; all are in the result's .{attribute}"
    return f"… and {count(size - shown, 'more row')}{where}" if size > shown else ""
