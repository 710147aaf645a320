"""The one table of tests: each statistic with each of its methods, and what they need.

A pair of names may stand here more than once, for fits of different abilities. The first entry whose needs
are met is the one that runs. A statistic's default method is the fit's first covariance, or else its first
method that applies, unless `defaults` has a rule.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import isfinite
from typing import Any

from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import has_influence
from hypdsl.basis.likelihood import MODEL_BASED
from hypdsl.basis.random_effects import VarianceFit
from hypdsl.core import limits
from hypdsl.core.numerics import Array
from hypdsl.core.parameters import is_matrix
from hypdsl.inference import intervals
from hypdsl.inference.contrasts.reduction import is_contrast
from hypdsl.inference.contrasts.row_basis import Metric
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
class Need:
    """A condition on a problem. It may rely on those that are listed before it."""

    what: str  # completes "The statistic F needs ..."
    met: Callable[[TestProblem[Any]], bool]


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
        region = _NO_MARGIN if self.statistic.name == "max-t" else _ONE_ROW_IF_ONE_SIDED
        is_exact = self.method == "exact" or self.statistic.errors == "pooled"
        form = (_LINEAR,) if is_exact and self.method not in NONLINEAR_METHODS else ()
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


def _has_covariance(*names: str) -> Callable[[TestProblem[Any]], bool]:
    return lambda problem: any(name in problem.fit.covariances for name in names)


_REML = "the means or slopes of a model with random terms or the covariance option"
# The covariances that give Wald's F, by the name of their method. A new kind of covariance is one more row.
_WALD_METHODS = {
    method: Need(what, _has_covariance(method))
    for method, what in {
        "exact": "the residual degrees of freedom, df",
        "kenward-roger": _REML,
        "cr2": "a model with the cluster option or sampling weights",
        "satterthwaite": _REML,
        "welch": "a survival model",
    }.items()
}
_OWN_COVARIANCE = Need(_REML, lambda problem: bool(problem.fit.covariances))
_FIXED_DF = Need("an outside estimate", _has_covariance("exact", "asymptotic"))
_NORMAL = Need("an estimate without df", _has_covariance("asymptotic"))
_LIKELIHOOD = Need(
    "a model with the family option, and without cluster or sampling weights",
    lambda problem: problem.fit.profile is not None,
)
_SCORE = Need("a model without random terms", lambda problem: problem.fit.profile.has_score)
_SMALL_SAMPLE = Need(
    "a model without the family option, or one with clusters, or with random terms and no separation",
    lambda problem: problem.fit.profile is None or "satterthwaite" in problem.fit.covariances,
)
_DISPERSION = Need("a family whose dispersion is estimated", lambda problem: isfinite(problem.fit.profile.df))
_SUBJECTS = Need(
    "the groups' own variances, from a model without random terms, covariance, family, cluster or sampling "
    "weights",
    lambda problem: has_influence(problem.fit),
)
_SUBJECTS_OR_FIXED_DF = Need(_SUBJECTS.what, lambda problem: _SUBJECTS.met(problem) or _FIXED_DF.met(problem))
_DATA = Need("the raw data", lambda problem: has_influence(problem.fit) and problem.fit.has_data)
_MEANS = Need("a hypothesis about means", lambda problem: problem.fit.parameter == "mu")
_VARIANCES = Need("a hypothesis such as var[id] = 0", lambda problem: isinstance(problem.fit, VarianceFit))
_MATRIX = Need("a hypothesis about V or R", lambda problem: is_matrix(problem.fit.parameter))
_NOT_RANKS = Need("a model without ranks", lambda problem: problem.fit.parameter != "p")
_ONE_RESPONSE = Need("a single response", lambda problem: problem.fit.space.responses == 1)
_GROUPS = Need(
    "a model with every interaction, and no covariates or precision weights",
    lambda problem: problem.fit.subjects.plain,
)
_CONTRAST = Need("a contrast that is set to zero", lambda problem: is_contrast(problem.rows))
_EQUATION = Need("a two-sided hypothesis", lambda problem: not problem.side)
_NO_MARGIN = Need("a null other than equivalence", lambda problem: problem.hypothesis.region.margin is None)
_ONE_ROW_IF_ONE_SIDED = Need(
    "equations, or a single one-sided row", lambda problem: not problem.side or problem.hypothesis.rows == 1
)
_LINEAR = Need("a linear hypothesis", lambda problem: not problem.is_nonlinear)
_NONLINEAR = Need("a nonlinear hypothesis", lambda problem: problem.is_nonlinear)
_ONE_VARIABLE = Need("a single response, or repeated measures of one", repeated_f.reads_one_response)
_REPEATED = Need("repeated measures", lambda problem: problem.fit.space.responses > 1)

_REGROUPING = Need("a survival model", lambda problem: problem.fit.regrouping is not None)
_COMPARISON = Need("a hypothesis that compares groups", regrouped.compares_cells)

_F = Statistic("F", f_test.prepare, (_SUBJECTS, _MEANS, _ONE_RESPONSE), errors="pooled")
_REPEATED_F = Statistic(
    "F",
    repeated_f.prepare,
    (_SUBJECTS, _MEANS, _ONE_VARIABLE, _REPEATED),
    "canonical",
    "pooled",
)
_WELCH_F = Statistic("F", welch.prepare, (_SUBJECTS, _MEANS, _ONE_VARIABLE))
_ATS = Statistic("ats", ats.prepare, (_SUBJECTS_OR_FIXED_DF,), metric=None)
_WTS = Statistic("wts", wald.prepare_wts, (_SUBJECTS,))
_WALD_CHI2 = Statistic("wts", wald_test.prepare, (_FIXED_DF,))
_MATS = Statistic("mats", wald.prepare_mats, (_SUBJECTS, _DATA, _NOT_RANKS, _NO_MARGIN), metric="entrywise")
_HIGHDIM = Statistic(
    "highdim", highdim.prepare, (_SUBJECTS, _MEANS, _DATA, _GROUPS, _EQUATION, _NO_MARGIN), metric=None
)
_MANOVA = [
    Statistic(name, partial(manova.prepare, name), (_SUBJECTS, _MEANS, _DATA), errors="pooled")
    for name in CRITERIA
]


def _wald_f(method: str) -> Procedure:
    statistic = Statistic(
        "F", wald_test.prepare, (_OWN_COVARIANCE, _SMALL_SAMPLE, _WALD_METHODS[method]), errors=method
    )
    return Procedure(statistic, method, partial(wald_test.by_f, method))


def _largest_t(method: str, errors: str, *needs: Need) -> Procedure:
    return Procedure(
        Statistic("max-t", max_t.prepare, needs, errors=errors), method, partial(max_t.by_t, errors)
    )


def _regrouped(statistic: Statistic, run: Callable[[TestProblem[Any], Sampling], Outcome]) -> Procedure:
    """Rows that are not tested one by one get Welch's intervals."""
    return Procedure(
        replace(statistic, needs=(_REGROUPING,), errors="welch"), "permutation", run, (_COMPARISON,)
    )


def _from_likelihood(name: str, by: str, method: str) -> Procedure:
    """The largest t of such a model is that of the signed roots of the test `by`."""
    test = LikelihoodTest(by, on_f=method == "quasi-f")
    prepare, run = (
        (max_t.prepare, partial(max_t.by_roots, test)) if name == "max-t" else (wald_test.prepare, test.run)
    )
    needs = (_LIKELIHOOD, _SCORE) if by == "score" else (_LIKELIHOOD,)
    statistic = Statistic(name, prepare, needs, errors=MODEL_BASED, inverted=test)
    return Procedure(statistic, method, run, (_DISPERSION,) if test.on_f else ())


_ON_ROWS = (
    Procedure(_F, "exact", f_test.by_exact, (), partial(repeated_f.on_stack, "exact")),
    Procedure(_F, "permutation", f_test.by_permutation, (_DATA,), f_test.permutation_on_stack),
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
    *map(_wald_f, _WALD_METHODS),
    Procedure(_ATS, "wild", ats.by_wild, (_DATA,), ats.wild_on_stack),
    Procedure(_ATS, "parametric", ats.by_parametric, (_SUBJECTS,), ats.parametric_on_stack),
    Procedure(_ATS, "asymptotic", ats.by_asymptotic, (), ats.asymptotic_on_stack),
    Procedure(_ATS, "box", ats.by_box, (_SUBJECTS,), ats.box_on_stack),
    Procedure(
        Statistic("ats", ats.prepare, (_WALD_METHODS["cr2"],), None, "cr2"), "box", ats.by_box_with_own_df
    ),
    Procedure(_ATS, "box-chi2", ats.by_box_chi2, (), ats.box_chi2_on_stack),
    Procedure(_ATS, "resample", covariances.by_resample, (_DATA, _MATRIX)),
    Procedure(_WTS, "wild", wald.wts_by_wild, (_DATA,), wald.wts_wild_on_stack),
    Procedure(_WTS, "parametric", wald.wts_by_parametric, (), wald.wts_parametric_on_stack),
    Procedure(
        _WTS,
        "permutation",
        wald.wts_by_permutation,
        (_DATA, _MEANS, _GROUPS, _CONTRAST, _NO_MARGIN),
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
    replace(_largest_t("exact", "pooled", _SUBJECTS, _MEANS, _ONE_RESPONSE), on_stack=max_t.exact_on_stack),
    replace(_largest_t("welch", "separate", _SUBJECTS), on_stack=max_t.welch_on_stack),
    Procedure(
        Statistic("max-t", max_t.prepare, (_SUBJECTS,)), "wild", max_t.by_wild, (_DATA,), max_t.wild_on_stack
    ),
    *(_largest_t(method, method, _OWN_COVARIANCE, need) for method, need in _WALD_METHODS.items()),
    _largest_t("asymptotic", "asymptotic", _OWN_COVARIANCE, _NORMAL),
    Procedure(Statistic("lr", variance_test.prepare, (_VARIANCES,)), "mixture", variance_test.by_mixture),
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
        statistic = replace(statistic, needs=(_SUBJECTS,))
    default = Need(
        "the model's default covariance",
        lambda problem: (
            statistic.errors == MODEL_BASED or statistic.errors not in [*problem.fit.covariances][1:]
        ),
    )
    has_delta = not statistic.inverted or statistic.name == "wald"
    for method in NONLINEAR_METHODS[: 1 + has_delta]:
        yield Procedure(statistic, method, procedure.run, (*procedure.needs, default, _NONLINEAR))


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
    for procedure in PROCEDURES:
        if procedure.statistic.name == statistic and method in (None, procedure.method):
            need = procedure.unmet(problem)
            if need:
                misses.append((procedure.all_needs.index(need), need))
    return max(misses, key=lambda miss: miss[0])[1] if misses else None
