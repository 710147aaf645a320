"""Covariance and correlation matrices in each cell, as means of products of residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hypdsl.algebra.operators import Columns
from hypdsl.basis.fit import Value
from hypdsl.basis.influence import SubjectFit, Subjects, cell_layout
from hypdsl.core import limits
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, lengths, magnitude
from hypdsl.core.parameters import PARAMETERS, Parameter
from hypdsl.core.space import cell_name
from hypdsl.design.groups import Groups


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
        return np.asarray(scores)


def fit_covariances(means: SubjectFit, parameter: Parameter) -> SubjectFit:
    """`V` or `R`, from a fit that gives each cell a mean of its own."""
    space, groups = means.space, means.subjects.groups
    limits.PARAMETERS.check(space.cells * space.row_length(parameter), f"{parameter} of all the groups")
    exponent = int(np.frexp(means.scales.max())[1]) if parameter == "V" else 0
    # Covariates use up degrees of freedom; this keeps the covariances unbiased.
    kept = np.sqrt((groups.sizes - 1) / np.maximum(means.subjects.df, 1e-10))
    values = np.ldexp(means.residuals(slice(None)), -exponent) * groups.spread(kept)[:, None]
    first, second = np.triu_indices(space.responses, 1 if parameter == "R" else 0)
    theta = np.zeros((space.cells, len(first)))
    for group, rows in enumerate(np.split(np.argsort(groups.member), np.cumsum(groups.sizes)[:-1])):
        df = max(len(rows) - 1, 1)
        if parameter == "R":
            sd = lengths(values[rows], 0) / df**0.5
            values[rows] /= np.where(sd > 0, sd, np.inf)
        in_group = values[rows]
        theta[groups.cells[group]] = (in_group.T @ in_group)[first, second] / df
    size = magnitude(values, 0)
    return SubjectFit(
        source="data",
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
        n=means.n,
    )


def variables_of(fit: SubjectFit) -> Array:
    """The two variables of each column of θ, as 2 × columns."""
    return np.array(np.triu_indices(fit.space.responses, PARAMETERS[fit.parameter].first_diagonal or 0))


def pooled_sds(fit: SubjectFit, cells: Array) -> Array:
    """Of each variable, from a fit of `V` and a mask of the cells to pool. They lack half its `exponent`."""
    first, second = variables_of(fit)
    groups = fit.subjects.groups
    variances = fit.value.fine[groups.cells][:, first == second]
    weights = fit.subjects.df * cells[groups.cells]
    return np.asarray(np.sqrt(weights @ variances / max(weights.sum(), 1)))


def check_correlations(means: SubjectFit, cells: Array, columns: Array) -> None:
    """Refuse these columns of `R` in these cells if one of them involves a variable that does not vary."""
    groups, space = means.subjects.groups, means.space
    used = np.unique(np.array(np.triu_indices(space.responses, 1))[:, columns])
    still = groups.sums((means.residuals(used) != 0).astype(float)) == 0
    for group, variable in np.argwhere(still & (np.isin(groups.cells, cells) & (groups.sizes > 1))[:, None])[
        :1
    ]:
        raise InferenceError(
            f"{cell_name(space.inner, used[variable])} is constant in {means.group_name(group)}, "
            "so it has no correlations.",
            "Leave out that response or that group, or test V.",
        )
