"""Figures that read on light and dark pages alike, and that show any name as plain text."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from hypdsl.core.errors import OptionError
from hypdsl.core.numerics import Array
from hypdsl.core.printing import printable
from hypdsl.display.document import FOR_PAPER, Picture, clipped

INK = "#6e6e6e"
COLOURS = ("#3d8fd1", "#e07b39", "#3aa17e", "#c8649d", "#9a7fd6", "#b59a1f", "#4fb3bf", "#d9534f")
WIDTH, HEIGHT = 4.6, 2.5  # inches
_POINTS = 1_500
_CSS_DPI, _DPI, _PRINT_DPI = 96, 144, 300
# Fonts that cover the scripts that matplotlib's own lacks, on Linux, macOS and Windows.
_FALLBACKS = (
    "Noto Sans CJK JP",
    "Droid Sans Fallback",
    "Arial Unicode MS",
    "Microsoft YaHei",
    "Malgun Gothic",
    "Nirmala UI",
)
_TARGET: ContextVar[Axes | None] = ContextVar("target", default=None)


class Canvas(Figure):
    """A figure that a notebook can show even if pyplot was never imported.

    A plot draws on its `panels` alone. With `ax=` these lie in the user's figure, and the canvas only
    collects the size and the titles that the plot asks for.
    """

    panels: list[Axes]

    def png(self) -> bytes:
        buffer = io.BytesIO()
        with style():
            agg: Any = FigureCanvasAgg(self)
            agg.print_png(buffer, metadata={"Software": None})  # savefig would draw twice
        return buffer.getvalue()

    def pixels(self) -> int:
        return round(self.get_figwidth() * _CSS_DPI)

    def _repr_png_(self) -> tuple[bytes, dict[str, object]]:
        return self.png(), {"width": self.pixels(), "needs_background": "light"}


@contextmanager
def style(ink: str = INK, ax: Axes | None = None) -> Iterator[None]:
    """Within it, plots have the package's look; or they go into `ax`, and keep the user's fonts."""
    settings: Any = {
        "font.family": list(_fonts()),
        "font.size": 8.5,
        "text.parse_math": False,
        "text.usetex": False,
        "axes.formatter.use_mathtext": False,
        "axes.formatter.limits": (-4, 6),
        "axes.grid": False,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "legend.frameon": False,
        "savefig.facecolor": "auto",
    }
    settings |= dict.fromkeys(["figure.facecolor", "axes.facecolor"], "none")
    settings |= dict.fromkeys(
        ["text.color", "axes.labelcolor", "axes.edgecolor", "xtick.color", "ytick.color"],
        "black" if FOR_PAPER.get() else ink,
    )
    sized = ["axes.titlesize", "axes.labelsize", "xtick.labelsize", "ytick.labelsize", "legend.fontsize"]
    settings |= dict.fromkeys([*sized, "figure.titlesize"], "medium")
    token = _TARGET.set(ax)
    try:
        with matplotlib.rc_context({"legend.frameon": False} if ax else settings):
            yield
    finally:
        _TARGET.reset(token)


def picture(draw: Callable[[], Canvas], description: str) -> Picture:
    """For the screen or a saved document. In a document, the title becomes the caption."""
    with style(), np.errstate(all="ignore"):
        figure = draw()
    if FOR_PAPER.get():
        description = figure.get_suptitle() or description
        figure.suptitle("")
        figure.set(dpi=_PRINT_DPI, facecolor="white")
        for text in figure.findobj(Text):
            text.set_color("black")
    return Picture(figure.png(), figure.pixels(), description)


def canvas(panels: int = 1, width: float = WIDTH, height: float = HEIGHT) -> tuple[Canvas, list[Axes]]:
    return layout(1, panels, width, height)


def layout(
    rows: int, columns: int, width: float, height: float, heights: Sequence[float] | None = None
) -> tuple[Canvas, list[Axes]]:
    """Every plot gets its panels here. Several of them divide the user's `ax`, which becomes the first."""
    figure, ax = Canvas(figsize=(width, height), dpi=_DPI, layout="constrained"), _TARGET.get()
    if ax is None:
        figure.panels = list(figure.subplots(rows, columns, squeeze=False, height_ratios=heights).flat)
    elif rows * columns == 1:
        figure.panels = [ax]
    elif place := ax.get_subplotspec():
        places = place.subgridspec(rows, columns, height_ratios=heights)
        ax.set_subplotspec(places[0])
        figure.panels = [ax, *(ax.figure.add_subplot(places[i]) for i in range(1, rows * columns))]
    else:
        raise OptionError("This plot has several panels, and ax cannot be divided.", "Make ax with subplots.")
    return figure, figure.panels


def grid(
    panels: int, across: int, width: float, height: float, *, shared: bool = False
) -> tuple[Canvas, list[Axes]]:
    """Panels of this size, in rows of at most `across`."""
    rows = -(-panels // across)
    across = -(-panels // rows)
    figure, plots = layout(rows, across, max(WIDTH, 0.5 + across * width), max(HEIGHT, 0.7 + rows * height))
    while len(plots) > panels:
        plots.pop().remove()
    for place, axes in enumerate(plots if shared else []):
        if place:
            axes.sharex(plots[0])
            axes.sharey(plots[0])
        axes.tick_params(labelleft=place % across == 0, labelbottom=place + across >= panels)
    return figure, plots


def legible(name: str, most: int = 40) -> str:
    """Characters that no font has are spelled as escapes, as empty boxes would all look alike."""
    text = printable(name)
    if not text.isascii():
        text = "".join(c if _has_glyph(c) else ascii(c)[1:-1] for c in text)
    return clipped(text, most)


def name_ticks(axis: Axis, names: Sequence[str], inches: float) -> float:
    """Names at 0, 1, 2 and so on: fewer if they are many, and slanted if they do not fit in `inches`.

    Returns the height that slanting them takes.
    """
    step = -(-len(names) // max(3, int(inches * 4)))
    places = range(0, len(names), step)
    labels = [legible(names[place], 22) for place in places]
    longest = max(map(len, labels))
    crowded = longest * len(labels) > 15 * inches
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(places, labels, minor=False, **slant)
    return 0.04 * longest * crowded


def legend(axes: Axes, title: str, handles: Iterable[Any], names: Sequence[str]) -> float:
    """A legend to the right of the axes. Returns the width that it takes."""
    # Matplotlib leaves out labels that start with an underscore, so the names go in afterwards.
    box = axes.legend(
        handles, ["name"] * len(names), title=legible(title, 24), loc="upper left", bbox_to_anchor=(1, 1)
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set_text(legible(name, 24))
    return 0.3 + 0.07 * max(len(legible(name, 24)) for name in names)


def intervals(axes: Axes, x: Array, middle: Array, lower: Array, upper: Array, colour: str) -> None:
    axes.vlines(x, lower, upper, colors=colour, linewidth=1.6)
    axes.plot(x, middle, "o", color=colour, markersize=4.5)


def sampled(size: int) -> tuple[Array, str]:
    """The points to draw, and what to add to the title if they are not all."""
    if size <= _POINTS:
        return np.arange(size), ""
    return np.random.default_rng(0).choice(size, _POINTS, replace=False), f"{_POINTS:,} of {size:,} points"


def jitter(size: int) -> Array:
    return np.random.default_rng(0).uniform(-0.12, 0.12, size)


def dots(axes: Axes, x: Array, y: Array, colour: str = INK, weights: Array | None = None) -> None:
    """With `weights`, the area of a dot shows its weight."""
    size, alpha = (3.2, 0.7) if len(x) < 300 else (2, 0.45)
    if weights is None:
        axes.plot(x, y, "o", color=colour, markersize=size, markeredgewidth=0, alpha=alpha)
    else:
        areas = size**2 * weights / max(weights.mean() / 1.5, weights.max() / 20)
        axes.scatter(x, y, np.maximum(areas, 0.5), color=colour, linewidths=0, alpha=alpha)


def caption(*parts: str) -> str:
    return "; ".join(filter(None, parts))


def first_of(shown: int, size: int, what: str) -> str:
    return f"first {shown:,} of {size:,} {what}" if shown < size else ""


@cache
def _fonts() -> tuple[str, ...]:
    regular = {font.name for font in font_manager.fontManager.ttflist if font.weight == 400}
    return ("DejaVu Sans", *(name for name in _FALLBACKS if name in regular))


@cache
def _has_glyph(character: str) -> bool:
    paths = (font_manager.findfont(font_manager.FontProperties(family=[name])) for name in _fonts())
    return any(font_manager.get_font(path).get_char_index(ord(character)) for path in paths)
