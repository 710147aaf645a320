"""A table of coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from hypdsl.display import coefficients, html, text
from hypdsl.records.coefficients import CoefficientsRecord


@dataclass(frozen=True, eq=False, repr=False)
class Coefficients:
    """What `Model.coefficients` gives.

    Attributes
    ----------
    notes : tuple of str
        What was dropped or assumed, and which coefficients are aliased.
    """

    _record: CoefficientsRecord

    @property
    def notes(self) -> tuple[str, ...]:
        return self._record.notes

    def to_frame(self) -> pd.DataFrame:
        """By patsy's names: `estimate`, `se`, `df`, `lower`, `upper` and `pvalue`."""
        return self._record.to_frame()

    def to_latex(self) -> str:
        """The coefficients as a LaTeX table, for the booktabs package."""
        return coefficients.as_latex(self._record)

    def __repr__(self) -> str:
        return text.render(coefficients.view(self._record))

    def _repr_html_(self) -> str:
        return html.render(coefficients.view(self._record))


def coefficients_record(table: Coefficients) -> CoefficientsRecord:
    return table._record
