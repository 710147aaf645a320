"""The analysis of variance: a test of every term."""

from __future__ import annotations

from dataclasses import replace

from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import has_influence
from hypdsl.core.errors import InferenceError, OptionError, with_notes
from hypdsl.core.numerics import guarded
from hypdsl.core.wording import choose, left_out
from hypdsl.inference.contrasts import anova_terms
from hypdsl.inference.contrasts.influence import NoVariation
from hypdsl.inference.multiplicity.adjustments import ADJUSTMENTS, adjust_family
from hypdsl.inference.multiplicity.family import check_suited, run_possible
from hypdsl.inference.settings import Settings
from hypdsl.inference.statistics import f_test
from hypdsl.language.phrases.effects import term_effect
from hypdsl.records.result import ReportRecord


def run_anova(model: Basis, kind: int, settings: Settings, adjust: str | None) -> ReportRecord:
    adjust = "none" if adjust is None else choose(adjust, ADJUSTMENTS, "adjustment")
    with with_notes(model.notes), guarded():
        plan = _plan(model, kind)
    check_suited(adjust, list(plan.hypotheses.values()))
    among = replace(settings, family_size=1 if adjust == "none" else len(plan.hypotheses))
    excused = NoVariation if has_influence(model.fit) else InferenceError
    tests, reasons = run_possible(
        model, list(plan.hypotheses.items()), among, excused, _fits(model, plan, settings)
    )
    untestable = plan.untestable | reasons
    residual = None
    if has_influence(model.fit) and model.fit.pooled and all(test.result.details.table for test in tests):
        residual = f_test.residual(model.fit, "Residual")
    return ReportRecord(
        results=tuple(replace(result, adjust=adjust) for result in adjust_family(adjust, tests, settings)),
        model=model.name,
        notes=(*dict.fromkeys(plan.notes), *left_out(untestable)),
        adjust=adjust,
        type=kind,
        residual=residual,
        untestable=untestable,
    )


def _fits(model: Basis, plan: anova_terms.Plan, settings: Settings) -> dict[str, Fit]:
    """Types 1 and 2 compare nested models, and only in least squares does one fit serve them all."""
    if model.submodel is None:
        return {}
    default = "score" if model.fit.profile and model.fit.profile.has_score else "F"
    is_wald = str(settings.statistic or default).strip().casefold() in ("wald", "f")
    with with_notes(model.notes), guarded():
        columns = {label: each for label, each in plan.columns.items() if label in plan.hypotheses}
        return {label: model.submodel(each, is_wald) for label, each in columns.items()}


def _plan(model: Basis, kind: int) -> anova_terms.Plan:
    if model.design is not None:
        return anova_terms.plan(model.design, model.fit, kind)
    if not any(model.terms):
        raise OptionError(
            f"An outside estimate has no terms to list. {model.space.why_no_means}".strip(),
            "Write a hypothesis for each, in report() or %%hypothesis.",
        )
    if kind != 3:
        raise OptionError(f"This model has no sums of squares of type {kind}.", "Use type 3.")
    return anova_terms.Plan({":".join(term): term_effect(model.space, term) for term in model.terms if term})
