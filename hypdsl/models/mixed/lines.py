"""Each group's fitted line, for a plot."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from hypdsl.basis.random_effects import GroupLine, GroupLines
from hypdsl.core.link import IDENTITY, Link
from hypdsl.core.numerics import Array, column_space, unit_columns
from hypdsl.data.frame import Factor, ModelFrame, RandomTerm
from hypdsl.data.tables.levels import is_constant_in

_MOST_GROUPS = 20


def of_groups(
    frame: ModelFrame, observed: Array, fitted: Array, fixed: Array, link: Link = IDENTITY
) -> Callable[[], GroupLines] | None:
    """Along the first random slope, or else along the first fixed variable that varies within groups.

    `fitted` and `fixed` are on the scale of the link.
    """
    choices: list[tuple[RandomTerm, RandomTerm | ModelFrame]] = [(term, term) for term in frame.random]
    choices += [(term, frame) for term in frame.random]
    for term, owner in choices:
        for name in (name for each in owner.terms for name in each):
            variable = owner.factors[name] if name in owner.factors else owner.covariates[name]
            x = variable.codes if isinstance(variable, Factor) else variable
            if x.size == len(x) and not is_constant_in(term.group.codes, x):
                return partial(
                    _lines, frame, term.group, name, variable, np.array([observed, fitted, fixed]), link
                )
    return None


def _lines(
    frame: ModelFrame, group: Factor, name: str, variable: Factor | Array, values: Array, link: Link
) -> GroupLines:
    """Where other variables change within a group too, the line is the regression of the fit on this one."""
    if isinstance(variable, Factor):
        x, levels = variable.codes, variable.axis.levels
        curves = [x[:, None] == np.arange(len(levels))]
    else:
        x, levels = variable[:, 0], None
        made_of = {key: recipe.columns for key, recipe in frame.recipes.items()}
        alike = [key for key in frame.covariates if name in made_of and made_of.get(key) == made_of[name]]
        curves = [variable, *(frame.covariates[key] for key in alike)]
    lines = []
    for level, label in enumerate(group.axis.levels[:_MOST_GROUPS]):
        rows = np.flatnonzero(group.codes == level)
        rows = rows[np.argsort(x[rows], kind="stable")]
        columns = np.column_stack([curve[rows] for curve in curves])
        basis = column_space(unit_columns(np.column_stack([np.ones(len(rows)), columns - columns.mean(0)])))
        fitted, fixed = (link.inverse or np.positive)(values[1:, rows] @ basis @ basis.T)
        lines.append(GroupLine(label, x[rows], values[0, rows], fitted, fixed))
    return GroupLines(group.axis, frame.event or frame.response_name, name, levels, lines)
