"""`--summary`: a model from a table that has a row for each mean, with the columns n and sd."""

from __future__ import annotations

from math import prod
from typing import Any

import numpy as np

from hypdsl.api.fitting import from_summary
from hypdsl.api.model import Model
from hypdsl.core.errors import DataError, OptionError
from hypdsl.core.space import cell_name
from hypdsl.core.wording import listing
from hypdsl.data.tables.preparing import prepare

_SHAPE = "Give a row for each mean with the columns n and sd, and a formula such as mean ~ group * C(time)."


def summary_model(formula: str, data: Any, within: list[str] | None, **guesses: Any) -> Model:
    """`within` names the factors whose levels are repeated measures. `guesses` go to `from_summary`."""
    response, _, terms = formula.partition("~")
    columns = [response, "n"] if guesses.get("family") else [response, "n", "sd"]
    sample = prepare(f"{' + '.join(columns)} ~ {terms}", data)
    within = within or []
    if not set(within) <= sample.factors.keys():
        raise OptionError("With --summary, --within names factors of the formula.", _SHAPE)
    names = [*(name for name in sample.factors if name not in within), *within]
    if (
        sample.covariates
        or sample.responses.shape[1] != len(columns)
        or not 1 <= len(names) <= 2 + len(within)
    ):
        raise DataError("Summaries need one column of means, and one or two factors of groups.", _SHAPE)
    axes = [sample.factors[name].axis for name in names]
    shape = [len(axis) for axis in axes]
    cell = np.ravel_multi_index([sample.factors[name].codes for name in names], shape)
    rows = np.bincount(cell, minlength=prod(shape))
    if (rows != 1).any():
        odd = int(np.argmax(rows != 1))
        raise DataError(f"There are {rows[odd]:,} complete rows for {cell_name(axes, odd)}.", _SHAPE)
    mean, n, *sd = sample.responses[np.argsort(cell)].T.reshape(len(columns), *shape)
    if within:
        n = n.reshape([*shape[: -len(within)], -1])
        if (n != n[..., :1]).any():
            raise DataError(
                f"n changes with {listing(within, joint='or')}.",
                "Give each group one size: all are measured each time.",
            )
        n = n[..., 0]
    labels = {axis.name: list(map(float if axis.numeric else str, axis.levels)) for axis in axes}
    return from_summary(n, mean, sd[0] if sd else None, labels, within=within or None, **guesses)
