"""The likelihood ratio test that random effects have no variance.

The null lies on the boundary of the parameter space. If one variance vanishes together with its k − 1
covariances, the statistic is asymptotically an equal mixture of χ²(k − 1) and χ²(k) (Stram and Lee 1994).
For several variances at once, that mixture gives an upper bound on the p-value (Kodde and Palm 1986).

References
----------
Stram and Lee (1994), Biometrics 50, 1171–1177.
Kodde and Palm (1986), Econometrica 54, 1243–1248.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from hypdsl.basis.random_effects import Comparison, VarianceFit
from hypdsl.inference.distributions import chi2_tail
from hypdsl.inference.outcome import Observed, Outcome
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.settings import Sampling

_SAME_FIT = 1e-7  # a difference of deviances that is within the accuracy of the search


def prepare(problem: TestProblem[VarianceFit]) -> Comparison:
    return problem.fit.without(tuple(np.flatnonzero(problem.hypothesis.H.any(0)).tolist()))


def by_mixture(problem: TestProblem[VarianceFit], sampling: Sampling) -> Outcome:
    deviance, k = problem.once(prepare)
    observed = Observed("LR", deviance if deviance > _SAME_FIT else 0.0)
    # Wald's interval for a variance is poor, and would not agree with this test.
    outcome = observed.against(partial(_tail, k), (k - 1, k)).with_details(estimates=None)
    if problem.hypothesis.rows > 1:
        return outcome.plus("With several variances in one test, the p-value is conservative.")
    return outcome


def _tail(k: int, value: float) -> float:
    if value <= 0:
        return 1.0
    return (chi2_tail(value, k) + (chi2_tail(value, k - 1) if k > 1 else 0.0)) / 2
