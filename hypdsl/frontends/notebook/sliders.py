"""The sliders under a power curve: the sizes, the effect and α."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from typing import Any

import ipywidgets as widgets
import numpy as np

from hypdsl.api.model import Model, fitted_model
from hypdsl.api.planning import Power, planning_record
from hypdsl.core.wording import plural
from hypdsl.display import html, planning, text
from hypdsl.display.document import capitalized
from hypdsl.frontends import dispatch
from hypdsl.frontends.arguments import Call, Given
from hypdsl.frontends.notebook.control_state import Choice, ControlState
from hypdsl.frontends.notebook.controls import Panel
from hypdsl.planning.sizes import in_proportion
from hypdsl.records.planning import PowerRecord

_ALPHAS = (0.001, 0.0025, 0.005, 0.01, 0.02, 0.025, 0.05, 0.1, 0.2)
_EFFECTS = tuple(step / 20 for step in range(2, 41))
_SIZES = 100  # stops of the slider
_FLUENT = 1.5  # seconds for one redraw, up to which a slider acts while it is dragged


class PowerState(ControlState):
    """One run of `%%power`. Moving the sizes gives up the target; the other sliders keep it."""

    def __init__(self, call: Call, namespace: dispatch.Namespace) -> None:
        started = time.monotonic()
        super().__init__(call, namespace)
        assert isinstance(self._prepared, Model)
        self._as_written = self.record
        self._scalable = fitted_model(self._prepared).fit.parameter != "p" and not call.get("ranks")
        self.record.curve()
        self.fluent = self.record.n_simulations is None or time.monotonic() - started < _FLUENT

    @property
    def record(self) -> PowerRecord:
        assert isinstance(self.outcome, Power)
        record = planning_record(self.outcome)
        assert isinstance(record, PowerRecord)
        return record

    def headline(self) -> str:
        return planning.view(self.record).outcome

    def texts(self) -> dict[str, str]:
        return {}

    def choices(self) -> dict[str, Choice]:
        now, first = self.record, self._as_written
        sizes = np.linspace(2, max(4 * min(first.sizes), 50), _SIZES).round().astype(int).tolist()
        stops = {
            "n": (min(now.sizes), min(first.sizes), sizes),
            "effect": (now.effect, first.effect, _EFFECTS if self._scalable else ()),
            "alpha": (now.alpha, first.alpha, _ALPHAS),
        }
        return {
            name: Choice(value, sorted({value, written, *usual}))
            for name, (value, written, usual) in stops.items()
            if usual
        }

    def change(self, **changes: Any) -> str:
        call = self.call
        if "n" in changes:
            sizes = in_proportion(self._as_written.sizes, changes.pop("n"))
            sizes = sizes[:1] if len(set(sizes)) == 1 else sizes
            others = self._as_written.other_sizes if isinstance(call.get("n"), dict) else {}
            text = ",".join([*map(str, sizes), *(f"{name}={size}" for name, size in others.items())])
            given = Given({"": sizes, **others}, f"--n {text}")
            call = replace(call, options={**call.options, "n": given}).with_options(target=None)
        call = call.with_options(**changes)
        outcome = dispatch.run(call, self._prepared, self._namespace)
        assert isinstance(outcome, Power)
        outcome.curve  # noqa: B018  # it takes longest, and an interrupt must leave all as it was
        self.call, self.outcome = call, outcome
        return ""

    def bundle(self) -> dict[str, str]:
        view = planning.view(self.record)
        if any(
            getattr(self.record, name) != getattr(self._as_written, name)
            for name in ("sizes", "effect", "alpha")
        ):
            name = self.call.get("out")
            kept = f" ({name} still holds the result of the cell as written)" if name else ""
            view = replace(
                view, source=(f"Changed with the sliders{kept}. This cell gives it:", self.call.cell())
            )
        return {"text/plain": text.render(view), "text/html": html.render(view)}


class SliderPanel(Panel):
    _state: PowerState

    def _menu(self, name: str) -> Any:
        if name not in self.menus:
            sizes, units = self._state.record.sizes, capitalized(plural(self._state.record.unit))
            size = units if len(sizes) == 1 else "Group size" if len(set(sizes)) == 1 else "Smallest group"
            if len(self._state.record.factors) > 1:
                size = size.replace("Group", "Cell").replace("group", "cell")
            choice = self._state.choices()[name]
            self.menus[name] = self._make(
                widgets.SelectionSlider,
                options=tuple(choice.among),
                value=choice.value,
                description={"n": size, "effect": "Effect ×", "alpha": "α"}[name],
                continuous_update=self._state.fluent,
                style={"description_width": "initial"},
                layout={"width": "27em"},
            )
            self.menus[name].observe(partial(self._changed, name), "value")
        return self.menus[name]

    def _sync(self, message: str = "", refusal: str = "") -> None:
        """A slider is set only if it is wrong: it may be in the user's hand."""
        self._syncing = True
        try:
            for name, choice in self._state.choices().items():
                slider = self._menu(name)
                if slider.value != choice.value:
                    with slider.hold_sync():
                        if choice.value not in slider.options:
                            slider.options = tuple(choice.among)
                        slider.value = choice.value
        finally:
            self._syncing = False
        self._row.children = list(self.menus.values())
        self.status.value = html.status(message, refusal)
