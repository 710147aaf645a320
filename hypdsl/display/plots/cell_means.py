"""Group means with the data, and interaction and time profiles."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np

from hypdsl.core.ordering import level_values
from hypdsl.core.space import Axis, cell_name, levels_at
from hypdsl.core.wording import plural
from hypdsl.display.plots import canvas as c
from hypdsl.display.tables import interval
from hypdsl.records.details import CellMeans
from hypdsl.records.result import ResultRecord

_CELLS = 40
_PANELS = 4
_MARKED = 30  # points of a profile; longer ones are drawn as a line in a band
_DRAWN, _EXCERPT = 600, 50  # the longest profile that is drawn whole, and the points shown of a longer one


def means(results: Sequence[ResultRecord]) -> c.Canvas:
    table, title = _details(results[0])
    cells, responses = table.estimate.shape
    by_response = not table.between and bool(table.inner)
    across = table.inner if by_response else table.between
    size = responses if by_response else cells
    shown, panels = min(size, _CELLS), 1 if by_response else min(responses, _PANELS)
    width = c.WIDTH + 0.8 * (panels - 1) + (1.5 if shown > 12 else 0)
    figure, plots = c.canvas(panels, width)
    x, points = np.arange(shown), ""
    one_scale = not table.inner or table.inner[-1].name != "response"
    for panel, axes in enumerate(plots):
        if panel and one_scale:
            axes.sharey(plots[0])
            axes.tick_params(labelleft=False)
        part = (0, slice(shown)) if by_response else (slice(shown), panel)
        if table.observations is not None and table.cell is not None:
            if by_response:
                kept, points = c.sampled(len(table.cell) * shown)
                rows, places = np.divmod(kept, shown)
                values = table.observations[rows, places]
            else:
                rows = np.flatnonzero(table.cell < shown)
                kept, points = c.sampled(len(rows))
                rows = rows[kept]
                places, values = table.cell[rows], table.observations[rows, panel]
            weights = None if table.weights is None else table.weights[rows]
            c.dots(axes, places - 0.13 + c.jitter(len(places)), values, weights=weights)
        offset = 0 if table.observations is None else 0.15
        c.intervals(
            axes, x + offset, table.estimate[part], table.lower[part], table.upper[part], c.COLOURS[0]
        )
        slanted = c.name_ticks(axes.xaxis, _cells(across, shown), (width - 0.6) / panels)
        figure.set_figheight(c.HEIGHT + slanted)
        axes.set_xlim(-0.6, shown - 0.4)
        if panels > 1:
            name = cell_name(table.inner, panel) if one_scale else _cells(table.inner, panels)[panel]
            axes.set_title(c.legible(name, 20))
    if panels == 1:
        plots[0].set_xlabel(_names(across))
    else:
        figure.supxlabel(_names(across), size="medium")
    if one_scale:
        plots[0].set_ylabel(c.legible(table.name))
    cut = c.first_of(shown, size, "means"), "" if by_response else c.first_of(panels, responses, "responses")
    figure.suptitle(
        c.caption(title, *cut, points, "dot area shows weight" * (table.weights is not None)), wrap=True
    )
    return figure


def profile(results: Sequence[ResultRecord]) -> c.Canvas:
    table, title = _details(results[0])
    factors = (*table.between, *table.inner)
    # Time runs along x; without it, the factor with the most levels does.
    along = (
        len(factors) - 1 if table.inner else max(reversed(range(len(factors))), key=lambda i: len(factors[i]))
    )
    across, others = factors[along], factors[:along] + factors[along + 1 :]
    lines = min(prod(map(len, others)), len(c.COLOURS))
    size, shown = len(across), len(across) if len(across) <= _DRAWN else _EXCERPT
    order = drawing_order(across, across in table.inner)[:shown]
    estimate, lower, upper = (
        np.moveaxis(values.reshape([len(axis) for axis in factors]), along, -1).reshape(-1, size)[
            :lines, order
        ]
        for values in (table.estimate, table.lower, table.upper)
    )
    figure, (axes,) = c.canvas()
    handles = []
    for line, colour in enumerate(c.COLOURS[:lines]):
        x = np.arange(shown) + (line - (lines - 1) / 2) * 0.05 * (shown <= _MARKED)
        handles += axes.plot(x, estimate[line], color=colour, linewidth=1.2)
        if shown <= _MARKED:
            c.intervals(axes, x, estimate[line], lower[line], upper[line], colour)
        else:
            axes.fill_between(x, lower[line], upper[line], color=colour, alpha=0.2, linewidth=0)
    figure.set_figheight(c.HEIGHT + c.name_ticks(axes.xaxis, [across.levels[i] for i in order], c.WIDTH - 1))
    axes.set(
        xlabel=c.legible(across.name), ylabel="mean" if across.name == "response" else c.legible(table.name)
    )
    if others:
        figure.set_figwidth(c.WIDTH + c.legend(axes, _names(others), handles, _cells(others, lines)))
    cut = c.first_of(lines, prod(map(len, others)), "profiles"), c.first_of(shown, size, "points")
    figure.suptitle(c.caption(title, *cut), wrap=True)
    return figure


def drawing_order(axis: Axis, is_time: bool) -> list[int]:
    """The declared order; else by the numbers in the labels; else, for times, as the data first give them."""
    places = list(range(len(axis)))
    if axis.declared or axis.name == "response":
        return places
    values = level_values(axis)
    if values:
        return sorted(places, key=values.__getitem__)
    return list(axis.appearance) if is_time and axis.appearance else places


def _details(result: ResultRecord) -> tuple[CellMeans, str]:
    assert result.details.means
    table = result.details.means()
    return table, f"{plural(table.noun).capitalize()} with {interval(result.confidence)}s"


def _names(axes: Sequence[Axis]) -> str:
    return c.legible(", ".join(axis.name for axis in axes))


def _cells(axes: Sequence[Axis], size: int) -> list[str]:
    return [", ".join(levels_at(axes, index)) for index in range(size)]
