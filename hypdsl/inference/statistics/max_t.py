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

from hypdsl.basis.influence import has_influence, satterthwaite
from hypdsl.core import limits
from hypdsl.core.numerics import Array, lengths
from hypdsl.inference.contrasts.influence import InfluenceTerms, constant_response
from hypdsl.inference.multiplicity import joint_wild, maximum
from hypdsl.inference.multiplicity.t_rows import oriented, single_rows, stacked, studentized
from hypdsl.inference.outcome import Observed, Outcome
from hypdsl.inference.problem import SubjectProblem, TestProblem
from hypdsl.inference.resampling.engine import Scheme, resample_stack
from hypdsl.inference.resampling.studentized import squares
from hypdsl.inference.restricted.likelihood_test import LikelihoodTest
from hypdsl.inference.settings import Sampling
from hypdsl.inference.stack import Stack

_NEAR = 1.5  # a factor on α
_ROUGH_POINTS = 2**13  # for a table whose error need only be small beside that of a simulation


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
    return _against_maximum(problem, *_largest_t(errors, problem))


def by_roots(test: LikelihoodTest, problem: TestProblem[Any], sampling: Sampling) -> Outcome:
    prepare(problem)
    t, df, root = test.signed_roots(problem.once(single_rows))
    return _against_maximum(problem, float(oriented(t, problem.side).max()), root, float(df.min()))


def _against_maximum(problem: TestProblem[Any], largest: float, root: Array, df: float) -> Outcome:
    distribution = maximum.of_correlated(root, np.full(len(root), problem.side))
    tail = partial(tail_of, distribution, df)
    lowest = -4.0 if problem.side else 0.0
    outcome = Observed(_symbol(problem), largest).against(tail, (df,) if isfinite(df) else (), lowest)
    return outcome.with_details(effect_sizes=None)  # they belong to F


def exact_on_stack(stack: Stack, sampling: Sampling) -> Array:
    """With a pooled SD the rows' correlations follow from the design, so one table serves all data sets."""
    problem, df = stack.problem, stack.residual_df
    fits = (stack.of(row).pooled("invariant") for row in problem.once(single_rows))
    t = np.array([shift[:, 0, 0] / np.sqrt(products[:, 0, 0] / df) for shift, products in fits])
    return problem.once(_pooled_table).tail(oriented(t, problem.side).max(0), df)


def welch_on_stack(stack: Stack, sampling: Sampling) -> Array:
    """The table of the true correlations gives each p-value nearly. One near α gets a table of its own."""
    problem, rows = stack.problem, stack.problem.once(single_rows)
    roots, t, df = np.zeros((len(stack.errors), len(rows), stack.errors.shape[1])), [], []
    for place, row in enumerate(rows):
        terms = stack.of(row).influence("invariant")
        roots[:, place, terms.rows] = scores = terms.scores[..., 0]
        se, own = satterthwaite((squares(scores[:, run]) for run in terms.runs), terms.df)
        t.append(terms.t[:, 0] / se)
        df.append(own)
    largest, least_df = oriented(np.array(t), problem.side).max(0), np.min(df, 0)
    table, sides = problem.once(_separate_table), np.full(len(rows), problem.side)
    pvalues = table.tail(largest, least_df)
    certain = table.count * maximum.t_tail(largest, least_df) <= stack.alpha  # by Bonferroni's inequality
    near = (stack.alpha / _NEAR < pvalues) & (pvalues < stack.alpha * _NEAR) & ~certain & (len(rows) > 1)
    for each in np.flatnonzero(near):
        own_table = maximum.of_correlated(roots[each], sides, _ROUGH_POINTS)
        pvalues[each] = own_table.tail(largest[each], least_df[each])[0]
    return pvalues


def _table(errors: str, problem: TestProblem[Any]) -> maximum.Maximum:
    root = _largest_t(errors, problem)[1]
    return maximum.of_correlated(root, np.full(len(root), problem.side))


def _pooled_table(problem: SubjectProblem) -> maximum.Maximum:
    return _table("pooled", problem)


def _separate_table(problem: SubjectProblem) -> maximum.Maximum:
    return _table("separate", problem)


def tail_of(distribution: maximum.Maximum, df: float, t: float) -> float:
    return float(distribution.tail(t, df)[0])


def by_wild(problem: SubjectProblem, sampling: Sampling) -> Outcome:
    largest = _largest_t("separate", problem)[0]
    scheme = _wild(problem, [row.influence("invariant") for row in problem.once(single_rows)])
    # The replicates are oriented already, so the large ones count whatever the side.
    outcome = Observed("max t²", largest**2, 1, largest).resampled(scheme, sampling, instead="--method welch")
    return replace(outcome, symbol=_symbol(problem), statistic=largest).with_details(effect_sizes=None)


def wild_on_stack(stack: Stack, sampling: Sampling) -> Array:
    rows = [stack.of(row).influence("invariant") for row in stack.problem.once(single_rows)]
    return resample_stack(_wild(stack.problem, rows), 1, sampling)


def _wild(problem: SubjectProblem, rows: list[InfluenceTerms]) -> Scheme:
    joint = joint_wild.scheme(rows, problem.fit.order)
    return Scheme(joint.draws, partial(_largest, joint, problem.side), joint.work)


def _largest(joint: Scheme, side: int, signs: Array) -> Array:
    return np.asarray(oriented(joint.evaluate(signs), side).max(1))


def _symbol(problem: TestProblem[Any]) -> str:
    return "max t" if problem.side else "max |t|"
