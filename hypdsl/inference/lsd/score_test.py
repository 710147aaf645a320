"""The classical test on the scores of the LSD test."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import CANCELLATION, Array, column_space, lengths, unit_columns
from hypdsl.inference.contrasts.influence import constant_response
from hypdsl.inference.distributions import f_tail
from hypdsl.inference.outcome import Observed, Outcome
from hypdsl.inference.resampling import permutation
from hypdsl.inference.settings import Sampling
from hypdsl.inference.statistics import criteria

TRACE_NOTE = (
    "With several scores the trace has no F distribution: use --statistic wilks or --method permutation."
)


@dataclass(frozen=True)
class ScoreStatistic:
    """F for q scores and k tested columns, from the hypothesis and error sums of products H and E.

    One score gives the usual F. For several, `wilks` is Rao's F of |E| / |E + H|, and `trace` is the ratio
    tr H / tr E of Finos (2011).

    Attributes
    ----------
    is_ratio
        Whether it is tr H / tr E. The scores must then have length 1 in all, and otherwise be orthonormal.
    """

    is_ratio: bool
    tested: int
    scores: int
    df: tuple[float, float]

    @classmethod
    def of(cls, name: str, tested: int, scores: int, error_df: int) -> ScoreStatistic:
        if name == "trace" or scores == 1:
            return cls(True, tested, scores, (tested - 1 + scores, error_df + 1 - scores))
        return cls(False, tested, scores, criteria.wilks(np.zeros(1), tested, scores, error_df).df)

    @property
    def is_exact(self) -> bool:
        """Whether its law is the F distribution."""
        return self.scores == 1 if self.is_ratio else min(self.tested, self.scores) <= 2

    def of_effects(self, effects: Array) -> Array:
        """From a stack of testedᵀ · scores, each k × q."""
        if self.is_ratio:
            explained = np.einsum("...ij,...ij->...", effects, effects)
            return np.asarray(explained / np.abs(1 - explained) * self.df[1] / self.df[0])
        wilks = np.abs(np.linalg.det(np.eye(self.scores) - effects.swapaxes(-1, -2) @ effects))
        power = criteria.rao_power(self.tested, self.scores)
        return np.asarray((wilks ** (-1 / power) - 1) * self.df[1] / self.df[0])


def on_scores(nuisance: Array, tested: Array, scores: Array, name: str, sampling: Sampling | None) -> Outcome:
    """`scores` are free of the nuisance terms. Without `sampling`, p comes from the F distribution."""
    (n, q), k = scores.shape, tested.shape[1]
    error_df = n - nuisance.shape[1] - k
    statistic = ScoreStatistic.of(name, k, q, error_df)
    df = statistic.df
    basis = column_space(unit_columns(scores))
    if basis.shape[1] < q:
        raise InferenceError(
            "The scores are constant, or follow from each other.", "Use other weights, or fewer scores."
        )
    values = scores / lengths(scores.ravel()) if name == "trace" else basis
    effect = tested.T @ values
    residuals = values - tested @ effect
    _, spread, turn = np.linalg.svd(residuals, full_matrices=False)
    if spread[0 if name == "trace" else -1] < CANCELLATION:
        raise constant_response()

    # The residuals keep their digits when the effect is nearly all, which 1 − explained does not.
    if statistic.is_ratio:
        value = float(np.vdot(effect, effect) / (spread @ spread)) * df[1] / df[0]
    else:
        roots = np.linalg.svd(effect @ turn.T / spread, compute_uv=False) ** 2
        value = float(criteria.wilks(roots, k, q, error_df).f)
    observed = Observed("F", value)
    if sampling is not None:
        scheme = permutation.scheme(nuisance, tested, values, statistic.of_effects)
        return observed.resampled(scheme, sampling, df)
    outcome = observed.against(partial(f_tail, df1=df[0], df2=df[1]), df).plus(
        approximate=not statistic.is_exact
    )
    return outcome.plus(TRACE_NOTE) if statistic.is_ratio and q > 1 else outcome
