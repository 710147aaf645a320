"""The one table of tests: each statistic with each of its methods, and what they need.

A pair of names may stand here more than once, for fits of different abilities. The first entry whose needs
are met is the one that runs. A statistic's default method is the fit's first covariance, or else its first
method that applies, unless `defaults` has a rule.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from hypdsl.basis.fit import Fit
from hypdsl.basis.likelihood import MODEL_BASED
from hypdsl.core import limits
from hypdsl.core.numerics import Array
from hypdsl.inference import intervals
from hypdsl.inference.contrasts.row_basis import Metric
from hypdsl.inference.needs import (
    COMPARISON,
    CONTRAST,
    DATA,
    DISPERSION,
    EQUATION,
    FIXED_DF,
    GROUPS,
    LIKELIHOOD,
    LINEAR,
    MATRIX,
    MEANS,
    NO_MARGIN,
    NONLINEAR,
    NORMAL,
    NOT_RANKS,
    ONE_RESPONSE,
    ONE_ROW_IF_ONE_SIDED,
    ONE_VARIABLE,
    OWN_COVARIANCE,
    REGROUPING,
    REPEATED,
    SCORE,
    SMALL_SAMPLE,
    SUBJECTS,
    SUBJECTS_OR_FIXED_DF,
    VARIANCES,
    WALD_METHODS,
    Need,
)
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.restricted.likelihood_test import NAMES, LikelihoodTest
from hypdsl.inference.settings import Sampling
from hypdsl.inference.stack import Stack
from hypdsl.inference.statistics import (
    ats,
    covariances,
    f_test,
    highdim,
    manova,
    max_t,
    regrouped,
    repeated_f,
    variance_test,
    wald,
    wald_test,
    welch,
)
from hypdsl.inference.statistics.criteria import CRITERIA
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.records.details import Estimates

NONLINEAR_METHODS = ("profile", "delta")
_RESAMPLING = ("permutation", "wild", "parametric", "resample")
_FEW_REPEATS = (
    f"each subject by itself, and the frequencies add up to more than {limits.REPEATED_SUBJECTS.most:,}"
)


@dataclass(frozen=True)
class Statistic:
    """What the methods of a statistic share.

    Attributes
    ----------
    prepare
        Computes the statistic, and refuses data that it cannot take.
    metric
        How the rows of the hypothesis are reduced; None for as the option `matrix` says.
    errors
        The name of the covariance that goes with it, for intervals and adjustments.
    inverted
        If those come from the test itself, and not from a covariance.
    """

    name: str
    prepare: Callable[[TestProblem[Any]], object]
    needs: tuple[Need, ...] = ()
    metric: Metric | None = "invariant"
    errors: str = "separate"
    inverted: LikelihoodTest | None = None

    def estimates(self, fit: Fit, hypothesis: LabelledHypothesis, confidence: float) -> Estimates:
        """Of rows that are not tested, such as means, with the intervals that go with this test."""
        if self.inverted:
            return self.inverted.untested_estimates(fit, hypothesis, confidence)
        return intervals.estimates(fit, hypothesis, self.errors, confidence)


@dataclass(frozen=True)
class Procedure:
    """A statistic with one way to its p-value, and what that needs beyond the statistic's own needs.

    `on_stack` gives the same p-value for many data sets of least squares at once.
    """

    statistic: Statistic
    method: str
    run: Callable[[TestProblem[Any], Sampling], Outcome]
    needs: tuple[Need, ...] = ()
    on_stack: Callable[[Stack, Sampling], Array] | None = None

    @property
    def all_needs(self) -> tuple[Need, ...]:
        region = NO_MARGIN if self.statistic.name == "max-t" else ONE_ROW_IF_ONE_SIDED
        is_exact = self.method == "exact" or self.statistic.errors == "pooled"
        form = (LINEAR,) if is_exact and self.method not in NONLINEAR_METHODS else ()
        return (*self.statistic.needs, region, *self.needs, *form, Need(_FEW_REPEATS, self._can_repeat))

    def problem_for(self, problem: TestProblem[Any]) -> TestProblem[Any]:
        """The one that it runs on. Frequencies are written out only for a method that needs that."""
        return (
            problem.subject_by_subject()
            if problem.model.repeated and self._moves_subjects(problem)
            else problem
        )

    def _moves_subjects(self, problem: TestProblem[Any]) -> bool:
        """Whether it needs each subject by itself, and not only sums over them."""
        if (self.statistic.name, self.method) == ("ats", "parametric"):  # plain groups have a closed form
            return not problem.fit.subjects.plain
        return self.method in _RESAMPLING or self.statistic.name == "highdim"

    def _can_repeat(self, problem: TestProblem[Any]) -> bool:
        is_many = problem.model.repeated and problem.fit.n > limits.REPEATED_SUBJECTS.most
        return not (is_many and self._moves_subjects(problem))

    def unmet(self, problem: TestProblem[Any]) -> Need | None:
        return next((need for need in self.all_needs if not need.met(problem)), None)


_F = Statistic("F", f_test.prepare, (SUBJECTS, MEANS, ONE_RESPONSE), errors="pooled")
_REPEATED_F = Statistic(
    "F",
    repeated_f.prepare,
    (SUBJECTS, MEANS, ONE_VARIABLE, REPEATED),
    "canonical",
    "pooled",
)
_WELCH_F = Statistic("F", welch.prepare, (SUBJECTS, MEANS, ONE_VARIABLE))
_ATS = Statistic("ats", ats.prepare, (SUBJECTS_OR_FIXED_DF,), metric=None)
_WTS = Statistic("wts", wald.prepare_wts, (SUBJECTS,))
_WALD_CHI2 = Statistic("wts", wald_test.prepare, (FIXED_DF,))
_MATS = Statistic("mats", wald.prepare_mats, (SUBJECTS, DATA, NOT_RANKS, NO_MARGIN), metric="entrywise")
_HIGHDIM = Statistic(
    "highdim", highdim.prepare, (SUBJECTS, MEANS, DATA, GROUPS, EQUATION, NO_MARGIN), metric=None
)
_MANOVA = [
    Statistic(name, partial(manova.prepare, name), (SUBJECTS, MEANS, DATA), errors="pooled")
    for name in CRITERIA
]


def _wald_f(method: str) -> Procedure:
    statistic = Statistic(
        "F", wald_test.prepare, (OWN_COVARIANCE, SMALL_SAMPLE, WALD_METHODS[method]), errors=method
    )
    return Procedure(statistic, method, partial(wald_test.by_f, method))


def _largest_t(method: str, errors: str, *needs: Need) -> Procedure:
    return Procedure(
        Statistic("max-t", max_t.prepare, needs, errors=errors), method, partial(max_t.by_t, errors)
    )


def _regrouped(statistic: Statistic, run: Callable[[TestProblem[Any], Sampling], Outcome]) -> Procedure:
    """Rows that are not tested one by one get Welch's intervals."""
    return Procedure(
        replace(statistic, needs=(REGROUPING,), errors="welch"), "permutation", run, (COMPARISON,)
    )


def _from_likelihood(name: str, by: str, method: str) -> Procedure:
    """The largest t of such a model is that of the signed roots of the test `by`."""
    test = LikelihoodTest(by, on_f=method == "quasi-f")
    prepare, run = (
        (max_t.prepare, partial(max_t.by_roots, test)) if name == "max-t" else (wald_test.prepare, test.run)
    )
    needs = (LIKELIHOOD, SCORE) if by == "score" else (LIKELIHOOD,)
    statistic = Statistic(name, prepare, needs, errors=MODEL_BASED, inverted=test)
    return Procedure(statistic, method, run, (DISPERSION,) if test.on_f else ())


_ON_ROWS = (
    Procedure(_F, "exact", f_test.by_exact, (), partial(repeated_f.on_stack, "exact")),
    Procedure(_F, "permutation", f_test.by_permutation, (DATA,), f_test.permutation_on_stack),
    *(
        Procedure(
            _REPEATED_F,
            method,
            partial(repeated_f.by_method, method),
            (),
            partial(repeated_f.on_stack, method),
        )
        for method in repeated_f.METHODS
    ),
    Procedure(_WELCH_F, "welch", welch.by_welch, (), welch.on_stack),
    *map(_wald_f, WALD_METHODS),
    Procedure(_ATS, "wild", ats.by_wild, (DATA,), ats.wild_on_stack),
    Procedure(_ATS, "parametric", ats.by_parametric, (SUBJECTS,), ats.parametric_on_stack),
    Procedure(_ATS, "asymptotic", ats.by_asymptotic, (), ats.asymptotic_on_stack),
    Procedure(_ATS, "box", ats.by_box, (SUBJECTS,), ats.box_on_stack),
    Procedure(
        Statistic("ats", ats.prepare, (WALD_METHODS["cr2"],), None, "cr2"), "box", ats.by_box_with_own_df
    ),
    Procedure(_ATS, "box-chi2", ats.by_box_chi2, (), ats.box_chi2_on_stack),
    Procedure(_ATS, "resample", covariances.by_resample, (DATA, MATRIX)),
    Procedure(_WTS, "wild", wald.wts_by_wild, (DATA,), wald.wts_wild_on_stack),
    Procedure(_WTS, "parametric", wald.wts_by_parametric, (), wald.wts_parametric_on_stack),
    Procedure(
        _WTS,
        "permutation",
        wald.wts_by_permutation,
        (DATA, MEANS, GROUPS, CONTRAST, NO_MARGIN),
        wald.wts_permutation_on_stack,
    ),
    Procedure(_WTS, "asymptotic", wald.wts_by_asymptotic, (), wald.wts_asymptotic_on_stack),
    Procedure(_WALD_CHI2, "asymptotic", wald_test.by_chi2),
    Procedure(_MATS, "wild", wald.mats_by_wild),
    Procedure(_MATS, "parametric", wald.mats_by_parametric),
    Procedure(_HIGHDIM, "asymptotic", highdim.by_asymptotic, (), highdim.on_stack),
    *(
        Procedure(each, "exact", partial(manova.by_exact, each.name), (), partial(manova.on_stack, each.name))
        for each in _MANOVA
    ),
    replace(_largest_t("exact", "pooled", SUBJECTS, MEANS, ONE_RESPONSE), on_stack=max_t.exact_on_stack),
    replace(_largest_t("welch", "separate", SUBJECTS), on_stack=max_t.welch_on_stack),
    Procedure(
        Statistic("max-t", max_t.prepare, (SUBJECTS,)), "wild", max_t.by_wild, (DATA,), max_t.wild_on_stack
    ),
    *(_largest_t(method, method, OWN_COVARIANCE, need) for method, need in WALD_METHODS.items()),
    _largest_t("asymptotic", "asymptotic", OWN_COVARIANCE, NORMAL),
    Procedure(Statistic("lr", variance_test.prepare, (VARIANCES,)), "mixture", variance_test.by_mixture),
    _regrouped(_WALD_CHI2, regrouped.wts_by_permutation),
    _regrouped(_ATS, regrouped.ats_by_permutation),
    _regrouped(Statistic("max-t", max_t.prepare), regrouped.max_t_by_permutation),
    *(
        _from_likelihood(name, by, method)
        for name, by in [*zip(NAMES, NAMES, strict=True), ("max-t", "score"), ("max-t", "lr")]
        for method in ("quasi-f", "asymptotic")
    ),
)


def _for_nonlinear(procedure: Procedure) -> Iterator[Procedure]:
    """`profile` and `delta` are the model's usual test of the tangent: see `nonlinear.tangent`."""
    statistic = procedure.statistic
    is_usual = statistic.prepare in (f_test.prepare, welch.prepare, wald_test.prepare, max_t.prepare)
    if not is_usual or procedure.method in _RESAMPLING:
        return
    if statistic is _WELCH_F:  # it serves any estimate that is a sum over subjects
        statistic = replace(statistic, needs=(SUBJECTS,))
    default = Need(
        "the model's default covariance",
        lambda problem: (
            statistic.errors == MODEL_BASED or statistic.errors not in [*problem.fit.covariances][1:]
        ),
    )
    has_delta = not statistic.inverted or statistic.name == "wald"
    for method in NONLINEAR_METHODS[: 1 + has_delta]:
        yield Procedure(statistic, method, procedure.run, (*procedure.needs, default, NONLINEAR))


PROCEDURES = (*_ON_ROWS, *(each for procedure in _ON_ROWS for each in _for_nonlinear(procedure)))
STATISTICS = tuple(dict.fromkeys(procedure.statistic.name for procedure in PROCEDURES))
METHODS = tuple(dict.fromkeys(procedure.method for procedure in PROCEDURES))


def applicable(problem: TestProblem[Any], statistic: str) -> dict[str, Procedure]:
    """The procedures of a statistic whose needs are met, by method."""
    procedures: dict[str, Procedure] = {}
    for procedure in PROCEDURES:
        if procedure.statistic.name == statistic and not procedure.unmet(problem):
            procedures.setdefault(procedure.method, procedure)
    return procedures


def nearest_need(problem: TestProblem[Any], statistic: str, method: str | None = None) -> Need | None:
    """Why a statistic or one of its methods does not apply: what the entry that comes closest lacks."""
    misses = []
    for procedure in PROCEDURES if method or problem.is_nonlinear else _ON_ROWS:
        if procedure.statistic.name == statistic and method in (None, procedure.method):
            need = procedure.unmet(problem)
            if need:
                misses.append((procedure.all_needs.index(need), need))
    return max(misses, key=lambda miss: miss[0])[1] if misses else None
