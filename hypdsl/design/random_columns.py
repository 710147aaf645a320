"""The columns of Z for a random term, in patsy's coding and under its names."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import patsy

from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis, Variance
from hypdsl.data.frame import RandomTerm
from hypdsl.design.coding import Columns
from hypdsl.design.formula_coding import description

_FAR = 1.5  # the distance of a covariate's mean from 0, in lengths of its range


@dataclass(frozen=True, eq=False)
class RandomColumns:
    """Random effects that may all be correlated, such as those of (x | id).

    Attributes
    ----------
    groups : rows
        The group of each row, counted from 0. Every group has a row.
    design : rows × columns
        Here 1 and x.
    """

    groups: Array
    design: Array


@dataclass(frozen=True, eq=False)
class TermColumns(RandomColumns):
    """With a name for each column, and the `term` that they come from."""

    names: tuple[Variance, ...]
    term: RandomTerm

    @property
    def group(self) -> Axis:
        return self.term.group.axis


def random_columns(term: RandomTerm, notes: list[str]) -> list[TermColumns]:
    """An uncorrelated term gives a set for each of its columns."""
    groups, group = term.group.codes, term.group.axis.name
    if term.terms == ((),):
        return [TermColumns(groups, np.ones((len(groups), 1)), (Variance(group),), term)]
    # Effects that are independent of one level's mean would make the fit depend on which level that is.
    apart = not term.correlated and () in term.terms
    summed = [name for name, factor in term.factors.items() if apart and factor.coding is None]
    factors = {**term.factors, **{name: replace(term.factors[name], coding=patsy.Sum()) for name in summed}}
    info = description(replace(term, factors=factors))
    ours = {text: name for name, text in term.written.items()}
    columns = Columns.of(info, {factor: ours[factor.name()] for factor in info.factor_infos})
    design = columns.coded({name: factor.codes for name, factor in factors.items()}, len(groups))
    for name, values in term.covariates.items():
        chosen = columns.parts[name] > 0
        design[:, chosen] *= values[:, columns.parts[name][chosen] - 1]
    names = [Variance(group, *each) for each in zip(info.column_names, columns.terms, strict=True)]
    if term.correlated:
        return [TermColumns(groups, design, tuple(names), term)]
    for name, values in term.covariates.items():
        if apart and (np.abs(values.mean(0)) > _FAR * np.ptp(values, axis=0)).any():
            notes.append(
                f"{term.text} makes the slopes independent of the groups' values at {name} = 0, which is "
                f"far from the data. The results depend on that origin: centre {name}, or write | for ||."
            )
    if summed:
        notes.append(
            f"In {term.text}, each contrast of a factor has a variance of its own. They compare a level with "
            "the mean of all levels, unless C() gives another coding."
        )
    return [TermColumns(groups, design[:, [place]], (name,), term) for place, name in enumerate(names)]
