"""The design matrix and the coefficients in the formula's own coding, under patsy's names."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import patsy
from patsy.builtins import C

from hypdsl.core import limits
from hypdsl.core.numerics import Array, clean_product, magnitude, without_noise
from hypdsl.data.frame import ModelFrame, RandomTerm
from hypdsl.design.coding import Columns, design_info
from hypdsl.design.matrix import Design


def design_matrix(frame: ModelFrame) -> patsy.DesignMatrix:
    info = description(frame)
    limits.WORKING_ENTRIES.check(len(frame.responses) * len(info.column_names), "The design matrix")
    if not info.factor_infos:  # patsy cannot tell the number of rows without a variable
        return patsy.DesignMatrix(np.ones((len(frame.responses), 1)), info)
    data = {
        name: pd.Categorical.from_codes(f.codes, pd.Index(f.axis.levels)) for name, f in frame.factors.items()
    }
    named = {frame.written.get(name, name): values for name, values in {**data, **frame.covariates}.items()}
    return patsy.build_design_matrices([info], named, NA_action=patsy.NAAction(NA_types=[]))[0]


def coefficient_rows(design: Design) -> tuple[list[str], Array]:
    """The name of each coefficient, and its row about the centred θ.

    In either coding a column is a product with a part from each variable. So the change from one coding to
    the other is, entry by entry, the product of each variable's own change.
    """
    frame, working, info = design.frame, design.columns, description(design.frame)
    names = {frame.written.get(name, name): name for name in working.parts}
    written = Columns.of(info, {factor: names[factor.name()] for factor in info.factor_infos})
    uncentring = {name: np.eye(parts.max(initial=0) + 1) for name, parts in working.parts.items()}
    recoding = {name: change.copy() for name, change in uncentring.items()}
    for (name, part), regressor in design.regressors.items():
        if name in frame.covariates:
            uncentring[name][[0, part], part] = -regressor.origin / regressor.unit, 1 / regressor.unit
    for name, contrasts in working.contrasts.items():
        basis = contrasts.copy()
        if name in design.adjusted:
            sizes = np.bincount(frame.factors[name].codes, design.frequencies)
            basis[:, 1:] -= sizes[1:] / sizes.sum()
        recoding[name] = np.linalg.solve(basis, written.contrasts[name])
    inverse = np.linalg.inv(_jointly(recoding, working, written))
    inverse = without_noise(inverse, magnitude(inverse, 1)[:, None], 1e-12)
    return info.column_names, clean_product(
        inverse, _jointly(uncentring, working, working) @ design.from_theta
    )


def _jointly(changes: Mapping[str, Array], old: Columns, new: Columns) -> Array:
    """The new columns as combinations of the old, from the same for each variable's parts."""
    change = np.ones((len(old.terms), len(new.terms)))
    for name, own in changes.items():
        change *= own[np.ix_(old.parts[name], new.parts[name])]
    return change


def description(frame: ModelFrame | RandomTerm) -> patsy.DesignInfo:
    variables = {name: values[:1] for name, values in frame.covariates.items()}
    for name, factor in frame.factors.items():
        variables[name] = C(factor.axis.levels[:1], factor.coding, list(factor.axis.levels))
    written = {name: frame.written.get(name, name) for name in variables}
    terms = [tuple(written[name] for name in term) for term in frame.terms]
    return design_info(terms, {written[name]: values for name, values in variables.items()})
