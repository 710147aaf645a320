"""The classical multivariate criteria and their F approximations, from the eigenvalues λ of E⁻¹H.

Wilks' Λ is Π 1/(1 + λ), Pillai's trace Σ λ/(1 + λ), Hotelling's trace Σ λ, and Roy's root the largest λ.
With one eigenvalue all give the same F, which is exact. Each function takes the eigenvalues of one data set
or a stack, the numbers of rows about the groups and about the responses, and the residual degrees of freedom.

References
----------
Rao (1973), Linear Statistical Inference and Its Applications, second edition, section 8c.
"""

from __future__ import annotations

from collections.abc import Callable
from math import sqrt
from typing import NamedTuple

import numpy as np

from hypdsl.core.numerics import Array


class Criterion(NamedTuple):
    """A criterion's name and value, and the F that stands for it with its degrees of freedom."""

    symbol: str
    value: Array
    f: Array
    df: tuple[float, float]


def _whole(value: float) -> float:
    return round(value) if abs(value - round(value)) < 1e-9 else value


def rao_power(rows: int, responses: int) -> float:
    below = rows**2 + responses**2 - 5
    return sqrt(((rows * responses) ** 2 - 4) / below) if below > 0 else 1.0


def wilks(roots: Array, rows: int, responses: int, df: int) -> Criterion:
    """Rao's F, which is exact if `rows` or `responses` is at most 2."""
    df1, power = rows * responses, rao_power(rows, responses)
    df2 = _whole((df - (responses - rows + 1) / 2) * power - df1 / 2 + 1)
    log = np.log1p(roots).sum(-1)
    return Criterion("Wilks' Λ", np.exp(-log), np.expm1(log / power) * df2 / df1, (df1, df2))


def pillai(roots: Array, rows: int, responses: int, df: int) -> Criterion:
    count = roots.shape[-1]
    df1, df2 = rows * responses, count * (df - responses + count)
    value = np.sum(roots / (1 + roots), -1)
    return Criterion("Pillai's trace", value, value / np.sum(1 / (1 + roots), -1) * df2 / df1, (df1, df2))


def hotelling(roots: Array, rows: int, responses: int, df: int) -> Criterion:
    df1, df2 = rows * responses, roots.shape[-1] * (df - responses - 1) + 2
    value = roots.sum(-1)
    return Criterion("Hotelling's trace", value, value / roots.shape[-1] * df2 / df1, (df1, df2))


def roy(roots: Array, rows: int, responses: int, df: int) -> Criterion:
    df1 = max(rows, responses)
    value, df2 = roots.max(-1), df - df1 + rows
    return Criterion("Roy's root", value, value * df2 / df1, (df1, df2))


CRITERIA: dict[str, Callable[[Array, int, int, int], Criterion]] = {
    "wilks": wilks,
    "pillai": pillai,
    "hotelling": hotelling,
    "roy": roy,
}
