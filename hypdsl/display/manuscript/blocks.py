"""What a saved document holds, in any format: the methods, then for each outcome its tables and the rest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from hypdsl.core.printing import printable
from hypdsl.core.wording import count
from hypdsl.display import (
    apa,
    classical,
    coefficients,
    means_view,
    numbers,
    planning,
    rankings,
    summary,
    supplement,
    tables,
    views,
)
from hypdsl.display.document import Picture, Table, View, capitalized, clipped, clipped_sum, for_paper
from hypdsl.display.excerpts import equations, is_comparison, is_written_out, name_of
from hypdsl.display.manuscript.methods import Record, methods, results_of
from hypdsl.records import frames
from hypdsl.records.coefficients import CoefficientsRecord
from hypdsl.records.means_table import MeansRecord
from hypdsl.records.planning import PowerRecord
from hypdsl.records.result import ReportRecord, ResultRecord

_ROWS = 1_000
_SENTENCES = 120
_CAPTION = 200


@dataclass(frozen=True)
class Paragraph:
    text: str
    lead: str = ""  # set in italics before the text: "Note."


@dataclass(frozen=True)
class Illustration:
    caption: str
    picture: Picture


Block = Paragraph | Table | Illustration


@dataclass(frozen=True, eq=False)
class Section:
    """All its text is printable. `frame` has the numbers at full precision."""

    heading: str
    blocks: Sequence[Block]
    frame: pd.DataFrame | None = None


def sections(records: Sequence[Record]) -> list[Section]:
    """Tables and figures are numbered through. A model's own tables follow the first result that has them."""
    made, references = [], []
    table_count = figure_count = 0
    seen: list[View] = []
    for record in records:
        with for_paper():
            view, frame = _contents(record)
            added = [each for each in supplement.views(results_of(record)) if each not in seen]
            picture = view.plot and view.plot()
        seen += added
        first, has_two = table_count + 1, sum(not table.title for table in view.tables) > 1
        references.append(f"Tables {first} and {first + 1}" if has_two else f"Table {first}")
        blocks: list[Block] = []
        for table in [*view.tables, *(replace(each.tables[0], title=each.heading) for each in added)]:
            table_count += 1
            blocks.append(_captioned(table, f"Table {table_count}. {table.title or view.heading}"))
        blocks += [Paragraph(printable(line)) for line in view.lines]
        blocks += [Paragraph(printable(note), "Note.") for note in view.notes]
        if picture:
            figure_count += 1
            blocks.append(Illustration(printable(f"Figure {figure_count}. {picture.description}."), picture))
        made.append(Section(printable(view.heading), blocks, frame))
    return [Section("Statistical methods", [Paragraph(printable(methods(records, references)))]), *made]


def _captioned(table: Table, caption: str) -> Table:
    def cell(text: str, place: int) -> str:
        return printable(text if place < table.words else numbers.typeset(text))

    rows = [[cell(text, place) for place, text in enumerate(row)] for row in table.rows[:_ROWS]]
    more = len(table.rows) - _ROWS
    cut = f"… and {count(more, 'more row')}; an .xlsx file has them all. " if more > 0 else ""
    header = [printable(name) for name in table.header]
    return Table(printable(caption), header, rows, table.words, printable(cut + table.footer))


def _contents(record: Record) -> tuple[View, pd.DataFrame]:
    """The screen's view, with whole tables, and with sentences for its lines."""
    if isinstance(record, ResultRecord):
        return _of_result(record, views.of_result(record)), frames.of_result(record)
    if isinstance(record, ReportRecord):
        return _of_report(record), frames.of_report(record)
    if isinstance(record, MeansRecord):
        table = means_view.table(record, len(record.letters))
        standing = [f"{capitalized(part)}." for part in means_view.standing(record)]
        table = replace(table, footer=" ".join([*standing, table.footer]).strip())
        return replace(means_view.view(record), lines=(), tables=[table]), record.to_frame()
    if isinstance(record, CoefficientsRecord):
        table = replace(
            coefficients.table(record, len(record.pvalues)), footer="The p-values are not adjusted."
        )
        return replace(coefficients.view(record), lines=(), tables=[table]), record.to_frame()
    view = planning.view(record)
    line = planning.sentence(record) if isinstance(record, PowerRecord) else f"{view.outcome}."
    return replace(view, lines=[line], tables=[planning.table(record)]), record.frame()


def _of_result(result: ResultRecord, view: View) -> View:
    heading = name_of(result)[0] or f"Test of {clipped_sum(name_of(result)[1], _CAPTION)}"
    shown = [summary.table([result]), *_further_tables([result])]
    return replace(view, heading=heading, lines=[f"{apa.sentence(result)}."], tables=shown)


def _of_report(report: ReportRecord) -> View:
    view, results, terms = views.of_report(report), report.results, report.type is not None
    if report.sets:
        results = [results[int(place)] for place in report.sets.strongest(_SENTENCES)]
        shown = [rankings.sets(report.sets, len(report.results))]
    elif len(results) == 1 and not terms:
        return _of_result(results[0], view)
    else:
        *earlier, last = summary.tables_of(results, terms, report.residual)
        footer = " ".join(views.remarks_on_intervals(results, terms))
        shown = [*earlier, replace(last, footer=footer), *_further_tables(results, terms)]
        if not terms:
            what = "Comparisons" if all(map(is_comparison, results)) else "Tests"
            view = replace(view, heading=f"{what} in the model {clipped(report.model, _CAPTION)}")
    lines = [f"{result.label}: {apa.sentence(result)}." for result in results[:_SENTENCES]]
    return replace(view, lines=lines, tables=shown)


def _further_tables(results: Sequence[ResultRecord], terms: bool = False) -> Iterator[Table]:
    yield from classical.sphericity(results)
    for result in [] if terms else results:
        details = result.details
        if details.estimates and equations(result) > 1 and is_written_out(result):
            title = f"Estimates for {clipped_sum(result.label, _CAPTION)}"
            yield replace(tables.estimates(result, details.estimates(), _ROWS), title=title)
        if details.variables:
            yield rankings.variables(details.variables())
