"""The lines that say what was found and how."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from hypdsl.algebra.hypothesis import LinearHypothesis
from hypdsl.core.parameters import is_matrix
from hypdsl.core.space import Axis
from hypdsl.core.wording import count
from hypdsl.display import numbers
from hypdsl.display.document import clipped
from hypdsl.inference.multiplicity.adjustments import ADJUSTMENTS
from hypdsl.language.hypotheses.labelled import labelled
from hypdsl.records.result import ReportRecord, ResultRecord

_METHODS = {
    "quasi-f": "the F approximation",
    "profile": "the restricted fit",
    "delta": "the delta method",
    "permutation": "permutation",
    "wild": "wild bootstrap",
    "parametric": "parametric bootstrap",
    "kenward-roger": "Kenward and Roger's approximation",
    "satterthwaite": "Satterthwaite's approximation",
    "cr2": "CR2 robust errors",
    "mixture": "an equal mixture of two χ² distributions",
    "resample": "resampling under the null",
    "box": "Box's F approximation",
    "box-chi2": "Box's χ² approximation",
    "welch": "Welch's approximation",
    "greenhouse-geisser": "Greenhouse–Geisser correction",
    "huynh-feldt": "Huynh–Feldt correction",
}
_STATISTICS = {
    "max t": "max t is the largest t among the rows: a small p says that at least one of them is false",
    "max z": "max z is the normal score of the rows' least p: a small p says that one of them is false",
    "ATS_s": "ATS_s is the Anova-type statistic: near 1 under the null, like F, but with fewer assumptions",
    "WTS": "WTS is the Wald-type statistic: the estimates, weighted by the inverse of their covariance",
}
_TESTS = {
    "F": "the F test",
    "ats": "the Anova-type statistic",
    "wts": "the Wald-type statistic",
    "mats": "the modified Anova-type statistic",
    "highdim": "the high-dimensional Anova-type statistic",
    "max-t": "the largest of the t statistics",
    "wilks": "Wilks' Λ",
    "pillai": "Pillai's trace",
    "hotelling": "the Hotelling–Lawley trace",
    "roy": "Roy's largest root",
    "score": "the score test",
    "lr": "the likelihood-ratio test",
    "wald": "Wald's test",
}
_MATRICES = {
    "standardized": "each response counts in units of its own SD",
    "written": "the rows are weighted as they were written",
}
_LEVELS = 12


def outcome(result: ResultRecord) -> str:
    """`F(3, 65) = 15.8104, p = 7.95e-08`."""
    values = [(result.symbol, result.statistic), *filter(None, [result.approximation])]
    df = [""] * (len(values) - 1) + [f"({numbers.degrees(result.df)})" if result.df else ""]
    parts = [f"{name}{d} = {numbers.statistic(value)}" for (name, value), d in zip(values, df, strict=True)]
    parts.append(numbers.p_clause(result.pvalue, "p", result.at_floor) + sidedness(result))
    if result.p_adjusted is not None and result.is_adjusted:
        parts.append(numbers.p_clause(result.p_adjusted, "adjusted p", result.adjusted_at_floor))
    return ", ".join(parts)


def one_sided(result: ResultRecord) -> bool:
    return not isinstance(result.hypothesis, str) and result.hypothesis.region.side != 0


def sidedness(result: ResultRecord) -> str:
    return " (one-sided)" if one_sided(result) else ""


def margin(result: ResultRecord) -> float | None:
    """Of an equivalence test."""
    return None if isinstance(result.hypothesis, str) else result.hypothesis.region.margin


def setting(result: ResultRecord) -> list[str]:
    parts = [clipped(result.model, 160), *([f"n = {result.n:,}"] if result.n is not None else [])]
    if result.setting:
        parts.append(result.setting)
    if scores := result.details.scores:
        parts.append(f"{count(scores.scores.shape[1], 'score')} with {scores.rule} weights")
    if sets := result.details.sets:
        parts.append(f"{sets.rule} weights")
    return parts


def method(result: ResultRecord) -> str:
    """Where the p-value comes from."""
    if result.approximate:
        return "p by the F approximation"
    if needs_no_correction(result):
        return "p without a correction, as ε is 1"
    name = f"p by {_METHODS[result.method]}" if result.method in _METHODS else f"{result.method} p-value"
    if result.n_resamples is None:
        return f"{name}, computed without simulation" if result.method == "parametric" else name
    if result.mc_error == 0:
        return f"{name}, all {count(result.n_resamples, 'arrangement')}"
    seed = "your generator" if result.seed is None else f"seed {result.seed}"
    return f"{name}, B = {result.n_resamples:,}, {seed}"


def needs_no_correction(result: ResultRecord) -> bool:
    """Whether the ε of a correction for sphericity is 1, as it always is between subjects."""
    if not (term := result.repeated):
        return False
    epsilons = {"greenhouse-geisser": term.greenhouse_geisser, "huynh-feldt": term.huynh_feldt}
    return epsilons.get(result.method) == 1


def test_name(statistic: str) -> str:
    return _TESTS.get(statistic, f"the statistic {statistic}")


def method_name(result: ResultRecord) -> str:
    return _METHODS.get(result.method, result.method).removeprefix("the ")


def methods(results: Sequence[ResultRecord]) -> list[str]:
    """Each method once, however many different counts of arrangements it went through."""
    results = [result for result in results if not needs_no_correction(result)] or results
    enumerated = [result for result in results if result.n_resamples and result.mc_error == 0]
    counts = {result.n_resamples or 0 for result in enumerated}
    if len(counts) < 2:
        return list(dict.fromkeys(map(method, results)))
    names = (
        f"p by {method_name(r)}, all {min(counts):,} to {max(counts):,} arrangements" for r in enumerated
    )
    return list(dict.fromkeys([*names, *(method(result) for result in results if result not in enumerated)]))


def explanations(results: Sequence[ResultRecord]) -> list[str]:
    """A word on the statistics and matrices that a reader may not know."""
    words = [_STATISTICS.get(result.symbol) for result in results]
    return [*dict.fromkeys(filter(None, words)), *weighing(results)]


def weighing(results: Sequence[ResultRecord]) -> list[str]:
    return [
        words
        for name, words in _MATRICES.items()
        if any(r.matrix == name and weighs_rows(r) for r in results)
    ]


def adjustment(name: str) -> list[str]:
    return [] if name == "none" else [f"{ADJUSTMENTS[name].title} adjustment"]


def adjustment_of(report: ReportRecord) -> list[str]:
    is_adjusted = report.adjust != "none" and any(result.is_adjusted for result in report.results)
    return adjustment(report.adjust) if is_adjusted else []


def particulars(result: ResultRecord) -> list[str]:
    parts = [method(result)]
    if result.mc_error:
        parts[0] += f", Monte Carlo error {result.mc_error:.2g}"
    if result.partial_eta_squared is not None:
        parts.append(numbers.clause("partial η²", numbers.share(result.partial_eta_squared)))
    return parts


def of_sets(report: ReportRecord) -> list[str]:
    assert report.sets
    first, adjusted = report.results[0], adjustment_of(report)
    if adjusted and report.adjust == "max-t":
        adjusted = [f"max-t adjustment by {report.sets.permutations:,} permutations"]
    return [*setting(first), method(first), *adjusted]


def reduction(result: ResultRecord) -> list[str]:
    if result.rows is None:
        return []
    before, after = result.rows
    return [f"H has {count(before, 'row')}, {'reduced to' if after < before else 'rank'} {after:,}"]


def versions(result: ResultRecord) -> list[str]:
    """The three versions of the ATS, and the matrix that they depend on."""
    values = {"unscaled ATS": result.ats, "ATS_s": result.ats_s, "ATS_F": result.ats_f}
    parts = [f"{name} = {numbers.statistic(value)}" for name, value in values.items() if value is not None]
    if weighs_rows(result) and result.matrix == "canonical":
        parts.append("canonical matrix: the same however the hypothesis is written")
    return parts


def weighs_rows(result: ResultRecord) -> bool:
    """Whether the choice of matrix can change this result."""
    return result.ats is not None or result.statistic_name == "highdim"


def key(hypothesis: LinearHypothesis) -> list[str]:
    """What the numbers in an index stand for."""
    named = labelled(hypothesis)
    space, parameter = named.space, named.parameter
    if not space.has_means:
        return []
    axes = (*space.between, *space.inner)
    if len(axes) == 1 and not axes[0].numeric and (not is_matrix(parameter) or space.between):
        return [f"{axes[0].name}: {_levels(axes[0], parameter)}"]
    if not is_matrix(parameter):
        index = [axis.name for axis in axes]
    else:
        index = [axis.name for axis in space.between] + [" × ".join(axis.name for axis in space.inner)] * 2
    lead = [f"{parameter}[{', '.join(filter(None, index))}]"] if axes else []
    return lead + [f"{axis.name}: {_levels(axis, '')}" for axis in axes]


def at_means(standing: Mapping[str, float | None]) -> list[str]:
    """Where the covariates stand; None is for a term of several columns."""
    return [
        f"{term} at its mean" if value is None else f"at {term} = {value:.6g}, its mean"
        for term, value in standing.items()
    ]


def joined(*parts: Sequence[str]) -> list[str]:
    """One line for each list of parts that is not empty."""
    return [" · ".join(line) for line in parts if line]


def _levels(axis: Axis, prefix: str) -> str:
    """Levels that are numbers are named by them, and need no position."""

    def entry(place: int) -> str:
        level = clipped(axis.levels[place], 40)
        return level if axis.numeric else f"{prefix}{place + 1} {'is ' if prefix else ''}{level}"

    if len(axis) <= _LEVELS:
        return ", ".join(map(entry, range(len(axis))))
    return ", ".join([*map(entry, range(3)), "…", entry(len(axis) - 1)])
