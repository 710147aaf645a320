"""The table of statistics and methods, and which of them apply to a question."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

from hypdsl.errors import HypdslError, OptionError
from hypdsl.inference import ats, highdim, linear, manova, wald
from hypdsl.inference.criteria import CRITERIA
from hypdsl.inference.names import METHODS
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.question import Question
from hypdsl.inference.restriction import is_contrast
from hypdsl.inference.settings import Sampling
from hypdsl.inference.spanning import Metric
from hypdsl.numerics import guarded
from hypdsl.wording import listing

Method = Callable[[Question, Sampling], Outcome]


@dataclass(frozen=True)
class Need:
    what: str
    met: Callable[[Question], object]


_MEANS = Need("a hypothesis about means", lambda q: q.estimate.parameter == "mu")
_DATA = Need("the raw data", lambda q: q.estimate.source == "data")
_SIZES = Need("the sizes of the groups", lambda q: q.estimate.source != "estimator")
_ONE_RESPONSE = Need("a single response", lambda q: q.estimate.space.responses == 1)
_ERROR_DF = Need("the residual degrees of freedom, df", lambda q: q.estimate.pooled)
_GROUPS = Need("a model with every interaction and no covariates", lambda q: q.estimate.subjects.plain)
_CONTRAST = Need("a contrast that is set to zero", lambda q: is_contrast(q.rows))
_EQUATION = Need("a two-sided hypothesis", lambda q: not q.side)


@dataclass(frozen=True)
class Procedure:
    prepare: Callable[[Question], object]  # refuses data that the statistic cannot take
    needs: tuple[Need, ...]
    methods: Mapping[str, tuple[Method, *tuple[Need, ...]]]
    metric: Metric | None = "invariant"  # None: as the option `matrix` says
    pooled: bool = False  # whether it assumes equal variances


PROCEDURES = {
    "F": Procedure(
        linear.prepare,
        (_MEANS, _ONE_RESPONSE, _ERROR_DF),
        {"exact": (linear.by_exact,), "permutation": (linear.by_permutation, _DATA)},
        pooled=True,
    ),
    "ats": Procedure(
        ats.prepare,
        (),
        {
            "wild": (ats.by_wild, _DATA),
            "parametric": (ats.by_parametric, _SIZES),
            "asymptotic": (ats.by_asymptotic,),
            "box": (ats.by_box, _SIZES),
            "box-chi2": (ats.by_box_chi2,),
        },
        None,
    ),
    "wts": Procedure(
        wald.prepare_wts,
        (),
        {
            "wild": (wald.wts_by_wild, _DATA),
            "parametric": (wald.wts_by_parametric, _SIZES),
            "permutation": (wald.wts_by_permutation, _DATA, _MEANS, _GROUPS, _CONTRAST),
            "asymptotic": (wald.wts_by_asymptotic,),
        },
    ),
    "mats": Procedure(
        wald.prepare_mats,
        (_DATA,),
        {"wild": (wald.mats_by_wild,), "parametric": (wald.mats_by_parametric,)},
        "entrywise",
    ),
    "highdim": Procedure(
        highdim.prepare, (_MEANS, _DATA, _GROUPS, _EQUATION), {"asymptotic": (highdim.by_asymptotic,)}, None
    ),
    **{
        name: Procedure(
            partial(manova.prepare, name),
            (_MEANS, _DATA),
            {"exact": (partial(manova.by_exact, name),)},
            pooled=True,
        )
        for name in CRITERIA
    },
}


def _unmet(question: Question, statistic: str, method: str | None = None) -> Need | None:
    procedure = PROCEDURES[statistic]
    needs = procedure.needs if method is None else procedure.needs + procedure.methods[method][1:]
    return next((need for need in needs if not need.met(question)), None)


def _methods(question: Question, statistic: str) -> tuple[str, ...]:
    """Those that apply, the default first."""
    methods = [method for method in METHODS[statistic] if not _unmet(question, statistic, method)]
    return tuple(
        sorted(methods, key=lambda method: question.estimate.parameter != "mu" and method != "parametric")
    )


def _default(question: Question) -> str:
    if not _unmet(question, "F"):
        return "F"
    return "wts" if question.estimate.source == "estimator" else "ats"


def select(question: Question, statistic: str | None, method: str | None) -> tuple[str, str]:
    statistic = statistic or _default(question)
    if need := _unmet(question, statistic):
        others = [name for name in METHODS if _methods(question, name)]
        raise OptionError(
            f"The statistic {statistic} needs {need.what}.", f"Here, use {listing(others, 20, 'or')}."
        )
    methods = _methods(question, statistic)
    if method is None or method in methods:
        return statistic, method or methods[0]
    need = _unmet(question, statistic, method) if method in METHODS[statistic] else None
    cause = f"needs {need.what}" if need else f"does not go with the statistic {statistic}"
    others = [name for name in METHODS if method in _methods(question, name)]
    instead = f" Or keep {method}, with the statistic {listing(others, 20, 'or')}." if others else ""
    raise OptionError(
        f"The method {method} {cause}.", f"Here, {statistic} takes {listing(methods, 20, 'or')}.{instead}"
    )


def choices(question: Question) -> dict[str, tuple[str, ...]]:
    """The statistics that these data allow, with their methods. Defaults come first."""
    found = {}
    for statistic in dict.fromkeys([_default(question), *METHODS]):
        if methods := _methods(question, statistic):
            try:
                with guarded():
                    question.once(PROCEDURES[statistic].prepare)
            except HypdslError:
                continue
            found[statistic] = methods
    return found
