"""An estimate of means from the size, mean and standard deviation of each group."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Value
from hypdsl.basis.influence import Pooled, SubjectFit, columns_of
from hypdsl.basis.subjects import Subjects, cell_layout
from hypdsl.core.errors import DataError, OptionError
from hypdsl.core.numerics import Array, finite_array, lengths
from hypdsl.core.space import Axis, Space
from hypdsl.data.frame import Factor, ModelFrame, Term
from hypdsl.data.indexes import distinct, is_labelled
from hypdsl.design.groups import Groups
from hypdsl.design.matrix import Design
from hypdsl.models.linear_model import linear_model
from hypdsl.models.populations.linear import LinearPopulation


def summary_model(n: object, mean: object, sd: Any, labels: object) -> Basis:
    means = _summary_fit(n, mean, sd, labels)
    frame = group_frame(means.space.between, means.value.fine)
    return Basis(
        f"{frame.formula}, from summaries",
        means,
        design=Design(frame, frame.terms),
        response="mean",
        population=partial(_population, frame, means),
    )


def group_frame(axes: Sequence[Axis], means: Array) -> ModelFrame:
    """One row for each group, which is enough to lay out the terms of an analysis of variance."""
    codes = np.unravel_index(np.arange(len(means)), [len(axis) for axis in axes])
    factors = {axis.name: Factor(axis, level_codes) for axis, level_codes in zip(axes, codes, strict=True)}
    return ModelFrame(f"mean ~ {' * '.join(factors)}", means, "mean", (), None, factors, {}, _terms(axes), ())


def _terms(axes: Sequence[Axis]) -> tuple[Term, ...]:
    names = tuple(axis.name for axis in axes)
    return ((), *((name,) for name in names), *([names] if len(names) > 1 else []))


def sizes_and_means(n: object, mean: object, labels: object) -> tuple[Array, Array, tuple[Axis, ...]]:
    """A value of each for every group, and the axes that the groups form."""
    means = np.atleast_1d(finite_array(mean, "mean"))
    if means.ndim > 2 or not means.size:
        raise OptionError(f"mean has the shape {means.shape}.", "Pass a list, or a table for two factors.")
    sizes = for_each(aligned(n, mean, "n"), means.shape, "n")
    if (sizes < 1).any() or (sizes % 1).any() or (sizes > 2**50).any():
        raise OptionError(
            "n has a value that is not a number of subjects.", "Give whole numbers, at least 1."
        )
    return sizes, means.ravel(), axes_of(labels, mean, means.shape)


def _population(frame: ModelFrame, fit: SubjectFit) -> LinearPopulation:
    assert fit.pooled is not None
    sds, sizes = fit.residuals(slice(None))[:, 0], fit.groups.sizes.astype(int)
    unknown = (sds == 0) & (sizes == 1)
    return LinearPopulation(
        sizes=tuple(sizes.tolist()),
        notes=("A group of one has no SD, so the pooled SD is used.",) if unknown.any() else (),
        frame=frame,
        member=np.arange(len(sizes)),
        estimator=linear_model,
        means=fit.value.fine + fit.value.common,
        roots=list(np.where(unknown, fit.pooled.sd, sds).reshape(-1, 1, 1)),
    )


def _summary_fit(n: object, mean: object, sd: Any, labels: object) -> SubjectFit:
    sizes, means, axes = sizes_and_means(n, mean, labels)
    sd, means = aligned(sd, mean, "sd"), means.reshape([len(axis) for axis in axes])
    with suppress(TypeError, ValueError):  # a group of one has no SD, and needs none
        sd = (
            np.where(np.isnan(sd) & (sizes.reshape(means.shape) == 1), 0, sd)
            if np.shape(sd) == means.shape
            else sd
        )
    sds = for_each(sd, means.shape, "sd")
    if (sds < 0).any():
        raise OptionError("sd has a negative value.", "Give each group's standard deviation.")
    df = int(sizes.sum()) - means.size
    if not df:
        raise DataError("There are no residual degrees of freedom.", "At least one group needs 2 subjects.")
    space = Space(axes, terms=_terms(axes))
    each = np.arange(means.size)
    first = float(means.flat[0])
    common = first if (np.abs(means - first) <= abs(first) / 2).all() else 0.0
    return SubjectFit(
        space=space,
        layout=cell_layout(Groups(each, each, sizes), means.size),
        subjects=Subjects(Groups.of(each, means.size), summarized=sizes - 1),
        value=Value(means.reshape(-1, 1) - common, common=common),
        residuals=partial(columns_of, sds[:, None]),
        scales=sds.max(keepdims=True),
        pooled=Pooled(float(lengths(sds * np.sqrt((sizes - 1) / df))), df),
        n=int(sizes.sum()),
    )


def aligned(value: object, model: object, name: str) -> object:
    """A labelled table in the order of `model`, if that is labelled too."""
    if not (isinstance(value, pd.Series | pd.DataFrame) and isinstance(model, type(value))):
        return value
    pairs = list(zip(value.axes, model.axes, strict=True))
    if all(ours.equals(theirs) for ours, theirs in pairs):
        return value
    if any(set(ours) != set(theirs) or not ours.is_unique for ours, theirs in pairs):
        raise OptionError(
            f"{name} and mean are labelled differently.", "Give them the same labels, or pass lists."
        )
    return value.reindex_like(model)  # type: ignore[arg-type]


def for_each(value: object, shape: tuple[int, ...], name: str) -> Array:
    array = finite_array(value, name)
    if array.ndim and array.shape != shape:
        raise OptionError(
            f"{name} has the shape {array.shape}, and mean has {shape}.",
            "Give one value for each group, or one for all.",
        )
    return np.broadcast_to(array, shape).ravel()


def axes_of(labels: Any, mean: object, shape: tuple[int, ...]) -> tuple[Axis, ...]:
    names = ["group"] if len(shape) == 1 else ["A", "B"]
    carried = list(mean.axes) if isinstance(mean, pd.Series | pd.DataFrame) else [None] * len(shape)
    levels: list[Any]
    if isinstance(labels, Mapping):
        names, levels = list(map(str, labels)), list(labels.values())
    elif labels is not None:
        levels = [labels] if len(shape) == 1 or not isinstance(labels, Iterable) else list(labels)
    elif isinstance(mean, pd.Series | pd.DataFrame):
        if mean.index.nlevels > 1:
            raise OptionError(
                "mean has an index of several levels.", "Pass a table with two factors: mean.unstack()."
            )
        names = [str(index.name or name) for index, name in zip(mean.axes, names, strict=True)]
        levels = [index if is_labelled(index) else index + 1 for index in mean.axes]
    else:
        levels = [range(1, size + 1) for size in shape]
    levels = [list(one) if isinstance(one, Iterable) and not isinstance(one, str) else [] for one in levels]
    if tuple(map(len, levels)) != shape or len(set(names)) < len(names):
        raise OptionError(
            f"labels does not fit means of the shape {shape}.",
            "Give a label for each group; for two factors, two lists, or a mapping from names to labels.",
        )
    return tuple(map(_axis, names, levels, carried))


def _axis(name: str, levels: Sequence[object], carried: pd.Index[Any] | None) -> Axis:
    numeric = all(
        isinstance(v, int | float | np.integer | np.floating) and not isinstance(v, bool) for v in levels
    )
    texts = [str(level).removesuffix(".0") if numeric else str(level) for level in levels]
    return Axis(name, distinct(texts, "labels", carried), numeric)
