"""Results as strict JSON: full precision, nothing cut, and null for what is not a finite number."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core.errors import InferenceError
from hypdsl.display import apa, supplement
from hypdsl.records import frames
from hypdsl.records.result import ReportRecord, ResultRecord


def render(outcome: ReportRecord | ResultRecord) -> str:
    record = _report(outcome) if isinstance(outcome, ReportRecord) else _result(outcome)
    return dumps({"model": outcome.model} | record | dict(supplement.as_json(outcome)))


def dumps(record: dict[str, Any]) -> str:
    return json.dumps(_plain(record), indent=2, allow_nan=False)


def _report(report: ReportRecord) -> dict[str, Any]:
    if report.sets:
        tests = {"rule": report.sets.rule, "direction_of": report.sets.meaning}
        results = rows_of(report.sets.to_frame(), "label")
        return {"adjust": report.adjust, **tests, "results": results, "notes": report.notes}
    record: dict[str, Any] = {
        "adjust": report.adjust,
        "results": [_result(result) for result in report.results],
    }
    if report.type is not None:
        record |= {"type": report.type, "untestable": dict(report.untestable)}
    if report.residual is not None:
        record["residual"] = {"SS": report.residual.ss, "DF": report.residual.df}
    return record | {"notes": report.notes}


def _result(result: ResultRecord) -> dict[str, Any]:
    record = {"label": result.label} | frames.fields_of(result) | {"df": result.df, "rows": result.rows}
    del record["df1"], record["df2"]
    if result.approximation:
        record["approximation"] = dict(zip(("name", "statistic"), result.approximation, strict=True))
    details = result.details
    if details.estimates:
        estimates = frames.of_all_estimates([result]).drop(columns="label")
        if result.critical is None:
            estimates = estimates.drop(
                columns=[name for name in estimates.columns if name.endswith("_adjusted")]
            )
        record |= {"confidence": result.confidence, "estimates": rows_of(estimates, "equation")}
    if details.effect_sizes:
        with suppress(InferenceError):  # without a residual SD, there are none
            record["effect_sizes"] = rows_of(frames.of_effect_sizes(details.effect_sizes()), "name")
    if details.table:
        record["table"] = rows_of(frames.of_analysis(details.table()), "source")
    if details.components:
        record["components"] = rows_of(frames.of_analysis(details.components()), "equation")
    if details.scores:
        scores = details.scores
        record |= {"rule": scores.rule, "variables": list(scores.variables)}
        record |= {"weights": scores.weights.T.tolist(), "scores": scores.scores.T.tolist()}
    if details.variables:
        record["variable_tests"] = rows_of(details.variables().to_frame(), "variable")
    if result.n_resamples is not None:
        record["at_floor"] = result.at_floor
    return record | {"sentence": apa.sentence(result), "notes": result.notes}


def rows_of(frame: pd.DataFrame, index: str) -> object:
    return frame.reset_index(names=index).to_dict("records")


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
