"""The functions of a formula that learn something from the data before they transform them.

Each takes the data and returns a function that maps any values in the same way: `center` learns the mean,
and returns what subtracts that mean. So a term can later be computed where `at` puts its covariate.
Those in `COUNTING` take the frequencies of the rows as `_counts`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from patsy.mgcv_cubic_splines import CC, CR, TE
from patsy.splines import BS

from hypdsl.core import limits
from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array, magnitude
from hypdsl.core.wording import count

Transform = Callable[..., Any]


def standardize(
    x: Any, center: bool = True, rescale: bool = True, ddof: int = 0, *, _counts: Array | None = None
) -> Transform:
    """(x − mean) / SD. The variance divides by n, as patsy's does; R's `scale` has ddof=1."""
    x = np.asarray(x, dtype=float)
    n, mean = len(x) if _counts is None else _counts.sum(), np.average(x, 0, _counts)
    spread = np.sqrt(np.average((x - mean) ** 2, 0, _counts) * n / (n - ddof)) if rescale else 1
    origin = mean if center else 0
    return lambda values: (np.asarray(values, dtype=float) - origin) / spread


def poly(x: Any, degree: int = 1, raw: bool = False, *, _counts: Array | None = None) -> Transform:
    """Polynomials of degrees 1 to `degree`, orthonormal over the data and orthogonal to 1, as in R.

    Each is x times the one before it, less its projections on all earlier ones. Unlike a QR decomposition of
    the powers, this keeps its digits at any degree and offset. With `raw`, the powers themselves.
    """
    x = np.asarray(x, dtype=float)
    if x.ndim != 1 or isinstance(degree, bool) or not isinstance(degree, int) or degree < 1:
        raise DataError("poly() takes one column and a degree.", "Write it as in poly(x, 2).")
    limits.COEFFICIENTS.check(degree, "This polynomial")
    limits.WORKING_ENTRIES.check(degree * len(x), "This polynomial")
    distinct = len(pd.unique(x))
    if degree >= distinct:
        raise DataError(
            f"A polynomial of degree {degree} needs more than {count(distinct, 'different value')}.",
            "Lower the degree.",
        )
    if raw:
        return lambda values: np.asarray(values, dtype=float)[:, None] ** np.arange(1, degree + 1)
    mean, counts = np.average(x, weights=_counts), np.ones(len(x)) if _counts is None else _counts
    constant = counts.sum() ** -0.5
    unit = float(magnitude(x - mean))
    basis = np.sqrt(counts)[:, None] * np.full(degree + 1, constant)
    steps = []
    for k in range(1, degree + 1):
        raised = (x - mean) / unit * basis[:, k - 1]
        projections = basis[:, :k].T @ raised
        raised -= basis[:, :k] @ projections
        length = np.linalg.norm(raised)
        basis[:, k] = raised / length
        steps.append((projections, length))

    def polynomials(values: Any) -> Array:
        scaled = (np.asarray(values, dtype=float) - mean) / unit
        columns = np.full((len(scaled), degree + 1), constant)
        for k, (projections, length) in enumerate(steps, 1):
            columns[:, k] = (scaled * columns[:, k - 1] - columns[:, :k] @ projections) / length
        return columns[:, 1:]

    return polynomials


def rank(x: Any, *, _counts: Array | None = None) -> Transform:
    """Midranks from 1: tied values share the mean of their ranks. Values that do not occur have none."""
    distinct, codes = np.unique(np.asarray(x, dtype=float), return_inverse=True)
    sizes = np.bincount(codes.ravel(), _counts)
    midranks = np.cumsum(sizes) - (sizes - 1) / 2

    def ranks(values: Any) -> Array:
        values = np.asarray(values, dtype=float)
        places = np.searchsorted(distinct, values).clip(max=len(distinct) - 1)
        return np.where(distinct[places] == values, midranks[places], np.nan)

    return ranks


def center(x: Any, *, _counts: Array | None = None) -> Transform:
    """x − mean."""
    mean = np.asarray(np.average(np.asarray(x, dtype=np.longdouble), 0, _counts), dtype=float)
    return lambda values: values - mean


def stateful(kind: Callable[[], Any], /, *arguments: Any, **options: Any) -> Any:
    """A stateful transform of patsy, such as a spline, once it has seen the data."""
    learner = kind()
    learner.memorize_chunk(*arguments, **options)
    learner.memorize_finish()
    return learner


def _spline(
    kind: Callable[[], Any], x: Any, df: int | None = None, *arguments: Any, **options: Any
) -> Transform:
    for size in (df, *arguments[1:2]):
        if isinstance(size, int):
            limits.COEFFICIENTS.check(size, "This spline")
            limits.WORKING_ENTRIES.check(size * len(x), "This spline")
    spline = stateful(kind, x, df, *arguments, **options)
    return lambda values: spline.transform(values, df, *arguments, **options)


def b_spline(
    x: Any,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    *bounds: Any,
    _counts: Array | None = None,
    **options: Any,
) -> Transform:
    """patsy's, whose knots are quantiles of x unless they are given."""
    if _counts is not None and knots is None and df is not None and df > degree + include_intercept:
        limits.COEFFICIENTS.check(df, "This spline")
        order = np.argsort(np.asarray(x, dtype=float))
        values, ends = np.asarray(x, dtype=float)[order], np.cumsum(_counts[order])
        places = np.linspace(0, ends[-1] - 1, df - degree - include_intercept + 2)[1:-1]
        below, above = (values[np.searchsorted(ends, each(places), "right")] for each in (np.floor, np.ceil))
        knots = below + places % 1 * (above - below)
    return _spline(BS, x, df, knots, degree, include_intercept, *bounds, **options)


def tensor_product(*bases: Any, **options: Any) -> Transform:
    columns = np.prod([np.shape(basis)[1:] or (1,) for basis in bases], dtype=float)
    limits.COEFFICIENTS.check(int(columns), "This spline")
    return partial(stateful(TE, *bases, **options).transform, **options)


LEARNERS: dict[str, Callable[..., Transform]] = {
    "center": center,
    "standardize": standardize,
    "scale": standardize,
    "poly": poly,
    "rank": rank,
    "bs": b_spline,
    "cr": partial(_spline, CR),
    "cc": partial(_spline, CC),
    "te": tensor_product,
}
COUNTING = (center, standardize, poly, rank, b_spline)


def log(x: Any, base: float | None = None) -> Any:
    """NumPy would take the base for the array to write to."""
    if base is None:
        return np.log(x)
    return np.log2(x) if np.array_equal(base, 2) else np.log10(x) / np.log10(base)


ELEMENTWISE: dict[str, Transform] = {
    "I": lambda x: x,
    "log": log,
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs")},
}
