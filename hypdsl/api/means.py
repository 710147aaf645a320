"""A table of means."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import pandas as pd

from hypdsl.core.printing import printable
from hypdsl.display import html, means_view, plots, text
from hypdsl.records.means_table import MeansRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Means:
    """What `Model.means` gives.

    Attributes
    ----------
    notes : tuple of str
        What was dropped or assumed, and what to be wary of.
    """

    _record: MeansRecord

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(map(printable, self._record.notes))

    def to_frame(self) -> pd.DataFrame:
        """By the levels: `mean`, `se`, `df`, `lower`, `upper`, `n` and `letters`."""
        return self._record.to_frame()

    def to_latex(self) -> str:
        """The means as a LaTeX table, for the booktabs package."""
        return means_view.as_latex(self._record)

    def plot(self, ax: Axes | None = None, **options: Unpack[plots.Options]) -> Figure:
        """The means with their intervals and letters, or brackets. The options are those of `Result.plot`."""
        return plots.draw_means(self._record, ax, options)

    def __repr__(self) -> str:
        return text.render(means_view.view(self._record))

    def _repr_html_(self) -> str:
        return html.render(means_view.view(self._record))


def means_record(table: Means) -> MeansRecord:
    return table._record
