"""Repeated measures from each group's size, means and standard deviations, and their correlation.

The tests that summaries allow depend on the data only through each group's mean vector and covariance matrix.
So the fit is that of made-up subjects who have exactly these, and it is marked as having no raw data.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import chain
from math import prod
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Value
from hypdsl.core import limits
from hypdsl.core.errors import DataError, OptionError
from hypdsl.core.numerics import RANK_TOLERANCE, Array, finite_array
from hypdsl.core.space import Axis
from hypdsl.core.wording import count, listing
from hypdsl.data.frame import Factor, ModelFrame
from hypdsl.design.matrix import Design
from hypdsl.models import summaries
from hypdsl.models.least_squares import least_squares
from hypdsl.models.linear_model import linear_model
from hypdsl.models.populations.linear import LinearPopulation, standard_rows


def repeated_model(
    n: object, mean: object, sd: object, labels: Any, within: object, correlation: object
) -> Basis:
    inner: list[Any] = list(within) if isinstance(within, list | tuple) else [within]
    if not inner or not all(isinstance(name, str) and name for name in inner) or len(set(inner)) < len(inner):
        raise OptionError(
            "within must name the repeated measures.",
            "Give within='time' or within=['side', 'time'], and put their means along the last axes of mean.",
        )
    means = finite_array(mean, "mean")
    cut = means.ndim - len(inner)  # the axes of the groups come first
    if not 0 <= cut <= 2 or not means.size or min(means.shape[cut:]) < 2:
        raise OptionError(
            f"mean has the shape {means.shape}.",
            f"Give at least two means for {listing(inner)}"
            + (
                ": as a list, or as a table with a row for each group."
                if len(inner) == 1
                else ", along the last axes of mean. Any axes of groups come first."
            ),
        )
    axes = _axes(labels, mean, means.shape, inner)
    between, measures = axes[:cut], prod(means.shape[cut:])
    root = _correlation_root(correlation, measures)
    sizes = _sizes(n, mean, means.shape[:cut])
    sds = _sds(summaries.aligned(sd, mean, "sd"), means.shape, cut).reshape(-1, measures)
    limits.SUMMARIZED_VALUES.check(sum(sizes) * measures, "The study")

    codes = np.unravel_index(np.arange(len(sizes)), means.shape[:cut]) if between else ()
    factors = {axis.name: Factor(axis, each) for axis, each in zip(between, codes, strict=True)}
    names = tuple(factors)
    terms = ((), *((name,) for name in names), *([names] if len(names) > 1 else []))
    formula = f"mean ~ {' * '.join(names) or 1}"
    groups = ModelFrame(formula, means.reshape(sds.shape), "mean", axes[cut:], None, factors, {}, terms, ())

    roots, rng = [root * each for each in sds], np.random.default_rng(0)
    member = np.repeat(np.arange(len(sizes)), sizes)
    errors = [standard_rows(rng, size, measures) @ each for size, each in zip(sizes, roots, strict=True)]
    subjects = replace(
        groups,
        responses=groups.responses[member] + np.vstack(errors),
        factors={name: Factor(factor.axis, factor.codes[member]) for name, factor in factors.items()},
    )
    design = Design(subjects, terms)
    as_given = Value(np.zeros(sds.shape), coarse=groups.responses)  # a mean of 0 stays exactly 0
    fit = replace(least_squares(design), has_data=False, value=as_given, observations=None)
    if min(sizes) <= measures:
        fit = replace(fit, residuals=partial(_too_few, min(sizes), measures))
    population = partial(
        LinearPopulation,
        sizes=sizes,
        frame=groups,
        member=np.arange(len(sizes)),
        estimator=linear_model,
        means=groups.responses,
        roots=roots,
    )
    return Basis(f"{formula}, from summaries", fit, design=design, response="mean", population=population)


def _too_few(n: int, measures: int, columns: object) -> NoReturn:
    raise DataError(
        f"No {count(n, 'subject')} have this correlation matrix of {measures} measures, so these are not "
        "the summaries of data.",
        "Such a model serves for power and level. To test, fit the raw data.",
    )


def _axes(labels: Any, mean: object, shape: tuple[int, ...], within: list[str]) -> tuple[Axis, ...]:
    """Labels may leave out the repeated measures, which are then numbered."""
    cut = len(shape) - len(within)
    if labels is None and isinstance(mean, pd.Series | pd.DataFrame):
        axes = list(summaries.axes_of(None, mean, shape))
        if cut and mean.index.name is None:
            axes[0] = replace(axes[0], name="group")
        _check_apart(within, [axis.name for axis in axes[:cut]])
    else:
        names = [[], ["group"], ["A", "B"]][cut]
        numbers = [range(1, size + 1) for size in shape]
        if not isinstance(labels, Mapping):
            _check_apart(within, names)
            nested = np.iterable(labels) and all(
                np.iterable(each) and not isinstance(each, str) for each in labels
            )
            lists = [] if labels is None else list(labels) if nested else [labels]
            labels = dict(zip(chain(names, within, map(str, range(len(lists)))), lists, strict=False))
        of_groups = {name: levels for name, levels in labels.items() if name not in within}
        of_measures = {name: labels.get(name, own) for name, own in zip(within, numbers[cut:], strict=True)}
        every = (of_groups or dict(zip(names, numbers, strict=False))) | of_measures
        axes = list(summaries.axes_of(every, mean, shape))
    inner = (replace(axis, name=name, declared=True) for axis, name in zip(axes[cut:], within, strict=True))
    return (*axes[:cut], *inner)


def _check_apart(within: list[str], names: list[str]) -> None:
    if both := [name for name in within if name in names]:
        raise OptionError(f"{both[0]} names the groups too.", "Give within another name.")


def _sizes(n: object, mean: object, shape: tuple[int, ...]) -> tuple[int, ...]:
    if isinstance(mean, pd.DataFrame) and shape:
        n = summaries.aligned(n, mean.iloc[:, 0], "n")
    sizes = finite_array(n, "n")
    if sizes.size > 1 and sizes.shape != shape:
        raise OptionError(
            f"n has the shape {sizes.shape}, and the groups have {shape or (1,)}.",
            "Give the number of subjects in each group, or one number for all. Each is measured every time.",
        )
    if not sizes.size or (sizes < 2).any() or (sizes % 1).any():
        raise OptionError(
            "n has a value that is not a number of subjects.", "Give whole numbers, at least 2."
        )
    return tuple(map(int, np.resize(sizes, int(np.prod(shape)))))


def _sds(sd: object, shape: tuple[int, ...], cut: int) -> Array:
    sds = finite_array(sd, "sd")
    if sds.ndim and sds.ndim < len(shape):  # a bare list could run over the groups or over the measures
        fits = [sds.shape == part for part in (shape[:cut], shape[cut:])]
        if sum(fits) == 1:
            ones = (1,) * (len(shape) - sds.ndim)
            sds = sds.reshape(sds.shape + ones if fits[0] else ones + sds.shape)
    if sds.ndim and (
        sds.ndim != len(shape) or any(a not in (1, b) for a, b in zip(sds.shape, shape, strict=True))
    ):
        raise OptionError(
            f"sd has the shape {sds.shape}, and mean has {shape}.",
            "Give one value for each mean, or one for all. [[1], [2]] has one for each group, and [[1, 2]] "
            "one for each repeated measure.",
        )
    if (sds <= 0).any():
        raise OptionError("sd has a value that is not positive.", "Give each mean's standard deviation.")
    return np.broadcast_to(sds, shape)


def _correlation_root(correlation: object, size: int) -> Array:
    """The symmetric root."""
    fix = f"Give one number for all pairs of repeated measures, or a {size} × {size} matrix."
    if correlation is None:
        raise OptionError("Repeated measures need their correlation.", fix)
    limits.LEVELS.check(size, "The within factor")
    given = finite_array(correlation, "correlation")
    if given.ndim and given.shape != (size, size):
        raise OptionError(f"correlation has the shape {given.shape}.", fix)
    matrix = given if given.ndim else np.where(np.eye(size, dtype=bool), 1.0, given)
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-8) or np.abs(np.diag(matrix) - 1).max() > 1e-8:
        raise OptionError(
            "correlation is not a correlation matrix.",
            "It must be symmetric, with 1 on its diagonal. The spreads belong in sd.",
        )
    values, vectors = np.linalg.eigh(matrix)
    if values[0] <= RANK_TOLERANCE:
        raise OptionError(
            f"The correlation matrix is not positive definite: "
            f"its least eigenvalue is {round(values[0], 9):.3g}.",
            "Its correlations contradict each other, or make a measure follow from the others. Shrink them."
            if given.ndim
            else f"One correlation of {size} measures must lie strictly between {-1 / (size - 1):.3g} and 1.",
        )
    return np.asarray((vectors * np.sqrt(values)) @ vectors.T)
