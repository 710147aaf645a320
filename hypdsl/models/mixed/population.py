"""The population behind a mixed model: the pilot's means and variances, with new groups in every data set."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Literal, Self

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.simulation import Null, Population, levels_of_groups
from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array, guarded, lengths
from hypdsl.core.parameters import Parameter
from hypdsl.core.space import Axis
from hypdsl.data.frame import ModelFrame
from hypdsl.data.tables.levels import is_constant_in
from hypdsl.data.weights import Clusters
from hypdsl.design.random_columns import RandomColumns
from hypdsl.models.linear_model import linear_model
from hypdsl.models.mixed import layout
from hypdsl.models.mixed.fitted import MixedModel
from hypdsl.models.populations.linear import fitted_values, refuse_ranks


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupedPopulation(Population):
    """Any population with random terms. A data set has a response for each row of the study.

    Attributes
    ----------
    pilot
        Its frame, with the true fixed parts as the responses.
    roots
        A root of the covariance of each term's effects.
    chosen
        The sizes of further groupings that were asked for. Otherwise a nested one grows with its parent.
    errors
        The distribution of the effects and any residuals. "skewed" is the exponential, less its mean.
    """

    pilot: ModelFrame
    roots: Sequence[Array]
    chosen: Mapping[str, int] = field(default_factory=dict)
    errors: Literal["normal", "skewed"] = "normal"

    @classmethod
    def of_pilot(cls, frame: ModelFrame, fixed: Array, **fields: Any) -> Self:
        refuse_ranks(frame)
        frame = replace(frame, responses=fixed[:, None])
        frame = frame if frame.frequencies is None else frame.repeated()
        (unit, *others), groups = layout.countable(frame), layout.groupings(frame)
        return cls(
            sizes=tuple(np.bincount(layout.strata(frame, unit)).tolist()),
            unit=unit,
            other_sizes={name: int(groups[name].max()) + 1 for name in others},
            notes=("Each simulated group has the rows of a group in the data, with new random effects.",),
            pilot=frame,
            **fields,
        )

    @cached_property
    def _study(self) -> tuple[ModelFrame, Array]:
        """Its frame, and the pilot's row behind each of its rows."""
        frame, rows = self.pilot, np.arange(len(self.pilot.responses))
        wanted: dict[str, Sequence[int] | int] = {self.unit: self.sizes, **self.chosen}
        groups = {name: codes.max() for name, codes in layout.groupings(frame).items()}
        for name in sorted(wanted, key=groups.__getitem__):  # schools before their pupils
            frame, copied = layout.resized(frame, name, wanted[name])
            rows = rows[copied]
        return frame, rows

    def group_levels(self) -> Mapping[Axis, Array]:
        member = layout.strata(self.pilot, self.unit)[layout.groupings(self.pilot)[self.unit]]
        return levels_of_groups(self.pilot, member)

    def resized(self, sizes: Sequence[int], other_sizes: Mapping[str, int] | None = None) -> Self:
        study = replace(self, sizes=tuple(sizes), chosen={**self.chosen, **(other_sizes or {})})
        groups = layout.groupings(study._study[0])  # noqa: SLF001
        return replace(study, other_sizes={name: int(groups[name].max()) + 1 for name in self.other_sizes})

    @property
    def entries(self) -> int:
        return len(self._study[1])

    def for_level(self) -> Mapping[str, Population]:
        return {"normal": self, "skewed": replace(self, errors="skewed")}

    def _analyses_by(self, estimator: Callable[[ModelFrame], Basis]) -> dict[str, Callable[[Array], Basis]]:
        """Without the random terms; and with robust errors, if one grouping holds all the others."""
        frame = self._study[0]
        clusters: dict[str, Clusters | None] = {"ignoring the random terms": None}
        for group in (term.group for term in frame.random):
            if all(is_constant_in(other.group.codes, group.codes) for other in frame.random):
                name = group.axis.name
                clusters[f"with cluster={name}"] = Clusters(name, group.axis.levels, group.codes)
        return {
            label: partial(_fitted_by, estimator, replace(frame, random=(), clusters=each))
            for label, each in clusters.items()
        }

    def truth(self, parameter: Parameter) -> tuple[Array, Array] | None:
        if parameter != "var":
            return None
        variances = np.concatenate([lengths(root) for root in self.roots]) ** 2
        return variances, variances

    def with_effect(self, null: Null, effect: float) -> Self:
        if null.hypothesis.parameter == "var":
            factors = np.where(null.hypothesis.H.any(0), effect**0.5, 1.0)[:, None]
            by_term = np.split(factors, np.cumsum([len(root) for root in self.roots])[:-1])
            return replace(self, roots=[root * own for root, own in zip(self.roots, by_term, strict=True)])
        fixed = self.pilot.responses.copy()
        fixed[self._study[1], 0] = self._fixed_part(null, effect)
        return replace(self, pilot=replace(self.pilot, responses=fixed))

    @abstractmethod
    def _fixed_part(self, null: Null, effect: float) -> Array:
        """Of each row of the study, in the population that `with_effect` gives."""

    def _standard(self, rng: np.random.Generator, *shape: int) -> Array:
        own = rng.spawn(1)[0]
        return own.standard_normal(shape) if self.errors == "normal" else own.standard_exponential(shape) - 1

    def _with_random_effects(
        self, columns: Sequence[RandomColumns], rng: np.random.Generator, count: int
    ) -> Array:
        """X β + Z b, as rows × sets."""
        total = np.tile(self._study[0].responses, count)
        for term, root in zip(columns, self.roots, strict=True):
            effects = root @ self._standard(rng, term.groups.max() + 1, len(root), count)
            total += np.einsum("ia,ias->is", term.design, effects[term.groups])
        return total


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedPopulation(GroupedPopulation):
    """`sd` is that of the residuals."""

    sd: float

    @cached_property
    def _model(self) -> MixedModel:
        with guarded():
            return MixedModel(self._study[0])

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        residuals = self._model.design.groups.whitened(
            self.sd * self._standard(rng, self.entries, count), -0.5
        )
        return np.asarray((residuals + self._with_random_effects(self._model.columns, rng, count)).T)

    def typical(self) -> Array:
        """Its variances are those of one sample, but its means and slopes are the true ones."""
        means = self._study[0].responses[:, 0]
        try:
            errors = self.draw(np.random.default_rng(0), 1)[0] - means
            fitted = self._model.fit(errors)
        except DataError as error:
            raise DataError(
                "The planned study is too small to estimate the variances of its random terms.",
                "Plan more groups.",
            ) from error
        return np.asarray(means + errors - self._model.mixed.basis @ fitted.estimates.coefficients[0])

    def fit(self, data: Array) -> Basis:
        return self._model.fit(data - self._study[0].responses[:, 0] + self._model.residuals).basis()

    def other_analyses(self) -> Mapping[str, Callable[[Array], Basis]]:
        return self._analyses_by(linear_model)

    def fit_each(self, stack: Array) -> Iterator[Basis | None]:
        return self._model.bases(stack)

    def _fixed_part(self, null: Null, effect: float) -> Array:
        excess = fitted_values(self._model.ordinary, null.excess())
        return np.asarray(self._study[0].responses - (1 - effect) * excess)[:, 0]


def _fitted_by(estimator: Callable[[ModelFrame], Basis], frame: ModelFrame, data: Array) -> Basis:
    return estimator(replace(frame, responses=data[:, None]))
