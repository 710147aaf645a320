"""Floating-point care shared by all layers."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hypdsl.core.errors import DataError, OptionError

Array = NDArray[Any]

EPSILON = float(np.finfo(float).eps)
CANCELLATION = 1e-13  # a sum this much smaller than its terms is rounding error
RANK_TOLERANCE = 1e-10  # a singular value this much smaller than the largest is zero
_AT_ONCE = 2_000  # rows


def magnitude(x: Array, axis: int | None = None) -> Array:
    """The largest absolute value, without a copy of x."""
    return np.asarray(np.maximum(x.max(axis, initial=0), -x.min(axis, initial=0)))


def nonzero_or_one(x: Array) -> Array:
    return np.where(x > 0, x, 1.0)


def lengths(x: Array, axis: int = -1) -> Array:
    """Euclidean lengths that neither overflow nor underflow."""
    unit = nonzero_or_one(magnitude(x, axis))
    return np.asarray(unit * np.linalg.norm(x / np.expand_dims(unit, axis), axis=axis))


def without_noise(total: Array, size: Array, tolerance: float = CANCELLATION) -> Array:
    """Zero what is left of terms of this `size` that cancel: 0.1 + 0.2 - 0.3 is no coefficient."""
    return np.where(np.abs(total) < tolerance * size, 0.0, total)


def clean_product(a: Array, b: Array) -> Array:
    return without_noise(a @ b, np.abs(a) @ np.abs(b))


def row_sums(matrix: Array, axis: int = -1) -> Array:
    """Sums that are exact where they should be whole, as those of contrasts and averages are."""
    total: Array = matrix.sum(axis)
    whole = np.round(total)
    exact: Array = np.abs(total - whole) < 10 * CANCELLATION * np.abs(matrix).sum(axis)
    return np.where(exact, whole, total)


def column_space(matrix: Array, size: float | None = None) -> Array:
    """An orthonormal basis, without directions that are negligible beside `size` (default: the largest)."""
    if not matrix.size:
        return matrix[:, :0]
    left, singular, _ = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left[:, singular > RANK_TOLERANCE * (singular[0] if size is None else size)])


def triangular_root(matrix: Array) -> Array:
    """The R of the QR decomposition, by stretches of rows that fit the processor's cache."""
    starts = range(0, len(matrix), _AT_ONCE)
    parts = [np.linalg.qr(matrix[start : start + _AT_ONCE], mode="r") for start in starts]
    return np.asarray(np.linalg.qr(np.vstack(parts), mode="r"))


def unit_columns(matrix: Array) -> Array:
    return np.asarray(matrix / nonzero_or_one(lengths(matrix, 0)))


def added_space(columns: Array, basis: Array) -> Array:
    """An orthonormal basis of what `columns` span beyond the orthonormal `basis`."""
    rest = unit_columns(columns)
    for _ in range(2):  # once is not enough when the columns lie close to the basis
        rest = rest - basis @ (basis.T @ rest)
    return column_space(rest, 1.0)


def spans_constant(basis: Array) -> bool:
    """Whether the constant lies in the span of these orthonormal columns."""
    return float(magnitude(basis @ basis.sum(0) - 1)) < 1e-11


def settled_basis(basis: Array) -> Array:
    """The orthonormal basis of the same space that is nearest to a fixed one.

    It depends on the space alone, so seeded results do not change with the spelling of a hypothesis.
    """
    if not basis.size:
        return basis
    left, _, right = np.linalg.svd(basis.T @ np.random.default_rng(0).standard_normal(basis.shape))
    return np.asarray(basis @ (left @ right))


def finite_array(value: Any, name: str) -> Array:
    """A float copy of an argument, or a refusal."""
    try:
        if np.iscomplexobj(value) or np.ma.is_masked(value) or isinstance(value, str | bytes):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise OptionError(
            f"{name} is not a number or a rectangular array of numbers.", "Pass real numbers only."
        ) from None
    if not np.isfinite(array).all():
        raise OptionError(f"{name} has missing or infinite values.", "Pass finite numbers only.")
    return array


def read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


@contextmanager
def guarded() -> Iterator[None]:
    """Turn overflow into a refusal, so that neither a NumPy warning nor a NaN reaches the user.

    A decomposition that fails is a fault of the package and not of the input, so it is left to be raised.
    """
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise", under="ignore"):
            yield
    except (FloatingPointError, OverflowError) as error:
        raise DataError(
            "The numbers are too large or too small to compute with.",
            "Rescale the data or the hypothesis, for example by changing their units.",
        ) from error
