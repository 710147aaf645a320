"""A table of adjusted or marginal means."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from hypdsl.core.link import Link
from hypdsl.core.numerics import Array
from hypdsl.language.phrases.means_request import MeansRequest
from hypdsl.records.details import Estimates
from hypdsl.records.frames import on_scale


@dataclass(frozen=True, eq=False, kw_only=True)
class MeansRecord:
    """Each array has an entry for each of `request.means`.

    Attributes
    ----------
    model, setting, response
        The formula, how it was fitted, and the name of what was measured.
    noun
        "mean", "adjusted mean" or "relative effect".
    link
        The scale of the estimates.
    sizes
        The subjects behind each mean, if they are known.
    letters, letters_by
        Two means at one level of `by` share a letter unless this test tells them apart.
    pvalues
        Of that test, by the places of the two means.
    errors
        How the standard errors were estimated, if there is a choice.
    """

    request: MeansRequest
    model: str
    setting: str
    response: str
    noun: str
    n: int | None
    estimates: Estimates
    link: Link
    sizes: Array | None
    letters: Sequence[str]
    letters_by: str
    pvalues: Mapping[tuple[int, int], float]
    errors: str
    confidence: float
    notes: tuple[str, ...]

    @property
    def responses(self) -> Estimates | None:
        """The means on the scale of the response, if they are on another."""
        inverse = self.link.inverse
        return inverse and self.estimates.transformed(inverse, self.leading_noun)

    @property
    def leading_noun(self) -> str:
        """What is shown first: "geometric mean" for a model of log(y)."""
        return self.noun.replace("mean", self.link.mean) if self.link.inverse else self.noun

    @property
    def measured(self) -> str:
        """What that is a mean of: y for a model of log(y)."""
        return self.link.of or self.response

    def to_frame(self) -> pd.DataFrame:
        rows, request = self.estimates, self.request
        names = [axis.name for axis in (*request.by, *request.factors)]
        levels = [(*mean.by_levels, *mean.levels) for mean in request.means]
        index: pd.Index[str] = pd.Index(["all"])
        if len(names) > 1:
            index = pd.MultiIndex.from_tuples(levels, names=names)
        elif names:
            index = pd.Index([level for (level,) in levels], name=names[0])
        columns = {
            "mean": rows.estimate,
            "se": rows.se,
            "df": rows.df,
            "lower": rows.lower,
            "upper": rows.upper,
        }
        sizes = float("nan") if self.sizes is None else self.sizes
        frame = pd.DataFrame(columns, index).assign(n=sizes, letters=list(self.letters))
        return frame.assign(**on_scale("response", self.responses))
