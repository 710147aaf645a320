"""The linear hypothesis that is tested in place of g(θ) = c: its tangent, G (θ − θ₀) = c − g(θ₀).

The delta method takes it at the estimate, so its p-value changes with the way g is written. Every other
method takes it at the restricted fit. The tangent then depends on the null alone, and has the same
restricted fit. So its Wald statistic is the least (θ̂ − θ)ᵀ C⁻¹ (θ̂ − θ) over the null, its score and
likelihood ratio are those of the null, and the degrees of freedom are those that the model gives any linear
hypothesis.

References
----------
Aitchison and Silvey (1958), The Annals of Mathematical Statistics 29, 813–828.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hypdsl.core.errors import InferenceError
from hypdsl.core.numerics import Array, lengths
from hypdsl.inference.intervals import critical_t
from hypdsl.inference.nonlinear import search
from hypdsl.inference.nonlinear.leaves import Leaves, tangent_at
from hypdsl.inference.outcome import Outcome, Reach
from hypdsl.inference.problem import TestProblem
from hypdsl.inference.registry import Procedure
from hypdsl.inference.settings import CONFIDENCE, Sampling
from hypdsl.language.hypotheses.labelled import LabelledHypothesis, redundancy_note
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis


@dataclass(frozen=True)
class Route:
    """What a tangent depends on. Procedures that agree in this share it.

    Attributes
    ----------
    errors
        The name of the covariance.
    statistic
        "score" or "lr" if the likelihood is maximized; else empty.
    each_row
        Whether each equation is fitted by itself, as the largest t needs.
    is_ats
        The ATS measures the distance from the null in its own way.
    """

    errors: str
    statistic: str
    is_delta: bool
    each_row: bool
    is_ats: bool

    @classmethod
    def of(cls, procedure: Procedure) -> Route:
        statistic = procedure.statistic
        name = statistic.inverted.name if statistic.inverted and statistic.inverted.name != "wald" else ""
        return cls(
            statistic.errors,
            name,
            procedure.method == "delta",
            statistic.name == "max-t",
            statistic.name == "ats",
        )

    def criterion(self, leaves: Leaves) -> search.Criterion:
        return (
            search.likelihood_of(leaves)
            if self.statistic
            else search.quadratic_form_of(leaves, self.errors, by_entries=self.is_ats)
        )

    def __call__(self, problem: TestProblem[Any]) -> TestProblem[Any]:
        whole = problem.hypothesis
        assert isinstance(whole, NonlinearHypothesis)
        parts = [whole.part([row]) for row in range(whole.rows)] if self.each_row else [whole]
        blocks = [block for part in parts for block in self._tangent(Leaves(part, problem.fit)).blocks]
        tangent = LabelledHypothesis(whole.space, whole.parameter, blocks, region=whole.region)
        tangent.origin, tangent.reads_slopes = whole.stated, False
        linear = TestProblem(problem.model, problem.fit, tangent, problem.matrix)
        linear.notes = problem.notes
        if tangent.rows < whole.rows and len({equation.text for equation in whole.equations}) > 1:
            problem.notes.append(redundancy_note(whole.rows, tangent.rows))
        return linear

    def _tangent(self, leaves: Leaves) -> LabelledHypothesis:
        hypothesis, criterion = leaves.hypothesis, self.criterion(leaves)
        rows = search.independent_rows(hypothesis, criterion)
        if hypothesis.region.side:
            self._check_divisors(leaves)
        on_null = search.nearest(hypothesis, rows, criterion)  # an empty null is refused for any method
        jacobian, y = tangent_at(hypothesis, leaves.values if self.is_delta else on_null)
        return hypothesis.tangent(jacobian[rows], y[rows])

    def _check_divisors(self, leaves: Leaves) -> None:
        """Where a divisor changes its sign, the quantity leaps from one side of the null to the other."""
        for quantity in leaves.hypothesis.quantities:
            df = leaves.df(self.errors, np.eye(len(leaves.values))).min()
            if divisor := leaves.divisor_near_zero(quantity, self.errors, float(critical_t(df, CONFIDENCE))):
                raise InferenceError(
                    f"The direction of this test depends on the sign of the divisor {divisor}, whose "
                    "confidence interval holds 0.",
                    "If you know that it is positive, multiply it out: mu1/mu2 <= 2 becomes mu1 <= 2 mu2.",
                )


def linear_form(problem: TestProblem[Any], procedure: Procedure) -> TestProblem[Any]:
    """The problem that the procedure runs on."""
    if not problem.is_nonlinear or problem.hypothesis.region.margin is not None:
        return problem
    return problem.once(Route.of(procedure))


def run(problem: TestProblem[Any], procedure: Procedure, sampling: Sampling) -> Outcome:
    """Of a nonlinear problem, sums of squares and effect sizes would describe the tangent, and are left out.

    If the test has an interval of its own, its `reach` is put in standard errors.
    """
    linear = linear_form(problem, procedure)
    outcome = procedure.run(linear, sampling)
    if not problem.is_nonlinear:
        return outcome
    fields, reach = {**outcome.fields, "partial_eta_squared": None, "approximate": False}, outcome.reach
    if reach:
        root = linear.fit.covariance(procedure.statistic.errors).root(linear.rows.general().matrix)
        reach = partial(_in_units, reach, np.ldexp(lengths(root), linear.fit.exponent).item())
    return replace(outcome, fields=fields, details={"effect_sizes": None}, reach=reach)


def _in_units(reach: Reach, unit: float, confidence: float) -> tuple[Array | float, Array | float]:
    below, above = reach(confidence)
    return below / unit, above / unit
