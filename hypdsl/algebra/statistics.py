"""The quadratic forms of Sattler and Rosenbaum, as functions of a vector and a hypothesis."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hypdsl.algebra.hypothesis import Hypothesis
from hypdsl.errors import InferenceError, OptionError
from hypdsl.numerics import RANK_TOLERANCE, Array, guarded, nonzero_or_one


def ats(x: ArrayLike, hypothesis: Hypothesis) -> float | Array:
    """The Anova-type statistic ‖Hx − y‖², for a vector or for each row of a stack.

    H is used as it is: pass ``hypothesis.companion()`` for the same values with less work.

    Examples
    --------
    >>> import hypdsl
    >>> hypdsl.ats([1, 3, 7], hypdsl.parse("mu1 = mu2 = mu3"))
    20.0
    """
    with guarded():
        return _squared_length(_gap(x, hypothesis))


def ats_s(x: ArrayLike, hypothesis: Hypothesis, cov: ArrayLike) -> float | Array:
    """The standardized ATS, ‖Hx − y‖² / tr(HΣHᵀ), where `cov` is Σ, the covariance of x.

    Examples
    --------
    >>> import hypdsl, numpy as np
    >>> round(hypdsl.ats_s([1, 3, 7], hypdsl.parse("mu1 = mu2 = mu3"), np.eye(3)), 9)
    5.0
    """
    with guarded():
        return _squared_length(_gap(x, hypothesis) / _covariance(hypothesis, cov)[1] ** 0.5)


def ats_f(x: ArrayLike, hypothesis: Hypothesis, cov: ArrayLike) -> float | Array:
    """ATS_F = ATS_s · tr(HΣHᵀ)² / tr((HΣHᵀ)²).

    Examples
    --------
    >>> import hypdsl, numpy as np
    >>> round(hypdsl.ats_f([1, 3, 7], hypdsl.parse("mu1 = mu2 = mu3"), np.eye(3)), 9)
    8.0
    """
    with guarded():
        gap = _gap(x, hypothesis)
        reduced, trace = _covariance(hypothesis, cov)
        return _squared_length(gap / trace**0.5 / np.linalg.norm(reduced / trace))


def wts(x: ArrayLike, hypothesis: Hypothesis, cov: ArrayLike) -> float | Array:
    """The Wald-type statistic (Hx − y)ᵀ(HΣHᵀ)⁺(Hx − y), with the Moore-Penrose inverse.

    Examples
    --------
    >>> import hypdsl, numpy as np
    >>> round(hypdsl.wts([1, 3], hypdsl.parse("mu1 = mu2"), np.eye(2)), 9)
    2.0
    """
    with guarded():
        gap = _gap(x, hypothesis)
        reduced, _ = _covariance(hypothesis, cov)
        # Rank is judged on the correlations, so that the weights of the rows play no part in it.
        spread = np.sqrt(nonzero_or_one(np.diag(reduced)))
        values, vectors = np.linalg.eigh(reduced / spread / spread[:, None])
        if values[0] < -1e-8 * values[-1]:
            raise OptionError("cov has a negative eigenvalue.", "Pass a covariance matrix.")
        kept = values > RANK_TOLERANCE**1.25 * values[-1]
        if np.count_nonzero(kept) == hypothesis.rank:
            return _squared_length((gap / spread) @ (vectors[:, kept] / np.sqrt(values[kept])))
        root = spread[:, None] * vectors[:, kept] * np.sqrt(values[kept])
        return _squared_length(gap @ np.linalg.pinv(root).T)


def _numbers(value: ArrayLike, name: str) -> Array:
    try:
        return np.asarray(value).astype(float, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise OptionError(
            f"{name} is not a rectangular array of numbers.", "Pass real numbers only."
        ) from None


def _gap(x: ArrayLike, hypothesis: Hypothesis) -> Array:
    if not isinstance(hypothesis, Hypothesis):
        raise OptionError(
            "The second argument is not a Hypothesis.", "Use hypdsl.parse or hypdsl.Hypothesis."
        )
    values, block = _numbers(x, "x"), hypothesis._merged
    if values.shape[-1:] != (hypothesis._columns,):
        raise OptionError(
            f"x has the shape {values.shape}, but the hypothesis is about {hypothesis._columns} parameters.",
            "Pass a vector of that length, or a stack with one such vector in each row.",
        )
    return np.asarray(block.operator.apply(values) - block.y)


def _covariance(hypothesis: Hypothesis, cov: ArrayLike) -> tuple[Array, float]:
    """HΣHᵀ and its trace."""
    matrix, operator, size = _numbers(cov, "cov"), hypothesis._merged.operator, hypothesis._columns
    if matrix.shape != (size, size):
        raise OptionError(f"cov has the shape {matrix.shape}.", f"Pass the {size} × {size} covariance of x.")
    reduced = operator.apply(operator.apply(matrix).T)
    trace = float(reduced.trace())
    if not 0 < trace < np.inf:
        raise InferenceError(
            f"tr(HΣHᵀ) is {trace:g}, so the statistic is undefined.",
            "Pass a finite covariance under which Hx varies.",
        )
    return reduced, trace


def _squared_length(gap: Array) -> float | Array:
    total = gap @ gap if gap.ndim == 1 else np.einsum("...i,...i->...", gap, gap)
    if not np.isfinite(total).all():
        raise OptionError("x has missing, infinite or huge values.", "Pass finite numbers only.")
    return float(total) if gap.ndim == 1 else np.asarray(total)
