"""The function that draws each kind of plot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

from hypdsl.display.plots import (
    cell_means,
    forest,
    heatmaps,
    random_effects,
    rankings,
    residuals,
    scores,
    statistics,
    survival,
)
from hypdsl.display.plots.canvas import Canvas
from hypdsl.records.result import ResultRecord

_DRAW: dict[str, Callable[[Sequence[ResultRecord]], Canvas]] = {
    "means": cell_means.means,
    "profile": cell_means.profile,
    "estimates": forest.forest,
    "survival": survival.survival,
    "residuals": residuals.residuals,
    "groups": random_effects.groups,
    "random-effects": random_effects.predicted,
    "null": statistics.null,
    "matrix": heatmaps.matrix,
    "covariance": heatmaps.covariance,
    "scores": scores.scores,
    "weights": scores.weights,
    "volcano": rankings.volcano,
    "sets": rankings.sets,
}


def drawing(results: Sequence[ResultRecord], kind: str, brackets: bool = False) -> Callable[[], Canvas]:
    return partial(cell_means.with_brackets if brackets else _DRAW[kind], results)
