"""The largest t among the rows of a hypothesis, each signed so that large values speak against its null.

It is the one test of several one-sided rows, such as mu1 ≤ mu2 ≤ mu3. The p-value is taken where all rows
hold with equality, which is the least favourable point of the null. A small one says that at least one row is
false. Unlike F, the statistic depends on which rows were written, not only on what they imply together.

References
----------
Hothorn, Bretz and Westfall (2008), Biometrical Journal 50, 346–363.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from math import isfinite
from typing import Any

import numpy as np

from hypdsl.basis.influence import has_influence
from hypdsl.core import limits
from hypdsl.core.numerics import Array, lengths
from hypdsl.inference.contrasts.influence import constant_response
from hypdsl.inference.multiplicity import joint_wild, maximum
from hypdsl.inference.multiplicity.t_rows import oriented, single_rows, stacked, studentized
from hypdsl.inference.outcome import Observed, Outcome
from hypdsl.inference.problem import SubjectProblem, TestProblem
from hypdsl.inference.resampling.engine import Scheme
from hypdsl.inference.settings import Sampling


def prepare(problem: TestProblem[Any]) -> None:
    limits.FAMILY.check(problem.hypothesis.rows, "The largest t")
    problem.reduced("invariant")  # refuses rows that the model makes true or false


def _largest_t(errors: str, problem: TestProblem[Any]) -> tuple[float, Array, float]:
    """The largest t, a root of the rows' covariance, and the least of their degrees of freedom."""
    prepare(problem)
    rows = problem.once(single_rows)
    if errors == "separate" and has_influence(problem.fit):
        for row in rows:
            row.influence("invariant")  # refuses a row without an error of its own
            problem.notes += row.notes
    contrast = stacked([row.rows for row in rows])
    t, root = studentized(contrast, errors)
    if not lengths(root).all():
        raise constant_response()
    return (
        float(oriented(t, problem.side).max()),
        root,
        float(problem.fit.covariance(errors).df(contrast.matrix).min()),
    )


def by_t(errors: str, problem: TestProblem[Any], sampling: Sampling) -> Outcome:
    largest, root, df = _largest_t(errors, problem)
    distribution = maximum.of_correlated(root, np.full(len(root), problem.side))
    tail = partial(_tail, distribution, df)
    lowest = -4.0 if problem.side else 0.0
    outcome = Observed(_symbol(problem), largest).against(tail, (df,) if isfinite(df) else (), lowest)
    return outcome.with_details(effect_sizes=None)  # they belong to F


def _tail(distribution: maximum.Maximum, df: float, t: float) -> float:
    return float(distribution.tail(t, df)[0])


def by_wild(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    largest = _largest_t("separate", problem)[0]
    terms = [row.influence("invariant") for row in problem.once(single_rows)]
    joint = joint_wild.scheme(terms, problem.fit.order)
    scheme = Scheme(joint.draws, partial(_largest, joint, problem.side), joint.work)
    # The replicates are oriented already, so the large ones count whatever the side.
    outcome = Observed("max t²", largest**2, 1, largest).resampled(scheme, sampling, instead="--method welch")
    return replace(outcome, symbol=_symbol(problem), statistic=largest).with_details(effect_sizes=None)


def _largest(joint: Scheme, side: int, signs: Array) -> Array:
    return np.asarray(oriented(joint.evaluate(signs), side).max(1))


def _symbol(problem: TestProblem[Any]) -> str:
    return "max t" if problem.side else "max |t|"
