"""The score, likelihood-ratio and Wald tests, each with the interval that inverts it.

With a known dispersion a statistic of q equations is referred to χ²(q). With an estimated one it is divided
by q, and referred to F on the residual degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import isnan, sqrt

import numpy as np
from scipy import special

from hypdsl.basis.covariance import Rows
from hypdsl.basis.fit import Fit
from hypdsl.basis.likelihood import MODEL_BASED, Estimate, Profile
from hypdsl.basis.maximum import covariance_root
from hypdsl.basis.smooth import Smooth, combination
from hypdsl.core.errors import InferenceError, NotEstimable
from hypdsl.core.numerics import Array
from hypdsl.inference.distributions import chi2_tail, f_tail
from hypdsl.inference.intervals import critical_t
from hypdsl.inference.link_scale import with_names
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.restricted.fit import restricted_fit, restricted_fits
from hypdsl.inference.restricted.quantities import Quantities
from hypdsl.inference.settings import Sampling
from hypdsl.inference.statistics import wald_test
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.records.details import Estimates

NAMES = {"score": "Score", "lr": "LR", "wald": "Wald"}
_NOTHING = 1e-8  # a statistic below this is what the search left over


@dataclass(frozen=True)
class LikelihoodTest:
    """One of `NAMES`, on F with the dispersion's degrees of freedom or else on χ²."""

    name: str
    on_f: bool

    @property
    def title(self) -> str:
        return {"score": "score test", "lr": "likelihood ratio", "wald": "Wald test"}[self.name]

    def df(self, fit: Fit) -> float:
        return profile_of(fit).df if self.on_f else np.inf

    def run(self, problem: TestProblem[Fit], sampling: Sampling) -> Outcome:
        reduced, df = problem.reduced("invariant"), self.df(problem.fit)
        q, sign = reduced.rank, reduced.shift[0, 0]
        statistic = ratio = np.nan
        if problem.hypothesis.rows == 1:
            quantities, place = self._located(problem)
            self._check(quantities, place)
            statistic, ratio = quantities.roots[place] ** 2, quantities.likelihood_ratios[place]
        if isnan(statistic):
            statistic, ratio = self._joint(problem)
        statistic = 0.0 if statistic < _NOTHING else statistic
        if self.on_f:
            observed = problem.observed(f"{NAMES[self.name]} F", statistic / q, sign)
            outcome = observed.against(partial(f_tail, df1=q, df2=df), (q, df))
        else:
            observed = problem.observed(f"{NAMES[self.name]} χ²", statistic, sign)
            outcome = observed.against(partial(chi2_tail, df=q), (q,))
        if ratio > 2 * statistic and not problem.side and outcome.pvalue > 0.01 > chi2_tail(ratio, q) * 10:
            outcome = outcome.plus(
                "The data are far from the null, where the score statistic levels off in small samples. "
                "The likelihood ratio finds much stronger evidence: see --statistic lr."
            )
        return outcome

    def _located(self, problem: TestProblem[Fit]) -> tuple[Quantities, int]:
        """The single rows of a family are fitted together, which takes little longer than one."""
        found = problem.together((self.name, problem.fit), partial(self._single_rows, problem.fit))
        return found[problem]

    def _single_rows(
        self, fit: Fit, family: Sequence[TestProblem[Fit]]
    ) -> dict[object, tuple[Quantities, int]]:
        singles = [each for each in family if each.fit is fit and each.hypothesis.rows == 1]
        quantities = Quantities(fit, self.name, [each.hypothesis for each in singles])
        return {each: (quantities, place) for place, each in enumerate(singles)}

    def _check(self, quantities: Quantities, place: int) -> None:
        least, null, most = quantities.least[place], quantities.null[place], quantities.most[place]
        if not least < null < most:
            raise InferenceError(
                f"In this model the quantity lies between {least:g} and {most:g}, so {null:g} cannot be "
                "tested.",
                "Give a value inside that range. A risk is a share, so 10% is written 0.1.",
            )
        if isnan(quantities.estimate[place]):
            raise _undefined()
        if self.name == "wald" and quantities.lacks_wald[place]:
            raise _no_wald()

    def _joint(self, problem: TestProblem[Fit]) -> tuple[float, float]:
        """The statistic, and the likelihood ratio if there was a restricted fit."""
        fit, profile = problem.fit, profile_of(problem.fit)
        if self.name == "wald":
            if profile.estimate.on_edge.any() and _is_degenerate(problem):
                raise _no_wald()
            rows, departure = problem.reduced("invariant").written_out(fit.layout)
            return wald_test.wald(rows, departure, fit.covariance(MODEL_BASED)), np.nan
        statistics = restricted_fit(profile.estimate, restriction(problem)).statistics
        ratio = statistics["lr"].item()
        if (
            ratio < 1e-6
            and profile.limits
            and np.isnan(profile.limits(problem.reduced("invariant").rows)).all()
        ):
            raise _undefined()
        return statistics[self.name].item(), ratio

    def estimates(self, problem: TestProblem[Fit], confidence: float) -> Estimates:
        fit, hypothesis = problem.fit, problem.hypothesis
        if hypothesis.rows > 1:
            return self.untested_estimates(fit, hypothesis, confidence)
        quantities, place = self._located(problem)
        return self._estimates(quantities, slice(place, place + 1), hypothesis, confidence, True)

    def each_row(
        self, fit: Fit, hypothesis: LabelledHypothesis, confidence: float
    ) -> tuple[Estimates, Array]:
        """The estimates, and the signed root of the test of each row by itself."""
        quantities = Quantities(fit, self.name, [hypothesis])
        return self._estimates(quantities, slice(None), hypothesis, confidence, True), quantities.roots

    def untested_estimates(self, fit: Fit, hypothesis: LabelledHypothesis, confidence: float) -> Estimates:
        return self._estimates(
            Quantities(fit, self.name, [hypothesis]), slice(None), hypothesis, confidence, False
        )

    def _estimates(
        self,
        quantities: Quantities,
        rows: slice,
        hypothesis: LabelledHypothesis,
        confidence: float,
        tested: bool,
    ) -> Estimates:
        limits = partial(_limits, quantities, rows, tested)
        estimate, df = quantities.estimate[rows], self.df(quantities.fit)
        estimates = Estimates(
            hypothesis.row_name,
            estimate,
            quantities.se[rows],
            np.where(np.isnan(estimate), np.nan, df),
            *limits(critical_t(np.array(df), confidence).item()),
            quantities.null[rows],
            limits,
        )
        return with_names(estimates, quantities.fit, hypothesis)

    def signed_roots(self, problems: Sequence[TestProblem[Fit]]) -> tuple[Array, Array, Array]:
        """For the largest of these single rows: each one's root and df, and a root of their covariance."""
        roots, covariance = [], []
        for problem in problems:
            quantities, place = self._located(problem)
            self._check(quantities, place)
            root = quantities.roots[place]
            if isnan(root):
                sign = np.sign(quantities.estimate[place] - quantities.null[place])
                root = sign * sqrt(self._joint(problem)[0])
            roots.append(root)
            covariance.append(quantities.covariance_root[place])
        return np.array(roots), np.full(len(roots), self.df(problems[0].fit)), np.array(covariance)

    def on_sets(self, problem: TestProblem[Fit], estimate: Estimate) -> Array:
        """A p-value for each simulated set on the problem's design; NaN if it must be tested by itself."""
        null, q = restriction(problem), problem.reduced("invariant").rank
        with np.errstate(all="ignore"):
            departure, jacobian, _ = null(estimate.beta)
            if self.name == "wald":
                root = jacobian @ estimate.root
                whitened = departure[:, None] @ covariance_root(root @ root.swapaxes(1, 2))
                is_open = estimate.on_edge | np.isnan(estimate.local.value)
                statistic = np.where(is_open, np.nan, (whitened**2).sum((1, 2)))
            else:
                statistic = restricted_fits(estimate, null, estimate.interior).statistics[self.name]
        df = self.df(problem.fit)
        both = special.fdtrc(q, df, statistic / q) if self.on_f else special.chdtrc(q, statistic)
        return np.where(problem.side * departure[:, 0] > 0, both / 2, 1 - both / 2) if problem.side else both


def _limits(quantities: Quantities, rows: slice, tested: bool, critical: float) -> tuple[Array, Array]:
    lower, upper = quantities.limits(critical, tested)
    return lower[rows], upper[rows]


def profile_of(fit: Fit) -> Profile:
    assert fit.profile is not None
    return fit.profile


def restriction(problem: TestProblem[Fit], effect: float = 0.0) -> Smooth:
    """The hypothesis in independent rows, as a function of β. An `effect` keeps that share of H θ̂ − y."""
    written, departure = problem.reduced("invariant").written_out(problem.fit.layout)
    rows, theta = written.matrix, problem.fit.value.fine[:, 0]
    used = np.flatnonzero(rows.any(0))
    return combination(
        rows[:, used], profile_of(problem.fit).theta(used), rows @ theta - (1 - effect) * departure
    )


def _is_degenerate(problem: TestProblem[Fit]) -> bool:
    """Whether a row lies on the edge of the model, or some combination of the rows has no variance there."""
    fit, estimate = problem.fit, profile_of(problem.fit).estimate
    root = fit.covariance(MODEL_BASED).root(Rows.of(problem.reduced("invariant").rows))
    inside = restriction(problem)(estimate.interior).jacobian @ estimate.root
    relative = covariance_root(inside @ inside.swapaxes(1, 2))[0].T @ root
    return bool(
        np.linalg.eigvalsh(relative @ relative.T)[0] < 1e-6
        or Quantities(fit, "wald", [problem.hypothesis]).lacks_wald.any()
    )


def _undefined() -> NotEstimable:
    return NotEstimable(
        "The data say nothing about this: every value of it fits equally well. That happens when the groups "
        "that it compares both have no events, or when other terms predict the response without error.",
        "Compare the risks or rates by their difference, as in mu[a] = mu[b], or leave out the term that "
        "separates.",
    )


def _no_wald() -> NotEstimable:
    return NotEstimable(
        "Wald's test needs a standard error, and an infinite estimate or a fitted mean of 0 has none.",
        "Use the score test, which is the default, or --statistic lr.",
    )
