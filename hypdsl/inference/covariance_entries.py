"""Which variables the entries of `V` and `R` belong to, and whether those vary."""

from __future__ import annotations

import numpy as np

from hypdsl.basis.influence import SubjectFit
from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array
from hypdsl.core.parameters import PARAMETERS
from hypdsl.core.space import cell_name


def means_of(fit: SubjectFit) -> SubjectFit:
    """The fit whose residuals a fit of `V` or `R` is made of."""
    assert fit.means is not None
    return fit.means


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
