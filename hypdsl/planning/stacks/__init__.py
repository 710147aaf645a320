"""The p-values of the common tests for a whole stack of data sets at once.

The hypothesis is reduced once, on the exemplary data set. A simulated data set differs from that one only by
its errors E, and least squares is linear in them. So its reduced estimate is the true one plus influenceᵀ E,
and its residuals are those of E. The formulas are those of `inference.statistics`, with a new first axis.

The data sets of a stack share the signs of their wild bootstraps, so that all replicates of all of them are
one matrix product. Each stack draws new signs.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hypdsl.basis.influence import SubjectFit
from hypdsl.core.numerics import Array
from hypdsl.inference.equivalence import one_sided_nulls
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.settings import Sampling
from hypdsl.inference.statistics.criteria import CRITERIA
from hypdsl.planning.stacks.largest_t import largest_t
from hypdsl.planning.stacks.pooled import CLASSICAL, Pooled
from hypdsl.planning.stacks.separate import Separate

# From errors, as data sets × subjects × responses, to a p-value for each data set.
Stacked = Callable[[Array, Sampling], Array]

_SEPARATE = {
    ("ats", "wild"): Separate.wild,
    ("ats", "box"): Separate.box,
    ("ats", "box-chi2"): Separate.box_chi2,
    ("wts", "asymptotic"): Separate.wts,
    ("F", "welch"): Separate.welch,
}


def _larger(first: Stacked, second: Stacked, errors: Array, sampling: Sampling) -> Array:
    return np.asarray(np.maximum(first(errors, sampling), second(errors, sampling)))


def stacked(problem: TestProblem[Any], statistic: str, method: str, alpha: float) -> Stacked | None:
    """The test of this exemplary problem on stacks; None if each data set must be fitted by itself."""
    fit = problem.fit
    if not isinstance(fit, SubjectFit) or fit.parameter != "mu":
        return None
    if problem.hypothesis.region.margin is not None:
        first, second = (
            stacked(TestProblem(problem.model, fit, null, problem.matrix), statistic, method, alpha)
            for null in one_sided_nulls(problem.hypothesis)
        )
        return partial(_larger, first, second) if first and second else None
    if statistic == "max-t":
        return largest_t(problem, method, alpha)
    if statistic in CRITERIA:
        pooled = Pooled.of(problem, "invariant")
        return partial(pooled.manova, statistic) if pooled else None
    if statistic == "F" and method in CLASSICAL:
        pooled = Pooled.of(problem, "canonical")
        return partial(pooled.f, method) if pooled else None
    if (statistic, method) in _SEPARATE:
        separate = Separate.of(problem, problem.metric if statistic == "ats" else "invariant")
        return partial(_SEPARATE[statistic, method], separate) if separate else None
    return None
