"""H beside its reduced matrix, and covariance matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import AxesImage

from hypdsl.algebra.hypothesis import LinearHypothesis
from hypdsl.core.numerics import Array
from hypdsl.display.excerpts import first_rows
from hypdsl.display.plots import canvas as c
from hypdsl.display.sentences import weighs_rows
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis
from hypdsl.language.hypotheses.printing import parameter_name
from hypdsl.records.result import ResultRecord

# Opaque, so that the numbers in the cells have the same contrast on any page.
_SIGNED = LinearSegmentedColormap.from_list("signed", [c.COLOURS[1], "#e6e6e6", c.COLOURS[0]], 255)
_GROUPS = 4
_ROWS, _COLUMNS = 60, 120


def matrix(results: Sequence[ResultRecord]) -> c.Canvas:
    (result,) = results
    assert not isinstance(result.hypothesis, str)
    written = result.hypothesis
    shown: dict[str, LinearHypothesis] = {"Jacobian at the estimate": written}
    if not isinstance(written, NonlinearHypothesis):
        keeps_weights = weighs_rows(result) and result.matrix == "written"
        reduced = written.companion() if keeps_weights else written.canonical()
        shown = {"H as written": written, f"L, {'companion' if keeps_weights else 'canonical'}": reduced}
    height = min(written.rows, _ROWS)
    labels = _column_names(written)
    inches = min(2.3, 0.8 + 0.3 * height)
    figure, plots = c.canvas(len(shown), 5.6, inches)
    for axes, (name, hypothesis) in zip(plots, shown.items(), strict=True):
        entries, columns = _corner(hypothesis)
        _heat(axes, entries, np.abs(entries).max(), 2.6)
        shape = hypothesis.rows, hypothesis.columns
        cut = "" if entries.shape == shape else f"\n{len(entries)} × {len(columns)} shown"
        axes.set(
            title=f"{name}: {shape[0]:,} × {shape[1]:,}{cut}", ylim=(height - 0.5, -0.5), xticks=[], yticks=[]
        )
        if labels:
            figure.set_figheight(inches + c.name_ticks(axes.xaxis, labels, 3))
        else:
            axes.set_xlabel(f"entries of {written.parameter}")
    return figure


def covariance(results: Sequence[ResultRecord]) -> c.Canvas:
    assert results[0].details.covariances
    estimated = results[0].details.covariances()
    matrices = estimated.matrices[:_GROUPS]
    size = 1.0 if estimated.parameter == "R" else np.abs(matrices[np.isfinite(matrices)]).max(initial=0)
    side = 2.2 if len(matrices) == 1 else 1.8
    figure, plots = c.canvas(len(matrices), 1.7 + side * len(matrices), side)
    for axes, group, entries in zip(plots, estimated.groups, matrices, strict=False):
        image = _heat(axes, entries, size, side)
        figure.set_figheight(side + 0.4 + c.name_ticks(axes.xaxis, estimated.variables, side))
        axes.set(yticks=[], title=c.legible(group, 24) if len(estimated.groups) > 1 else "")
    plots[0].set_yticks(plots[0].get_xticks(), [label.get_text() for label in plots[0].get_xticklabels()])
    plots[0].figure.colorbar(image, ax=plots, aspect=25).outline.set_visible(False)  # type: ignore[operator,unused-ignore]
    cut = (
        c.first_of(len(matrices), len(estimated.groups), "groups"),
        c.first_of(len(estimated.variables), estimated.all_variables, "variables"),
    )
    figure.suptitle(
        c.caption("Correlations" if estimated.parameter == "R" else "Covariances", *cut), wrap=True
    )
    return figure


def _column_names(hypothesis: LabelledHypothesis) -> list[str]:
    """No names at all, unless each can be read in full."""
    if hypothesis.columns > 12:
        return []
    names = [parameter_name(hypothesis.space, hypothesis.parameter, i) for i in range(hypothesis.columns)]
    return names if max(map(len, names)) <= 22 else []


def _corner(hypothesis: LinearHypothesis) -> tuple[Array, Array]:
    """The first rows, and the columns that they are cut to: of a wide matrix, the first that are in use."""
    rows = first_rows(hypothesis, _ROWS)
    columns = np.arange(min(hypothesis.columns, _COLUMNS))
    if hypothesis.columns > _COLUMNS:
        columns = np.unique(np.concatenate([columns[:1], *(where for where, _, _ in rows)]))[:_COLUMNS]
    entries = np.zeros((len(rows), len(columns)))
    for entry, (where, values, _) in zip(entries, rows, strict=True):
        kept = np.isin(where, columns)
        entry[np.searchsorted(columns, where[kept])] = values[kept]
    return entries, columns


def _heat(axes: Axes, entries: Array, size: float, inches: float) -> AxesImage:
    size = size or 1.0
    image = axes.imshow(entries, _SIGNED, vmin=-size, vmax=size, aspect="auto", interpolation="nearest")
    axes.spines[:].set_visible(False)
    axes.tick_params(length=0)
    rows, columns = entries.shape
    if rows > 8 or columns > 10:
        return image
    texts = {
        place: f"{value:.0f}" if 10 <= abs(value) < 1e5 else f"{value:.2g}"
        for place, value in np.ndenumerate(entries)
        if abs(value) > 1e-12 * size
    }
    points = min(7, 72 * inches / columns / (0.75 * max(map(len, texts.values()), default=1)))
    for (row, column), text in texts.items() if points >= 5 else ():
        axes.text(column, row, text, ha="center", va="center", size=points, color="#1a1a1a", in_layout=False)
    return image
