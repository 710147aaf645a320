"""Records as pandas tables, at full precision."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core.numerics import Array
from hypdsl.records.details import AnovaRow, EffectSize, Estimates
from hypdsl.records.result import ReportRecord, ResultRecord

_OPTIONAL = (
    "p_adjusted",
    "partial_eta_squared",
    "ats",
    "ats_s",
    "ats_f",
    "n",
    "n_resamples",
    "seed",
    "mc_error",
)
_LIMITS = ["lower", "upper", "lower_adjusted", "upper_adjusted"]
_ESTIMATES = ["estimate", "se", "df", *_LIMITS, "null", "ratio", *(f"ratio_{name}" for name in _LIMITS)]
_REPEATED = ("generalized_eta_squared", "mauchly", "mauchly_pvalue", "greenhouse_geisser", "huynh_feldt")


def fields_of(result: ResultRecord) -> dict[str, Any]:
    """The numbers that this result has, by column."""
    df1, df2 = (*result.df, np.nan, np.nan)[:2]
    fields = {
        "hypothesis": result.hypothesis if isinstance(result.hypothesis, str) else result.hypothesis.text,
        "statistic_name": result.statistic_name,
        "method": result.method,
        "symbol": result.symbol,
        "statistic": result.statistic,
        "df1": df1,
        "df2": df2,
        "pvalue": result.pvalue,
    }
    fields |= {key: getattr(result, key) for key in _OPTIONAL if getattr(result, key) is not None}
    if term := result.repeated:
        fields |= {"SS": term.ss, "error_SS": term.error_ss} | {key: getattr(term, key) for key in _REPEATED}
    return fields


def of_result(result: ResultRecord) -> pd.DataFrame:
    return pd.DataFrame(
        [fields_of(result) | _single_estimate(result)], index=pd.Index([result.label], name="label")
    )


def of_report(report: ReportRecord) -> pd.DataFrame:
    if report.sets:
        return report.sets.to_frame()
    rows = [fields_of(result) for result in report.results]
    labels = [result.label for result in report.results]
    if report.residual is not None:
        mean_square = report.residual.ss / report.residual.df
        for row in rows:
            row["MS"] = row["statistic"] * mean_square
            row["SS"] = row["MS"] * row["df1"]
        rows.append({"df1": report.residual.df, "MS": mean_square, "SS": report.residual.ss})
        labels.append(report.residual.name)
    frame = pd.DataFrame(rows)
    if report.type is None:
        frame = frame.join(pd.DataFrame([_single_estimate(result) for result in report.results]))
    return frame.set_axis(pd.Index(labels, name="label"))


def on_scale(name: str, rows: Estimates | None, critical: float | None = None) -> dict[str, Array]:
    """The columns for estimates on a second scale, with simultaneous limits if there is a critical value."""
    if rows is None:
        return {}
    columns = {name: rows.estimate, f"{name}_lower": rows.lower, f"{name}_upper": rows.upper}
    if critical is not None:
        columns[f"{name}_lower_adjusted"], columns[f"{name}_upper_adjusted"] = rows.limits(critical)
    return columns


def of_estimates(estimates: Estimates) -> pd.DataFrame:
    columns = {key: getattr(estimates, key) for key in ("estimate", "se", "lower", "upper", "null")}
    names = [estimates.name(row) for row in range(len(estimates.estimate))]
    return pd.DataFrame(columns | on_scale("ratio", estimates.ratios), index=pd.Index(names, name="equation"))


def of_all_estimates(results: Sequence[ResultRecord]) -> pd.DataFrame:
    """A row for each equation of each result. Adjusted limits are NaN if the adjustment has none."""
    names: list[str] = []
    parts, labels = [], []
    for result in results:
        assert result.details.estimates
        rows = result.details.estimates()
        columns = {key: getattr(rows, key) for key in ("estimate", "se", "df", "lower", "upper", "null")}
        if result.critical is not None:
            columns["lower_adjusted"], columns["upper_adjusted"] = rows.limits(result.critical)
        columns |= on_scale("ratio", rows.ratios, result.critical)
        parts.append(np.column_stack(np.broadcast_arrays(*(columns.get(key, np.nan) for key in _ESTIMATES))))
        names += map(rows.name, range(len(rows.estimate)))
        labels += [result.label] * len(rows.estimate)
    frame = pd.DataFrame(np.vstack(parts), pd.Index(names, name="equation"), _ESTIMATES)
    frame.insert(_ESTIMATES.index("ratio"), "label", labels)
    return frame if frame["ratio"].notna().any() else frame.loc[:, :"label"]


def _single_estimate(result: ResultRecord) -> dict[str, Any]:
    """The estimate of a hypothesis that is one equation, after the quantity that it estimates."""
    if isinstance(result.hypothesis, str) or result.hypothesis.rows > 1 or not result.details.estimates:
        return {}
    estimates = result.details.estimates()
    columns = {key: getattr(estimates, key) for key in ("estimate", "se", "lower", "upper")}
    if result.critical is not None:
        columns["lower_adjusted"], columns["upper_adjusted"] = estimates.limits(result.critical)
    columns |= on_scale("ratio", estimates.ratios, result.critical)
    return {"quantity": estimates.name(0)} | {key: column[0] for key, column in columns.items()}


def of_effect_sizes(sizes: Sequence[EffectSize]) -> pd.DataFrame:
    return pd.DataFrame(list(sizes), columns=["effect_size", *EffectSize._fields[1:]]).set_index(
        "effect_size"
    )


def of_analysis(sources: Sequence[AnovaRow]) -> pd.DataFrame:
    rows = [(row.ss, row.df, row.mean_square, row.f, row.p) for row in sources]
    frame = pd.DataFrame(rows, [row.name for row in sources], ["SS", "DF", "MS", "F", "p"], dtype=float)
    return frame.astype({"DF": int}) if (frame["DF"] % 1 == 0).all() else frame


def by_score(values: Array, index: pd.Index[Any] | None) -> pd.Series[float] | pd.DataFrame:
    names = [f"score{number + 1}" for number in range(values.shape[1])]
    frame = pd.DataFrame(values, index, names, copy=True)
    return frame if len(names) > 1 else frame[names[0]]
