"""What `plot()` does to every figure, after it is drawn: the user's labels and size, black text, greys."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection, LineCollection
from matplotlib.colors import LinearSegmentedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text

from hypdsl.core.errors import OptionError
from hypdsl.core.wording import listing, suggestion
from hypdsl.display.plots import canvas as c

_OPTIONS = ("ax", "title", "xlabel", "ylabel", "size", "grayscale", "brackets")
_LARGEST = 50  # inches
# What stands for each of the colours.
_MARKERS = "os^DvPX*"
_DASHES: Any = ("-", "--", ":", "-.", (0, (8, 2)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3)), (0, (2, 4)))
_FILLS = ("0.15", "0.75", "0.45", "0.6", "0.3", "0.85", "0.5", "0.7")
_RAMP = LinearSegmentedColormap.from_list("greys", ["1", "0.5"])  # black numbers can be read on all of it


def finished(draw: Callable[[], c.Canvas], ax: Axes | None, options: Mapping[str, Any]) -> Figure:
    """Whatever `ax` held before is left as it was."""
    _check(ax, options)
    old = {artist: _text(artist) for artist in ax.figure.findobj()} if ax else {}
    with c.style("black", ax), np.errstate(all="ignore"):
        canvas = draw()
        figure = ax.figure.figure if ax else canvas
        if ax:
            _hand_over(canvas, options.get("title") is None)
        new = [each for each in figure.findobj() if each not in old or old[each] != _text(each)]
        for text in new:
            if isinstance(text, Text):
                text.set(color="black", parse_math=False, usetex=False)
        if options.get("grayscale"):
            _in_greys(new)
        labels = list(_labelled(canvas, ax, options))
    for label in labels:  # these are the user's own, and may hold $\mu$
        label.set_parse_math(matplotlib.rcParams["text.parse_math"])
    if options.get("size") is not None:
        canvas.set_size_inches(options["size"])
    return figure


def _check(ax: object, options: Mapping[str, Any]) -> None:
    for name in options.keys() - _OPTIONS:
        raise OptionError(
            f"A plot has no option called {name}.",
            f"{suggestion(name, _OPTIONS)}There are {listing(_OPTIONS)}.",
        )
    if ax is not None and not isinstance(ax, Axes):
        raise OptionError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}.", "Of several, give one: ax=axes[0]."
        )
    if (size := options.get("size")) is None:
        return
    if ax is not None:
        raise OptionError("With ax, the figure already has its size.", "Set it where the figure is made.")
    is_pair = isinstance(size, Sequence | np.ndarray) and len(size) == 2
    if not is_pair or not all(isinstance(side, Real) and 0 < float(side) <= _LARGEST for side in size):
        raise OptionError(
            f"size cannot be {size!r}.", f"Give the width and height in inches, up to {_LARGEST}: (3.3, 2.5)."
        )


def _text(artist: Artist) -> str:
    return artist.get_text() if isinstance(artist, Text) else ""


def _hand_over(canvas: c.Canvas, with_title: bool) -> None:
    """The panels lie in the user's figure, and take the words that were meant for a whole one."""
    first = canvas.panels[0]
    for axes in canvas.panels:
        axes.set_xlabel(canvas.get_supxlabel() or axes.get_xlabel())
    first.set_ylabel(canvas.get_supylabel() or first.get_ylabel())
    if with_title:
        inches = first.bbox.width / first.figure.dpi
        lines = textwrap.wrap(canvas.get_suptitle(), max(16, int(12 * inches)))
        first.set_title("\n".join([*lines, first.get_title()]).strip(), size="medium")


def _labelled(canvas: c.Canvas, ax: Axes | None, options: Mapping[str, Any]) -> Iterable[Text]:
    """A label goes where the plot has its own, or else to the first panel."""
    title, first = options.get("title"), canvas.panels[0]
    if title is not None:
        yield ax.set_title(f"{title}\n{ax.get_title()}".strip()) if ax else canvas.suptitle(title, wrap=True)
    for name in ("xlabel", "ylabel"):
        if (label := options.get(name)) is None:
            continue
        if not ax and getattr(canvas, f"get_sup{name}")():
            yield getattr(canvas, f"sup{name}")(label, size="medium")
            continue
        for axes in [each for each in canvas.panels if getattr(each, f"get_{name}")()] or [first]:
            yield getattr(axes, f"set_{name}")(label)


def _in_greys(artists: Iterable[Artist]) -> None:
    """Each colour becomes a marker and a dash in black, or a fill."""
    for artist in artists:
        if isinstance(artist, Line2D) and (place := _place(artist.get_color())) is not None:
            artist.set(
                color="black", markeredgecolor="black", markerfacecolor="white" if place % 2 else "black"
            )
            if artist.get_marker() == "o":
                artist.set(marker=_MARKERS[place], markeredgewidth=0.8)
            if artist.get_linestyle() == "-":
                artist.set_linestyle(_DASHES[place])
        elif isinstance(artist, LineCollection):
            artist.set(color="black", linewidth=0.9)
        elif isinstance(artist, Collection | Patch):
            fills = np.atleast_2d(artist.get_facecolor())
            if fills.size and (place := _place(fills[0])) is not None:
                artist.set_color(_FILLS[place])
        elif isinstance(artist, AxesImage):
            artist.set_cmap(_RAMP)


def _place(colour: Any) -> int | None:
    return c.COLOURS.index(to_hex(colour)) if to_hex(colour) in c.COLOURS else None
