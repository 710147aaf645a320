"""One hypothesis put to one estimate. Each step is worked out once, whichever statistics ask for it."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

from hypdsl.algebra.hypothesis import Block, merge
from hypdsl.errors import pointing_at
from hypdsl.estimates.estimate import Estimate
from hypdsl.inference import estimability
from hypdsl.inference.form import Form, form_of
from hypdsl.inference.outcome import Observed
from hypdsl.inference.restriction import Metric, Restriction, restrict
from hypdsl.inference.written import Written, written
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
        if estimate.layout.null.size:
            for place, equation in enumerate(hypothesis._equations):
                with pointing_at(equation.span):
                    self.blocks[place] = self._estimable(self.blocks[place], equation.estimable_part)

    def _estimable(self, block: Block, in_part: bool) -> Block:
        rows = written(block, self.estimate)
        if not estimability.unknown(rows.between, self.estimate).any():
            return block
        if not in_part:
            raise estimability.refusal(rows.between, self.estimate)
        block, note = estimability.estimable_part(rows)
        self.notes.append(note)
        return block

    @cached_property
    def rows(self) -> Written:
        return written(merge(self.blocks) if self.notes else self.hypothesis._merged, self.estimate)

    def once(self, step: Callable[[Question], _Step]) -> _Step:
        if step not in self._steps:
            self._steps[step] = step(self)
        return self._steps[step]  # type: ignore[no-any-return]

    def restriction(self, metric: Metric) -> Restriction:
        if metric not in self._steps:
            self._steps[metric] = restrict(self.rows, metric)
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
