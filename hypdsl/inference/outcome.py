"""A statistic set against its null distribution."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from math import copysign, sqrt
from typing import Any

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.inference.resampling.engine import Resampled, Scheme, resample
from hypdsl.inference.settings import Sampling
from hypdsl.records.details import NullDistribution
from hypdsl.records.result import ResultRecord

Tail = Callable[[float], float]
Reach = Callable[[float], tuple[Array | float, Array | float]]
_BINS = 60
_UNSEEN = 0.002  # of the null distribution, beyond the end of its plot


@dataclass(frozen=True, eq=False)
class Observed:
    """A statistic. `side` is +1 for the null H θ ≤ y, −1 for ≥ and 0 for =; `sign` is that of H θ̂ − y."""

    symbol: str
    value: float
    side: int = 0
    sign: float = 1.0

    @property
    def signed(self) -> float:
        return copysign(self.value, self.sign)

    def against(self, tail: Tail, df: tuple[float, ...] = (), lowest: float = 0.0) -> Outcome:
        if not self.side:
            return Outcome(
                self.symbol,
                self.value,
                df,
                tail(self.value),
                partial(_curve, self.symbol, self.value, tail, lowest),
            )
        root, tail = _signed_root(self.side * self.signed), partial(_one_sided, tail)
        null = partial(_curve, f"signed root of {self.symbol}", float(root), tail, None)
        return Outcome(self.symbol, self.value, df, tail(float(root)), null)

    def resampled(
        self, scheme: Scheme, sampling: Sampling, df: tuple[float, ...] = (), instead: str = "--method exact"
    ) -> Outcome:
        """`instead` are the options of a test whose p-value has no floor."""
        return self.among(resample(scheme, self.signed, self.side, sampling), instead, df)

    def among(self, drawn: Resampled, instead: str, df: tuple[float, ...] = ()) -> Outcome:
        if self.side:
            root = float(_signed_root(self.side * self.signed))
            null = partial(_histogram, f"signed root of {self.symbol}", root, _signed_root(drawn.replicates))
        else:
            null = partial(_histogram, self.symbol, self.value, drawn.replicates)
        outcome = Outcome(self.symbol, self.value, df, drawn.pvalue, null).plus(
            n_resamples=drawn.count, seed=drawn.seed, mc_error=drawn.error, at_floor=drawn.at_floor
        )
        return outcome.plus(_floor_note(drawn, instead)) if drawn.at_floor else outcome


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a procedure found.

    Attributes
    ----------
    null
        Gives the null distribution, for its plot.
    fields, details
        Further fields of the `ResultRecord`, and of its `ResultDetails`.
    reach
        If the test of a single row has an interval of its own: from a confidence level to how far that
        goes below the estimate, and above it.
    """

    symbol: str
    statistic: float
    df: tuple[float, ...]
    pvalue: float
    null: Callable[[], NullDistribution]
    fields: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    reach: Reach | None = None

    def plus(self, *notes: str, **fields: Any) -> Outcome:
        return replace(self, fields={**self.fields, **fields}, notes=self.notes + notes)

    def with_details(self, **details: Any) -> Outcome:
        return replace(self, details={**self.details, **details})

    def as_result(self, notes: Iterable[str], **context: Any) -> ResultRecord:
        """The one builder of results. `notes` and `context` say what was tested, on what, and how."""
        return ResultRecord(
            symbol=self.symbol,
            statistic=self.statistic,
            df=self.df,
            pvalue=self.pvalue,
            notes=tuple(dict.fromkeys([*notes, *self.notes])),
            **context,
            **self.fields,
        )


def _floor_note(drawn: Resampled, instead: str) -> str:
    if drawn.error == 0:
        return (
            "No arrangement of these data is more extreme than the observed one, so a larger effect "
            f"would not lower p. For a p-value without that lower bound, use {instead}."
        )
    return (
        f"p is an upper bound: {drawn.pvalue:.2g} is the smallest that {drawn.count:,} resamples can give. "
        f"For a smaller one, raise --resamples (n_resamples) or use {instead}."
    )


def _signed_root(values: Array | float) -> Array:
    return np.asarray(np.copysign(np.sqrt(np.abs(values)), values))


def _one_sided(tail: Tail, root: float) -> float:
    half = max(tail(root * root) / 2, 5e-324)
    return half if root > 0 else 1 - half


def _curve(name: str, observed: float, tail: Tail, lowest: float | None) -> NullDistribution:
    """`lowest` is None for a distribution that is symmetric about 0."""
    end = 1.0
    while tail(end) > _UNSEEN and end < 1e3 * max(1.0, abs(observed)):
        end *= sqrt(2)
    edges = np.linspace(-end if lowest is None else max(lowest, -end), end, _BINS + 1)
    return NullDistribution(
        name, observed, edges, -np.diff([tail(float(edge)) for edge in edges]) / np.diff(edges), False
    )


def _histogram(name: str, observed: float, replicates: Array) -> NullDistribution:
    finite = replicates[np.abs(replicates) < 1e12]
    low, high = np.quantile(finite, [_UNSEEN, 1 - _UNSEEN]) if len(finite) else (0.0, 1.0)
    counts, edges = np.histogram(finite, _BINS, (min(low, 0.0), max(high, 1e-6)))
    return NullDistribution(name, observed, edges, counts / len(replicates) / np.diff(edges), True)
