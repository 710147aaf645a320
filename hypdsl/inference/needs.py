"""What a procedure may need of a problem: the abilities of its fit, and the form of its hypothesis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from math import isfinite
from typing import Any

from hypdsl.basis.influence import has_influence
from hypdsl.basis.random_effects import VarianceFit
from hypdsl.core.parameters import is_matrix
from hypdsl.inference.contrasts.reduction import is_contrast
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.statistics import (
    regrouped,
    repeated_f,
)

NONLINEAR_METHODS = ("profile", "delta")


@dataclass(frozen=True)
class Need:
    """A condition on a problem. It may rely on those that are listed before it."""

    what: str  # completes "The statistic F needs ..."
    met: Callable[[TestProblem[Any]], bool]


def _has_covariance(*names: str) -> Callable[[TestProblem[Any]], bool]:
    return lambda problem: any(name in problem.fit.covariances for name in names)


_REML = "the means or slopes of a model with random terms or the covariance option"
# The covariances that give Wald's F, by the name of their method. A new kind of covariance is one more row.
WALD_METHODS = {
    method: Need(what, _has_covariance(method))
    for method, what in {
        "exact": "the residual degrees of freedom, df",
        "kenward-roger": _REML,
        "cr2": "a model with the cluster option or sampling weights",
        "satterthwaite": _REML,
        "welch": "a survival model",
    }.items()
}
OWN_COVARIANCE = Need(_REML, lambda problem: bool(problem.fit.covariances))
FIXED_DF = Need("an outside estimate", _has_covariance("exact", "asymptotic"))
NORMAL = Need("an estimate without df", _has_covariance("asymptotic"))
LIKELIHOOD = Need(
    "a model with the family option, and without cluster or sampling weights",
    lambda problem: problem.fit.profile is not None,
)
SCORE = Need("a model without random terms", lambda problem: problem.fit.profile.has_score)
SMALL_SAMPLE = Need(
    "a model without the family option, or one with clusters, or with random terms and no separation",
    lambda problem: problem.fit.profile is None or "satterthwaite" in problem.fit.covariances,
)
DISPERSION = Need("a family whose dispersion is estimated", lambda problem: isfinite(problem.fit.profile.df))
SUBJECTS = Need(
    "the groups' own variances, from a model without random terms, covariance, family, cluster or sampling "
    "weights",
    lambda problem: has_influence(problem.fit),
)
SUBJECTS_OR_FIXED_DF = Need(SUBJECTS.what, lambda problem: SUBJECTS.met(problem) or FIXED_DF.met(problem))
DATA = Need("the raw data", lambda problem: has_influence(problem.fit) and problem.fit.has_data)
MEANS = Need("a hypothesis about means", lambda problem: problem.fit.parameter == "mu")
VARIANCES = Need("a hypothesis such as var[id] = 0", lambda problem: isinstance(problem.fit, VarianceFit))
MATRIX = Need("a hypothesis about V or R", lambda problem: is_matrix(problem.fit.parameter))
NOT_RANKS = Need("a model without ranks", lambda problem: problem.fit.parameter != "p")
ONE_RESPONSE = Need("a single response", lambda problem: problem.fit.space.responses == 1)
GROUPS = Need(
    "a model with every interaction, and no covariates or precision weights",
    lambda problem: problem.fit.subjects.plain,
)
CONTRAST = Need("a contrast that is set to zero", lambda problem: is_contrast(problem.rows))
EQUATION = Need("a two-sided hypothesis", lambda problem: not problem.side)
NO_MARGIN = Need("a null other than equivalence", lambda problem: problem.hypothesis.region.margin is None)
ONE_ROW_IF_ONE_SIDED = Need(
    "equations, or a single one-sided row", lambda problem: not problem.side or problem.hypothesis.rows == 1
)
LINEAR = Need("a linear hypothesis", lambda problem: not problem.is_nonlinear)
NONLINEAR = Need("a nonlinear hypothesis", lambda problem: problem.is_nonlinear)
ONE_VARIABLE = Need("a single response, or repeated measures of one", repeated_f.reads_one_response)
REPEATED = Need("repeated measures", lambda problem: problem.fit.space.responses > 1)

REGROUPING = Need("a survival model", lambda problem: problem.fit.regrouping is not None)
COMPARISON = Need("a hypothesis that compares groups", regrouped.compares_cells)
