"""Kaplan–Meier curves, with the area up to the horizon shaded and the numbers at risk below."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from hypdsl.basis.curves import Curve
from hypdsl.display.plots import canvas as c
from hypdsl.records.result import ResultRecord

_BEYOND = 1.25  # how far the axis runs, in horizons
_STEPS = 2_000  # more than a figure can show
_MARKS = 100
_ROW = 0.16  # inches for a row of numbers at risk


def survival(results: Sequence[ResultRecord]) -> c.Canvas:
    assert results[0].details.curves
    curves = results[0].details.curves()
    groups, horizon = curves.groups[: len(c.COLOURS)], curves.horizon
    end = max(horizon, min(_BEYOND * horizon, max(curve.times[-1] for curve in groups)))
    names = [c.legible(", ".join(curve.levels) or "all", 28) for curve in groups]
    table = _ROW * (len(groups) + 1)
    width = c.WIDTH + 0.06 * max(map(len, names))
    figure, (axes, below) = c.layout(2, 1, width, c.HEIGHT + 0.4 + table, [c.HEIGHT - 0.5, table])
    below.sharex(axes)
    opacity = 0.3 / (len(groups) + 0.5)
    lines = [
        _draw(axes, each, horizon, end, colour, opacity)
        for each, colour in zip(groups, c.COLOURS, strict=False)
    ]
    if len(groups) > 1:
        figure.set_figwidth(width + c.legend(axes, "", lines, names))
    axes.axvline(horizon, color=c.INK, linewidth=0.8, linestyle="--")
    axes.set(xlim=(-0.03 * end, 1.03 * end), ylim=(0, 1.03), xlabel=c.legible(curves.time))
    axes.set_ylabel("share without the event")
    _at_risk(below, groups, names, [tick for tick in axes.get_xticks() if 0 <= tick <= end])
    factors = c.legible(", ".join(axis.name for axis in curves.between))
    below.set_title(f"Number at risk, by {factors}" if factors else "Number at risk", loc="left", pad=2)
    title = f"Kaplan–Meier curves; each area up to {horizon:.6g} is a restricted mean"
    figure.suptitle(c.caption(title, c.first_of(len(groups), len(curves.groups), "groups")), wrap=True)
    return figure


def _draw(axes: Axes, curve: Curve, horizon: float, end: float, colour: str, opacity: float) -> Line2D:
    def steps(stop: float) -> tuple[list[float], list[float]]:
        seen = int(np.searchsorted(curve.times, stop, "right"))
        kept = np.unique(np.linspace(0, seen - 1, min(seen, _STEPS)).round().astype(int))
        heights = [1.0, *curve.survival[kept]]
        return [0.0, *curve.times[kept], stop], [*heights, heights[-1]]

    (line,) = axes.step(*steps(min(end, curve.times[-1])), where="post", color=colour, linewidth=1.3)
    axes.fill_between(*steps(horizon), step="post", color=colour, alpha=opacity, linewidth=0)
    censored = np.flatnonzero((curve.events == 0) & (curve.times <= end))
    if len(censored) <= _MARKS:
        axes.plot(curve.times[censored], curve.survival[censored], "|", color=colour, markersize=5)
    return line


def _at_risk(axes: Axes, groups: Sequence[Curve], names: Sequence[str], ticks: Sequence[float]) -> None:
    axes.set_yticks(range(len(groups)), names)
    for row, curve in enumerate(groups):
        for tick, gone in zip(ticks, np.searchsorted(curve.times, ticks), strict=True):
            axes.text(tick, row, f"{len(curve.times) - gone:,}", ha="center", va="center")
    axes.set_ylim(len(groups) - 0.5, -0.5)
    axes.tick_params(length=0, labelbottom=False, pad=10)
    axes.spines[:].set_visible(False)
