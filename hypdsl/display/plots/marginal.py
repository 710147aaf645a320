"""A table of means as a picture, with its letters."""

from __future__ import annotations

from itertools import product

import numpy as np

from hypdsl.core.errors import OptionError
from hypdsl.core.space import Axis
from hypdsl.core.wording import plural
from hypdsl.display.plots import brackets
from hypdsl.display.plots import canvas as c
from hypdsl.display.plots.cell_means import drawing_order
from hypdsl.display.tables import interval
from hypdsl.records.means_table import MeansRecord

_PLACES = 40


def means(table: MeansRecord, bracketed: bool = False) -> c.Canvas:
    """The compared factors run along x, with a colour for each level of `by`. If that is time, they swap."""
    request, rows = table.request, table.responses or table.estimates
    across, colours = request.factors, request.by
    keys = [(mean.levels, mean.by_levels) for mean in request.means]
    within = request.means[0].hypothesis.space.within
    if colours and (not across or all(axis in within for axis in colours)):
        across, colours, keys = colours, across, [key[::-1] for key in keys]
    places = _occurring(across, {key[0] for key in keys}, within)
    series = _occurring(colours, {key[1] for key in keys}, within)
    shown, lines = places[:_PLACES], series[: len(c.COLOURS)]
    row_of = {key: row for row, key in enumerate(keys)}

    width = c.WIDTH + (1.5 if len(shown) * len(lines) > 16 else 0)
    figure, (axes,) = c.canvas(width=width)
    step, handles = min(0.16, 0.7 / len(lines)), []
    x_of: dict[int, float] = {}
    for line, (name, colour) in enumerate(zip(lines, c.COLOURS, strict=False)):
        present = [place for place, levels in enumerate(shown) if (levels, name) in row_of]
        picked = [row_of[shown[place], name] for place in present]
        x = np.array(present) + (line - (len(lines) - 1) / 2) * step
        joined = len(across) == 1 and (across[0] in within or across[0].numeric)
        handles += axes.plot(
            x, rows.estimate[picked], "o-" if joined else "o", color=colour, linewidth=1, ms=4.5
        )
        axes.vlines(x, rows.lower[picked], rows.upper[picked], colors=colour, linewidth=1.6)
        for place, row in zip(x, picked, strict=True):
            x_of[row] = place
            if table.letters[row] and not bracketed:
                above = {"xytext": (0, 2), "textcoords": "offset points", "ha": "center", "va": "bottom"}
                axes.annotate(table.letters[row], (place, rows.upper[row]), color=colour, **above)  # type: ignore[arg-type]
    figure.set_figheight(
        c.HEIGHT + c.name_ticks(axes.xaxis, [", ".join(each) for each in shown], width - 0.8)
    )
    axes.margins(y=0.12)
    axes.set(xlim=(-0.6, len(shown) - 0.4), xlabel=_names(across), ylabel=c.legible(table.measured))
    if colours:
        figure.set_figwidth(
            width + c.legend(axes, _names(colours), handles, [", ".join(each) for each in lines])
        )
    title = f"{plural(table.leading_noun).capitalize()} with {interval(table.confidence)}s"
    lettering = f"letters within {_names(request.by)}" if request.by and any(table.letters) else ""
    if bracketed:
        if not table.pvalues:
            raise OptionError("These means were not compared.", "Brackets need means that have letters.")
        shared = [c.legible(", ".join(name), 12) for _, name in keys]
        pairs = [
            brackets.Bracket(x_of[a], x_of[b], p, series=shared[a] * (shared[a] == shared[b]))
            for (a, b), p in table.pvalues.items()
            if {a, b} <= x_of.keys()
        ]
        kept, lettering = brackets.chosen(pairs, 1 - table.confidence, f"by {table.letters_by}")
        figure.set_figheight(figure.get_figheight() + brackets.draw([axes], [kept]))
    cut = c.first_of(len(shown), len(places), "levels"), c.first_of(len(lines), len(series), "series")
    figure.suptitle(c.caption(title, lettering, *cut), wrap=True)
    return figure


def _occurring(
    axes: tuple[Axis, ...], present: set[tuple[str, ...]], within: tuple[Axis, ...]
) -> list[tuple[str, ...]]:
    every = product(*([axis.levels[place] for place in drawing_order(axis, axis in within)] for axis in axes))
    return [levels for levels in every if levels in present]


def _names(axes: tuple[Axis, ...]) -> str:
    return c.legible(", ".join(axis.name for axis in axes))
