"""The studentized permutation test, for a fit that can estimate its cells again from other subjects.

The subjects of the cells that a hypothesis reads are dealt out among those cells anew, and a replicate has
its own standard errors. The test is exact if those cells have one distribution. Otherwise the replicates of
the Wald-type statistic still tend to its χ² distribution, so the test holds its level in large samples. The
ATS has no such fixed limit, and is compared through Box's approximation, estimated anew in each replicate.

The replicates do not depend on the null value. So the interval of a single row, which is its estimate less
their quantiles times its standard error, holds exactly the values that the test does not reject.

For the largest t, each row keeps its own permutation test. The normal scores z of their p-values are then
referred to the largest of normal variables that are correlated as the estimates are.

References
----------
Ditzhaus, Yu and Xu (2023), Statistics in Medicine, doi:10.1002/sim.9720: two groups.
Munko, Ditzhaus, Dobler and Genuneit (2024), Statistics in Medicine, doi:10.1002/sim.10017: several factors.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import floor, inf

import numpy as np
from scipy import special

from hypdsl.basis.covariance import Rows
from hypdsl.basis.fit import Fit
from hypdsl.core.numerics import RANK_TOLERANCE, Array, column_space, lengths
from hypdsl.inference import fieller
from hypdsl.inference.contrasts.contrast import departure
from hypdsl.inference.multiplicity import maximum
from hypdsl.inference.multiplicity.t_rows import single_rows, stacked
from hypdsl.inference.outcome import Observed, Outcome
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.resampling.covariance_ats import at_df
from hypdsl.inference.resampling.draws import Orders
from hypdsl.inference.resampling.engine import Resampled, Scheme, resample
from hypdsl.inference.resampling.studentized import inverse_form, signed, squares
from hypdsl.inference.settings import Sampling
from hypdsl.inference.statistics import ats, max_t, wald_test

# From rows L, a stack of departures t and a stack of the cells' variances, to signed statistics.
Form = Callable[[Array, Array, Array], Array]

_NO_FLOOR = "--method welch"
_LEAST_VARIANCE = 1e-14  # of the largest in the data: it lets two samples that do not vary be compared
_DEGENERATE = 1e10  # a t² beyond this has been divided by that variance
_TIE = 1e-9


class _Deals(Orders):
    def unchanged(self) -> None:  # type: ignore[override]
        """Unless the null value is 0, no replicate is the statistic of the data."""


def compares_cells(problem: TestProblem[Fit]) -> bool:
    """As a difference or a ratio does. Permuting says nothing about a single mean, or a sum of means."""
    rows = problem.rows.between
    return bool(_balance(rows[:, rows.any(0)]).min(initial=1) > RANK_TOLERANCE)


def _balance(rows: Array) -> Array:
    """The v nearest to 1 with L v = 0. The columns of L times v are contrasts, which permuting makes true."""
    span = column_space(rows.T)
    return np.asarray(1 - span @ span.sum(0))


def _wts(rows: Array, t: Array, variances: Array) -> Array:
    return signed(inverse_form(rows * variances[:, None] @ rows.T, t), t)


def _ats(df: float, rows: Array, t: Array, variances: Array) -> Array:
    trace = variances @ squares(rows.T)
    value = signed(squares(t) / trace, t)
    own_df = trace**2 / ((variances @ (rows.T @ rows) ** 2) * variances).sum(1)
    return value if len(rows) == 1 else at_df(value, own_df, df)


def wts_by_permutation(problem: TestProblem[Fit], sampling: Sampling) -> Outcome:
    rows, t = wald_test.prepare(problem).written_out(problem.fit.layout)
    observed = problem.observed("WTS", wald_test.wald(rows, t, problem.fit.covariance()), t[0])
    return _permuted(problem, observed, rows.matrix, _wts, sampling, (len(rows),))


def ats_by_permutation(problem: TestProblem[Fit], sampling: Sampling) -> Outcome:
    found, rows = problem.once(ats.prepare), wald_test.weighted_rows(problem)[0].matrix
    return found.versions(_permuted(problem, found.observed, rows, partial(_ats, found.f1), sampling))


def max_t_by_permutation(problem: TestProblem[Fit], sampling: Sampling) -> Outcome:
    max_t.prepare(problem)
    rows = problem.once(single_rows)
    outcomes = [wts_by_permutation(row, sampling) for row in rows]
    scores, largest = normal_scores(rows, [each.pvalue for each in outcomes])
    best, symbol = outcomes[scores.argmax()], "max z" if problem.side else "max |z|"
    outcome = Observed(symbol, float(scores.max())).against(
        partial(max_t.tail_of, largest, inf), (), -4.0 * abs(problem.side)
    )
    if len(rows) == 1:
        outcome = replace(outcome, pvalue=best.pvalue, reach=best.reach)
    error = best.fields["mc_error"] * outcome.pvalue / best.pvalue
    return outcome.plus(*best.notes, **{**best.fields, "mc_error": error})


def normal_scores(
    rows: Sequence[TestProblem[Fit]], pvalues: Sequence[float]
) -> tuple[Array, maximum.Maximum]:
    """The z of each row's p-value, large where it speaks against the null, and the law of the largest."""
    sides = np.array([row.side for row in rows])
    root = rows[0].fit.covariance().root(stacked([row.rows for row in rows]).matrix)
    tails = np.clip(np.array(pvalues) / np.where(sides == 0, 2, 1), 1e-300, 1 - 1e-9)
    return -special.ndtri(tails), maximum.of_correlated(root, sides)


def _permuted(
    problem: TestProblem[Fit],
    observed: Observed,
    rows: Array,
    form: Form,
    sampling: Sampling,
    df: tuple[float, ...] = (),
) -> Outcome:
    fit, regrouping = problem.fit, problem.fit.regrouping
    assert regrouping is not None
    cells = np.flatnonzero(problem.rows.between.any(0))
    errors = lengths(fit.covariance().root(Rows.of(np.eye(fit.space.cells)[cells])))
    sizes = np.bincount(regrouping.cell)[cells]
    # The cells are put in an order of their own data, so that a seed ignores the names of the levels.
    order = np.lexsort([errors, fit.value.fine[cells, 0], sizes])
    cells, sizes, subjects = cells[order], sizes[order], np.flatnonzero(np.isin(regrouping.cell, cells))
    contrasts = rows[:, cells] * _balance(rows[:, cells])
    contrasts /= np.abs(contrasts).max()
    scheme = Scheme(
        _Deals(len(subjects), np.repeat(np.arange(len(cells)), sizes)),
        partial(_replicates, regrouping.estimate, subjects, sizes, errors.max(), contrasts, form),
        8 * max(len(subjects), contrasts.size),
    )
    drawn = resample(scheme, observed.signed, observed.side, sampling, keep_all=True)
    if not drawn.error:  # the data may lie beyond all arrangements, unless the null value is 0
        most_extreme = np.isclose(drawn.replicates, drawn.replicates.max(), _TIE, 0)
        drawn = replace(drawn, pvalue=max(drawn.pvalue, float(most_extreme.mean())))
    outcome = observed.among(drawn, _NO_FLOOR, df).plus(regrouped=True)
    is_single = problem.reduced("invariant").rank == 1
    return replace(outcome, reach=partial(_reach, problem, drawn)) if is_single else outcome


def _replicates(
    estimate: Callable[[Array], tuple[Array, Array]],
    subjects: Array,
    sizes: Array,
    unit: float,
    contrasts: Array,
    form: Form,
    orders: Array,
) -> Array:
    samples = np.split(subjects.astype(np.int32)[orders], np.cumsum(sizes)[:-1], axis=1)
    means, variances = np.stack([estimate(np.sort(sample)) for sample in samples], -1)
    t = (means - means[:, :1]) / unit @ contrasts.T
    return form(contrasts, t, np.maximum(variances / unit**2, _LEAST_VARIANCE))


def _critical(replicates: Array, enumerated: bool, alpha: float) -> float:
    """The t beyond which p ≤ alpha, from replicates of t² with its sign."""
    ordered = np.sort(replicates if enumerated else np.append(replicates, inf))  # the data count as one more
    beyond = floor(alpha * len(ordered) + 1e-4)  # alpha came through a quantile
    square = float(ordered[-1 - beyond]) * (1 + _TIE)
    return max(square, 0.0) ** 0.5 if square < min(ordered[-1], _DEGENERATE) else inf


def _reach(
    problem: TestProblem[Fit], drawn: Resampled, confidence: float
) -> tuple[Array | float, Array | float]:
    """How far below and above the estimate the values go that the test does not reject."""
    critical, alpha = partial(_critical, enumerated=not drawn.error), 1 - confidence
    if problem.side:  # each limit goes with the test of its own side
        t = problem.side * drawn.replicates
        below, above = critical(t, alpha=alpha / 2), critical(-t, alpha=alpha / 2)
    else:
        below = above = critical(drawn.replicates, alpha=alpha)
    if problem.hypothesis.ratio:  # if it is one-sided, its denominator is positive
        return fieller.reach(problem, below)[0], fieller.reach(problem, above)[1]
    rows = problem.rows.general()
    se, to_null = lengths(problem.fit.covariance().root(rows.matrix)), np.abs(departure(rows, rows.y))
    # A replicate that ties with the data puts a limit at the null value.
    down, up = (np.where(np.isclose(t * se, to_null, _TIE, 0), to_null, t * se) for t in (below, above))
    return down, up
