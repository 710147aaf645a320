"""What to show of a result, a report or a bare hypothesis."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, zip_longest

from hypdsl.algebra.hypothesis import LinearHypothesis
from hypdsl.core.errors import HypdslError, reason
from hypdsl.core.wording import count
from hypdsl.display import classical, jacobian, plots, rankings, sentences, summary, supplement, tables
from hypdsl.display.document import FOR_PAPER, Table, View, clipped, clipped_sum
from hypdsl.display.excerpts import equations, is_comparison, is_written_out, name_of
from hypdsl.language.hypotheses.labelled import labelled
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis
from hypdsl.records.result import ReportRecord, ResultRecord
from hypdsl.records.sets import SetTests

_HEADING = 500
_SUMMARY_ROWS = 120
_DETAILED = 6
_SETS = 20


def of_result(result: ResultRecord) -> View:
    """What was asked leads: the estimates of rows that the user wrote, and otherwise the means."""
    view = _core(result)
    lines = sentences.joined(
        sentences.setting(result) + sentences.particulars(result),
        sentences.explanations([result]),
        _key([result]),
    )
    means, shown, details = _means([result]), list(view.tables), list(view.details)
    if is_written_out(result):
        details[:0] = map(_folded, means)
    else:
        shown[:0] = means
    if _is_about_variances(result):
        shown += [replace(view.tables[0], title=view.heading) for view in supplement.views([result])]
    else:
        details += supplement.views([result])
    if isinstance(result.hypothesis, NonlinearHypothesis):
        details.append(_folded(jacobian.table(result.hypothesis)))
    elif not isinstance(result.hypothesis, str):
        matrix = [tables.matrix("", result.hypothesis)] if tables.fits(result.hypothesis) else []
        how = sentences.joined(sentences.reduction(result), sentences.versions(result))
        details.append(View("Hypothesis matrix", lines=how, tables=matrix))
    notes, plot = [*result.notes, *view.notes], partial(plots.picture, [result])
    return replace(view, lines=lines, notes=notes, plot=plot, tables=shown, details=details)


def of_report(report: ReportRecord) -> View:
    if report.sets:
        return _of_sets(report, report.sets)
    results, terms = list(report.results), report.type is not None
    adjusted = sentences.adjustment_of(report)
    if len(results) == 1 and not terms:
        view = of_result(results[0])
        return replace(view, lines=[*view.lines, *adjusted], notes=_distinct([*report.notes, *view.notes]))

    shown = results[:_SUMMARY_ROWS]
    *earlier, last = summary.tables_of(shown, terms, report.residual)
    remarks = []
    if len(shown) < len(results):
        remarks.append(f"… and {count(len(results) - len(shown), 'more test')}; .to_frame() has them all.")
    remarks += remarks_on_intervals(shown, terms)
    remarks += classical.offer(results) if terms else []
    setting = sentences.setting(results[0])
    key = [] if terms or all(map(is_comparison, results)) else _key(results)
    return View(
        f"Analysis of variance, type {report.type}" if terms else count(len(results), "hypothesis test"),
        lines=sentences.joined(
            setting + sentences.methods(results) + adjusted, sentences.explanations(results), key
        ),
        notes=notes_of(report),
        plot=partial(plots.picture, results),
        tables=[*earlier, replace(last, footer=" ".join(remarks)), *classical.sphericity(shown)],
        details=[
            *([] if terms else map(_core, _detailed(results))),
            *map(_folded, _means(results)),
            *supplement.views(results),
        ],
    )


def remarks_on_intervals(results: Sequence[ResultRecord], terms: bool) -> Iterable[str]:
    singles = [r for r in results if equations(r) == 1 and r.details.estimates and not terms]
    if any(r.is_adjusted and r.critical is None for r in singles):
        advice = "" if FOR_PAPER.get() else ": --adjust tukey, dunnett or max-t gives simultaneous ones"
        yield f"The intervals are not adjusted{advice}."
    if any(map(sentences.one_sided, results)):
        yield "The intervals are two-sided."


def _of_sets(report: ReportRecord, sets: SetTests) -> View:
    return View(
        f"Left-spherical tests of {count(len(sets.names), 'set')}",
        lines=sentences.joined(sentences.of_sets(report)),
        notes=report.notes,
        plot=partial(plots.picture, report.results),
        tables=[rankings.sets(sets, _SETS)],
    )


def of_hypothesis(hypothesis: LinearHypothesis) -> View:
    named = labelled(hypothesis)
    label = "" if named.label == named.text else named.label or ""
    view = View(clipped(named.text, _HEADING), label, notes=named.notes)
    if isinstance(named, NonlinearHypothesis):
        size = f"{count(named.rows, 'equation')} in {count(named.columns, 'parameter')}, not linear"
        return replace(view, lines=[size], tables=[jacobian.table(named)])
    shown, notes = [tables.matrix("H and y", named)], list(named.notes)
    size = f"H is {named.rows:,} × {named.columns:,}"
    try:
        companion = hypothesis.companion()
    except HypdslError as error:  # a repr must not raise, and a matrix given by hand may be inconsistent
        notes.append(reason(error))
    else:
        size += f", of rank {companion.rows:,}"
        shown.append(tables.matrix("Companion: the fewest rows with the same ATS", companion, reduced=True))
    return replace(view, lines=[size], notes=notes, tables=shown)


def notes_of(report: ReportRecord) -> list[str]:
    """Each distinct note once, after the labels that it concerns unless it concerns all."""
    owners: dict[str, list[str]] = {}
    for result in report.results:
        for note in _distinct(result.notes):
            owners.setdefault(note, []).append(clipped(result.label, 60))
    notes = list(report.notes)
    notes += [
        f"{term} cannot be tested. {why}"
        for term, why in report.untestable.items()
        if not any(why in note for note in notes)
    ]
    for note, labels in owners.items():
        if note not in report.notes:
            which = " | ".join(labels) if len(labels) <= 3 else count(len(labels), "test")
            notes.append(note if len(labels) == len(report.results) else f"For {which}: {note}")
    return _distinct(notes)


def _core(result: ResultRecord) -> View:
    """What belongs to one result alone, even in a report."""
    label, text = name_of(result)
    shown: list[Table] = []
    folded: list[Table] = []
    notes = []
    try:
        for table, leads in _tables(result):
            (shown if leads else folded).append(table)
    except HypdslError as error:
        notes.append(f"A table is left out. {reason(error)}")
    lines, details = sentences.joined(sentences.particulars(result)), [*map(_folded, folded)]
    heading = clipped_sum(text, _HEADING)
    return View(heading, label, sentences.outcome(result), lines, notes, tables=shown, details=details)


def _tables(result: ResultRecord) -> Iterable[tuple[Table, bool]]:
    """Each table, and whether it is shown unfolded."""
    details, written = result.details, is_written_out(result)
    if details.estimates:
        table = tables.estimates(result, details.estimates())
        footer = "The interval is two-sided." if sentences.one_sided(result) else table.footer
        yield replace(table, footer=footer), written or not details.means
    if details.table:
        differs = result.n_resamples or sentences.one_sided(result)
        footer = "These p-values are two-sided, from the F distribution." if differs else ""
        yield replace(tables.analysis(details.table()), footer=footer), equations(result) > 1
    for table in classical.sphericity([result]):
        yield table, True
    if details.components and result.df[0] > 1:
        yield tables.components(details.components()), written
    if details.effect_sizes:
        yield (
            replace(tables.effect_sizes(details.effect_sizes(), result.confidence), title="Effect sizes"),
            False,
        )
    if details.variables:
        yield rankings.variables(details.variables()), True


def _is_about_variances(result: ResultRecord) -> bool:
    return not isinstance(result.hypothesis, str) and result.hypothesis.parameter == "var"


def _folded(table: Table) -> View:
    return View(table.title, tables=[replace(table, title="")])


def _detailed(results: Sequence[ResultRecord]) -> Sequence[ResultRecord]:
    """In a family or a long report, the summary says enough about a single equation."""
    few = len(results) <= _DETAILED
    chosen = [result for result in results if equations(result) > 1 or (few and result.p_adjusted is None)]
    return chosen if len(chosen) <= _DETAILED else []


def _means(results: Sequence[ResultRecord]) -> list[Table]:
    for result in results:
        if result.details.means:
            return [tables.means(result.details.means(), result.confidence)]
    return []


def _key(results: Sequence[ResultRecord]) -> list[str]:
    """The key to the indices of each parameter in use."""
    hypotheses = [result.hypothesis for result in results if not isinstance(result.hypothesis, str)]
    keys = map(sentences.key, {h.parameter: h for h in hypotheses}.values())
    return _distinct(filter(None, chain.from_iterable(zip_longest(*keys))))


def _distinct(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))
