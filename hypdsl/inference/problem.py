"""One hypothesis put to one fit. Each step is worked out once, whichever statistics ask for it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from hypdsl.algebra.hypothesis import Block, merge
from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import SubjectFit, has_influence
from hypdsl.core.errors import InferenceError, OptionError, pointing_at
from hypdsl.core.numerics import Array, lengths, nonzero_or_one
from hypdsl.core.wording import listing
from hypdsl.inference.contrasts import estimability
from hypdsl.inference.contrasts.contrast import Centred, Contrast, contrast_on
from hypdsl.inference.contrasts.influence import InfluenceTerms, influence_terms, matter
from hypdsl.inference.contrasts.reduction import ReducedHypothesis, reduce_hypothesis
from hypdsl.inference.contrasts.row_basis import WEIGHTED, Metric
from hypdsl.inference.covariance_entries import check_correlations, means_of, pooled_sds, variables_of
from hypdsl.inference.nonlinear.leaves import Leaves
from hypdsl.inference.outcome import Observed
from hypdsl.inference.relative_effects import check_possible
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis

_Step = TypeVar("_Step")
_Fit = TypeVar("_Fit", bound=Fit, covariant=True)


class TestProblem(Generic[_Fit]):
    """A hypothesis with the fit of its parameter.

    Attributes
    ----------
    hypothesis
        If it `is_nonlinear`, its rows are the tangent at the estimate. `nonlinear.tangent` has those to test.
    matrix
        The option of that name. If the user gave none, `defaults.select` settles it before any test runs.
    side
        +1 for the null H θ ≤ y, −1 for ≥ and 0 for =.
    blocks
        What can be estimated of the hypothesis's rows.
    notes
        What the steps so far have to tell the user.
    """

    def __init__(self, model: Basis, fit: _Fit, hypothesis: LabelledHypothesis, matrix: str | None) -> None:
        self.is_nonlinear = isinstance(hypothesis, NonlinearHypothesis)
        if isinstance(hypothesis, NonlinearHypothesis):
            hypothesis = Leaves(hypothesis, fit).posed()
        self.model, self.fit, self.hypothesis = model, fit, hypothesis
        self.matrix = matrix or "canonical"
        self.side = hypothesis.region.side
        self.notes: list[str] = []
        self.blocks = list(hypothesis.blocks)
        self._steps: dict[object, Any] = {}
        self._family: Sequence[TestProblem[Any]] = ()
        self._shared: dict[object, Any] = {}
        self._as_written = not any(isinstance(block, Centred) for block in self.blocks)
        if fit.layout.nonestimable.size:
            for place, equation in enumerate(hypothesis.equations):
                with pointing_at(equation.span):
                    self.blocks[place] = self._estimable(self.blocks[place], equation.estimable_part)

        recentring = fit.layout.recentring
        if (
            recentring
            and self._as_written
            and hypothesis.reads_slopes
            and recentring.moves(self.rows.between)
        ):
            self.notes.append(
                "The slope of a covariate that interacts with another is the one where that other is 0. "
                "The analysis of variance tests it at the other's mean."
            )

    def _estimable(self, block: Block, in_part: bool) -> Block:
        rows = contrast_on(block, self.fit)
        if not estimability.unknown(rows.between, self.fit).any():
            return block
        if not in_part:
            raise estimability.refusal(rows.between, self.fit)
        block, note = estimability.estimable_part(rows)
        self.notes.append(note)
        self._as_written = False
        return block

    @property
    def metric(self) -> Metric:
        """How the ATS weighs the rows. Correlations and relative effects have no units to take out."""
        if self.matrix == "standardized" and self.fit.parameter in ("mu", "V"):
            return "standardized"
        return "written" if self.matrix == "written" else "canonical"

    @cached_property
    def rows(self) -> Contrast:
        return contrast_on(self.hypothesis.merged if self._as_written else merge(self.blocks), self.fit)

    def subject_by_subject(self) -> TestProblem[Any]:
        """The same problem, on a fit that has a row for each subject."""
        return self.once(_of_repeated_rows) if self.model.repeated else self

    def on(self, model: Basis) -> TestProblem[Fit]:
        """The same hypothesis put to another data set. If only θ̂ and C are new, the rows are kept."""
        problem = problem_of(model, self.hypothesis, self.matrix)
        old, new = self.fit, problem.fit
        if new.layout is old.layout and new.covariances and new.value.differs_finely(old.value):
            metrics: tuple[Metric, ...] = "invariant", self.metric
            for metric in (each for each in metrics if self.reduced(each).core is None):
                reduced = self.reduced(metric)
                change = reduced.inner.apply(reduced.rows @ (new.value.fine - old.value.fine))
                problem._steps[metric] = replace(reduced, shift=reduced.shift + change)  # noqa: SLF001
        return problem

    def once(self, step: Callable[[TestProblem[Any]], _Step]) -> _Step:
        if step not in self._steps:
            self._steps[step] = step(self)
        return self._steps[step]  # type: ignore[no-any-return]

    def together(self, key: object, step: Callable[[Sequence[TestProblem[Any]]], _Step]) -> _Step:
        """A step that is worked out once for all the problems that were `joined` with this one."""
        if key not in self._shared:
            self._shared[key] = step(self._family or [self])
        return self._shared[key]  # type: ignore[no-any-return]

    @staticmethod
    def joined(problems: list[TestProblem[Any]]) -> list[TestProblem[Any]]:
        shared: dict[object, Any] = {}
        for problem in problems:
            problem._family, problem._shared = problems, shared  # noqa: SLF001
        return problems

    def reduced(self, metric: Metric) -> ReducedHypothesis:
        if metric not in self._steps:
            reduced = reduce_hypothesis(self.rows, metric, self._sds() if metric == "standardized" else None)
            if (
                self.fit.layout.recentring
                and self._as_written
                and reduced.rank + reduced.implied < self.hypothesis.rank
            ):
                raise InferenceError(
                    "The covariates lie so far from zero that these equations cannot be told apart.",
                    "Subtract a typical value from each covariate.",
                )
            if self.fit.covariances:
                self.fit.covariance().check(reduced.written_out(self.fit.layout)[0])
            self._steps[metric] = reduced
        return self._steps[metric]  # type: ignore[no-any-return]

    def _sds(self: TestProblem[Any]) -> Array:
        """The unit of each column of θ under `matrix="standardized"`.

        For a mean it is the SD of the response's residuals under the null, which random signs do not change.
        For a covariance it is the product of the two pooled SDs.
        """
        fit = self.fit
        if not has_influence(fit) or not fit.has_data:
            raise OptionError(
                "The standardized matrix needs least squares on the raw data of independent subjects.",
                "Use canonical or written.",
            )
        if fit.parameter == "V":
            cells = np.asarray(self.rows.between.any(0))
            return nonzero_or_one(pooled_sds(fit, cells)[variables_of(fit)].prod(0))
        terms, picks = self.influence("entrywise"), self.reduced("entrywise").inner.sparse()
        sds, under_null = np.zeros(len(fit.scales)), lengths(np.vstack([terms.residuals, terms.shift]), 0)
        sds[picks.indices] = under_null * terms.units / np.abs(picks.data)
        return nonzero_or_one(sds / fit.groups.count(terms.rows) ** 0.5)

    def influence(self: SubjectProblem, metric: Metric) -> InfluenceTerms:
        if (metric, InfluenceTerms) not in self._steps:
            terms = influence_terms(self.fit, self.reduced(metric), metric in WEIGHTED)
            self._steps[metric, InfluenceTerms] = terms
            if len(terms.constant_groups) and self.fit.parameter != "p":  # ranks have a safe variance
                names = [self.fit.group_name(group) for group in terms.constant_groups]
                self.notes.append(
                    f"What the hypothesis compares is constant in {listing(names)}, so it counts as known "
                    "there, without error. That suits values that were fixed, but not ties by chance."
                )
        return self._steps[metric, InfluenceTerms]  # type: ignore[no-any-return]

    def subjects_read(self: SubjectProblem) -> int:
        """How many subjects the estimate of H θ depends on."""
        return self.once(_subjects_read)

    def sign_patterns(self: SubjectProblem) -> int:
        """How many patterns of their signs a test tells apart: 1 over the wild bootstrap's least p."""
        return 1 << min(self.subjects_read() - (not self.side), 64)

    def observed(self, symbol: str, value: float, first: float) -> Observed:
        """A statistic whose first reduced contrast is `first`."""
        return Observed(symbol, float(value), self.side, float(first))


SubjectProblem = TestProblem[SubjectFit]


def _subjects_read(problem: SubjectProblem) -> int:
    influence = problem.fit.subjects.along(problem.reduced(problem.metric).directions)
    return problem.fit.groups.count(np.flatnonzero(matter(influence)))


def _of_repeated_rows(problem: TestProblem[Any]) -> TestProblem[Fit]:
    repeated = problem_of(problem.model.subject_by_subject, problem.hypothesis, problem.matrix)
    repeated.notes = problem.notes
    return repeated


def problem_of(model: Basis, hypothesis: LabelledHypothesis, matrix: str | None) -> TestProblem[Fit]:
    if model.coefficients and not hypothesis.space.has_means:
        model = model.coefficients
    problem = TestProblem(
        model, model.fit_of(hypothesis.parameter, hypothesis.space.points), hypothesis, matrix
    )
    if hypothesis.parameter == "p" and not problem.is_nonlinear:
        check_possible(problem.fit, hypothesis)
    if hypothesis.parameter == "R" and has_influence(problem.fit):
        cells = np.flatnonzero(problem.rows.between.any(0))
        check_correlations(means_of(problem.fit), cells, problem.rows.columns())
    return problem
