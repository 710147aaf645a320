"""Repeated measures with a row for each observed value, so that a subject may miss visits.

A visit is a cell of the within factors, and of the responses if there are several. Long and wide data come to
the same form. The within factors become ordinary factors of it, and any term may vary within a subject.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import prod

import numpy as np

from hypdsl.core import limits
from hypdsl.core.errors import DataError, OptionError, pointing_at, with_notes
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.core.wording import count, listing
from hypdsl.data.formula.parsing import Formula, parse
from hypdsl.data.formula.variables import Variable
from hypdsl.data.frame import Factor, ModelFrame, Term
from hypdsl.data.tables import preparing, repeated, trials, wide
from hypdsl.data.tables.arrangement import Arrangement
from hypdsl.data.tables.identities import Identities, identify
from hypdsl.data.tables.levels import Levels
from hypdsl.data.tables.reader import Pending, Reader, Values
from hypdsl.data.tables.responses import Responses
from hypdsl.data.tables.table import as_table


@dataclass(frozen=True, eq=False)
class Observations:
    """Every observed value, with its subject and its visit.

    Attributes
    ----------
    frame
        A row for each value. Its last factors are `inner`, and its terms are those of the whole model.
    subject, visit : values
        Numbers from 0. Visits are the cells of `inner`, with the last axis fastest.
    groups
        The names of the factors that are constant in each subject.
    schedule
        The names of the covariates that are made from within factors alone, such as I(day).
    """

    frame: ModelFrame
    within: tuple[Axis, ...]
    response: Axis | None
    subject: Array
    visit: Array
    groups: tuple[str, ...]
    schedule: tuple[str, ...]

    @property
    def inner(self) -> tuple[Axis, ...]:
        return self.within if self.response is None else (*self.within, self.response)


def prepare_observations(
    formula: str,
    data: object,
    subject: str | None = None,
    within: str | Sequence[str] | None = None,
    aggregate: str | None = None,
) -> Observations:
    data = as_table(data)
    parsed, arrangement = parse(formula, data.values), Arrangement.of(subject, within, aggregate)
    variables = preparing.variables_of(parsed, arrangement)
    reader = Reader(data)
    notes, used = reader.notes, {name for each in variables for name in each.columns}
    if subject is not None:
        reader.carry(subject, used.difference(arrangement.within))
    responses, table = _with_gaps(parsed, reader, {*used, *arrangement.within, *filter(None, [subject])})
    pending = {each: reader.variable(each) for each in variables}
    ids = None if subject is None else reader.levels(subject)
    is_long = arrangement.is_long(reader.table, ids, responses.names)
    times = {name: preparing.within_levels(name, parsed, reader) for name in arrangement.within if is_long}
    usable = np.arange(reader.size)[reader.complete_rows()]
    if subject is not None and ids is not None and not is_long and not aggregate:
        repeated.check_one_row_each(subject, ids[usable])

    if arrangement.within and not is_long:
        grid = wide.arrange(responses, arrangement.within, parsed, notes)
    else:
        grid = wide.Grid(slice(None), (), responses.axis("response") if len(responses.names) > 1 else None)
    table = table[:, grid.order]
    places, columns = np.nonzero(~np.isnan(table[usable]))
    rows = usable[places]
    with with_notes(notes):
        if not len(rows):
            raise DataError(f"No row has a value of {responses.title}.", "Check the filter or the file.")
        crossed = [levels[rows].factor(name, limits.LEVELS, notes) for name, levels in times.items()]
        within_axes, response = (*(factor.axis for factor in crossed), *grid.within), grid.response
        if response is not None:
            names = {*arrangement.within, *(each.name for each in variables)}
            response = replace(response, name=preparing.axis_name(names, notes))
        axes = within_axes if response is None else (*within_axes, response)
        visit = _visits(axes, crossed, columns)
        terms = {each.name: read(rows) for each, read in pending.items()}
        subjects = identify(reader, rows, ids, visit, axes, terms, trials=bool(aggregate))
    slots = subjects.codes * prod(map(len, axes)) + visit
    values, kept = trials.combine(table[rows, columns][:, None], slots, arrangement, responses.title, notes)
    if aggregate:
        _check_one_value_a_visit(terms, slots, subjects)

    schedule = [each.name for each in variables if set(reader.columns_of(each)) <= set(arrangement.within)]
    varying = _varying({name: each for name, each in terms.items() if name not in schedule}, subjects, notes)
    factors, covariates = _right_side(pending, rows[kept], subjects.codes[kept], varying, notes)
    with pointing_at(parsed.terms.span):
        limits.CELLS.check(prod(map(len, [*axes, *(each.axis for each in factors.values())])), "The design")
    levels = np.unravel_index(visit[kept], list(map(len, axes)))
    model_terms, nuisance = _model_terms(parsed, [axis.name for axis in axes], notes)
    frame = ModelFrame(
        formula,
        values,
        responses.title,
        (),
        None,
        factors
        | {
            axis.name: preparing.coded(Factor(axis, codes), parsed.variables)
            for axis, codes in zip(axes, levels, strict=True)
        },
        covariates,
        model_terms,
        tuple(dict.fromkeys(notes)),
        nuisance,
        written=preparing.written(parsed),
        recipes={name: reader.recipes[name] for name in covariates if name in reader.recipes},
    )
    return Observations(
        frame,
        within_axes,
        response,
        subjects.codes[kept],
        visit[kept],
        groups=tuple(name for name in factors if name not in (*varying, *schedule)),
        schedule=tuple(name for name in schedule if name in covariates),
    )


def _with_gaps(formula: Formula, reader: Reader, taken: Collection[str]) -> tuple[Responses, Array]:
    """The responses, and their values in every row of the table: NaN where one is missing.

    They have readers of their own, so that a gap in one costs no other value of its row.
    """
    apart = Reader(reader.table)
    responses = Responses(formula, apart, taken, checked=True)
    reader.size = apart.size
    if not apart.size:
        return responses, np.empty((0, len(responses.names)))
    is_transformed = [isinstance(each, Variable) and bool(each.source) for each in formula.responses]
    if not (apart.has_gaps and any(is_transformed)):
        values = responses.at(slice(None))
    else:
        columns: dict[str, Array] = {}
        for response, needs_numbers in zip(formula.responses, is_transformed, strict=True):
            alone = Reader(reader.table)
            part = Responses(replace(formula, responses=(response,)), alone, taken, checked=True)
            rows = alone.complete_rows() if needs_numbers else slice(None)
            block = np.full((apart.size, len(part.names)), np.nan)
            block[rows] = part.at(rows)
            columns.update(zip(part.names, block.T, strict=True))
        values = np.column_stack([columns[name] for name in responses.names])
    reader.notes += apart.notes
    return responses, values


def _visits(axes: Sequence[Axis], crossed: Sequence[Factor], columns: Array) -> Array:
    """Each value's cell of `axes`: those of long data come first, and the columns form the others."""
    if (visits := prod(map(len, axes))) < 2:
        raise OptionError(
            "The covariance option needs several visits for a subject, and these data have one.",
            "For long data, give the subject and within options. For wide data, put several responses "
            "before the ~. Otherwise leave covariance out.",
        )
    limits.CELLS.check(visits, "The grid of within factors")
    shape = [*(len(factor.axis) for factor in crossed), prod(map(len, axes[len(crossed) :]))]
    return np.asarray(np.ravel_multi_index([*(factor.codes for factor in crossed), columns], shape))


def _changes(values: Values, groups: Array) -> Array:
    """The places at which a value differs from the first one of its group."""
    entries = values.codes if isinstance(values, Levels) else values
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    return np.flatnonzero((entries != entries[first[group]]).reshape(len(groups), -1).any(1))


def _check_one_value_a_visit(terms: Mapping[str, Values], slots: Array, subjects: Identities) -> None:
    for name, values in terms.items():
        if len(changes := _changes(values, slots)):
            raise DataError(
                f"{name} varies among the rows of subject {subjects.name(changes[0])} that are aggregated.",
                "Give it one value for each subject and visit, or leave it out of the formula.",
            )


def _varying(terms: Mapping[str, Values], subjects: Identities, notes: list[str]) -> list[str]:
    """The terms that vary within a subject. Each gets a note, as a slip in typing looks the same."""
    varying, everyone = [], int(subjects.codes.max()) + 1
    for name, values in terms.items():
        changes = _changes(values, subjects.codes)
        changed = changes[np.unique(subjects.codes[changes], return_index=True)[1]]
        if not len(changed):
            continue
        varying.append(name)
        if 2 * len(changed) >= everyone:
            notes.append(f"{name} varies within subjects, so the model takes its value at each visit.")
        else:
            notes.append(
                f"{name} varies within {len(changed):,} of {count(everyone, 'subject')} "
                f"({listing([subjects.name(place) for place in changed])}), so the model takes its value at "
                "each visit. If that is a slip, correct the data."
            )
    return varying


def _right_side(
    pending: Mapping[Variable, Pending],
    rows: Array,
    subject: Array,
    varying: Collection[str],
    notes: list[str],
) -> tuple[dict[str, Factor], dict[str, Array]]:
    """The notes on a column that is constant in a subject count subjects, and not their values."""
    constant = {each: read for each, read in pending.items() if not each.source and each.name not in varying}
    others = {each: read for each, read in pending.items() if each not in constant}
    preparing.right_side(constant, rows[np.unique(subject, return_index=True)[1]], notes)
    preparing.right_side(others, rows, notes)
    return preparing.right_side(pending, rows, [])


def _model_terms(
    formula: Formula, inner: Sequence[str], notes: list[str]
) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """The written terms, crossed with each axis of the visits that the formula does not name."""
    written, nuisance = preparing.both_sides(formula)
    unnamed = []
    for name in inner:
        made = {each.name for each in formula.variables if name in each.columns}
        others = [
            ":".join(term) for term in written if term and term not in nuisance and made.isdisjoint(term)
        ]
        if not made:
            unnamed.append(name)
        elif others and all(made.issuperset(term) or made.isdisjoint(term) for term in written):
            notes.append(
                f"The formula names {name}, so it is taken as written: the effect of {listing(others)} is "
                f"the same at every level of {name}. To let it differ, join them with * in place of +."
            )
    with pointing_at(formula.terms.span):
        limits.FORMULA_TERMS.check(len(written) << len(unnamed), "The model")
    crossings = [subset for size in range(len(unnamed) + 1) for subset in combinations(unnamed, size)]
    return (
        tuple((*term, *subset) for subset in crossings for term in written),
        tuple((*term, *subset) for subset in crossings for term in nuisance),
    )
