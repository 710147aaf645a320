"""The model of the repeated rows, for the few steps that cannot take frequencies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from hypdsl.basis.basis import Basis
from hypdsl.data.frame import ModelFrame
from hypdsl.models.robust import setting


def repeated_model(estimator: Callable[[ModelFrame], Basis], frame: ModelFrame) -> Basis:
    return replace(estimator(frame.repeated()), setting=setting(frame))
