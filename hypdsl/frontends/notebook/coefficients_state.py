"""What the control of `%coefficients` does: ask the same fit for other intervals."""

from __future__ import annotations

from hypdsl.api.coefficients import Coefficients, coefficients_record
from hypdsl.core.wording import count
from hypdsl.display import coefficients
from hypdsl.display.document import View
from hypdsl.frontends.notebook.control_state import Choice, ControlState
from hypdsl.frontends.notebook.means_state import confidences
from hypdsl.records.coefficients import CoefficientsRecord


class CoefficientsState(ControlState):
    def headline(self) -> str:
        return count(len(self._record.pvalues), "coefficient")

    def choices(self) -> dict[str, Choice]:
        return confidences(self._record.confidence)

    @property
    def _record(self) -> CoefficientsRecord:
        assert isinstance(self.outcome, Coefficients)
        return coefficients_record(self.outcome)

    def _view(self) -> View:
        return coefficients.view(self._record)

    def _meaning(self) -> tuple[object, ...]:
        return (self._record.confidence,)
