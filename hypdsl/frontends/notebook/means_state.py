"""What the controls of `%means` do: ask the same fit for other means."""

from __future__ import annotations

from typing import Any

from hypdsl.api.means import Means, means_record
from hypdsl.core.wording import count
from hypdsl.display import means_view
from hypdsl.display.document import View
from hypdsl.frontends import dispatch
from hypdsl.frontends.notebook.control_state import Choice, ControlState
from hypdsl.records.means_table import MeansRecord


def confidences(present: float) -> dict[str, Choice]:
    return {"confidence": Choice(present, sorted({0.9, 0.95, 0.99, present}))}


class MeansState(ControlState):
    def headline(self) -> str:
        return count(len(self._record.letters), self._record.noun)

    def texts(self) -> dict[str, str]:
        return {"of": self.call.get("of", "")}

    def choices(self) -> dict[str, Choice]:
        return confidences(self._record.confidence)

    def change(self, **changes: Any) -> str:
        call = self.call.with_options(**changes | {"of": changes["of"].strip() or None})
        self._first = self._first or self._meaning()
        self.outcome, self.call = dispatch.run(call, self._prepared, self._namespace), call
        return ""

    @property
    def _record(self) -> MeansRecord:
        assert isinstance(self.outcome, Means)
        return means_record(self.outcome)

    def _view(self) -> View:
        return means_view.view(self._record)

    def _meaning(self) -> tuple[object, ...]:
        return self.call.get("of"), self._record.confidence
