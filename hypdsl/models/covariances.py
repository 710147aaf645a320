"""Covariance and correlation matrices in each cell, as means of products of residuals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hypdsl.algebra.operators import Columns
from hypdsl.basis.fit import Value
from hypdsl.basis.influence import SubjectFit
from hypdsl.basis.subjects import Subjects, cell_layout
from hypdsl.core import limits
from hypdsl.core.errors import OptionError
from hypdsl.core.numerics import Array, lengths, magnitude
from hypdsl.core.parameters import Parameter
from hypdsl.design.groups import Groups
from hypdsl.design.matrix import Design
from hypdsl.models.least_squares import least_squares


@dataclass(frozen=True, eq=False)
class _Products:
    """The score of each subject for each pair of variables, made only for the pairs that are asked for."""

    groups: Groups
    values: Array
    first: Array
    second: Array
    correlations: Array | None
    inflation: Array  # of each group, for the degrees of freedom that covariates use up

    def __call__(self, columns: Columns) -> Array:
        pairs = self.first[columns], self.second[columns]
        limits.WORKING_ENTRIES.check(len(self.values) * len(pairs[0]), "The table of subjects by covariances")
        one, other = (np.take(self.values, variables, axis=1) for variables in pairs)
        scores = one * other
        if self.correlations is not None:
            scores -= self.groups.spread(self.correlations[:, columns] / 2) * (one**2 + other**2)
        scores -= self.groups.spread(self.groups.means(scores))
        scores *= self.groups.spread(self.inflation)[:, None]
        return self.groups.whitened(scores)


def _fit_covariances(means: SubjectFit, parameter: Parameter) -> SubjectFit:
    """`V` or `R`, from a fit that gives each cell a mean of its own."""
    space, groups = means.space, means.subjects.groups
    limits.PARAMETERS.check(space.cells * space.row_length(parameter), f"{parameter} of all the groups")
    exponent = int(np.frexp(means.scales.max())[1]) if parameter == "V" else 0
    # Covariates use up degrees of freedom; this keeps the covariances unbiased.
    kept = np.sqrt((groups.sizes - 1) / np.maximum(means.subjects.df, 1e-10))
    values = np.ldexp(means.plain_residuals(), -exponent)
    values *= groups.spread(kept)[:, None]
    first, second = np.triu_indices(space.responses, 1 if parameter == "R" else 0)
    theta = np.zeros((space.cells, len(first)))
    weighted = groups.whitened(values)
    for group, rows in enumerate(groups.members()):
        in_group, df = weighted[rows], max(groups.sizes[group] - 1, 1)
        if parameter == "R":
            sd = lengths(in_group, 0) / df**0.5
            values[rows] /= np.where(sd > 0, sd, np.inf)
            in_group /= np.where(sd > 0, sd, np.inf)
        theta[groups.cells[group]] = (in_group.T @ in_group)[first, second] / df
    size = magnitude(values, 0)
    return SubjectFit(
        has_data=True,
        parameter=parameter,
        space=space,
        layout=cell_layout(groups, space.cells),
        subjects=Subjects(groups),
        value=Value(theta),
        residuals=_Products(
            groups, values, first, second, theta[groups.cells] if parameter == "R" else None, kept
        ),
        scales=size[first] * size[second],
        exponent=2 * exponent,
        observations=means.observations,
        means=means,
        n=means.n,
    )


@dataclass(frozen=True, eq=False)
class CovarianceEstimator:
    """`V` and `R` of a linear model, from its design and the fit of its means."""

    design: Design
    means: SubjectFit

    @cached_property
    def _cell_means(self) -> SubjectFit:
        """Each cell gets a mean of its own, since a lack of fit must not count as variance."""
        design = self.design
        if design.saturated:
            return self.means
        return least_squares(Design(design.frame, [*design.terms, (), tuple(design.factors)]))

    def __call__(self, parameter: Parameter) -> SubjectFit:
        frame = self.design.frame
        if frame.clusters or (frame.weights and frame.frequencies is None):
            raise OptionError(
                "Tests of V and R need independent subjects of equal weight.",
                "Fit the model without cluster, precision_weights and sampling_weights.",
            )
        return _fit_covariances(self._cell_means, parameter)
