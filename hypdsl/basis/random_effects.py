"""What a model with random terms says about them: their variances, their predictions, and a test."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import hypot, isnan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hypdsl.basis.fit import Fit
from hypdsl.basis.supplement import Exhibit, Supplement
from hypdsl.core.numerics import Array, lengths
from hypdsl.core.space import Axis


class TermEffects(NamedTuple):
    """Random effects that may be correlated.

    Attributes
    ----------
    root : columns × any
        A root of their covariance.
    sd
        The root of the mean variance that they add to a row.
    predicted, errors : columns × groups
        Each group's effects, and their standard deviations given the data.
    """

    group: Axis
    columns: Sequence[str]
    root: Array
    sd: float
    predicted: Array
    errors: Array


class GroupLine(NamedTuple):
    """One group's rows along a variable: as observed, as fitted, and as fitted without random effects."""

    name: str
    x: Array
    observed: Array
    fitted: Array
    fixed: Array


class GroupLines(NamedTuple):
    """Those of the first groups. If the variable `along` is a factor, x counts its `levels` from 0."""

    group: Axis
    response: str
    along: str
    levels: Sequence[str] | None
    lines: Sequence[GroupLine]


@dataclass(frozen=True, eq=False)
class RandomEffects:
    """Those of one fit.

    Attributes
    ----------
    residual_sd
        With a link, that of a latent response, which only gives the ICC. It is NaN if there is none.
    lines
        None if no variable of the model varies within groups.
    link
        The name of the link on whose scale they lie, if there is one.
    """

    terms: Sequence[TermEffects]
    residual_sd: float
    lines: Callable[[], GroupLines] | None
    link: str = ""

    def components(self) -> pd.DataFrame:
        """The table of `Model.variance_components`."""
        total = hypot(self.residual_sd, *(term.sd for term in self.terms))
        rows: list[dict[str, Any]] = []
        shares: dict[str, float] = {}
        for term in self.terms:
            shares[term.group.name] = shares.get(term.group.name, 0.0) + (term.sd / total) ** 2
        for term in self.terms:
            sds = lengths(term.root)
            unit = term.root / np.where(sds > 0, sds, np.nan)[:, None]
            correlations = np.clip(unit @ unit.T, -1, 1)
            for place, (column, sd) in enumerate(zip(term.columns, sds.tolist(), strict=True)):
                row = _row(term.group.name, column, sd) | {"icc": shares.pop(term.group.name, np.nan)}
                rows.append(row | {f"corr {term.columns[e]}": correlations[place, e] for e in range(place)})
        return pd.DataFrame(rows if self.link else [*rows, _row("Residual", "", self.residual_sd)])

    def supplement(self) -> Supplement:
        table = self.components()
        groups = {term.group.name: len(term.group) for term in self.terms}
        titles = {"group": "Group", "term": "Term", "variance": "Variance", "sd": "SD", "icc": "ICC"}
        shown = table.rename(columns=lambda name: titles.get(name, name.replace("corr", "r with", 1)))
        shown = shown.set_index(["Group", "Term"]).drop(columns=["ICC"] * isnan(self.residual_sd))
        title = "Variance components" + f" on the {self.link} scale" * bool(self.link)
        record = {"variance_components": table.to_dict("records"), "groups": groups}
        return Supplement([Exhibit(title, shown, list(shown.columns[2:]))], record)


def _row(group: str, term: str, sd: float) -> dict[str, Any]:
    return {"group": group, "term": term, "variance": sd * sd, "sd": sd}


class Comparison(NamedTuple):
    """How much the deviance rises in a smaller model, and how many parameters fewer that has."""

    deviance: float
    parameters: int


@dataclass(frozen=True, eq=False, kw_only=True)
class VarianceFit(Fit):
    """The variances of the random effects. `without` fits the model again without those at some places."""

    without: Callable[[tuple[int, ...]], Comparison]
