"""From a hypothesis and a model to the result of a test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit
from hypdsl.basis.likelihood import Estimate
from hypdsl.core.errors import pointing_at, with_notes
from hypdsl.core.numerics import Array, guarded
from hypdsl.inference import equivalence, fieller
from hypdsl.inference.cautions import cautions
from hypdsl.inference.defaults import select
from hypdsl.inference.details import details_of
from hypdsl.inference.link_scale import with_scale_caution
from hypdsl.inference.nonlinear import tangent
from hypdsl.inference.nonlinear.estimates import with_estimates
from hypdsl.inference.outcome import Outcome
from hypdsl.inference.problem import TestProblem, problem_of
from hypdsl.inference.registry import Procedure
from hypdsl.inference.relative_effects import floor_notes
from hypdsl.inference.settings import Sampling, Settings
from hypdsl.inference.stack import Stack, needs_fits
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.hypotheses.nonlinear import of_ratio
from hypdsl.records.result import ResultRecord


@dataclass(frozen=True, eq=False)
class Tested:
    """A result with what led to it, which an adjustment may need."""

    problem: TestProblem[Fit]
    procedure: Procedure
    result: ResultRecord


def run_test(model: Basis, hypothesis: LabelledHypothesis, settings: Settings) -> Tested:
    return run_problem(posed(model, hypothesis, settings), settings)


def posed(
    model: Basis, hypothesis: LabelledHypothesis, settings: Settings, fit: Fit | None = None
) -> TestProblem[Fit]:
    with with_notes(model.notes), guarded(), pointing_at(hypothesis.span):
        if hypothesis.ratio and settings.names_method("delta"):
            hypothesis = of_ratio(hypothesis)
        if fit is not None:
            return TestProblem(model, fit, hypothesis, settings.matrix)
        return problem_of(model, hypothesis, settings.matrix)


def run_problem(problem: TestProblem[Fit], settings: Settings) -> Tested:
    with with_notes(problem.model.notes), guarded(), pointing_at(problem.hypothesis.span):
        procedure = select(problem, settings)
        problem = procedure.problem_for(problem)
        return Tested(
            tangent.linear_form(problem, procedure), procedure, _result(problem, procedure, settings)
        )


def outcome_of(problem: TestProblem[Fit], procedure: Procedure, sampling: Sampling) -> Outcome:
    if problem.hypothesis.region.margin is None:
        return tangent.run(problem, procedure, sampling)
    return equivalence.two_one_sided(problem, procedure, sampling)


def pvalues_of(stack: Stack, procedure: Procedure, sampling: Sampling) -> Array:
    """What `outcome_of` would give as the p-value of each data set."""
    if procedure.on_stack is None or stack.problem.is_nonlinear:
        raise needs_fits()
    if stack.problem.hypothesis.region.margin is None:
        return procedure.on_stack(stack, sampling)
    halves = stack.problem.once(equivalence.one_sided_halves)
    return np.asarray(np.max([procedure.on_stack(stack.of(half), sampling) for half in halves], 0))


def pvalues_of_sets(problem: TestProblem[Fit], procedure: Procedure, estimate: Estimate) -> Array:
    """The same for data sets that were fitted together by their likelihood; NaN where it cannot say."""
    test = procedure.statistic.inverted
    if test is None or test.name != procedure.statistic.name or problem.is_nonlinear:
        return np.full(len(estimate.beta), np.nan)
    is_equivalence = problem.hypothesis.region.margin is not None
    sides = problem.once(equivalence.one_sided_halves) if is_equivalence else [problem]
    return np.asarray(np.max([test.on_sets(each, estimate) for each in sides], 0))


def _result(problem: TestProblem[Fit], procedure: Procedure, settings: Settings) -> ResultRecord:
    model, hypothesis, statistic = problem.model, problem.hypothesis, procedure.statistic
    confidence = settings.confidence
    outcome = outcome_of(problem, procedure, settings.sampling)
    if hypothesis.region.margin is not None:
        confidence = equivalence.interval_confidence(confidence)
        outcome = outcome.plus(equivalence.interval_note(confidence))
    outcome = with_scale_caution(outcome, problem.fit, hypothesis)
    if hypothesis.ratio and not statistic.inverted:
        outcome = fieller.with_ratio(problem, outcome, statistic.errors, confidence)
    if problem.is_nonlinear:
        outcome = with_estimates(problem, procedure, outcome, confidence)
    if hypothesis.parameter == "p":
        outcome = outcome.plus(*floor_notes(problem.fit, hypothesis, outcome.pvalue))
    if model.caveat:
        outcome = outcome.plus(caveat=model.caveat)
    metric, tested = statistic.metric or problem.metric, tangent.linear_form(problem, procedure)
    return outcome.as_result(
        [*model.notes, *hypothesis.notes, *problem.notes, *cautions(tested, procedure, outcome, settings)],
        statistic_name=statistic.name,
        method=procedure.method,
        hypothesis=hypothesis,
        n=problem.fit.n,
        label=hypothesis.label or hypothesis.text,
        rows=(hypothesis.rows, tested.reduced(metric).rank),
        model=model.name,
        setting=model.setting,
        event=model.event,
        confidence=confidence,
        matrix=problem.matrix,
        details=details_of(problem, outcome, statistic, confidence),
    )
