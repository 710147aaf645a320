"""A table of coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.records.details import Estimates
from hypdsl.records.frames import on_scale


@dataclass(frozen=True, eq=False, kw_only=True)
class CoefficientsRecord:
    """Each array has an entry for each name and each cell of `inner`, the last fastest; NaN if aliased.

    Attributes
    ----------
    model, setting, response
        The formula, how it was fitted, and the name of what was measured.
    inner
        The within factors and the responses, if each has coefficients of its own.
    errors
        How the standard errors were estimated.
    """

    model: str
    setting: str
    response: str
    n: int | None
    names: Sequence[str]
    inner: tuple[Axis, ...]
    estimates: Estimates
    pvalues: Array
    errors: str
    confidence: float
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        index: pd.Index[str] = pd.Index(self.names, name="coefficient")
        if self.inner:
            levels = [list(axis.levels) for axis in self.inner]
            index = pd.MultiIndex.from_product(
                [index, *levels], names=[index.name, *(a.name for a in self.inner)]
            )
        columns = {name: getattr(self.estimates, name) for name in ("estimate", "se", "df", "lower", "upper")}
        return pd.DataFrame(
            columns | {"pvalue": self.pvalues} | on_scale("ratio", self.estimates.ratios), index
        )
