"""One hypothesis put to one estimate. Each step is worked out once, whichever statistics ask for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

from hypdsl.algebra.hypothesis import Block, merge
from hypdsl.errors import InferenceError, pointing_at
from hypdsl.estimates.estimate import Estimate
from hypdsl.inference import estimability
from hypdsl.inference.form import Form, form_of
from hypdsl.inference.outcome import Observed
from hypdsl.inference.restriction import Restriction, restrict
from hypdsl.inference.spanning import Metric
from hypdsl.inference.written import Centred, Written, written
from hypdsl.language.stated import Stated

_Step = TypeVar("_Step")
_SIDES = {"=": 0, "<=": 1, ">=": -1}


class Question:
    def __init__(self, estimate: Estimate, hypothesis: Stated, matrix: str) -> None:
        self.estimate, self.hypothesis = estimate, hypothesis
        self.metric: Metric = "written" if matrix == "written" else "canonical"
        self.side = _SIDES[hypothesis._relation]
        self.notes: list[str] = []
        self.blocks = list(hypothesis._blocks)
        self._steps: dict[object, Any] = {}
        self._as_written = not any(isinstance(block, Centred) for block in self.blocks)
        if estimate.layout.null.size:
            for place, equation in enumerate(hypothesis._equations):
                with pointing_at(equation.span):
                    self.blocks[place] = self._estimable(self.blocks[place], equation.estimable_part)

        recentring = estimate.layout.recentring
        if recentring and self._as_written and recentring.moves(self.rows.between):
            self.notes.append(
                "The slope of a covariate that interacts with another is the one where that other is 0. "
                "The analysis of variance tests it at the other's mean."
            )

    def _estimable(self, block: Block, in_part: bool) -> Block:
        rows = written(block, self.estimate)
        if not estimability.unknown(rows.between, self.estimate).any():
            return block
        if not in_part:
            raise estimability.refusal(rows.between, self.estimate)
        block, note = estimability.estimable_part(rows)
        self.notes.append(note)
        self._as_written = False
        return block

    @cached_property
    def rows(self) -> Written:
        return written(self.hypothesis._merged if self._as_written else merge(self.blocks), self.estimate)

    def once(self, step: Callable[[Question], _Step]) -> _Step:
        if step not in self._steps:
            self._steps[step] = step(self)
        return self._steps[step]  # type: ignore[no-any-return]

    def restriction(self, metric: Metric) -> Restriction:
        if metric not in self._steps:
            found = restrict(self.rows, metric)
            if (
                self.estimate.layout.recentring
                and self._as_written
                and found.rank + found.implied < self.hypothesis.rank
            ):
                raise InferenceError(
                    "The covariates lie so far from zero that these equations cannot be told apart.",
                    "Subtract a typical value from each covariate.",
                )
            self._steps[metric] = found
        return self._steps[metric]  # type: ignore[no-any-return]

    def form(self, metric: Metric) -> Form:
        if (metric, Form) not in self._steps:
            self._steps[metric, Form] = form_of(
                self.estimate, self.restriction(metric), metric == self.metric
            )
        return self._steps[metric, Form]  # type: ignore[no-any-return]

    def observed(self, symbol: str, value: float, first: float) -> Observed:
        """A statistic whose first reduced contrast is `first`."""
        return Observed(symbol, float(value), self.side, float(first))
