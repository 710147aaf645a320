"""Group means with the data, and interaction and time profiles."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

import numpy as np
from matplotlib.axes import Axes

from hypdsl.core.errors import OptionError
from hypdsl.core.ordering import level_values
from hypdsl.core.space import Axis, cell_name, levels_at
from hypdsl.core.wording import listing, plural
from hypdsl.display import sentences
from hypdsl.display.document import capitalized
from hypdsl.display.plots import brackets, focus
from hypdsl.display.plots import canvas as c
from hypdsl.display.tables import interval
from hypdsl.records.details import CellMeans
from hypdsl.records.result import ResultRecord

_CELLS = 40
_PANELS = 4
_MARKED = 30  # points of a profile; longer ones are drawn as a line in a band
_DRAWN, _EXCERPT = 600, 50  # the longest profile that is drawn whole, and the points shown of a longer one


def means(results: Sequence[ResultRecord]) -> c.Canvas:
    """Factors that do not interact get a panel each, unless the responses need the panels."""
    sets = focus.factor_sets(results)
    tables = [_details(results[0], factors) for factors in sets[:_PANELS]]
    if len(sets) == 1 or len(sets) > _PANELS or tables[0].inner:
        tables = [_details(results[0], sum(sets, ()))]
    return _panels(tables, results[0])


def with_brackets(results: Sequence[ResultRecord]) -> c.Canvas:
    table = _details(results[0], focus.tested_factors(results))
    by_response, found = _is_by_response(table), []
    for result in results:
        ends = [end[::-1] if by_response else end for end in focus.compared(result, table.between)]
        if not ends or ends[0][1] != ends[1][1] or ends[1][0] >= _CELLS or ends[0][1] >= _PANELS:
            raise OptionError(
                f"{result.label} does not compare two means that stand side by side in this plot.",
                "Test differences alone, such as `pairwise A`, or plot the table of means: "
                'model.means("A by B").plot(brackets=True).',
            )
        p = result.p_adjusted if result.p_adjusted is not None else result.pvalue
        floor = result.at_floor if result.p_adjusted is None else result.adjusted_at_floor
        found.append((brackets.Bracket(ends[0][0], ends[1][0], p, floor), ends[0][1]))
    ways = [f"with {a}" for r in results if r.is_adjusted for a in sentences.adjustment(r.adjust)]
    ways += ["without adjustment"] * (len(ways) < len(results))
    ways += ["one-sided as written"] * any(map(sentences.one_sided, results))
    kept, words = brackets.chosen(
        [each for each, _ in found], 1 - results[0].confidence, ", ".join(dict.fromkeys(ways))
    )
    figure = _panels([table], results[0], words)
    by_panel = [[each for each, own in found if own == i and each in kept] for i in range(len(figure.panels))]
    figure.set_figheight(figure.get_figheight() + brackets.draw(figure.panels, by_panel))
    return figure


def _is_by_response(table: CellMeans) -> bool:
    return not table.between and bool(table.inner)


def _panels(tables: Sequence[CellMeans], result: ResultRecord, remark: str = "") -> c.Canvas:
    """A panel for each table, or for each response of the only one."""
    first = tables[0]
    by_response, responses = _is_by_response(first), first.estimate.shape[1]
    panels = [(table, i) for table in tables for i in range(1 if by_response else min(responses, _PANELS))]
    size = responses if by_response else max(len(table.estimate) for table in tables)
    width = c.WIDTH + 0.8 * (len(panels) - 1) + (1.5 if size > 12 else 0)
    figure, plots = c.canvas(len(panels), width)
    one_scale, slanted = not first.inner or first.inner[-1].name != "response", 0.0
    for axes, (table, response) in zip(plots, panels, strict=True):
        if axes is not plots[0] and one_scale:
            axes.sharey(plots[0])
            axes.tick_params(labelleft=False)
        across = table.inner if by_response else table.between
        shown = min(prod(map(len, across)), _CELLS)
        points = _panel(axes, table, shown, response)
        slanted = max(slanted, c.name_ticks(axes.xaxis, _cells(across, shown), (width - 0.6) / len(panels)))
        if len(panels) == len(tables):
            axes.set_xlabel(_names(across))
        else:
            name = (
                cell_name(table.inner, response) if one_scale else ", ".join(levels_at(table.inner, response))
            )
            axes.set_title(c.legible(name, 20))
            figure.supxlabel(_names(across), size="medium")
    figure.set_figheight(c.HEIGHT + slanted)
    if one_scale:
        plots[0].set_ylabel(c.legible(first.name))
    cut = (
        c.first_of(_CELLS, size, "means"),
        "" if by_response else c.first_of(_PANELS, responses, "responses"),
    )
    weighted = "dot area shows weight" * (first.weights is not None)
    figure.suptitle(c.caption(_title(tables, result), *cut, points, weighted, remark), wrap=True)
    return figure


def _panel(axes: Axes, table: CellMeans, shown: int, response: int) -> str:
    """Returns what the title must say if only a sample of the data is drawn."""
    by_response, points = _is_by_response(table), ""
    part = (0, slice(shown)) if by_response else (slice(shown), response)
    if table.observations is not None and table.cell is not None:
        if by_response:
            kept, points = c.sampled(len(table.cell) * shown)
            rows, places = np.divmod(kept, shown)
            values = table.observations[rows, places]
        else:
            rows = np.flatnonzero(table.cell < shown)
            kept, points = c.sampled(len(rows))
            rows = rows[kept]
            places, values = table.cell[rows], table.observations[rows, response]
        weights = None if table.weights is None else table.weights[rows]
        c.dots(axes, places - 0.13 + c.jitter(len(places)), values, weights=weights)
    x = np.arange(shown) + (0 if table.observations is None else 0.15)
    c.intervals(axes, x, table.estimate[part], table.lower[part], table.upper[part], c.COLOURS[0])
    axes.set_xlim(-0.6, shown - 0.4)
    return points


def profile(results: Sequence[ResultRecord]) -> c.Canvas:
    table = _details(results[0], sum(focus.factor_sets(results), ()))
    if len(table.between) < 2 and not table.inner:  # asked for by name, to see the blocks too
        table = _details(results[0], None)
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
        handles += axes.plot(
            x, estimate[line], "o-" if shown <= _MARKED else "-", color=colour, lw=1.2, ms=4.5
        )
        if shown <= _MARKED:
            axes.vlines(x, lower[line], upper[line], colors=colour, linewidth=1.6)
        else:
            axes.fill_between(x, lower[line], upper[line], color=colour, alpha=0.2, linewidth=0)
    figure.set_figheight(c.HEIGHT + c.name_ticks(axes.xaxis, [across.levels[i] for i in order], c.WIDTH - 1))
    axes.set(
        xlabel=c.legible(across.name), ylabel="mean" if across.name == "response" else c.legible(table.name)
    )
    if others:
        figure.set_figwidth(c.WIDTH + c.legend(axes, _names(others), handles, _cells(others, lines)))
    cut = c.first_of(lines, prod(map(len, others)), "profiles"), c.first_of(shown, size, "points")
    figure.suptitle(c.caption(_title([table], results[0]), *cut), wrap=True)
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


def _details(result: ResultRecord, factors: Sequence[Axis] | None) -> CellMeans:
    assert result.details.means
    return result.details.means(factors)


def _title(tables: Sequence[CellMeans], result: ResultRecord) -> str:
    others = [axis.name for axis in focus.space_of([result]).between if axis not in tables[0].between]
    over = "the other factors" if len(tables) > 1 else c.legible(listing(others), 60)
    title = f"{capitalized(plural(tables[0].noun))} with {interval(result.confidence)}s"
    return f"{title}, averaged over {over}" if over else title


def _names(axes: Sequence[Axis]) -> str:
    return c.legible(", ".join(axis.name for axis in axes))


def _cells(axes: Sequence[Axis], size: int) -> list[str]:
    return [", ".join(levels_at(axes, index)) for index in range(size)]
