"""All of a model but its responses, and the fits of a stack of responses to it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from hypdsl.basis.fit import Fit
from hypdsl.basis.likelihood import Estimate
from hypdsl.core.link import SmoothLink
from hypdsl.core.numerics import Array
from hypdsl.data.frame import ModelFrame
from hypdsl.design.random_columns import random_columns
from hypdsl.models.generalized.families import Family
from hypdsl.models.generalized.fit import GeneralizedFit
from hypdsl.models.generalized.specification import Specification
from hypdsl.models.generalized_mixed.fit import LaplaceDesign
from hypdsl.models.generalized_mixed.laplace import Laplace
from hypdsl.models.generalized_mixed.means import Cell, cells_of
from hypdsl.models.generalized_mixed.working import Corrections
from hypdsl.models.mixed import diagnosis, terms


class MixedSpecification:
    """`plain` is the model without its random terms. It settles what is estimable or separated."""

    def __init__(self, frame: ModelFrame, family: Family, link: SmoothLink) -> None:
        self.frame, self.family, self.link = frame, family, link
        self.plain = Specification(frame, family, link)
        self.design, self.notes = self.plain.design, list(self.plain.design.notes)
        self.columns = [each for term in frame.random for each in random_columns(term, self.notes)]
        diagnosis.check_columns(self.columns)
        self.rows = LaplaceDesign(self.plain.matrix, self.columns)
        self.space = replace(self.design.space, variances=tuple(v for c in self.columns for v in c.names))
        self.df = max(round(self.plain.weights.sum()) - self.plain.matrix.size, 1)
        self._cells: dict[str, list[Cell]] = {}

    def cells(self, point: Mapping[str, float]) -> list[Cell]:
        if (key := str(point)) not in self._cells:
            self._cells[key] = cells_of(self.plain, self.rows.pattern.effects, point)
        return self._cells[key]

    def fit(self, responses: Array) -> Batch:
        """`responses` is sets × rows."""
        return Batch(self, self.rows, self.plain.fit(responses))


class Batch:
    """The fits of some responses, with all that is computed for them at once.

    `rows` and `plain` may lack some of the model's fixed terms. A population's `truth` replaces the search.
    """

    def __init__(
        self,
        model: MixedSpecification,
        rows: LaplaceDesign,
        plain: GeneralizedFit,
        truth: Estimate | None = None,
    ) -> None:
        self.model, self.plain, self.is_estimated = model, plain, truth is None
        self.estimate, self.likelihood = truth or rows.fit(plain), rows.likelihood(plain)
        self.found = ~np.isnan(self.estimate.local.value)
        self._smaller: dict[tuple[int, ...], tuple[Array, int]] = {}

    def laplace(self, sets: Array) -> Laplace:
        with np.errstate(all="ignore"):
            return self.likelihood.laplace(self.estimate.beta[sets], sets)

    @cached_property
    def plain_eta(self) -> Fit:
        """All that the fits of eta share with that of the model without random terms."""
        return replace(self.model.plain.eta(self.plain), space=self.model.space)

    @cached_property
    def corrections(self) -> tuple[Corrections, Array]:
        """Of the finite estimates, with the place of each set among those."""
        finite = self.found & ~self.estimate.on_edge
        laplace, model = self.laplace(np.flatnonzero(finite)), self.model
        with np.errstate(all="ignore"):
            return Corrections(laplace, self.likelihood.x, model.df, self.is_estimated), np.cumsum(finite) - 1

    @cached_property
    def roots(self) -> list[Array]:
        """Of the covariance of each term's effects."""
        psi, effects = self.likelihood.psi(np.nan_to_num(self.estimate.beta)), self.model.rows.pattern.effects
        return [terms.term_root(effects, psi, term) for term in range(len(self.model.columns))]

    def without(self, places: tuple[int, ...]) -> tuple[Array, int]:
        """The rise of each deviance without these variances, and the parameters that vanish."""
        if places not in self._smaller:
            smaller, columns = self.plain.estimate, terms.columns_without(self.model.columns, places)
            if columns:
                smaller = LaplaceDesign(self.model.plain.matrix, columns).fit(self.plain)
            kept = smaller.beta.shape[1] + (self.model.family.has_theta and not columns)
            self._smaller[places] = (
                2 * (self.estimate.local.value - smaller.local.value),
                self.likelihood.size - kept,
            )
        return self._smaller[places]
