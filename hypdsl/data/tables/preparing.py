"""From a formula and a table to a ModelFrame.

The order of the steps matters. Every column in use is read first, which shows the incomplete rows. Then the
rows are arranged by subject, which may drop more. Only then are the terms computed, so that a transform such
as center(x) sees each kept subject once.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod

import numpy as np
import pandas as pd

from hypdsl.core import limits
from hypdsl.core.errors import DataError, pointing_at, with_notes
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.data.formula import codings
from hypdsl.data.formula.parsing import Formula, parse, quoted
from hypdsl.data.formula.terms import Terms
from hypdsl.data.formula.variables import Variable
from hypdsl.data.frame import Factor, ModelFrame, Term
from hypdsl.data.tables import doubts, dropouts, repeated, trials, wide
from hypdsl.data.tables.arrangement import Arrangement
from hypdsl.data.tables.levels import Levels, in_written_order
from hypdsl.data.tables.reader import Pending, Reader, RowPlaces, Values
from hypdsl.data.tables.responses import Responses
from hypdsl.data.tables.table import Table, as_table

_FEW_VALUES = 10


def prepare(
    formula: str,
    data: object,
    subject: str | None = None,
    within: str | Sequence[str] | None = None,
    aggregate: str | None = None,
    *,
    ordinal: bool = False,
) -> ModelFrame:
    """The sample for `fit`. If it is `ordinal`, responses may also be ordered levels, which count from 1."""
    table = as_table(data)
    parsed, arrangement = parse(formula, table.values), Arrangement.of(subject, within, aggregate)
    variables = variables_of(parsed, arrangement)
    terms, nuisance = both_sides(parsed, arrangement.within)
    reader = Reader(table, ordinal=ordinal)
    if subject is not None and (arrangement.within or arrangement.aggregate):
        reader.carry(subject, _columns(variables).difference(arrangement.within))
    taken = {*_columns(variables), *arrangement.within, *filter(None, [subject])}
    responses = Responses(parsed, reader, taken, checked=True)
    has_gaps = reader.has_gaps  # so far, only the responses have been read
    pending = {each: reader.variable(each) for each in variables}
    subjects = _by_subject(parsed, arrangement, reader, responses, pending, has_gaps)
    rows, response = subjects.rows, subjects.response

    factors, covariates = right_side(pending, rows, reader.notes)
    with pointing_at(parsed.terms.span):
        limits.CELLS.check(prod(len(factor.axis) for factor in factors.values()), "The design")
    if subject is None:
        fix = "name it with the subject option, and what tells its rows apart with the within option."
        reader.notes += doubts.repeated_ids(reader.table, taken, rows, factors.values(), fix)
    if response is not None:
        response = replace(
            response, name=axis_name({*factors, *covariates, *arrangement.within}, reader.notes)
        )
    return ModelFrame(
        formula,
        subjects.values,
        responses.title,
        subjects.within,
        response,
        factors,
        covariates,
        terms,
        tuple(dict.fromkeys(reader.notes)),
        nuisance,
        written=written(parsed),
        recipes={name: reader.recipes[name] for name in covariates if name in reader.recipes},
        location="p" if ordinal else "mu",
    )


@dataclass(frozen=True, eq=False)
class _Subjects:
    """The responses, arranged.

    Attributes
    ----------
    rows : subjects
        A row of the table for each, from which its groups and covariates are read.
    values : subjects × cells of `within` and `response`
    """

    rows: RowPlaces
    values: Array
    within: tuple[Axis, ...]
    response: Axis | None


def _by_subject(
    formula: Formula,
    arrangement: Arrangement,
    reader: Reader,
    responses: Responses,
    pending: Mapping[Variable, Pending],
    has_gaps: bool,
) -> _Subjects:
    """`has_gaps` is whether some response is missing."""
    notes = reader.notes
    ids = None if arrangement.subject is None else reader.levels(arrangement.subject)
    is_long = arrangement.is_long(reader.table, ids, responses.names)
    times = {name: within_levels(name, formula, reader) for name in arrangement.within if is_long}
    rows = used = reader.complete_rows()
    crossed = [levels[rows].factor(name, limits.CELLS, notes) for name, levels in times.items()]
    within = tuple(coded(factor, formula.variables).axis for factor in crossed)
    response = responses.axis("response") if len(responses.names) > 1 else None

    if ids is not None and (is_long or arrangement.aggregate):
        between = {each.name: read(rows) for each, read in pending.items()}
        with with_notes(notes):
            used, slots, has_dropouts = repeated.arrange(
                reader, rows, ids, crossed, between, trials=bool(arrangement.aggregate)
            )
        values, first = trials.combine(responses.at(used), slots, arrangement, responses.title, notes)
        rows = used[first[:: prod(map(len, within))]]
        values = values.reshape(len(rows), -1)
    else:
        if ids is not None:
            repeated.check_one_row_each(str(arrangement.subject), ids[rows])
        values, has_dropouts = responses.at(rows), has_gaps and bool(arrangement.within)
    if arrangement.within and not is_long:
        grid = wide.arrange(responses, arrangement.within, formula, notes)
        values, within, response = values[:, grid.order], grid.within, grid.response

    if has_dropouts:
        notes += dropouts.uneven(np.arange(reader.size) if ids is None else ids.codes, _groups(pending), used)
        if arrangement.within and response is None and reader.scale is None:
            notes.append(dropouts.KEEP_THEM)
    return _Subjects(rows, values, within, response)


def both_sides(formula: Formula, within: Collection[str] = ()) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """All the terms, and those after the |, without the within factors."""
    intercept = False not in (formula.terms.intercept, formula.nuisance.intercept)
    before, after = terms_of(formula.terms, intercept, within), terms_of(formula.nuisance, False)
    if not before + after:
        raise DataError("The model has no terms.", "For a single group, write ~ 1.", formula.terms.span)
    _check_apart(before, after, formula)
    return before + after, after


def written(formula: Formula) -> dict[str, str]:
    """Of g and C(g, Sum), the one that says more."""
    variables = sorted(formula.variables, key=lambda each: (bool(each.contrast), len(each.written)))
    return {each.name: each.written for each in variables}


def variables_of(formula: Formula, arrangement: Arrangement) -> list[Variable]:
    """The variables of the right side, without the within factors."""
    for each in (each for product in formula.nuisance.products for each in product):
        if each.name in arrangement.within:
            raise DataError(
                f"{each.name} is a within factor, so it cannot stand after the |.",
                "Put it before the |, or leave it out: the within option already adds it to the model.",
                each.span,
            )
    variables = [each for each in formula.variables if each.source or each.name not in arrangement.within]
    for each in variables:
        if arrangement.subject in each.columns:
            raise DataError(
                f"{arrangement.subject} is the subject, so it cannot be a term.", "Remove it here.", each.span
            )
    return variables


def _groups(pending: Mapping[Variable, Pending]) -> dict[str, Levels]:
    """The factors that are columns of the table, at all of its rows."""
    columns = {each.name: read(slice(None)) for each, read in pending.items() if not each.source}
    return {name: values for name, values in columns.items() if isinstance(values, Levels)}


def prepare_lsd(formula: str, data: object, *, search: bool = False) -> ModelFrame:
    """The sample for the LSD test, whose responses are never copied if they are plain numbers.

    Nor are they read here, unless they are to be searched for missing values.
    """
    table = as_table(data)
    parsed = parse(formula, table.values)
    variables = [each for each in (*parsed.responses, *parsed.variables) if isinstance(each, Variable)]
    if not search and any(each.source for each in variables):
        # A transform may be undefined in a row that the search would drop.
        with suppress(DataError):
            return _lsd_sample(parsed, table, search=False)
        search = True
    return _lsd_sample(parsed, table, search)


def _lsd_sample(parsed: Formula, table: Table, search: bool) -> ModelFrame:
    terms, nuisance = _tested_and_nuisance(parsed)
    reader = Reader(table)
    responses = Responses(parsed, reader, _columns(parsed.variables), checked=False)
    if search:
        responses.search()
    pending = {each: reader.variable(each) for each in parsed.variables}
    rows = reader.complete_rows()
    factors, covariates = right_side(pending, rows, reader.notes)
    fix = "add C({}) after the |, or average its rows."
    reader.notes += doubts.repeated_ids(reader.table, _columns(parsed.variables), rows, factors.values(), fix)
    matrix = responses.untouched()
    return ModelFrame(
        parsed.text,
        responses.at(rows) if matrix is None else matrix,
        responses.title,
        (),
        responses.axis("response") if len(responses.names) > 1 else None,
        factors,
        covariates,
        terms,
        tuple(dict.fromkeys(reader.notes)),
        nuisance,
        None if matrix is None or isinstance(rows, slice) else rows,
        reader.table.labels(reader.size)[rows],
        written=written(parsed),
    )


def _columns(variables: Sequence[Variable]) -> set[str]:
    return {name for each in variables for name in each.columns}


def terms_of(side: Terms, intercept: bool, within: Collection[str] = ()) -> tuple[Term, ...]:
    named = [
        tuple(dict.fromkeys(v.name for v in product if v.name not in within)) for product in side.products
    ]
    terms: dict[frozenset[str], Term] = {frozenset(): ()} if intercept or () in named else {}
    for term in named:
        terms.setdefault(frozenset(term), term)
    return tuple(terms.values())


def _tested_and_nuisance(formula: Formula) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    left, right = formula.terms, formula.nuisance
    if not left.products and not left.intercept:
        raise DataError("There is no term to test.", "To test that the means are zero, write ~ 1.", left.span)
    if left.intercept is False and right.intercept is not False:
        raise DataError(
            "The intercept is a nuisance term, so it cannot be removed from the tested terms.",
            "To leave it out, put the 0 after the bar: Y ~ x | 0.",
            left.span,
        )
    tests_intercept = not left.products or bool(left.intercept and right.intercept is False)
    tested = terms_of(left, tests_intercept)
    nuisance = terms_of(right, not tests_intercept if right.intercept is None else right.intercept)
    _check_apart(tested, nuisance, formula)
    return tested, nuisance


def _check_apart(before: Sequence[Term], after: Sequence[Term], formula: Formula) -> None:
    for term in before:
        if set(term) in map(set, after):
            raise DataError(
                f"{':'.join(term) or 'The intercept'} is both a tested term and a nuisance term.",
                "Keep it on one side of the |. To test an interaction alone, write A:B | A + B.",
                formula.nuisance.span,
            )


def coded(factor: Factor, variables: Collection[Variable]) -> Factor:
    """With the coding that the formula gives it, wherever it is named."""
    name = factor.axis.name
    given = [each for each in variables if each.name == name and each.contrast]
    if len({each.contrast for each in given}) > 1:
        raise DataError(f"{name} has two codings.", "Give it one, which holds in every term.", given[-1].span)
    if not given:
        return factor
    with pointing_at(given[0].span):
        return replace(factor, coding=codings.for_levels(given[0].coding, name, factor.axis.levels))


def within_levels(name: str, formula: Formula, reader: Reader) -> Levels:
    return in_written_order(reader.levels(name), name, formula)


def right_side(
    pending: Mapping[Variable, Pending], rows: RowPlaces, notes: list[str]
) -> tuple[dict[str, Factor], dict[str, Array]]:
    chosen: dict[str, tuple[Variable, Values]] = {}
    # C(g, levels=...) sets the order wherever else g is named.
    for variable, read in pending.items():
        values = read(rows)
        earlier, known = chosen.setdefault(variable.name, (variable, values))
        if earlier is not variable:
            _check_same(earlier, variable, isinstance(known, Levels) and isinstance(values, Levels))
            if variable.levels is not None:
                chosen[variable.name] = variable, values
    factors, covariates = {}, {}
    for name, (variable, values) in chosen.items():
        if isinstance(values, Levels):
            with pointing_at(variable.span):
                factors[name] = coded(values.factor(name, limits.LEVELS, notes), pending)
        else:
            covariates[name] = np.array(values, dtype=float).reshape(len(values), -1)
            if not variable.source and values.ndim == 1 and (size := _few_values(values)):
                notes.append(
                    f"{name} is a numeric covariate, though it has only {size} different values. "
                    f"If they name groups, write C({quoted(name)})."
                )
    return factors, covariates


def _check_same(first: Variable, second: Variable, both_factors: bool) -> None:
    """Two variables of one name, such as g and C(g)."""
    name = quoted(first.name)
    if first.source != second.source or (first.levels and second.levels):
        raise DataError(
            f"Two different terms are called {name}.", "Write it the same way twice.", second.span
        )
    if not both_factors:
        raise DataError(
            f"{name} is used both as a factor and as a covariate.",
            f"Write C({name}) everywhere, or I({name}) for the covariate if you mean both.",
            second.span,
        )


def _few_values(values: Array) -> int:
    """How many values there are, if they are so few that they may name groups; else 0."""
    if len(pd.unique(values[:100])) > _FEW_VALUES:
        return 0
    size = len(pd.unique(values))
    return size if 1 < size <= min(_FEW_VALUES, len(values) // 2) else 0


def axis_name(taken: Collection[str], notes: list[str]) -> str:
    name = "response"
    while name in taken:
        name += "_"
    if name != "response":
        notes.append(
            f"The model has a variable called response, so the axis of the responses is called {name}."
        )
    return name
