"""The methods paragraph. It is made from what the records say of themselves, and knows no kind of model."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from hypdsl.core.version import __version__
from hypdsl.core.wording import count, listing, plural
from hypdsl.display import planning, sentences
from hypdsl.display.document import capitalized
from hypdsl.inference.multiplicity.adjustments import ADJUSTMENTS
from hypdsl.records.coefficients import CoefficientsRecord
from hypdsl.records.means_table import MeansRecord
from hypdsl.records.planning import LevelRecord, PowerRecord
from hypdsl.records.result import ReportRecord, ResultRecord

Record = ResultRecord | ReportRecord | MeansRecord | CoefficientsRecord | PowerRecord | LevelRecord

# The notes on data that were not used all begin in one of these ways. Their first sentence says what.
_EXCLUSION = re.compile(r"((?:Dropped|Left out|As skip says,) .*?)\.(?= [A-Z]|$)")
_ALL = 1_000


def results_of(record: Record) -> Sequence[ResultRecord]:
    if isinstance(record, ReportRecord):
        return record.results[:1] if record.sets else record.results  # all sets are tested alike
    return [record] if isinstance(record, ResultRecord) else []


def methods(records: Sequence[Record], tables: Sequence[str]) -> str:
    """`tables` says where each record is: "Table 2". A model is described where it changes."""
    parts, current = [], ""
    for record, table in zip(records, tables, strict=True):
        if isinstance(record, PowerRecord | LevelRecord):
            what = "power" if isinstance(record, PowerRecord) else "false-positive rate"
            how = "; ".join(planning.view(record).lines).replace(" · ", "; ")
            parts.append(f"The {what} in {table} was computed for {how}.")
            continue
        if (model := _model(record)) != current:
            parts.append(f"The {'next ' if current else ''}model was {model}")
            current = model
        parts += _analysis(record, table)
    return " ".join([*parts, f"The analysis was done with hypdsl {__version__}."])


def _model(record: ResultRecord | ReportRecord | MeansRecord | CoefficientsRecord) -> str:
    first = record.results[0] if isinstance(record, ReportRecord) else record
    if isinstance(first, ResultRecord):
        within = () if isinstance(first.hypothesis, str) else first.hypothesis.space.within
    else:
        within = first.request.means[0].hypothesis.space.within if isinstance(first, MeansRecord) else ()
    repeated = f", with repeated measures over {listing([axis.name for axis in within])}" if within else ""
    facts = "; ".join(filter(None, [f"n = {first.n:,}" if first.n else "", first.setting]))
    notes = dict.fromkeys([*record.notes, *first.notes])
    found = [m[1][0].lower() + m[1][1:] for m in map(_EXCLUSION.match, notes) if m]
    exclusions = f" Exclusions: {'; '.join(found)}." if found else ""
    return f"{first.model}{repeated}{f' ({facts})' if facts else ''}.{exclusions}"


def _analysis(
    record: ResultRecord | ReportRecord | MeansRecord | CoefficientsRecord, table: str
) -> Iterator[str]:
    if isinstance(record, MeansRecord | CoefficientsRecord):
        what = plural(record.leading_noun) if isinstance(record, MeansRecord) else "coefficients"
        errors = f" ({record.errors})" if record.errors else ""
        level = f"{100 * record.confidence:.6g}%"
        yield f"{capitalized(what)} ({table}) are given with {level} confidence intervals{errors}."
        if isinstance(record, MeansRecord) and any(record.letters):
            yield f"Their letters come from {record.letters_by}."
        return
    results, report = results_of(record), record if isinstance(record, ReportRecord) else None
    by_statistic: dict[str, list[ResultRecord]] = {}
    for result in results:
        by_statistic.setdefault(_statistic(result), []).append(result)
    tests = [f"{name} ({'; '.join(sentences.methods(own))})" for name, own in by_statistic.items()]
    if report and report.type is not None:
        subject = f"In an analysis of variance of type {report.type} ({table}), each term was"
    elif report and len(report.results) > 1:
        subject = f"The {len(report.results):,} hypotheses of {table} were"
    else:
        subject = f"The hypothesis of {table} was"
    yield f"{subject} tested with {listing(tests, _ALL)}."
    if any(getattr(result.hypothesis, "parameter", "") == "p" for result in results):
        yield "The tests concern relative effects, which are estimated from ranks."
    if any(result.details.curves for result in results):
        yield "The restricted means are the areas under each group's Kaplan–Meier curve."
    if any(result.regrouped for result in results):
        yield "Subjects were permuted among the groups that are compared, and each replicate was studentized."
    if any(map(sentences.one_sided, results)):
        yield "A p-value is one-sided where the table says so."
    if any(sentences.margin(result) is not None for result in results):
        yield "Equivalence was tested by two one-sided tests."
    yield from (f"For the Anova-type statistic, {how}." for how in sentences.weighing(results))
    if report and len(report.results) > 1:
        yield _adjustment(report)


def _statistic(result: ResultRecord) -> str:
    if scores := result.details.scores:
        weights = f"{count(scores.scores.shape[1], 'score')} with {scores.rule} weights"
        return f"the left-spherical (LSD) test of {count(len(scores.variables), 'variable')}, on {weights}"
    if sets := result.details.sets:
        return f"the left-spherical (LSD) test of each set, with {sets.rule} weights"
    return sentences.test_name(result.statistic_name)


def _adjustment(report: ReportRecord) -> str:
    if report.sets and report.adjust == "max-t":
        permutations = f"{report.sets.permutations:,} permutations, seed {report.sets.seed}"
        return f"The p-values were adjusted by the max-t method ({permutations})."
    families = {(r.adjust, r.family_size) for r in results_of(report) if r.is_adjusted and r.adjust != "none"}
    if not families:
        return "The p-values were not adjusted for multiple tests."
    ways = [
        f"by the {ADJUSTMENTS[name].title} method for "
        + (f"all {size:,} tests" if size == len(report.results) else f"each family of {size:,} tests")
        for name, size in sorted(families)
    ]
    alone = any(not result.is_adjusted for result in results_of(report))
    return f"The p-values were adjusted {listing(ways, _ALL)}{', and not outside these' if alone else ''}."
