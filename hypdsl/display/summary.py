"""The table with a row for each result of a report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from hypdsl.display import classical, numbers, sentences, tables
from hypdsl.display.document import FOR_PAPER, Table, capitalized, clipped, clipped_sum
from hypdsl.display.excerpts import equations, is_comparison, leading, name_of, quantity, shown_limits
from hypdsl.display.tables import NAME
from hypdsl.records.details import AnovaRow
from hypdsl.records.result import ResultRecord

_WORDS = ("Term", "Label", "Hypothesis", "Test", "Quantity", "Comparison")


def tables_of(results: Sequence[ResultRecord], terms: bool, residual: AnovaRow | None) -> list[Table]:
    """Comparisons have other columns than other tests, and so a table of their own."""
    kinds = dict.fromkeys(map(is_comparison, results))
    return [table([r for r in results if is_comparison(r) == kind], terms, residual) for kind in kinds]


def table(results: Sequence[ResultRecord], terms: bool = False, residual: AnovaRow | None = None) -> Table:
    """If the results are the `terms` of a model, their labels say it all."""
    comparisons = all(map(is_comparison, results))
    records = [{} if comparisons else _naming(result, terms) for result in results]
    mixed = len({(result.symbol, result.method) for result in results}) > 1
    if mixed:
        for record, result in zip(records, results, strict=True):
            record["Test"] = f"{result.symbol}, {result.method}"
    title = "Comparison" if comparisons else "Quantity"
    extra = classical.squares(results) if terms else _single_estimates(results, title)
    if residual is not None:
        error = residual.ss / residual.df
        sources = [AnovaRow(r.label, r.statistic * error * r.df[0], r.df[0]) for r in results] + [residual]
        records.append({"Term": residual.name})
        extra = [
            {"SS": ss, "DF": numbers.degrees([source.df]), "MS": ms}
            for source, ss, ms in zip(sources, *tables.squares(sources), strict=True)
        ]
    for record, more in zip(records, extra, strict=False):
        record |= more
    for record, result in zip(records, results, strict=False):
        record |= _testing(result, "Statistic" if mixed else result.symbol, residual is None)
    return _tabulated(records, [name for name in _WORDS if any(name in record for record in records)])


def _naming(result: ResultRecord, terms: bool) -> dict[str, str]:
    if terms:
        return {"Term": clipped(result.label, NAME)}
    label, text = name_of(result)
    return {"Hypothesis": clipped_sum(text, 2 * NAME)} | ({"Label": clipped(label, NAME)} if label else {})


def _single_estimates(results: Sequence[ResultRecord], title: str) -> list[dict[str, str]]:
    """The estimate of each hypothesis that is a single equation, after what it estimates."""
    linear = {r: r.details.estimates() for r in results if equations(r) == 1 and r.details.estimates}
    has_nulls = any(row.null[0] or sentences.margin(result) for result, row in linear.items())
    rows = {result: leading(row) for result, row in linear.items()}
    limits = {result: shown_limits(result, row) for result, row in rows.items()}
    values = [(row.estimate[0], limits[r].lower[0], limits[r].upper[0]) for r, row in rows.items()]
    cells = numbers.measured(values, [row.se[0] for row in rows.values()], digits=3)
    records = {}
    for (result, row), (estimate, lower, upper) in zip(rows.items(), cells, strict=True):
        records[result] = {
            title: clipped_sum(quantity(result, row), NAME),
            capitalized(row.title): estimate,
            limits[result].title: tables.span(lower, upper),
        }
        if has_nulls:
            records[result][tables.null_title(result)] = tables.null_of(result, linear[result], 0)
    return [records.get(result, {}) for result in results]


def _testing(result: ResultRecord, symbol: str, with_df: bool) -> dict[str, str]:
    record = {symbol: numbers.statistic_cell(result.statistic)}
    if result.approximation:
        name, value = result.approximation
        record[f"as {name}"] = numbers.statistic_cell(value)
    if result.df and with_df:
        record["df"] = numbers.degrees(result.df)
    record["p"] = numbers.p_cell(result.pvalue, result.at_floor) + sentences.sidedness(result)
    if result.p_adjusted is not None and result.is_adjusted:
        record["adjusted p"] = numbers.p_cell(result.p_adjusted, result.adjusted_at_floor)
    share = numbers.apa_share if FOR_PAPER.get() else numbers.share
    if result.mc_error and not FOR_PAPER.get():
        record["MC error"] = numbers.share(result.mc_error)
    if result.partial_eta_squared is not None and not is_comparison(result):
        record["partial η²"] = share(result.partial_eta_squared)
        if result.repeated:
            record["generalized η²"] = share(result.repeated.generalized_eta_squared)
    return record


def _tabulated(records: Sequence[Mapping[str, str]], words: Sequence[str]) -> Table:
    """A column that only some records have goes before the one that follows it in them."""
    header: list[str] = []
    for names in dict.fromkeys(tuple(name for name in record if name not in words) for record in records):
        place = len(header)
        for name in reversed(names):
            if name not in header:
                header.insert(place, name)
            place = header.index(name)
    header[:0] = words
    return Table("", header, [[record.get(name, "") for name in header] for record in records], len(words))
