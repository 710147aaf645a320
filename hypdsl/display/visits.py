"""What the option `covariance` adds: who was seen at each visit, and the estimated covariance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hypdsl.core.space import levels_at
from hypdsl.core.wording import count
from hypdsl.display import numbers
from hypdsl.display.document import Table, View, clipped
from hypdsl.models.reml.fit import Visits
from hypdsl.records.result import ReportRecord, ResultRecord

_VISITS, _GROUPS = 12, 24
_LABEL = 24
_STRUCTURES = {"unstructured": "unstructured", "compound": "compound symmetric", "ar1": "AR(1)"}


def setting(visits: Visits) -> str:
    return f"{_STRUCTURES[visits.structure]} covariance by REML"


def views(results: Sequence[ResultRecord]) -> list[View]:
    """All the results of a report have one model."""
    visits = results[0].details.visits if results else None
    if visits is None:
        return []
    return [
        View("Subjects at each visit", tables=[_attendance(visits)]),
        View("Estimated covariance, as standard deviations and correlations", tables=[_covariance(visits)]),
    ]


def as_json(outcome: ReportRecord | ResultRecord) -> dict[str, Any]:
    results = outcome.results if isinstance(outcome, ReportRecord) else [outcome]
    visits = results[0].details.visits if results else None
    return {} if visits is None else {"covariance": _record(visits)}


def _record(visits: Visits) -> dict[str, Any]:
    with np.errstate(over="ignore"):
        matrix = visits.correlations * visits.sds * visits.sds[:, None]
    return {
        "structure": visits.structure,
        "visits": _names(visits, len(visits.sds)),
        "matrix": matrix.tolist(),
        "subjects": dict(zip(visits.groups, visits.counts.tolist(), strict=True)),
    }


def _names(visits: Visits, most: int) -> list[str]:
    return [", ".join(levels_at(visits.axes, visit)) for visit in range(min(len(visits.sds), most))]


def _headings(visits: Visits) -> list[str]:
    return [clipped(name, _LABEL) for name in _names(visits, _VISITS)]


def _attendance(visits: Visits) -> Table:
    counts = np.column_stack([visits.subjects, visits.counts[:, :_VISITS]])
    lines = list(zip(visits.groups[:_GROUPS], counts, strict=False))
    if len(visits.groups) > 1:
        lines.append(("all subjects", counts.sum(0)))
    rows = [[clipped(group, 3 * _LABEL), *(f"{n:,}" for n in line)] for group, line in lines]
    footer = _rest(visit=len(visits.sds) - _VISITS, group=len(visits.groups) - _GROUPS)
    return Table("", ("Group", "Any visit", *_headings(visits)), rows, footer=footer)


def _covariance(visits: Visits) -> Table:
    names = _headings(visits)
    sds = numbers.column(visits.sds[: len(names)].tolist())
    rows = [
        [name, sd, *(f"{r:.3f}" if column <= row else "" for column, r in enumerate(line[: len(names)]))]
        for row, (name, sd, line) in enumerate(zip(names, sds, visits.correlations, strict=False))
    ]
    header = (", ".join(axis.name for axis in visits.axes), "SD", *names)
    return Table("", header, rows, footer=_rest(visit=len(visits.sds) - _VISITS))


def _rest(**hidden: int) -> str:
    parts = [count(size, f"more {noun}") for noun, size in hidden.items() if size > 0]
    return f"… and {' and '.join(parts)}; the JSON has them all." if parts else ""
