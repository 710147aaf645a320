"""Adjustments by the largest t of a family: Tukey's, Dunnett's and max-t.

A comparison's adjusted p-value is the chance that the largest t of its family would exceed its own, if all
nulls were true. The quantile of the largest |t| gives intervals that hold all the true values together. The
standard errors are those of the tests, so the assumptions are theirs too.

References
----------
Hothorn, Bretz and Westfall (2008), Biometrical Journal 50, 346–363.
Games and Howell (1976), Journal of Educational Statistics 1, 113–125.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from hypdsl.core.errors import OptionError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import listing
from hypdsl.inference.multiplicity import joint_wild, maximum
from hypdsl.inference.multiplicity.t_rows import oriented, single_rows, stacked, studentized
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.run import Tested
from hypdsl.inference.settings import Settings
from hypdsl.inference.statistics.regrouped import normal_scores
from hypdsl.records.result import ResultRecord

_NORMAL_METHODS = ("asymptotic", "box-chi2")
_NOT_T = ("mats", "highdim")  # statistics that are not t² for one row
_NOT_JOINT = ("permutation", "resample")  # methods whose replicates differ in kind from one row to the next
_FROM_PVALUES = "Use --adjust holm or bonferroni, which need only the p-values."


@dataclass(frozen=True, eq=False)
class _Adjusted:
    """For each row of a family: its p-value, its critical t, and whether that p-value is only a bound."""

    pvalues: Array
    critical: Array
    at_floor: Array
    notes: tuple[str, ...] = ()


def adjusted(name: str, family: Sequence[Tested], settings: Settings) -> list[ResultRecord]:
    """`name` is "tukey", "dunnett" or "max-t". The last two differ only in the families that they take."""
    if error := refusal(name, [test.result for test in family]):
        raise error
    by_test = [_rows_of(test) for test in family]
    rows = [row for each in by_test for row in each]
    owners = [test for test, each in zip(family, by_test, strict=True) for _ in each]
    if all(test.result.method == "wild" for test in family):
        joint = _by_replicates(rows, owners, settings)
    elif any(test.result.regrouped for test in family):
        joint = _by_scores(rows, owners, settings)
    else:
        joint = _by_t(name, rows, owners, 1 - settings.confidence)
    results, start = [], 0
    for test, each in zip(family, by_test, strict=True):
        run, result = slice(start, start + len(each)), test.result
        least = start + int(joint.pvalues[run].argmin())
        p = float(joint.pvalues[least])
        results.append(
            replace(
                result,
                p_adjusted=result.pvalue if len(family) == 1 else max(p, result.pvalue),
                adjusted_at_floor=bool(joint.at_floor[least]) if p > result.pvalue else result.at_floor,
                critical=float(joint.critical[run].max()),
                notes=(*result.notes, *joint.notes),
            )
        )
        start = run.stop
    return results


def refusal(name: str, results: Sequence[ResultRecord]) -> OptionError | None:
    """Why these results are not t tests of one parameter, if they are not."""
    parameters: dict[str, None] = {}
    for result in results:
        hypothesis = result.hypothesis
        assert not isinstance(hypothesis, str)
        assert result.rows is not None
        parameters[hypothesis.parameter if hypothesis.space.has_means else "beta"] = None
        if hypothesis.region.margin is not None:
            return OptionError(f"{name} cannot adjust a test of equivalence.", _FROM_PVALUES, hypothesis.span)
        if result.rows[1] > 1 and (result.statistic_name != "max-t" or name == "tukey"):
            return OptionError(
                f"{name} adjusts single comparisons, and {result.label} tests {result.rows[1]:,} at once.",
                f"{_FROM_PVALUES} Or compare one value at a time, as `pairwise A by B` does.",
                hypothesis.span,
            )
        if result.statistic_name in _NOT_T or result.details.estimates is None:
            return OptionError(
                f"{name} adjusts t statistics, and {result.statistic_name} is not one.",
                _FROM_PVALUES + " Or leave out --statistic." * (result.statistic_name in _NOT_T),
            )
        if result.method in _NOT_JOINT and not result.regrouped:
            return OptionError(
                f"{name} needs the joint distribution of the tests, which {result.method} does not give.",
                _FROM_PVALUES + " Or use --statistic ats --method wild." * (hypothesis.parameter == "mu"),
            )
    if len(parameters) > 1:
        return OptionError(f"{name} cannot join tests of {listing(parameters)}.", _FROM_PVALUES)
    return None


def _rows_of(test: Tested) -> list[TestProblem[Any]]:
    """The rows whose largest t is this test's statistic. In a hypothesis of rank 1, any row will do."""
    rows = single_rows(test.problem)
    return rows if test.result.statistic_name == "max-t" else rows[:1]


def _by_t(name: str, rows: Sequence[TestProblem[Any]], owners: Sequence[Tested], alpha: float) -> _Adjusted:
    statistic = owners[0].procedure.statistic
    if statistic.inverted:
        t, df, root = statistic.inverted.signed_roots(rows)
    else:
        contrast = stacked([row.rows for row in rows])
        t, root = studentized(contrast, statistic.errors)
        df = contrast.fit.covariance(statistic.errors).df(contrast.matrix)
    sides = np.array([row.side for row in rows])
    t = oriented(t, sides)
    df = np.where([test.result.method in _NORMAL_METHODS for test in owners], np.inf, df)
    notes = []
    if name == "tukey":
        pairs = [test.problem.hypothesis.member.pair for test in owners if test.problem.hypothesis.member]
        tested = both_sides = maximum.of_all_pairs(len(np.unique(np.array(pairs))))
        joint_df = df
        if owners[0].result.method == "welch":
            notes.append(
                "With each pair's own variances and degrees of freedom, Tukey's test is Games–Howell's."
            )
    else:
        tested = maximum.of_correlated(root, sides)
        both_sides = maximum.of_correlated(root, 0 * sides) if sides.any() else tested
        joint_df = np.full(len(df), df.min())
    if any(test.result.method in ("wild", "parametric") for test in owners):
        notes.append("The adjustment comes from the t distribution, not from the bootstrap.")
    distinct, places = np.unique(joint_df, return_inverse=True)
    critical = np.array([both_sides.critical(alpha, each) for each in distinct])[places]
    # With the smallest degrees of freedom, Bonferroni's bound can be the sharper one.
    bound = len(t) * np.where(sides == 0, 2, 1) * maximum.t_tail(t, df)
    return _Adjusted(
        np.minimum(tested.tail(t, joint_df), bound),
        np.minimum(critical, maximum.t_quantile(alpha / 2 / len(t), df)),
        np.zeros(len(t), bool),
        tuple(notes),
    )


def _by_scores(rows: Sequence[TestProblem[Any]], owners: Sequence[Tested], settings: Settings) -> _Adjusted:
    pvalues, df = [], []
    for row, test in zip(rows, owners, strict=True):
        own = test.result if row is test.problem else test.procedure.run(row, settings.sampling)
        pvalues.append(own.pvalue)
        df.append(row.fit.covariance(test.procedure.statistic.errors).df(row.rows.general().matrix).item())
    scores, tested = normal_scores(rows, pvalues)
    root = rows[0].fit.covariance().root(stacked([row.rows for row in rows]).matrix)
    both_sides = maximum.of_correlated(root, np.zeros(len(rows))) if any(row.side for row in rows) else tested
    return _Adjusted(
        tested.tail(scores, np.inf),
        maximum.t_quantile(special.ndtr(-both_sides.critical(1 - settings.confidence, np.inf)), np.array(df)),
        np.array([test.result.at_floor for test in owners]),
        ("The adjustment joins the permutation p-values, using the correlations of the estimates.",),
    )


def _by_replicates(
    rows: Sequence[TestProblem[Any]], owners: Sequence[Tested], settings: Settings
) -> _Adjusted:
    terms = [
        row.influence(test.procedure.statistic.metric or row.metric)
        for row, test in zip(rows, owners, strict=True)
    ]
    scheme, sides = joint_wild.scheme(terms, rows[0].fit.order), np.array([row.side for row in rows])
    largest = joint_wild.ResampledMaximum.of(scheme, sides, settings.sampling)
    alpha, contrast = 1 - settings.confidence, stacked([row.rows for row in rows])
    # The unadjusted intervals come from t, and an adjusted one must not be the shorter.
    unadjusted = maximum.t_quantile(alpha / 2, contrast.fit.covariance("separate").df(contrast.matrix))
    return _Adjusted(
        largest.pvalues(),
        np.maximum(largest.critical(alpha), unadjusted),
        largest.at_floor(),
        ("The adjustment comes from the largest t of the family in each replicate of the wild bootstrap.",),
    )
