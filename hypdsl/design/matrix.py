"""The design matrix that a model is fitted on, in a coding that is chosen for accuracy and never shown."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from itertools import combinations
from math import prod

import numpy as np

from hypdsl.core import limits
from hypdsl.core.numerics import Array, without_noise
from hypdsl.data.frame import ModelFrame, Term
from hypdsl.data.weights import shares_of
from hypdsl.design.coding import Columns, working_columns
from hypdsl.design.covariates import Regressor
from hypdsl.design.grid import Grid
from hypdsl.design.recentring import Recentring

_MOST_CACHED = 300  # levels in all; the contrasts of more would fill the memory


class Design(Grid):
    """X with orthogonal contrasts and regressors of size 1, and the map from its coefficients to θ and back.

    Covariates are centred wherever that leaves the model as it is. Slopes are then those at the mean of the
    other covariates, and `recentring` turns them into the coefficients that users know.
    """

    first_column = 1

    def __init__(self, frame: ModelFrame, terms: Sequence[Term]) -> None:
        self.notes = []
        if () not in terms and any(set(term) <= set(frame.factors) for term in terms):
            terms = [(), *terms]
            self.notes.append(
                "Each level of a factor has a mean of its own, so the model keeps its intercept."
            )
        distinct: dict[frozenset[str], Term] = {}
        terms = list(dict.fromkeys(distinct.setdefault(frozenset(term), term) for term in terms))
        _check_size(frame, terms)
        shares = shares_of(frame.weights)
        if frame.trials is not None:
            shares = frame.trials if shares is None else frame.trials * shares
        super().__init__(frame, terms, partial(_columns, frame, tuple(terms)), shares)

    def _regressor(self, name: str, part: int) -> Regressor:
        if name in self.frame.factors:
            indicator = self.frame.factors[name].codes == part
            return Regressor(indicator - np.average(indicator, weights=self.frequencies), 0.0)
        return Regressor.scaled(
            self.frame.covariates[name][:, part - 1], (name, part) in self.columns.centrable, self.frequencies
        )

    @property
    def has_intercept(self) -> bool:
        return () in self.terms

    @cached_property
    def saturated(self) -> bool:
        """Whether each cell has a mean of its own."""
        varying = {name for name, factor in self.factors.items() if len(factor.axis) > 1}
        return any(varying <= set(term) <= set(self.frame.factors) for term in self.terms)

    def columns_of(self, terms: Sequence[Term]) -> Array:
        """Which coefficients these terms bring."""
        wanted = set(terms)
        return np.array([term in wanted for term in self.columns.terms], bool)

    @cached_property
    def averages(self) -> Array:
        """For each coefficient, the contrast of unweighted means or slopes that it stands for."""
        places = self.places
        averages = np.zeros((self.size, self.space.slope_starts[-1]))
        for product, columns in self.products.items():
            rows, axes, unit = places[frozenset(product)]
            coded = self.on_cells(axes, columns)
            averages[columns, rows] = coded.T * (unit / len(coded))
        return averages

    @cached_property
    def from_theta(self) -> Array:
        """The coefficients as rows about θ: `averages`, less what products add to the means."""
        overlap = without_noise(self.averages @ self.span, np.asarray(1.0)) * (1 - np.eye(self.size))
        return np.asarray(self.averages - overlap @ self.averages)

    @cached_property
    def units(self) -> Array:
        """For each row of θ, what changes the response by 1 when each of its covariates changes by its SD."""
        units = np.ones(self.space.slope_starts[-1])
        for product in self.slopes:
            rows, _, unit = self.places[frozenset(product)]
            regressors = (self.regressors[part].values for part in product)
            units[rows] = 1 / (
                unit * prod(np.average(x * x, weights=self.frequencies) ** 0.5 or 1.0 for x in regressors)
            )
        return units

    @cached_property
    def recentring(self) -> Recentring | None:
        forward, back = self._change_of_origin(-1), self._change_of_origin(+1)
        return None if forward is None or back is None else Recentring(forward, back)

    def _change_of_origin(self, sign: int) -> Array | None:
        """From centred slopes to the usual coefficients (sign −1) or back (+1); None if they are the same."""
        space, change = self.space, None
        for product in self.slopes:
            rows, axes, _ = self.places[frozenset(product)]
            centred = [part for part in product if self.regressors[part].origin]
            for dropped in (each for size in range(1, len(product)) for each in combinations(centred, size)):
                change = np.eye(space.slope_starts[-1] - space.cells) if change is None else change
                to, wider, _ = self.places[frozenset(product).difference(dropped)]
                grid = np.arange(rows.start, rows.stop).reshape([len(a) if a in axes else 1 for a in wider])
                source = np.broadcast_to(grid, [len(axis) for axis in wider]).ravel()
                factor = np.prod([sign * self.regressors[part].origin for part in dropped])
                change[np.arange(to.start, to.stop) - space.cells, source - space.cells] = factor
        return change


def _check_size(frame: ModelFrame, terms: Sequence[Term]) -> None:
    """Refuse what is surely too large, before patsy names every column."""
    least = 0
    for term in terms:
        levels = [len(frame.factors[name].axis) for name in term if name in frame.factors]
        width = prod(frame.covariates[name].shape[1] for name in term if name not in frame.factors)
        limits.COEFFICIENTS.check(max(prod(levels), 2 ** len(levels)) * width, f"The term {':'.join(term)}")
        least += prod(size - 1 for size in levels) * width
    limits.COEFFICIENTS.check(least, "The model")


def _columns(frame: ModelFrame, terms: tuple[Term, ...]) -> Columns:
    levels = {name: len(factor.axis) for name, factor in frame.factors.items()}
    adjusted = tuple((name, levels[name]) for name in frame.adjusted if name in levels)
    factors = tuple(each for each in levels.items() if each not in adjusted)
    widths = tuple((name, values.shape[1]) for name, values in frame.covariates.items())
    build = working_columns if sum(levels.values()) <= _MOST_CACHED else working_columns.__wrapped__
    columns = build(terms, factors, adjusted, widths)
    limits.COEFFICIENTS.check(len(columns.terms), "The model")
    return columns
