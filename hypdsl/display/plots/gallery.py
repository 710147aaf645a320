"""The function that draws each kind of plot."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from hypdsl.display.plots import (
    cell_means,
    forest,
    heatmaps,
    marginal,
    random_effects,
    rankings,
    residuals,
    scores,
    statistics,
    survival,
)
from hypdsl.display.plots.canvas import Canvas, style
from hypdsl.records.means_table import MeansRecord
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


def draw(results: Sequence[ResultRecord], kind: str) -> Canvas:
    with style(), np.errstate(all="ignore"):
        return _DRAW[kind](results)


def draw_means(table: MeansRecord) -> Canvas:
    with style(), np.errstate(all="ignore"):
        return marginal.means(table)
