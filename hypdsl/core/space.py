"""The parameters of a model, by name: what a hypothesis may speak of.

With d responses (within factors, then the response axis, the last fastest) θ is a matrix read row by row:

- means: a row of d for each cell, then for each slope a row of d for each cell of the factors it varies with;
- `mu` of a model with a link: an entry for each cell, and then for each cell again at each of `Space.points`;
- `V`: a row for each cell, holding the upper triangle of the covariance matrix, row by row;
- `R`: the same without the diagonal.

Cells are numbered with the last factor fastest.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from math import prod

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.core.parameters import PARAMETERS, Parameter


@dataclass(frozen=True)
class Axis:
    """A factor, or the responses.

    Attributes
    ----------
    levels
        In the order of the positions that hypotheses use.
    numeric
        Whether all labels are numbers, so that a number in an index is a label.
    declared
        Whether the user gave this order: by a categorical, `levels=`, or the order of wide columns.
    appearance
        The positions in the order in which the data first give them, if that is another order.
    """

    name: str
    levels: Sequence[str]
    numeric: bool = False
    declared: bool = field(default=False, compare=False)
    appearance: tuple[int, ...] | None = field(default=None, compare=False)

    def __len__(self) -> int:
        return len(self.levels)


@dataclass(frozen=True)
class Slope:
    """One numeric column of the design: `x`, `log(x)`, `x:z`, or one column of a spline, `bs(x, 3)[1]`."""

    name: str
    covariates: tuple[str, ...]  # the numeric term that it belongs to: ("x", "z"), ("bs(x, 3)",)
    axes: tuple[Axis, ...] = ()  # the between factors that it varies with, in the order of `Space.between`
    is_effect: bool = True  # False for an outside model's intercept, and for a parameter such as a variance


@dataclass(frozen=True)
class Variance:
    """That of a random effect: its grouping factor, its column under patsy's name, and that column's term."""

    group: str
    column: str = "Intercept"
    term: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Covariates:
    """Where the means stand on the covariates, and how they move when `at` puts a covariate elsewhere.

    Attributes
    ----------
    standing
        The value at which `mu` is taken, by the name of each numeric term: its mean over the rows used.
    columns
        For each numeric term, the table's columns that it is made from: `I(x**2)` from ("x",).
    ranges
        The least and the greatest value of each column and term that `at` can set, over the rows used.
    shifts
        From values of some of those columns to one number for each of `Space.slopes`, so that the mean at
        these values is mu + Σ shift · beta, with beta as it is written.
    """

    standing: Mapping[str, float]
    columns: Mapping[str, tuple[str, ...]]
    ranges: Mapping[str, tuple[float, float]]
    shifts: Callable[[Mapping[str, float]], Sequence[float]]


@dataclass(frozen=True)
class Space:
    between: tuple[Axis, ...] = ()
    within: tuple[Axis, ...] = ()
    response: Axis | None = None  # several responses that are not a within factor
    slopes: tuple[Slope, ...] = ()
    # The model's terms, as names of between factors and covariates; None if there is no formula.
    terms: tuple[tuple[str, ...], ...] | None = None
    # The same with their within factors, if those are not crossed with every term.
    terms_with_visits: tuple[tuple[str, ...], ...] | None = field(default=None, compare=False)
    has_means: bool = True  # False for an outside estimator, which has slopes only
    location: Parameter = "mu"  # what `no effect of`, the families and the table of means are about
    covariates: Covariates | None = field(default=None, compare=False)  # None if `at` cannot move them
    # Which cells have data, as a grid over `between`. Only a model with a nested factor needs to say.
    observed: Array | None = field(default=None, compare=False)
    # The variables that occur only after the bar. They have slopes, and a factor one for each later level.
    adjusted: tuple[str, ...] = field(default=(), compare=False)
    # For an outside model with means: the space of its own coefficients, which `beta[name]` speaks of.
    coefficients: Space | None = field(default=None, compare=False)
    why_no_means: str = field(default="", compare=False)  # of an outside model that has a formula
    variances: tuple[Variance, ...] = field(default=(), compare=False)  # what `var[...]` speaks of
    # The values of covariates at which a hypothesis takes means that are `predicted`.
    points: tuple[Mapping[str, float], ...] = field(default=(), compare=False)

    def predicted(self, parameter: Parameter) -> bool:
        """Whether it is the mean of a model with a link: an average of predictions, which has no slopes."""
        return parameter == "mu" and self.location == "eta"

    @cached_property
    def inner(self) -> tuple[Axis, ...]:
        """The axes that run within a subject."""
        return self.within if self.response is None else (*self.within, self.response)

    @cached_property
    def cells(self) -> int:
        return prod(map(len, self.between)) if self.has_means else 0

    @cached_property
    def responses(self) -> int:
        return prod(map(len, self.inner))

    @cached_property
    def slope_starts(self) -> tuple[int, ...]:
        """The first row of θ for each slope, and at the end the number of rows."""
        return tuple(accumulate((prod(map(len, slope.axes)) for slope in self.slopes), initial=self.cells))

    def row_length(self, parameter: Parameter) -> int:
        return PARAMETERS[parameter].row_length(self.responses)


def variance_space(space: Space) -> Space:
    """The space of `var`, which has an entry for each variance as others have for each slope."""
    slopes = tuple(Slope(f"{each.group}, {each.column}", ()) for each in space.variances)
    return Space(slopes=slopes, has_means=False, location="var", variances=space.variances)


def levels_at(axes: Sequence[Axis], index: int) -> list[str]:
    """The level of each axis in this cell of their grid."""
    places = np.unravel_index(index, [len(axis) for axis in axes]) if axes else ()
    return [axis.levels[int(place)] for axis, place in zip(axes, places, strict=True)]


def cell_name(axes: Sequence[Axis], index: int) -> str:
    """`supp=OJ, dose=0.5`."""
    pairs = zip(axes, levels_at(axes, index), strict=True)
    return ", ".join(f"{axis.name}={level}" for axis, level in pairs) or "all subjects"
