"""The design matrix of some terms, in a coding that is chosen for accuracy and never shown."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from math import prod

import numpy as np
from scipy.linalg import helmert

from hypdsl.core import limits
from hypdsl.core.numerics import Array, magnitude
from hypdsl.core.space import Axis, Covariates, Slope, Space
from hypdsl.data.frame import ModelFrame, Term
from hypdsl.design.covariates import Column, covariates_at
from hypdsl.design.recentring import Recentring

Monomial = frozenset[Column]  # a product of columns of covariates; the empty one is 1


@dataclass(frozen=True)
class Effect:
    """The coefficients of one monomial that are contrasts in each of `factors`, and their term."""

    factors: tuple[str, ...]
    monomial: Monomial
    term: Term
    columns: slice


@dataclass(frozen=True, eq=False)
class _Scaled:
    """A covariate column as origin + unit · values, and the mean of `values`."""

    values: Array
    origin: float
    unit: float
    mean: float


def _subsets(items: Sequence[Column] | Sequence[str]) -> Iterator[tuple]:  # type: ignore[type-arg]
    return (subset for size in range(len(items) + 1) for subset in combinations(items, size))


def _scaled(values: Array, centre: bool) -> _Scaled:
    origin = float(values[0]) if centre else 0.0
    values = values - origin  # exact for values that share a large offset
    unit = float(magnitude(values)) or 1.0
    values /= unit
    mean = float(values.mean())
    return (
        _Scaled(values - mean, origin + unit * mean, unit, 0.0)
        if centre
        else _Scaled(values, 0.0, unit, mean)
    )


class Design:
    """X, and the map from its coefficients to the means and slopes θ.

    Covariates are centred wherever that leaves the model as it is. Slopes are then those at the mean of the
    other covariates, and `recentring` turns them into the coefficients that users know.
    """

    def __init__(self, frame: ModelFrame, terms: Sequence[Term]) -> None:
        self.frame, self.terms = frame, tuple(terms)
        self.n = len(frame.responses if frame.rows is None else frame.rows)
        self.effects: list[Effect] = []
        self.size = 0
        self._written: dict[Monomial, tuple[Column, ...]] = {}
        self._present: set[tuple[tuple[str, ...], Monomial]] = set()
        for term in sorted(terms, key=len):
            self._add(term)

    def _add(self, term: Term) -> None:
        frame = self.frame
        factors = [name for name in frame.factors if name in term]
        columns = [
            [(name, j) for j in range(frame.covariates[name].shape[1])]
            for name in term
            if name not in factors
        ]
        size = prod(len(frame.factors[name].axis) for name in factors) * prod(map(len, columns))
        limits.COEFFICIENTS.check(size, f"The term {':'.join(term)}")
        varying = [name for name in factors if len(frame.factors[name].axis) > 1]
        for written, subset in product(product(*columns), _subsets(varying)):
            monomial = frozenset(written)
            self._written.setdefault(monomial, written)
            if (subset, monomial) not in self._present:
                self._present.add((subset, monomial))
                start, self.size = (
                    self.size,
                    self.size + prod(len(frame.factors[f].axis) - 1 for f in subset),
                )
                self.effects.append(Effect(subset, monomial, term, slice(start, self.size)))
        limits.COEFFICIENTS.check(self.size, "The model")

    @property
    def has_intercept(self) -> bool:
        return ((), frozenset()) in self._present

    @cached_property
    def saturated(self) -> bool:
        """Whether each cell has a mean of its own."""
        return sum(_width(effect) for effect in self.effects if not effect.monomial) == self.space.cells

    @cached_property
    def monomials(self) -> list[Monomial]:
        """One for each slope of the space."""
        return [monomial for monomial in self._written if monomial]

    @cached_property
    def space(self) -> Space:
        frame = self.frame
        between = tuple(factor.axis for factor in frame.factors.values())
        limits.CELLS.check(prod(map(len, between)), "The design")
        slopes = tuple(map(self._slope, self.monomials))
        return Space(
            between,
            frame.within,
            frame.response,
            slopes,
            self.terms,
            location=frame.location,
            covariates=self._covariates(),
            observed=self._observed(),
        )

    def _observed(self) -> Array | None:
        factors = self.frame.factors
        if all((name,) in self.terms for name in factors):
            return None
        observed = np.zeros([len(factor.axis) for factor in factors.values()], bool)
        observed[tuple(factor.codes for factor in factors.values())] = True
        return observed

    def _covariates(self) -> Covariates:
        slopes = [self._written[monomial] for monomial in self.monomials]
        means = {
            name: np.zeros(self.frame.covariates[name].shape[1]) for slope in slopes for name, _ in slope
        }
        for (name, j), column in self._columns.items():
            means[name][j] = column.origin + column.unit * column.mean
        recipes = {name: recipe for name, recipe in self.frame.recipes.items() if name in means}
        return covariates_at(self.frame.covariates, means, recipes, slopes)

    def _slope(self, monomial: Monomial) -> Slope:
        written, frame = self._written[monomial], self.frame
        names = [name if frame.covariates[name].shape[1] == 1 else f"{name}[{j + 1}]" for name, j in written]
        varying = {name for effect in self.effects if effect.monomial == monomial for name in effect.factors}
        axes = tuple(factor.axis for name, factor in frame.factors.items() if name in varying)
        return Slope(":".join(names), tuple(name for name, _ in written), axes)

    @cached_property
    def cell(self) -> Array:
        """Each subject's cell."""
        cell = np.zeros(self.n, np.intp)
        for axis, factor in zip(self.space.between, self.frame.factors.values(), strict=True):
            cell *= len(axis)
            cell += factor.codes
        return cell

    @cached_property
    def _columns(self) -> dict[Column, _Scaled]:
        def centre(column: Column) -> bool:
            return all((e.factors, e.monomial - {column}) in self._present for e in self.effects)

        used = {column for monomial in self.monomials for column in monomial}
        return {
            column: _scaled(self.frame.covariates[column[0]][:, column[1]], centre(column)) for column in used
        }

    def values(self, monomial: Monomial) -> Array:
        """The product of these columns, for each subject."""
        first, *others = [self._columns[column].values for column in self._written[monomial]] or [
            np.ones(self.n)
        ]
        return np.asarray(prod(others, start=first))

    def coding(self, effect: Effect, codes: Mapping[str, Array], rows: int) -> Array:
        """Orthogonal contrasts with mean square 1, for rows that have these levels."""
        coded = np.ones((rows, 1))
        for name in effect.factors:
            levels = len(self.frame.factors[name].axis)
            contrasts = (helmert(levels).T * levels**0.5)[codes[name]]
            coded = (coded[:, :, None] * contrasts[:, None, :]).reshape(rows, -1)
        return coded

    def on_grid(self, effect: Effect, axes: Sequence[Axis]) -> Array:
        """`coding` for all the cells of these axes."""
        shape = [len(axis) for axis in axes]
        places = np.unravel_index(np.arange(prod(shape)), shape) if axes else ()
        return self.coding(effect, dict(zip((axis.name for axis in axes), places, strict=True)), prod(shape))

    def matrix(self) -> Array:
        """X itself."""
        limits.WORKING_ENTRIES.check(self.n * self.size, "The design matrix")
        codes = {name: factor.codes for name, factor in self.frame.factors.items()}
        parts = [
            self.coding(effect, codes, self.n) * self.values(effect.monomial)[:, None]
            for effect in self.effects
        ]
        return np.hstack([np.zeros((self.n, 0)), *parts])

    def columns_of(self, terms: Sequence[Term]) -> Array:
        """Which coefficients these terms bring."""
        owned = np.zeros(self.size, bool)
        for effect in self.effects:
            owned[effect.columns] = effect.term in terms
        return owned

    def _home(self, monomial: Monomial) -> tuple[slice, tuple[Axis, ...], float]:
        """A monomial's rows of θ, their axes, and its unit."""
        space = self.space
        if not monomial:
            return slice(space.cells), space.between, 1.0
        place = self.monomials.index(monomial)
        unit = float(np.prod([self._columns[column].unit for column in monomial]))
        return slice(*space.slope_starts[place : place + 2]), space.slopes[place].axes, unit

    @cached_property
    def span(self) -> Array:
        """θ for each coefficient."""
        space = self.space
        limits.DESIGN_ENTRIES.check(space.slope_starts[-1] * self.size, "The design")
        span = np.zeros((space.slope_starts[-1], self.size))
        for effect in self.effects:
            rows, axes, unit = self._home(effect.monomial)
            span[rows, effect.columns] = self.on_grid(effect, axes) / unit
            at_means = prod(self._columns[column].mean for column in effect.monomial)
            if effect.monomial and at_means:
                span[: space.cells, effect.columns] = at_means * self.on_grid(effect, space.between)
        return span

    @cached_property
    def averages(self) -> Array:
        """For each coefficient, the contrast of unweighted means or slopes that it stands for."""
        averages = np.zeros((self.size, self.space.slope_starts[-1]))
        for effect in self.effects:
            rows, axes, unit = self._home(effect.monomial)
            coded = self.on_grid(effect, axes)
            averages[effect.columns, rows] = coded.T * (unit / len(coded))
        return averages

    @cached_property
    def units(self) -> Array:
        """For each row of θ, what changes the response by 1 when each of its covariates changes by its SD."""
        units = np.ones(self.space.slope_starts[-1])
        for monomial in self.monomials:
            rows, _, unit = self._home(monomial)
            columns = (self._columns[column].values for column in monomial)
            units[rows] = 1 / (
                unit * prod((covariate @ covariate / self.n) ** 0.5 or 1.0 for covariate in columns)
            )
        return units

    @cached_property
    def recentring(self) -> Recentring | None:
        forward, back = self._change_of_origin(-1), self._change_of_origin(+1)
        return None if forward is None or back is None else Recentring(forward, back)

    def _change_of_origin(self, sign: int) -> Array | None:
        """From centred slopes to the usual coefficients (sign −1) or back (+1); None if they are the same."""
        space = self.space
        change = None
        for monomial in self.monomials:
            rows, axes, _ = self._home(monomial)
            for dropped in _subsets([column for column in monomial if self._columns[column].origin]):
                if 0 < len(dropped) < len(monomial):
                    change = np.eye(space.slope_starts[-1] - space.cells) if change is None else change
                    to, wider, _ = self._home(monomial - set(dropped))
                    grid = np.arange(rows.start, rows.stop).reshape(
                        [len(a) if a in axes else 1 for a in wider]
                    )
                    source = np.broadcast_to(grid, [len(axis) for axis in wider]).ravel()
                    factor = np.prod([sign * self._columns[column].origin for column in dropped])
                    change[np.arange(to.start, to.stop) - space.cells, source - space.cells] = factor
        return change


def _width(effect: Effect) -> int:
    return int(effect.columns.stop - effect.columns.start)
