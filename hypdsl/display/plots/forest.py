"""Estimates with their intervals, against their null values or their margins of equivalence."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hypdsl.display.document import capitalized
from hypdsl.display.excerpts import equations, leading, null_values, quantity, shown_limits
from hypdsl.display.plots import canvas as c
from hypdsl.records.result import ResultRecord

_ROWS = 36
_LINE = 44  # characters


def forest(results: Sequence[ResultRecord]) -> c.Canvas:
    """Joint tests are left out if there are single equations, which are what one reads off such a plot."""
    results = [result for result in results if equations(result) == 1] or results
    names: list[list[str]] = []
    rows, titles = [], []
    linear = {result: result.details.estimates() for result in results[:_ROWS] if result.details.estimates}
    scales = {leading(estimates).title for estimates in linear.values()}
    is_named = len(scales) == 1 and scales != {"estimate"}  # as a ratio, or as a risk difference
    as_ratios = is_named and all(leading(estimates).function for estimates in linear.values())
    for result, estimates in linear.items():
        estimates = estimates if as_ratios else replace(estimates, ratios=None)  # one axis has one scale
        shown = leading(estimates)
        limits, nulls = shown_limits(result, shown), null_values(result, estimates)
        titles.append(f"{limits.title}s")
        for i in range(min(len(shown.estimate), _ROWS - len(names))):
            names.append(_lines(quantity(result, shown, i)))
            rows.append((shown.estimate[i], limits.lower[i], limits.upper[i], nulls[0][i], nulls[1][i]))
    estimate, lower, upper, low_null, high_null = np.array(rows).T
    has_margins = (low_null < high_null).any()
    longest = max(len(line) for name in names for line in name)
    height = 0.8 + (0.05 + 0.13 * max(map(len, names))) * len(names)
    figure, (axes,) = c.canvas(
        width=c.WIDTH + 0.045 * max(0, longest - 20), height=max(1.5, height) + 0.2 * is_named
    )
    y = np.arange(len(names))
    if is_named:
        axes.set(xscale="log" if as_ratios else "linear", xlabel=c.legible(capitalized(scales.pop()), 70))
    if as_ratios:  # on this axis, 0 is infinitely far
        estimate, lower = (np.where(x > 0, x, np.where(x == 0, -np.inf, x)) for x in (estimate, lower))
    axes.update_datalim([(end, 0) for end in (*lower, *upper) if np.isfinite(end)])  # of open intervals too
    axes.vlines(low_null, y - 0.5, y + 0.5, colors=c.COLOURS[1], linewidth=1.2)
    if has_margins:
        axes.vlines(high_null, y - 0.5, y + 0.5, colors=c.COLOURS[1], linewidth=1.2)
        axes.barh(y, high_null - low_null, 1, low_null, color=c.COLOURS[1], alpha=0.12)
        axes.use_sticky_edges = False
    axes.hlines(y, lower, upper, colors=c.COLOURS[0], linewidth=1.6)
    axes.plot(estimate, y, "o", color=c.COLOURS[0], markersize=4.5)
    left, right = axes.get_xlim()
    for place in np.flatnonzero(np.isinf(lower) | np.isinf(upper)):  # an open interval runs off the edge
        start, end = np.clip([lower[place], upper[place]], left, right)
        axes.hlines(place, start, end, colors=c.COLOURS[0], linewidth=1.6)
        if np.isinf(estimate[place]):
            edge, marker = (left, "<") if estimate[place] < 0 else (right, ">")
            axes.plot(edge, place, marker, color=c.COLOURS[0], markersize=5, clip_on=False)
    axes.set_yticks(y, ["\n".join(name) for name in names])
    axes.set(xlim=(left, right), ylim=(len(names) - 0.5, -0.5))
    if as_ratios:
        axes.set_xticks(ticks := _ratio_ticks(left, right), [f"{tick:g}" for tick in ticks])
        axes.minorticks_off()
    else:
        axes.locator_params(axis="x", nbins=5)
    against = "the margins" if has_margins else "the null"
    kind = titles[0] if len(set(titles)) == 1 else "intervals as in the table"
    title = f"Estimates with {kind}, and {against}"
    figure.suptitle(c.caption(title, c.first_of(len(names), sum(map(equations, results)), "rows")), wrap=True)
    return figure


def _ratio_ticks(left: float, right: float) -> list[float]:
    """Round ratios: evenly spaced in a narrow range, 1, 2 and 5 in a wider one, and else powers of ten."""
    from matplotlib.ticker import LogLocator, MaxNLocator

    steps = (1, 2, 5) if right < 300 * left else (1,)
    locator = MaxNLocator(5) if right < 6 * left else LogLocator(subs=steps, numticks=7)
    return [tick for tick in locator.tick_values(left, right) if left <= tick <= right]


def _lines(name: str) -> list[str]:
    """Break a long sum between its terms: cut short, a difference would look like one parameter."""
    signs = [match.start() for match in re.finditer(r"(?<=\]) [-+] | − ", name)]
    if len(name) <= _LINE or not signs:
        return [c.legible(name, _LINE)]
    middle = min(signs, key=lambda place: abs(2 * place - len(name)))
    return [c.legible(name[:middle], _LINE), c.legible(name[middle + 1 :], _LINE)]
