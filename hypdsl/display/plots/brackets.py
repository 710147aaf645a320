"""Brackets over the means that were compared, each with its p-value."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.axes import Axes

from hypdsl.display import numbers

_ALL = 10  # of more comparisons, only the significant ones are drawn
_ROW, _PLOT = 0.17, 1.8  # inches for a row of brackets, and for the means below them


class Bracket(NamedTuple):
    left: float
    right: float
    p: float
    at_floor: bool = False
    series: str = ""  # whose means these are, if the plot has several


def chosen(brackets: Sequence[Bracket], alpha: float, test: str) -> tuple[list[Bracket], str]:
    """Those to draw, and the words for the title."""
    if len(brackets) <= _ALL:
        return list(brackets), f"p-values {test}"
    significant = [bracket for bracket in brackets if bracket.p < alpha]
    return significant, f"the {len(significant)} of {len(brackets)} p-values below {alpha:.6g}, {test}"


def draw(panels: Sequence[Axes], brackets: Sequence[Sequence[Bracket]]) -> float:
    """Above the data, in as few rows as will do. Returns the height that they take."""
    rows = [_packed(own) for own in brackets]
    most = max(map(len, rows))
    ranges = [axes.get_ylim() for axes in panels]  # read first, as the panels may share theirs
    for axes, own, (bottom, top) in zip(panels, rows, ranges, strict=True):
        step = (top - bottom) * _ROW / _PLOT
        for number, row in enumerate(own):
            y = top + (number + 0.3) * step
            for left, right, p, at_floor, series in row:
                x = [left + 0.02, left + 0.02, right - 0.02, right - 0.02]
                axes.plot(x, [y - step / 5, y, y, y - step / 5], color="black", linewidth=0.7)
                words = numbers.clause(f"{series}: p" if series else "p", numbers.apa_p(p, at_floor))
                axes.text((left + right) / 2, y, words, ha="center", va="bottom", size="small")
        axes.set_ylim(bottom, top)  # the ticks belong to the data alone
        axes.set_yticks([tick for tick in axes.get_yticks() if bottom <= tick <= top])
        axes.set_ylim(bottom, top + (most + 0.2) * step)
    return most * _ROW


def _packed(brackets: Sequence[Bracket]) -> list[list[Bracket]]:
    """The shortest come lowest."""
    ordered = [each._replace(left=min(each[:2]), right=max(each[:2])) for each in brackets]
    rows: list[list[Bracket]] = []
    for new in sorted(ordered, key=lambda each: (round(each.right - each.left, 6), each.left)):
        free = (row for row in rows if all(_are_apart(new, old) for old in row))
        if (row := next(free, None)) is None:
            rows.append(row := [])
        row.append(new)
    return rows


def _are_apart(first: Bracket, second: Bracket) -> bool:
    """Their words need room too."""
    middles = abs(first.left + first.right - second.left - second.right) / 2
    return middles > (1.2 if first.series else 0.6) and (
        first.right <= second.left or second.right <= first.left
    )
