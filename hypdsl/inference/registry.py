"""The one table of tests: each statistic with each of its methods, and what they need.

A pair of names may stand here more than once, for different kinds of fit. The first entry whose needs are met
is the one that runs, and a statistic's first method that applies is its default unless `defaults` has a rule.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import isfinite
from typing import Any

from hypdsl.basis.fit import ErrorModel
from hypdsl.basis.influence import SubjectFit
from hypdsl.core.parameters import is_matrix
from hypdsl.inference.contrasts.reduction import is_contrast
from hypdsl.inference.contrasts.row_basis import Metric
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.settings import Sampling
from hypdsl.inference.statistics import (
    ats,
    coefficients,
    covariances,
    f_test,
    highdim,
    manova,
    max_t,
    reml_f,
    repeated_f,
    wald,
    welch,
)
from hypdsl.inference.statistics.criteria import CRITERIA
from hypdsl.models.reml.fit import RemlFit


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
        The standard errors that go with it, for intervals and adjustments.
    """

    name: str
    prepare: Callable[[TestProblem[Any]], object]
    needs: tuple[Need, ...] = ()
    metric: Metric | None = "invariant"
    errors: ErrorModel = "separate"


@dataclass(frozen=True)
class Procedure:
    """A statistic with one way to its p-value, and what that needs beyond the statistic's own needs."""

    statistic: Statistic
    method: str
    run: Callable[[TestProblem[Any], Sampling], Outcome]
    needs: tuple[Need, ...] = ()

    @property
    def all_needs(self) -> tuple[Need, ...]:
        region = _NO_MARGIN if self.statistic.name == "max-t" else _ONE_ROW_IF_ONE_SIDED
        return (*self.statistic.needs, region, *self.needs)

    def unmet(self, problem: TestProblem[Any]) -> Need | None:
        return next((need for need in self.all_needs if not need.met(problem)), None)


_SUBJECTS = Need(
    "the sizes of the groups and their own variances", lambda problem: isinstance(problem.fit, SubjectFit)
)
_COEFFICIENTS = Need("an outside estimate", lambda problem: problem.fit.source == "estimator")
_REML = Need("a model with the covariance option", lambda problem: isinstance(problem.fit, RemlFit))
_NO_REML = Need("a model without the covariance option", lambda problem: not _REML.met(problem))
_DATA = Need(
    "the raw data", lambda problem: isinstance(problem.fit, SubjectFit) and problem.fit.source == "data"
)
_MEANS = Need("a hypothesis about means", lambda problem: problem.fit.parameter == "mu")
_MATRIX = Need("a hypothesis about V or R", lambda problem: is_matrix(problem.fit.parameter))
_NOT_RANKS = Need("a model without ranks", lambda problem: problem.fit.parameter != "p")
_ONE_RESPONSE = Need("a single response", lambda problem: problem.fit.space.responses == 1)
_ERROR_DF = Need("the residual degrees of freedom, df", lambda problem: isfinite(problem.fit.residual_df))
_NO_ERROR_DF = Need("an estimate without df", lambda problem: not isfinite(problem.fit.residual_df))
_GROUPS = Need("a model with every interaction and no covariates", lambda problem: problem.fit.subjects.plain)
_CONTRAST = Need("a contrast that is set to zero", lambda problem: is_contrast(problem.rows))
_EQUATION = Need("a two-sided hypothesis", lambda problem: not problem.side)
_NO_MARGIN = Need("a null other than equivalence", lambda problem: problem.hypothesis.region.margin is None)
_ONE_ROW_IF_ONE_SIDED = Need(
    "equations, or a single one-sided row", lambda problem: not problem.side or problem.hypothesis.rows == 1
)
_ONE_VARIABLE = Need("a single response, or repeated measures of one", repeated_f.reads_one_response)
_REPEATED = Need("repeated measures", lambda problem: problem.fit.space.responses > 1)

_F = Statistic("F", f_test.prepare, (_NO_REML, _SUBJECTS, _MEANS, _ONE_RESPONSE), errors="pooled")
_WALD_F = Statistic("F", coefficients.prepare, (_COEFFICIENTS, _ERROR_DF))
_REPEATED_F = Statistic(
    "F", repeated_f.prepare, (_NO_REML, _SUBJECTS, _MEANS, _ONE_VARIABLE, _REPEATED), "canonical", "pooled"
)
_WELCH_F = Statistic("F", welch.prepare, (_NO_REML, _SUBJECTS, _MEANS, _ONE_VARIABLE))
_KENWARD_ROGER = Statistic("F", reml_f.prepare, (_REML,), errors="kenward-roger")
_SATTERTHWAITE = Statistic("F", reml_f.prepare, (_REML,), metric=None, errors="satterthwaite")
_ATS = Statistic("ats", ats.prepare, (_NO_REML,), metric=None)
_WTS = Statistic("wts", wald.prepare_wts, (_NO_REML,))
_WALD_CHI2 = Statistic("wts", coefficients.prepare, (_COEFFICIENTS,))
_MATS = Statistic("mats", wald.prepare_mats, (_NO_REML, _DATA, _NOT_RANKS, _NO_MARGIN), metric="entrywise")
_HIGHDIM = Statistic(
    "highdim", highdim.prepare, (_NO_REML, _MEANS, _DATA, _GROUPS, _EQUATION, _NO_MARGIN), metric=None
)
_MANOVA = [
    Statistic(name, partial(manova.prepare, name), (_NO_REML, _MEANS, _DATA), errors="pooled")
    for name in CRITERIA
]


def _largest_t(method: str, errors: ErrorModel, *needs: Need) -> Procedure:
    return Procedure(
        Statistic("max-t", max_t.prepare, needs, errors=errors), method, partial(max_t.by_t, errors)
    )


PROCEDURES = (
    Procedure(_F, "exact", f_test.by_exact),
    Procedure(_F, "permutation", f_test.by_permutation, (_DATA,)),
    *(
        Procedure(_REPEATED_F, method, partial(repeated_f.by_method, method))
        for method in ("greenhouse-geisser", "huynh-feldt", "exact")
    ),
    Procedure(_WELCH_F, "welch", welch.by_welch),
    Procedure(_WALD_F, "exact", coefficients.by_f),
    Procedure(_KENWARD_ROGER, "kenward-roger", reml_f.by_kenward_roger),
    Procedure(_SATTERTHWAITE, "satterthwaite", reml_f.by_satterthwaite),
    Procedure(_ATS, "wild", ats.by_wild, (_DATA,)),
    Procedure(_ATS, "parametric", ats.by_parametric, (_SUBJECTS,)),
    Procedure(_ATS, "asymptotic", ats.by_asymptotic),
    Procedure(_ATS, "box", ats.by_box, (_SUBJECTS,)),
    Procedure(_ATS, "box-chi2", ats.by_box_chi2),
    Procedure(_ATS, "resample", covariances.by_resample, (_DATA, _MATRIX)),
    Procedure(_WTS, "wild", wald.wts_by_wild, (_DATA,)),
    Procedure(_WTS, "parametric", wald.wts_by_parametric, (_SUBJECTS,)),
    Procedure(_WTS, "permutation", wald.wts_by_permutation, (_DATA, _MEANS, _GROUPS, _CONTRAST, _NO_MARGIN)),
    Procedure(_WTS, "asymptotic", wald.wts_by_asymptotic, (_SUBJECTS,)),
    Procedure(_WALD_CHI2, "asymptotic", coefficients.by_chi2),
    Procedure(_MATS, "wild", wald.mats_by_wild),
    Procedure(_MATS, "parametric", wald.mats_by_parametric),
    Procedure(_HIGHDIM, "asymptotic", highdim.by_asymptotic),
    *(Procedure(criterion, "exact", partial(manova.by_exact, criterion.name)) for criterion in _MANOVA),
    _largest_t("exact", "pooled", _SUBJECTS, _MEANS, _ONE_RESPONSE),
    _largest_t("welch", "separate", _SUBJECTS),
    Procedure(Statistic("max-t", max_t.prepare, (_SUBJECTS,)), "wild", max_t.by_wild, (_DATA,)),
    _largest_t("kenward-roger", "kenward-roger", _REML),
    _largest_t("satterthwaite", "satterthwaite", _REML),
    _largest_t("exact", "separate", _COEFFICIENTS, _ERROR_DF),
    _largest_t("asymptotic", "separate", _COEFFICIENTS, _NO_ERROR_DF),
)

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
                met = procedure.all_needs[: procedure.all_needs.index(need)]
                misses.append((len(met) - met.count(_NO_REML), need))  # that one says nothing of closeness
    return max(misses, key=lambda miss: miss[0])[1] if misses else None
