"""The outcome of one test, and of several."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.records.details import AnovaRow, RepeatedTerm, ResultDetails
from hypdsl.records.sets import SetTests


@dataclass(frozen=True, eq=False, kw_only=True)
class ResultRecord:
    """One test. `api.Result` describes the fields that it shows under the same names.

    Attributes
    ----------
    hypothesis
        For an LSD test, a sentence.
    model, setting
        The formula, or what stands in for one; and how it was fitted, if that needs saying.
    event
        For a binary response, what is counted: "low = 1".
    caveat
        What its sentence must add, lest the result be taken for another.
    symbol
        Of `statistic`: "F", "ATS_s", "Wilks' Λ".
    adjust
        The adjustment that gave `p_adjusted`.
    family_size
        The number of tests that were adjusted together.
    approximation
        What `df` belongs to, if not to `statistic`: ("F", 199.1).
    approximate
        Whether the p-value is approximate, although the method is called exact.
    at_floor, adjusted_at_floor
        Whether `pvalue`, or `p_adjusted`, is only a bound, as the resampling could show no smaller one.
    regrouped
        Whether the p-value comes from permuting subjects among cells, and estimating those again.
    critical
        The t that gives simultaneous intervals, if the adjustment has them: see `Estimates.limits`.
    confidence, matrix
        The options of these names.
    """

    statistic: float
    df: tuple[float, ...]
    pvalue: float
    statistic_name: str
    method: str
    hypothesis: LabelledHypothesis | str
    n: int | None
    notes: tuple[str, ...]
    label: str
    model: str
    symbol: str
    details: ResultDetails
    setting: str = ""
    event: str = ""
    caveat: str = ""
    p_adjusted: float | None = None
    adjust: str = "none"
    family_size: int = 1
    rows: tuple[int, int] | None = None
    partial_eta_squared: float | None = None
    ats: float | None = None
    ats_s: float | None = None
    ats_f: float | None = None
    n_resamples: int | None = None
    seed: int | None = None
    mc_error: float | None = None
    approximation: tuple[str, float] | None = None
    approximate: bool = False
    at_floor: bool = False
    adjusted_at_floor: bool = False
    regrouped: bool = False
    critical: float | None = None
    repeated: RepeatedTerm | None = None
    confidence: float = 0.95
    matrix: str = "canonical"

    @property
    def is_adjusted(self) -> bool:
        """A family of one has a `p_adjusted` too, but nothing to be adjusted for."""
        return self.p_adjusted is not None and self.family_size > 1


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportRecord:
    """Several tests of one model.

    Attributes
    ----------
    notes
        What concerns them all.
    adjust
        The adjustment that gave `p_adjusted`.
    has_families
        Whether a line gave a family, which is adjusted unless the user says otherwise.
    type
        Of an analysis of variance; None for other reports.
    residual
        Of an analysis of variance by F tests with one error term.
    untestable
        Its terms that have no result, each with the reason.
    sets
        Of `lsd_sets`: all results as columns.
    """

    results: Sequence[ResultRecord]
    model: str
    notes: tuple[str, ...] = ()
    adjust: str = "none"
    has_families: bool = False
    type: int | None = None
    residual: AnovaRow | None = None
    untestable: Mapping[str, str] = field(default_factory=dict)
    sets: SetTests | None = None
