"""The covariance of L θ̂ and its degrees of freedom: the one source of both tests and intervals."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hypdsl.core.numerics import Array


@dataclass(frozen=True, eq=False)
class Rows:
    """A matrix L about a fit's θ, written out on the columns of θ that it reads.

    Attributes
    ----------
    entries : rows of L × used columns × rows of θ
    used : used columns
    """

    entries: Array
    used: Array

    @classmethod
    def of(cls, matrix: Array) -> Rows:
        """From L itself, for a fit that holds θ in one column."""
        return cls(matrix[:, None], np.zeros(1, int))

    @property
    def matrix(self) -> Array:
        """L itself, for a fit that holds θ in one column."""
        return self.entries[:, 0]

    def __len__(self) -> int:
        return len(self.entries)


class Joint(NamedTuple):
    """Wald's statistic W of q rows is referred to the F distribution as `scale` · W / q ~ F(q, `df`)."""

    scale: float
    df: float


class Covariance(ABC):
    """One way to estimate the uncertainty of θ̂.

    Attributes
    ----------
    description
        What a table of means says of its standard errors.
    weighs_rows
        Whether `joint` depends on which rows span the hypothesis. They then follow the option `matrix`.
    """

    description = ""
    weighs_rows = False

    @abstractmethod
    def root(self, rows: Rows) -> Array:
        """W, with a row for each row of L, such that W Wᵀ estimates the covariance of L θ̂.

        A row whose variance cannot be estimated is NaN.
        """

    @abstractmethod
    def df(self, rows: Rows) -> Array:
        """The degrees of freedom of the standard error of each row of L; infinite for a normal reference."""

    def joint(self, rows: Rows) -> Joint:
        """For a test of these independent rows at once. For one row it must agree with `df`."""
        return Joint(1.0, self.df(rows).min().item())

    def limits(self, rows: Rows) -> Array:
        """0 for each row whose estimate is finite, and else +∞, −∞, or NaN if it is not defined."""
        return np.zeros(len(rows))

    def trace_df(self, rows: Rows) -> float:
        """The degrees of freedom of the sum of the rows' variances."""
        return float(self.df(rows).min())

    def cautions(self, rank: int, df: float) -> list[str]:
        """Notes on a test of so many rows, for which `joint` gave these degrees of freedom."""
        return []

    def check(self, rows: Rows) -> None:  # noqa: B027
        """Refuse these independent rows if they cannot be tested together. Most covariances take any."""


@dataclass(frozen=True, eq=False)
class FixedCovariance(Covariance):
    """R Rᵀ, with the same degrees of freedom for every row.

    Attributes
    ----------
    theta_root : rows of θ × any
        R.
    residual_df
        Infinite if the reference is the normal distribution.
    """

    theta_root: Array
    residual_df: float = np.inf

    def root(self, rows: Rows) -> Array:
        return np.asarray(rows.matrix @ self.theta_root)

    def df(self, rows: Rows) -> Array:
        return np.full(len(rows), self.residual_df)
