"""The model frame: what a formula takes from a table, cleaned, with one row for each subject."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core import limits
from hypdsl.core.link import Link
from hypdsl.core.numerics import Array
from hypdsl.core.parameters import Parameter
from hypdsl.core.space import Axis
from hypdsl.data.formula.recipes import Recipe
from hypdsl.data.formula.scale import scale_of
from hypdsl.data.weights import Clusters, Weights, frequencies_of

Term = tuple[str, ...]  # names of factors and covariates, as written; () is the intercept


def all_terms(factors: list[str]) -> tuple[Term, ...]:
    limits.FORMULA_TERMS.check(2 ** len(factors), "The model with every interaction")
    return tuple(term for size in range(len(factors) + 1) for term in combinations(factors, size))


@dataclass(frozen=True, eq=False)
class Factor:
    """A between factor. Every level is in use.

    `coding` is what patsy's C() takes as a contrast, for the labels of `axis`; None is patsy's default.
    """

    axis: Axis
    codes: Array
    coding: Any = None

    def at(self, rows: Array) -> Factor:
        return replace(self, codes=self.codes[rows])


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """(x | id). `group` is the grouping factor, and the other fields are as those of a `ModelFrame`."""

    group: Factor
    terms: tuple[Term, ...]
    correlated: bool
    factors: Mapping[str, Factor]
    covariates: Mapping[str, Array]
    written: Mapping[str, str]

    def at(self, rows: Array) -> RandomTerm:
        factors = {name: factor.at(rows) for name, factor in self.factors.items()}
        covariates = {name: values[rows] for name, values in self.covariates.items()}
        return replace(self, group=self.group.at(rows), factors=factors, covariates=covariates)

    @property
    def text(self) -> str:
        slopes = [":".join(self.written[name] for name in term) for term in self.terms if term]
        effects = (slopes or ["1"]) if () in self.terms else ["0", *slopes]
        return f"({' + '.join(effects)} {'|' if self.correlated else '||'} {self.group.axis.name})"


@dataclass(frozen=True, eq=False)
class ModelFrame:
    """What a formula takes from a table.

    Attributes
    ----------
    responses : subjects × cells of `within` and `response`, the last fastest
        For `fit`, finite floats in an array of its own. For the LSD test any real dtype, and possibly the
        caller's array, memory map or sparse matrix, which is only sliced, and checked as it is read.
    response
        The axis of several responses that are not a within factor.
    factors, covariates
        By name, in the written order. A covariate is subjects × columns, transformed: "log(x)", "bs(x, 3)".
    terms
        The intercept and then the written terms of both sides of the |, without the within factors.
        For the LSD test, only those that are tested.
    nuisance
        The terms after the |. For the LSD test, with the intercept if it is not tested.
    written
        By a variable's name, its text as patsy has it in the names of coefficients: "C(dose, Sum)".
    rows, labels : subjects
        For the LSD test, the rows of `responses` in use (None for all), and the table's label for each.
    recipes
        Of the covariates that `at` can move.
    censored
        Whether the responses are the times and the status of `Surv`.
    location
        "p" if only the order of the responses counts, and "eta" for a model with a family.
    offset : subjects, or None
        What the formula adds to the linear predictor.
    trials : subjects, or None
        For `cbind`, what each response is a share of.
    event
        What a binary response counts: "low = 1".
    random
        The random terms. With any, a row is one observation of a subject.
    """

    formula: str
    responses: Array
    response_name: str
    within: tuple[Axis, ...]
    response: Axis | None
    factors: Mapping[str, Factor]
    covariates: Mapping[str, Array]
    terms: tuple[Term, ...]
    notes: tuple[str, ...]
    nuisance: tuple[Term, ...] = ()
    weights: Weights | None = None
    clusters: Clusters | None = None
    rows: Array | None = None
    labels: pd.Index[Any] | None = None
    recipes: Mapping[str, Recipe] = field(default_factory=dict)
    location: Parameter = "mu"
    written: Mapping[str, str] = field(default_factory=dict)
    offset: Array | None = None
    trials: Array | None = None
    event: str = ""
    random: tuple[RandomTerm, ...] = ()
    censored: bool = False

    @property
    def frequencies(self) -> Array | None:
        return frequencies_of(self.weights)

    def repeated(self) -> ModelFrame:
        """With each row as often as its frequency says."""
        assert self.frequencies is not None
        total = int(self.frequencies.sum())
        limits.REPEATED_SUBJECTS.check(total, "This analysis")
        limits.WORKING_ENTRIES.check(total * self.responses.shape[1], "The table of the repeated rows")
        rows = np.repeat(np.arange(len(self.responses)), self.frequencies.astype(np.intp))
        return replace(
            self,
            responses=self.responses[rows],
            factors={name: each.at(rows) for name, each in self.factors.items()},
            covariates={name: values[rows] for name, values in self.covariates.items()},
            offset=None if self.offset is None else self.offset[rows],
            trials=None if self.trials is None else self.trials[rows],
            weights=None,
            random=tuple(term.at(rows) for term in self.random),
            clusters=self.clusters and replace(self.clusters, codes=self.clusters.codes[rows]),
        )

    @property
    def transform(self) -> Link:
        """Of the responses, as in log(y)."""
        return scale_of(self.formula)

    @property
    def adjusted(self) -> tuple[str, ...]:
        """The variables that occur only after the |."""
        before = {name for term in self.terms if term not in self.nuisance for name in term}
        return tuple(dict.fromkeys(name for term in self.nuisance for name in term if name not in before))


@dataclass(frozen=True, eq=False)
class Observations:
    """Every observed value, with its subject and its visit.

    A visit is a cell of the within factors, and of the responses if there are several.

    Attributes
    ----------
    frame
        A row for each value. Its last factors are `inner`, and its terms are those of the whole model.
    subject, visit : values
        Numbers from 0. Visits are the cells of `inner`, with the last axis fastest.
    groups
        The names of the factors that are constant in each subject.
    schedule
        The names of the covariates that are made from within factors alone, such as I(day).
    """

    frame: ModelFrame
    within: tuple[Axis, ...]
    response: Axis | None
    subject: Array
    visit: Array
    groups: tuple[str, ...]
    schedule: tuple[str, ...]

    @property
    def inner(self) -> tuple[Axis, ...]:
        return self.within if self.response is None else (*self.within, self.response)
