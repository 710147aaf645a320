"""A study whose clusters are copies of a pilot's, with new errors in every data set."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, Self

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.simulation import Null, Population, levels_of_groups
from hypdsl.core import limits
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.data.frame import Factor, ModelFrame
from hypdsl.data.tables.levels import is_constant_in
from hypdsl.data.weights import Clusters
from hypdsl.design.matrix import Design
from hypdsl.models.least_squares import least_squares
from hypdsl.models.populations import cluster_effects
from hypdsl.models.populations.cluster_effects import Effect
from hypdsl.models.populations.linear import fitted_values, refuse_ranks
from hypdsl.models.populations.subjects import rows_of

Estimator = Callable[[ModelFrame], Basis]


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterPopulation(Population):
    """A data set is rows × responses.

    Attributes
    ----------
    pilot
        Its frame, with the true means as the responses.
    member : clusters of the pilot
        Each one's group: its cell of the factors that never vary within a cluster.
    rivals
        Other ways to allow for the clusters, by what they do.
    """

    pilot: ModelFrame
    member: Array
    effects: Sequence[Effect]
    estimator: Estimator
    rivals: Mapping[str, Estimator]
    unit: str = "cluster"
    errors: Literal["normal", "skewed"] = "normal"

    def group_levels(self) -> Mapping[Axis, Array]:
        assert self.pilot.clusters
        return levels_of_groups(self.pilot, self.member[self.pilot.clusters.codes])

    @cached_property
    def _copies(self) -> tuple[Array, Array]:
        """For each row of the study, the pilot's row and its new cluster. The mix of sizes is kept."""
        assert self.pilot.clusters
        codes = self.pilot.clusters.codes
        sizes, counts = np.bincount(codes), np.bincount(self.member)
        limits.WORKING_ENTRIES.check(
            int(sum(self.sizes) * sizes.mean()) * self.pilot.responses.shape[1], "One data set"
        )
        places = [
            start + (2 * np.arange(size) + 1) * count // (2 * size)
            for start, count, size in zip(np.cumsum(counts) - counts, counts, self.sizes, strict=True)
        ]
        copied = np.lexsort([sizes, self.member])[np.concatenate(places)]
        members = np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1])
        return np.concatenate([members[each] for each in copied]), np.repeat(
            np.arange(len(copied)), sizes[copied]
        )

    @property
    def rows(self) -> Array:
        return self._copies[0]

    @property
    def entries(self) -> int:
        return len(self.rows) * int(self.pilot.responses.shape[1])

    @cached_property
    def study(self) -> ModelFrame:
        assert self.pilot.clusters
        (rows, codes), old = self._copies, self.pilot.clusters
        labels = tuple(str(number + 1) for number in range(sum(self.sizes)))
        frame = rows_of(self.pilot, rows)
        factors = dict(frame.factors)
        for name in (
            factors.keys() & frame.adjusted
        ):  # if it names the clusters, each copy gets a level of its own
            levels = self.pilot.factors[name].codes
            if is_constant_in(old.codes, levels) and is_constant_in(levels, old.codes):
                factors[name] = Factor(Axis(name, labels), codes)
        clusters = Clusters(old.column, labels, codes)
        trials = None if frame.trials is None else frame.trials[rows]
        return replace(
            frame, responses=self.pilot.responses[rows], factors=factors, clusters=clusters, trials=trials
        )

    def standard(self, rng: np.random.Generator, count: int, rows: int, columns: int) -> Array:
        """Rows × data sets × columns, from a new stream, so that a larger study extends a smaller one."""
        own, shape = rng.spawn(1)[0], (rows, count, columns)
        return own.standard_normal(shape) if self.errors == "normal" else own.standard_exponential(shape) - 1

    def shared(self, rng: np.random.Generator, count: int) -> Array | float:
        """What the clusters add, as rows × data sets × responses."""
        return cluster_effects.drawn(self.effects, *self._copies, partial(self.standard, rng, count))

    def fit(self, data: Array) -> Basis:
        return self._fit_by(self.estimator, data)

    def _fit_by(self, estimator: Estimator, data: Array) -> Basis:
        return estimator(replace(self.study, responses=data))

    def other_analyses(self) -> Mapping[str, Callable[[Array], Basis]]:
        rivals: dict[str, Estimator] = {
            "ignoring the clusters": partial(_without_clusters, self.estimator),
            **self.rivals,
        }
        return {name: partial(self._fit_by, estimator) for name, estimator in rivals.items()}


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearClusters(ClusterPopulation):
    """Each row also has an error of its own, z `root`, which is divided by the root of a precision weight."""

    root: Array

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        errors, weights = (
            self.standard(rng, count, len(self.rows), len(self.root)) @ self.root,
            self.study.weights,
        )
        if weights and weights.kind == "precision":
            errors /= np.sqrt(weights.values)[:, None, None]
        return np.asarray((self.study.responses[:, None] + self.shared(rng, count) + errors).swapaxes(0, 1))

    def typical(self) -> Array:
        sample = replace(self.study, responses=self.draw(np.random.default_rng(0), 1)[0])
        fit = least_squares(Design(sample, sample.terms))
        return np.asarray(self.study.responses + fit.plain_residuals())

    def for_level(self) -> Mapping[str, Population]:
        return {"normal": self, "skewed": replace(self, errors="skewed")}

    def with_effect(self, null: Null, effect: float) -> Self:
        assert self.exemplary.design
        means = self.pilot.responses.copy()
        means[self.rows] -= (1 - effect) * fitted_values(least_squares(self.exemplary.design), null.excess())
        return replace(self, pilot=replace(self.pilot, responses=means))


def groups_of(design: Design) -> Array:
    """See `ClusterPopulation.member`."""
    assert design.frame.clusters
    codes = design.frame.clusters.codes
    cell = np.zeros(codes.max() + 1, np.intp)
    for factor in design.factors.values():
        if is_constant_in(codes, factor.codes):
            cell[codes] = cell[codes] * len(factor.axis) + factor.codes
    return np.unique(cell, return_inverse=True)[1]


def _without_clusters(estimator: Estimator, frame: ModelFrame) -> Basis:
    return estimator(replace(frame, clusters=None))


def assumption(effects: Sequence[Effect], share: float) -> str:
    """`share` is that of the clusters' effects in the variance of a row."""
    copies = "Each simulated cluster has the rows of a cluster in the data"
    if not effects:
        return (
            f"{copies}. The data show no dependence within clusters, so the simulated rows are independent. "
            "With few clusters, a real dependence is easily missed."
        )
    return (
        f"{copies}, and new random effects. As estimated from the data, these make up {share:.0%} of the "
        "variance of a row."
    )


def of_linear_pilot(frame: ModelFrame, estimator: Estimator, rivals: Mapping[str, Estimator]) -> Population:
    refuse_ranks(frame)
    frame = frame if frame.frequencies is None else frame.repeated()
    design = Design(frame, frame.terms)
    fit, ones = least_squares(design), np.ones((design.n, 1))
    residuals, units = fit.residuals(slice(None)), fit.groups.whitened(ones)[:, 0]
    own = ones[:, 0] if frame.weights and frame.weights.kind == "precision" else units
    effects, root = cluster_effects.estimated(design, fit.subjects.basis(), residuals, units, own)
    between = np.mean(cluster_effects.variances(effects))
    share = between / (between + root[:, 0] @ root[:, 0] * np.mean((own / units) ** 2) or 1)
    member = groups_of(design)
    return LinearClusters(
        sizes=tuple(np.bincount(member).tolist()),
        notes=(assumption(effects, float(share)),),
        pilot=replace(frame, responses=frame.responses - fit.plain_residuals()),
        member=member,
        effects=effects,
        estimator=estimator,
        rivals=rivals,
        root=root,
    )
