"""A table of coefficients, as a view, as LaTeX and as JSON."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import patsy

from hypdsl.core.printing import printable
from hypdsl.core.wording import count
from hypdsl.display import json, latex, numbers, sentences, tables
from hypdsl.display.document import Table, View, clipped
from hypdsl.records.coefficients import CoefficientsRecord

_ROWS = 120


def view(record: CoefficientsRecord) -> View:
    shown, more = table(record, _ROWS), len(record.pvalues) - _ROWS
    if more > 0:
        shown = replace(shown, footer=f"… and {count(more, 'more coefficient')}. {shown.footer}")
    return View(
        _heading(record), lines=sentences.joined(_setting(record)), notes=record.notes, tables=[shown]
    )


def as_latex(record: CoefficientsRecord) -> str:
    whole = table(record, len(record.pvalues))
    return latex.tabular(whole, [_heading(record), ", ".join(_setting(record)), whole.footer, *record.notes])


def as_json(record: CoefficientsRecord) -> str:
    frame = record.to_frame()
    names = [axis.name for axis in record.inner]
    rows = [
        {"coefficient": name, "levels": dict(zip(names, levels, strict=True)), **row}
        for (name, *levels), row in zip(_labels(record), frame.to_dict("records"), strict=True)
    ]
    return json.dumps(
        {"model": record.model, "confidence": record.confidence, "coefficients": rows, "notes": record.notes}
    )


def _labels(record: CoefficientsRecord) -> Iterator[tuple[str, ...]]:
    return product(record.names, *(axis.levels for axis in record.inner))


def _heading(record: CoefficientsRecord) -> str:
    return f"Coefficients for {record.response}" if record.response else "Coefficients"


def _setting(record: CoefficientsRecord) -> list[str]:
    parts = [
        clipped(record.model, 160),
        f"n = {record.n:,}" if record.n else "",
        record.setting,
        record.errors,
    ]
    return list(filter(None, parts))


def table(record: CoefficientsRecord, most: int) -> Table:
    frame = record.to_frame().iloc[:most]
    measured = numbers.measured(
        frame[["estimate", "se", "lower", "upper"]].to_numpy().tolist(), list(frame.se), 3
    )
    body = [
        [
            *(clipped(label, 60) for label in labels),
            estimate,
            se,
            numbers.degrees([df]),
            tables.span(lower, upper),
            numbers.MISSING if math.isnan(p) else numbers.p_cell(p),
        ]
        for labels, (estimate, se, lower, upper), df, p in zip(
            _labels(record), measured, frame.df, frame.pvalue, strict=False
        )
    ]
    words = ["Coefficient", *(axis.name for axis in record.inner)]
    header = [*words, "Estimate", "SE", "df", tables.interval(record.confidence), "p"]
    if ratios := record.estimates.ratios:
        header += [ratios.title.capitalize(), tables.interval(record.confidence)]
        values = frame[["ratio", "ratio_lower", "ratio_upper"]].to_numpy().tolist()
        for row, (ratio, lower, upper) in zip(
            body, numbers.measured(values, ratios.se[:most].tolist(), 3), strict=True
        ):
            row += ["", ""] if ratio == numbers.MISSING else [ratio, tables.span(lower, upper)]
    footer = "Each p tests that one coefficient is 0, without adjustment. To test a whole term, use anova."
    return Table("", header, body, len(words), footer)


def matrix_as_text(matrix: patsy.DesignMatrix) -> str:
    """The whole design matrix, with commas between its columns."""
    frame = pd.DataFrame(np.asarray(matrix), columns=matrix.design_info.column_names)
    return frame.rename(columns=printable).to_csv(index=False, lineterminator="\n").rstrip()


def matrix_as_json(matrix: patsy.DesignMatrix) -> str:
    return json.dumps({"columns": matrix.design_info.column_names, "rows": matrix.tolist()})
