"""Estimates without raw data: from n, means and SDs, or from any estimator and its covariance."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hypdsl import limits
from hypdsl.errors import DataError, OptionError
from hypdsl.estimates.estimate import (
    Estimate,
    Groups,
    Layout,
    Pooled,
    Subjects,
    Value,
    cell_layout,
    columns_of,
)
from hypdsl.numerics import RANK_TOLERANCE, Array, finite_array, lengths, nonzero_or_one, unit_columns
from hypdsl.space import Axis, Slope, Space
from hypdsl.wording import listing


def summary_estimate(n: object, mean: object, sd: object, labels: object) -> Estimate:
    n, sd = (_aligned(value, mean, name) for value, name in ((n, "n"), (sd, "sd")))
    means = np.atleast_1d(finite_array(mean, "mean"))
    if means.ndim > 2 or not means.size:
        raise OptionError(f"mean has the shape {means.shape}.", "Pass a list, or a table for two factors.")
    sizes, sds = _for_each(n, means.shape, "n"), _for_each(sd, means.shape, "sd")
    if (sizes < 1).any() or (sizes % 1).any() or (sizes > 2**50).any():
        raise OptionError(
            "n has a value that is not a number of subjects.", "Give whole numbers, at least 1."
        )
    if (sds < 0).any():
        raise OptionError("sd has a negative value.", "Give each group's standard deviation.")
    df = int(sizes.sum()) - means.size
    if not df:
        raise DataError("There are no residual degrees of freedom.", "At least one group needs 2 subjects.")
    axes = _axes(labels, mean, means.shape)
    names = tuple(axis.name for axis in axes)
    space = Space(axes, terms=((), *((name,) for name in names), *([names] if len(names) > 1 else [])))
    each = np.arange(means.size)
    first = float(means.flat[0])
    common = first if (np.abs(means - first) <= abs(first) / 2).all() else 0.0
    return Estimate(
        source="summary",
        space=space,
        layout=cell_layout(Groups(each, each, sizes), means.size),
        subjects=Subjects(Groups.of(each, means.size), summarized=sizes - 1),
        value=Value(means.reshape(-1, 1) - common, common=common),
        residuals=partial(columns_of, sds[:, None]),
        scales=sds.max(keepdims=True),
        pooled=Pooled(float(lengths(sds * np.sqrt((sizes - 1) / df))), df),
        n=int(sizes.sum()),
    )


def _aligned(value: object, model: object, name: str) -> object:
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


def _for_each(value: object, shape: tuple[int, ...], name: str) -> Array:
    array = finite_array(value, name)
    if array.ndim and array.shape != shape:
        raise OptionError(
            f"{name} has the shape {array.shape}, and mean has {shape}.",
            "Give one value for each group, or one for all.",
        )
    return np.broadcast_to(array, shape).ravel()


def _axes(labels: Any, mean: object, shape: tuple[int, ...]) -> tuple[Axis, ...]:
    names = ["group"] if len(shape) == 1 else ["A", "B"]
    levels: list[Any]
    if isinstance(labels, Mapping):
        names, levels = list(map(str, labels)), list(labels.values())
    elif labels is not None:
        levels = [labels] if len(shape) == 1 or not isinstance(labels, Iterable) else list(labels)
    elif isinstance(mean, pd.Series | pd.DataFrame) and not isinstance(mean.index, pd.RangeIndex):
        if mean.index.nlevels > 1:
            raise OptionError(
                "mean has an index of several levels.", "Pass a table with two factors: mean.unstack()."
            )
        names = [str(index.name or name) for index, name in zip(mean.axes, names, strict=True)]
        levels = list(mean.axes)
    else:
        levels = [range(1, size + 1) for size in shape]
    levels = [list(own) if isinstance(own, Iterable) and not isinstance(own, str) else [] for own in levels]
    if tuple(map(len, levels)) != shape or len(set(names)) < len(names):
        raise OptionError(
            f"labels does not fit means of the shape {shape}.",
            "Give a label for each group; for two factors, two lists, or a mapping from names to labels.",
        )
    return tuple(map(_axis, names, levels))


def _axis(name: str, levels: Sequence[object]) -> Axis:
    numeric = all(
        isinstance(v, int | float | np.integer | np.floating) and not isinstance(v, bool) for v in levels
    )
    texts = [str(level).removesuffix(".0") if numeric else str(level) for level in levels]
    return Axis(name, _distinct(texts, "labels"), numeric)


def _distinct(names: Sequence[str], argument: str) -> tuple[str, ...]:
    repeated = [name for name, times in Counter(names).items() if times > 1]
    if repeated:
        raise OptionError(
            f"{argument} has {listing(repeated)} more than once.", "Give each a name of its own."
        )
    return tuple(names)


def outside_estimate(estimate: Any, cov: Any, names: Any, df: Any) -> tuple[Estimate, list[str]]:
    """The estimate, and notes."""
    fitted = estimate if hasattr(estimate, "cov_params") and hasattr(estimate, "params") else None
    if fitted is not None:
        estimate, cov = fitted.params, fitted.cov_params() if cov is None else cov
        if df is None and getattr(fitted, "use_t", False):
            df = getattr(fitted, "df_resid_inference", None) or getattr(fitted, "df_resid", None)
    if cov is None:
        raise OptionError(
            "The estimate comes without a covariance.", "Pass cov, or a fitted statsmodels result."
        )
    if isinstance(estimate, pd.Series) and isinstance(cov, pd.DataFrame):
        cov = _in_order(cov, estimate.index)
    values = np.atleast_1d(finite_array(estimate, "estimate"))
    if values.ndim > 1 or not values.size:
        raise OptionError(
            f"estimate has the shape {values.shape}.", "Pass a vector, in the order of its covariance."
        )
    limits.COEFFICIENTS.check(len(values), "The estimate")
    root = _root(np.atleast_2d(finite_array(cov, "cov")), len(values))
    if df is not None and (finite_array(df, "df").ndim or float(df) <= 0):
        raise OptionError(f"df is {df}.", "Give the residual degrees of freedom, a positive number.")
    sizes = nonzero_or_one(lengths(root))
    singular = root.shape[1] < len(values)
    exog = getattr(getattr(fitted, "model", None), "exog", None) if singular else None
    each = np.arange(root.shape[1])
    notes = ["The covariance is singular: make sure that the hypothesis is about what can be estimated."]
    return Estimate(
        source="estimator",
        space=Space(
            slopes=tuple(Slope(name, (name,)) for name in _names(names, estimate, fitted)), has_means=False
        ),
        layout=Layout(root, sizes, _unidentified(exog, sizes)),
        subjects=Subjects(Groups.of(each, len(each)), summarized=np.full(len(each), np.inf)),
        value=Value(values[:, None]),
        residuals=partial(columns_of, np.ones((len(each), 1))),
        scales=np.ones(1),
        pooled=None if df is None else Pooled(1.0, int(df) if float(df) % 1 == 0 else float(df)),
        n=int(fitted.nobs) if fitted is not None and hasattr(fitted, "nobs") else None,
    ), notes if singular and exog is None else []


def _in_order(cov: pd.DataFrame, index: pd.Index[Any]) -> pd.DataFrame:
    if all(axis.equals(index) or isinstance(axis, pd.RangeIndex) for axis in cov.axes):
        return cov
    if not isinstance(index, pd.RangeIndex) and all(
        axis.is_unique and index.isin(axis).all() for axis in cov.axes
    ):
        return cov.loc[index, index]
    raise OptionError(
        "cov and estimate are labelled differently.", "Give them the same labels, or pass arrays."
    )


def _names(names: Any, estimate: Any, fitted: Any) -> tuple[str, ...]:
    size = np.size(estimate)
    if names is None and isinstance(estimate, pd.Series) and not isinstance(estimate.index, pd.RangeIndex):
        names = estimate.index
    if names is None:
        known = getattr(getattr(fitted, "model", None), "exog_names", None) or ()
        names = known if len(known) == size else [f"b{place + 1}" for place in range(size)]
    texts = (
        [str(name) for name in names] if isinstance(names, Iterable) and not isinstance(names, str) else []
    )
    if len(texts) != size:
        raise OptionError(
            f"names does not fit an estimate of {size} values.", "Give a list with one name for each."
        )
    return _distinct(texts, "names")


def _root(cov: Array, size: int) -> Array:
    """W with W Wᵀ = cov. Rank is judged on the correlations, so that units play no part."""
    if cov.shape != (size, size):
        raise OptionError(
            f"cov has the shape {cov.shape}.", f"Pass the {size} × {size} covariance of the estimate."
        )
    sd = np.sqrt(nonzero_or_one(np.diag(cov)))
    correlations = cov / sd / sd[:, None]
    values, vectors = np.linalg.eigh((correlations + correlations.T) / 2)
    if (
        not np.allclose(correlations, correlations.T, atol=1e-6)
        or values[0] < -1e-8
        or np.diag(cov).min() < 0
    ):
        raise OptionError("cov is not symmetric and positive semidefinite.", "Pass a covariance matrix.")
    kept = values > 1e-14 * values[-1]
    if not kept.any():
        raise OptionError("cov is zero.", "Pass the covariance of the estimate.")
    return np.asarray(sd[:, None] * vectors[:, kept] * np.sqrt(values[kept]))


def _unidentified(exog: Array | None, sizes: Array) -> Array:
    """The directions that a rank-deficient design leaves open, although its fit reports numbers for them."""
    if exog is None or exog.shape[1] != len(sizes):
        return np.zeros((len(sizes), 0))
    _, singular, right = np.linalg.svd(np.linalg.qr(unit_columns(exog), mode="r"))
    null = (
        right[np.count_nonzero(singular > RANK_TOLERANCE * singular[0]) :].T
        / nonzero_or_one(lengths(exog, 0))[:, None]
    )
    return np.asarray(null / lengths(null / sizes[:, None], 0))
