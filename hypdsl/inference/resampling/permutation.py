"""The permutation test of the F and LSD tests, after the nuisance terms are removed.

Residuals of h nuisance terms are correlated, so they cannot be permuted as they are. They are turned into n −
h uncorrelated combinations, which are exchangeable if the errors are normal with one variance, and nearly so
otherwise. If the intercept is the only nuisance term, the rows themselves are permuted and the test is exact.

References
----------
Huh and Jhun (2001), Communications in Statistics: Theory and Methods 30, 2023–2032.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack

from hypdsl.core.numerics import Array, lengths, settled_basis, spans_constant
from hypdsl.inference.resampling.draws import Orders, Signs
from hypdsl.inference.resampling.engine import Scheme


def scheme(nuisance: Array, tested: Array, values: Array, statistic: Callable[[Array], Array]) -> Scheme:
    """`nuisance` and `tested` are orthonormal, `values` nuisance-free; `statistic` takes testedᵀ values."""
    draws, tested, values = exchangeable(nuisance, tested, values)
    rearranged = _flipped if isinstance(draws, Signs) else _permuted
    return Scheme(draws, partial(rearranged, tested, values, statistic), values.size)


def exchangeable(nuisance: Array, tested: Array, values: Array) -> tuple[Signs | Orders, Array, Array]:
    """How rows may be rearranged under the null, and `tested` and `values` in the rows that are."""
    n = len(values)
    has_constant = spans_constant(nuisance)
    if nuisance.shape[1] > has_constant:
        tested, values = _reduced(nuisance, tested, values)
    if not has_constant:  # no order of the rows can move their common level, but their signs can
        return Signs(len(values)), tested, values
    classes = np.unique(np.round(tested * n**0.5, 9) + 0.0, axis=0, return_inverse=True)[1].ravel()
    return Orders(len(values), classes), tested, values


def _reduced(nuisance: Array, tested: Array, values: Array) -> tuple[Array, Array]:
    """Both in an orthonormal basis of what the nuisance terms leave."""
    # The reflections single out the first rows. These must not be chosen by value or by the file's order.
    pattern = np.round(np.abs(values[:, 0]) / lengths(values[:, 0]), 6)
    order = np.random.default_rng(zlib.crc32(np.sort(pattern).tobytes())).permutation(len(values))
    reflections, scales, *_ = lapack.dgeqrf(settled_basis(nuisance)[order])
    both = np.hstack([tested, values])[order]
    turned = lapack.dormqr("L", "T", reflections, scales, both, 64 * both.shape[1])[0][nuisance.shape[1] :]
    return turned[:, : tested.shape[1]], turned[:, tested.shape[1] :]


def _flipped(tested: Array, values: Array, statistic: Callable[[Array], Array], signs: Array) -> Array:
    return statistic(np.stack([(signs * column) @ tested for column in values.T], -1))


def _permuted(tested: Array, values: Array, statistic: Callable[[Array], Array], orders: Array) -> Array:
    return statistic(np.stack([column[orders] @ tested for column in values.T], -1))


def f_ratio(df1: float, df2: float, effect: Array) -> Array:
    """F for each column of values of length 1, with the sign of the first contrast."""
    explained = np.einsum("bij,bij->bj", effect, effect)
    return np.asarray(np.copysign(explained / (1 - explained) * df2 / df1, effect[:, 0]))
