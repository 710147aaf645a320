"""The ability to simulate: all that `power` and `level` ask of a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.likelihood import Estimate
from hypdsl.core.errors import DataError, InferenceError, OptionError
from hypdsl.core.numerics import Array, guarded
from hypdsl.core.parameters import Parameter
from hypdsl.core.space import Axis
from hypdsl.data.frame import ModelFrame
from hypdsl.language.hypotheses.labelled import LabelledHypothesis


class Null(NamedTuple):
    """A hypothesis H θ = y, as a population sees it.

    `excess()` is θ − θ₀ as the exemplary fit holds θ, for the θ₀ on the null that is nearest by the
    covariance of θ̂. For a model with a likelihood, `restricted(effect)` is the β of `by_likelihood`'s
    `profile` that fits best with H θ − y multiplied by `effect`.
    """

    hypothesis: LabelledHypothesis
    excess: Callable[[], Array]
    restricted: Callable[[float], Array]


class LeastSquares(NamedTuple):
    """Data sets that are `means` plus independent subjects' errors, and are fitted by least squares.

    The subjects are in the order of their groups. A group's errors have the covariance RᵀR, for its root R.
    """

    means: Array
    roots: Sequence[Array]


@dataclass(frozen=True, eq=False, kw_only=True)
class Population(ABC):
    """A study's design, with the truth about its responses. A data set is an array of any fixed shape.

    Attributes
    ----------
    sizes
        How many of `unit` each group has. The search for a sample size varies these.
    other_sizes
        The number of levels of each further grouping factor, such as {"item": 24}.
    notes
        What had to be assumed.
    """

    sizes: tuple[int, ...]
    unit: str = "subject"
    other_sizes: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """A stack of `count` data sets."""

    @abstractmethod
    def typical(self) -> Array:
        """A data set without sampling error: its estimates are the truth, as nearly as the sizes allow."""

    @abstractmethod
    def fit(self, data: Array) -> Basis:
        """One data set, fitted as the model was."""

    @abstractmethod
    def with_effect(self, null: Null, effect: float) -> Self:
        """The nearest population in which H θ − y is `effect` times as large. With 0, the null is true."""

    def group_levels(self) -> Mapping[Axis, Array]:
        """Each group's level of the factors that make the groups. `levels_of_groups` finds them."""
        return {}

    def fit_each(self, stack: Array) -> Iterator[Basis | None]:
        """None for a data set that is refused. A model that can fit many at once does so here."""
        for data in stack:
            try:
                with guarded():
                    model = self.fit(data)
            except (DataError, InferenceError):
                model = None
            yield model

    def maxima(self, stack: Array) -> Estimate | None:
        """For a model with a likelihood: all the fits at once, in the exemplary fit's coefficients."""
        return None

    @cached_property
    def exemplary(self) -> Basis:
        """The model of the typical data set. It shows which test the study would get, and if it can run."""
        with guarded():
            return self.fit(self.typical())

    @property
    def by_likelihood(self) -> Basis:
        """`exemplary`, with its likelihood even if its own tests use robust errors instead."""
        return self.exemplary

    def resized(self, sizes: Sequence[int], other_sizes: Mapping[str, int] | None = None) -> Self:
        return replace(self, sizes=tuple(sizes), other_sizes={**self.other_sizes, **(other_sizes or {})})

    @property
    def entries(self) -> int:
        """About how many numbers a data set has. It sets the size of a stack."""
        return sum(self.sizes)

    def for_level(self) -> Mapping[str, Population]:
        """The populations that `level` compares, by the name of their errors. The model's own is first."""
        return {"normal": self}

    def other_analyses(self) -> Mapping[str, Callable[[Array], Basis]]:
        """Other ways to `fit` a data set, whose default tests `level` shows: "ignoring the clusters"."""
        return {}

    def truth(self, parameter: Parameter) -> tuple[Array, Array] | None:
        """θ and the rough size of each entry, if the exemplary estimate may miss it by more than rounding."""
        return None

    @property
    def least_squares(self) -> LeastSquares | None:
        """If there is one, the power of F has a formula, and a stack can be tested without fitting it."""
        return None


def levels_of_groups(frame: ModelFrame, member: Array) -> dict[Axis, Array]:
    """From the group of each row of a frame: the factors before the bar that are constant in each group."""
    first = np.unique(member, return_index=True)[1]
    return {
        factor.axis: factor.codes[first]
        for name, factor in frame.factors.items()
        if name not in frame.adjusted and np.array_equal(factor.codes[first][member], factor.codes)
    }


def population_of(model: Basis) -> Population:
    if model.population is None:
        raise OptionError(
            f"The model {model.name} cannot be simulated: its estimates do not say how the data arise.",
            "Use a model from hypdsl.fit, or guess the means with hypdsl.from_summary.",
        )
    with guarded():
        population = model.population()
    assert isinstance(population, Population)
    return population
