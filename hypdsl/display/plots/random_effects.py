"""The plots of a mixed model: each group's fitted line, and the predicted random effects."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from hypdsl.basis.random_effects import RandomEffects
from hypdsl.display.plots import canvas as c
from hypdsl.records.result import ResultRecord

_ACROSS = 6  # panels of groups in a row
_EFFECTS = 6
_NAMED = 30  # groups whose names fit on an axis
_DRAWN = 200


def groups(results: Sequence[ResultRecord]) -> c.Canvas:
    lines = _effects(results).lines
    assert lines is not None
    table = lines()
    figure, plots = c.grid(len(table.lines), _ACROSS, 1.15, 1.1, shared=True)
    marker = "o" if table.levels else ""
    for axes, line in zip(plots, table.lines, strict=True):
        kept, _ = c.sampled(len(line.x))
        c.dots(axes, line.x[kept] + (c.jitter(len(kept)) if table.levels else 0), line.observed[kept])
        axes.plot(line.x, line.fixed, color=c.COLOURS[1], linewidth=1, linestyle="--")
        axes.plot(line.x, line.fitted, color=c.COLOURS[0], linewidth=1.5, marker=marker, markersize=3)
        axes.set_title(c.legible(line.name, 16), pad=2)
        if table.levels:
            c.name_ticks(axes.xaxis, table.levels, 1.0)
            axes.set_xlim(-0.5, len(table.levels) - 0.5)
    figure.supxlabel(c.legible(table.along), fontsize="medium")
    figure.supylabel(c.legible(table.response), fontsize="medium")
    title = f"Each {c.legible(table.group.name)} with its fitted line, and the fixed effects alone (dashed)"
    figure.suptitle(c.caption(title, c.first_of(len(table.lines), len(table.group), "groups")), wrap=True)
    return figure


def predicted(results: Sequence[ResultRecord]) -> c.Canvas:
    """Sorted by size. Of very many groups an even selection is drawn, from the least to the greatest."""
    effects = [(term, place) for term in _effects(results).terms for place in range(len(term.columns))]
    shown, confidence = effects[:_EFFECTS], results[0].confidence
    named = max((len(term.group) for term, _ in shown if len(term.group) <= _NAMED), default=0)
    figure, plots = c.grid(len(shown), 3 if len(shown) != 4 else 2, 2.4, max(1.9, 0.5 + 0.125 * named))
    for axes, (term, place) in zip(plots, shown, strict=True):
        size = len(term.group)
        ranks = np.linspace(0, size - 1, min(size, _DRAWN)).round().astype(int)
        order = np.argsort(term.predicted[place], kind="stable")[ranks]
        value, half = (
            term.predicted[place, order],
            special.ndtri((1 + confidence) / 2) * term.errors[place, order],
        )
        axes.axvline(0, color=c.COLOURS[1], linewidth=1)
        axes.hlines(
            ranks + 1, value - half, value + half, colors=c.COLOURS[0], linewidth=min(1.2, 60 / len(ranks))
        )
        axes.plot(value, ranks + 1, "o", color=c.COLOURS[0], markersize=3 if size <= _NAMED else 1.2)
        if size <= _NAMED:
            axes.set_yticks(ranks + 1, [c.legible(term.group.levels[group], 18) for group in order], size=7)
        else:
            axes.set_ylabel("rank")
        axes.set_title(c.legible(f"{term.group.name}: {term.columns[place]}", 34))
        axes.locator_params(axis="x", nbins=4)
    title = f"Predicted random effects with {100 * confidence:.6g}% intervals"
    figure.suptitle(c.caption(title, c.first_of(len(shown), len(effects), "effects")), wrap=True)
    return figure


def _effects(results: Sequence[ResultRecord]) -> RandomEffects:
    assert results[0].details.random_effects
    return results[0].details.random_effects()
