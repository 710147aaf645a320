"""The reference grid: the means and slopes θ as linear functions of the coefficients, in any coding.

Each column of X is a code for the cell times a product of regressors. Its coefficient adds that code to the
cell's slope of this product, and the code times the product's standing value to the cell's mean. Covariates
stand at their means. Variables after the bar are no axes of the grid: their product is averaged over the
subjects, and a factor among them enters by the indicators of its levels, less their proportions.

References
----------
Searle, Speed and Milliken (1980), The American Statistician 34, 216–221.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod

import numpy as np

from hypdsl.core import limits
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis, Slope, Space
from hypdsl.data.frame import ModelFrame, Term
from hypdsl.design.coding import Columns
from hypdsl.design.covariates import Part, Product, Regressor, covariates_at
from hypdsl.design.groups import Groups


class Grid:
    """`coding` gives patsy's columns of the terms. It is called late, as a model of plain groups needs none.

    Attributes
    ----------
    factors
        Those whose levels make the cells.
    frequencies : rows, or None
        How many subjects each row stands for, in the sample or in the population.
    """

    first_column = 0  # the number in the name of a spline's first slope

    def __init__(
        self,
        frame: ModelFrame,
        terms: Sequence[Term],
        coding: Callable[[], Columns],
        frequencies: Array | None = None,
    ) -> None:
        self.frame, self.terms, self._coding, self.frequencies = frame, tuple(terms), coding, frequencies
        self.n = len(frame.responses if frame.rows is None else frame.rows)
        self.adjusted = frame.adjusted
        self.factors = {name: factor for name, factor in frame.factors.items() if name not in self.adjusted}

    @cached_property
    def columns(self) -> Columns:
        return self._coding()

    @property
    def size(self) -> int:
        return len(self.columns.terms)

    @cached_property
    def products(self) -> dict[Product, Array]:
        """The columns of X that have each product. Its parts are in the order of its first term."""
        parts = self.columns.parts
        written: dict[frozenset[Part], Product] = {}
        found: dict[Product, list[int]] = {}
        for column, term in enumerate(self.columns.terms):
            numbered = ((name, int(parts[name][column])) for name in term if name not in self.factors)
            product = tuple(part for part in numbered if part[1])
            found.setdefault(written.setdefault(frozenset(product), product), []).append(column)
        return {product: np.array(columns) for product, columns in found.items()}

    @cached_property
    def slopes(self) -> list[Product]:
        """The product that each slope of the space multiplies."""
        if all(name in self.factors for term in self.terms for name in term):
            return []
        return [product for product in self.products if product]

    @cached_property
    def regressors(self) -> dict[Part, Regressor]:
        used = dict.fromkeys(part for slope in self.slopes for part in slope)
        limits.WORKING_ENTRIES.check(self.n * len(used), "The design matrix")
        return {part: self._regressor(*part) for part in used}

    def _regressor(self, name: str, part: int) -> Regressor:
        values = self.frame.covariates[name][:, part - 1]
        return Regressor(values, float(np.average(values, weights=self.frequencies)))

    def values(self, product: Product) -> Array:
        """The product, for each subject."""
        first, *others = [self.regressors[part].values for part in product] or [np.ones(self.n)]
        return np.asarray(prod(others, start=first))

    def standing(self, product: Product) -> float | Array:
        """The value of the product in the means: one number, or a row for each cell."""
        observed = tuple(part for part in product if part[0] in self.adjusted)
        if len(observed) < 2:
            return prod(self.regressors[part].mean for part in product)
        others = prod(self.regressors[part].mean for part in product if part not in observed)
        return others * float(np.average(self.values(observed), weights=self.frequencies))

    @cached_property
    def space(self) -> Space:
        frame = self.frame
        between = tuple(factor.axis for factor in self.factors.values())
        limits.CELLS.check(prod(map(len, between)), "The design")
        observed = None
        if not all((name,) in self.terms for name in self.factors):
            observed = np.zeros([len(axis) for axis in between], bool)
            observed.flat[self.cell] = True
        return Space(
            between,
            frame.within,
            frame.response,
            tuple(map(self._slope, self.slopes)),
            self.terms,
            location=frame.location,
            covariates=covariates_at(frame, self.regressors, self.slopes, self.frequencies),
            observed=observed,
            adjusted=self.adjusted,
        )

    def _slope(self, product: Product) -> Slope:
        columns, parts = self.products[product], self.columns.parts
        axes = tuple(
            f.axis for name, f in self.factors.items() if name in parts and parts[name][columns].any()
        )
        return Slope(
            ":".join(self._name(*part) for part in product), tuple(name for name, _ in product), axes
        )

    def _name(self, name: str, part: int) -> str:
        if name in self.frame.factors:
            return f"{name}[{self.frame.factors[name].axis.levels[part]}]"
        is_single = self.frame.covariates[name].shape[1] == 1
        return name if is_single else f"{name}[{part - 1 + self.first_column}]"

    @cached_property
    def cell(self) -> Array:
        """Each subject's cell."""
        cell = np.zeros(self.n, np.intp)
        for factor in self.factors.values():
            cell *= len(factor.axis)
            cell += factor.codes
        return cell

    @cached_property
    def groups(self) -> Groups:
        return Groups.of(self.cell, self.space.cells, self.frame.weights)

    def matrix(self) -> Array:
        """X itself: the codes of each subject's cell, times the subject's products."""
        limits.WORKING_ENTRIES.check(self.n * self.size, "The design matrix")
        matrix = self.columns.coded({name: factor.codes for name, factor in self.factors.items()}, self.n)
        for product in self.slopes:
            matrix[:, self.products[product]] *= self.values(product)[:, None]
        return matrix

    def on_cells(self, axes: Sequence[Axis], columns: Array | slice = slice(None)) -> Array:
        """The codes of these columns of X in every cell of these axes."""
        shape = [len(axis) for axis in axes]
        places = np.unravel_index(np.arange(prod(shape)), shape) if axes else ()
        levels = {axis.name: place for axis, place in zip(axes, places, strict=True)}
        return self.columns.coded(levels, prod(shape), columns)

    @cached_property
    def places(self) -> dict[frozenset[Part], tuple[slice, tuple[Axis, ...], float]]:
        """For each product: its rows of θ, their axes, and its unit."""
        space, starts = self.space, self.space.slope_starts
        limits.DESIGN_ENTRIES.check(starts[-1] * self.size, "The design")
        places = {frozenset[Part](): (slice(space.cells), space.between, 1.0)}
        for product, slope, start, stop in zip(self.slopes, space.slopes, starts, starts[1:], strict=False):
            unit = float(np.prod([self.regressors[part].unit for part in product]))
            places[frozenset(product)] = slice(start, stop), slope.axes, unit
        return places

    @cached_property
    def span(self) -> Array:
        """θ = span · coefficients."""
        space, places = self.space, self.places
        span = np.zeros((space.slope_starts[-1], self.size))
        for product, columns in self.products.items():
            rows, axes, unit = places[frozenset(product)]
            span[rows, columns] = self.on_cells(axes, columns) / unit
            if product and np.any(standing := self.standing(product)):
                span[: space.cells, columns] = standing * self.on_cells(space.between, columns)
        return span
