"""The pipeline from a formula and a table to a model frame.

1. `_Pipeline.__init__` reads every column in use. The reader records each one's gaps, so a column takes part
   in dropping incomplete rows simply by being read there.
2. Each `prepare` function arranges the complete rows, which may drop more. It ends
   with a row of the table for each row of the frame.
3. `_Pipeline.frame` takes each column at those rows. Only now are the terms computed, so that a transform
   such as center(x) sees each kept subject once.

So a further column of the frame is read in step 1, and taken at `rows` in step 3.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from hypdsl.core import limits
from hypdsl.core.errors import DataError, OptionError, pointing_at, with_notes
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis
from hypdsl.data.formula import sides
from hypdsl.data.formula.parsing import Formula, parse
from hypdsl.data.frame import Factor, ModelFrame, Observations
from hypdsl.data.tables import dropouts, trials, units, wide
from hypdsl.data.tables.arrangement import Arrangement
from hypdsl.data.tables.censored import CensoredTimes, check_not_censored
from hypdsl.data.tables.groupings import Groupings
from hypdsl.data.tables.inputs import as_table
from hypdsl.data.tables.levels import Levels, as_written, coded, firsts, in_order_of_visits
from hypdsl.data.tables.outcomes import Kind, Outcomes, check_no_family, total_offset
from hypdsl.data.tables.reader import Reader, RowPlaces
from hypdsl.data.tables.responses import Responses
from hypdsl.data.tables.right_side import factors_and_covariates
from hypdsl.data.tables.subjects import Subjects, check_one_row_each
from hypdsl.data.tables.weighting import WeightedRows, Weighting


class _Pipeline:
    """What every kind of model frame takes from the table.

    Attributes
    ----------
    variables
        Those of the right side, without the within factors. Each is a function of the rows.
    ids, times
        The subject and the within factors of long data, at every row of the table.
    complete
        The rows that have a value in every column that was read.
    """

    def __init__(
        self,
        formula: Formula,
        reader: Reader,
        arrangement: Arrangement,
        responses: Callable[[Formula, Reader, Collection[str]], Responses] = Responses,
        weighting: Weighting | None = None,
    ) -> None:
        self.formula, self.reader, self.arrangement, self.notes = formula, reader, arrangement, reader.notes
        subject, within = arrangement.subject, arrangement.within
        variables = arrangement.variables(formula)
        columns = {name for each in variables for name in each.columns}
        self.taken = {*columns, *within, *filter(None, [subject])}
        weighting = weighting or Weighting()
        self.taken.update(weighting.columns)
        self.taken.update(*(part.columns for part in formula.random))
        if subject is not None and (within or arrangement.aggregate):
            reader.carry(subject, columns.union(weighting.columns).difference(within))

        if responses is not CensoredTimes:
            check_not_censored(formula)
        self.responses = responses(formula, reader, self.taken)
        if not isinstance(self.responses, Outcomes):
            check_no_family(formula)
        self.offsets = {each: reader.variable(each) for each in formula.offsets}
        self.variables = {each: reader.variable(each) for each in variables}
        self.groupings = Groupings(formula.random, reader)
        self.ids = None if subject is None else reader.levels(subject)
        self.is_long = arrangement.is_long(reader.table, self.ids, self.responses.names)
        self.times = {name: reader.levels(name) for name in within if self.is_long}
        self.weighted = WeightedRows(weighting, reader)
        self.complete = self.weighted.used(reader.complete_rows())
        self.ids = self.ids and self.weighted.without_weightless(self.ids)

        if subject is not None and self.ids is not None and not self.is_long and not arrangement.aggregate:
            check_one_row_each(subject, self.ids[self.complete])

    def within_factors(self, rows: RowPlaces) -> list[Factor]:
        """Those of long data."""
        factors = [
            as_written(levels[rows], name, self.formula.variables, limits.CELLS, self.notes)
            for name, levels in self.times.items()
        ]
        limits.CELLS.check(prod(len(factor.axis) for factor in factors), "The grid of within factors")
        return [in_order_of_visits(factor, self.ids.codes[rows]) for factor in factors] if self.ids else []

    def columns(self) -> wide.Grid:
        """The axes that the columns of the responses form."""
        within, responses = self.arrangement.within, self.responses
        if within and not self.is_long:
            grid = wide.arrange(responses, within, self.formula, self.notes)
        else:
            grid = wide.Grid(
                slice(None), (), responses.axis("response") if len(responses.names) > 1 else None
            )
        name = "response"
        while name in (*within, *(each.name for each in self.variables)):
            name += "_"
        if grid.response is None or name == "response":
            return grid
        self.notes.append(
            f"The model has a variable called response, so the axis of the responses is called {name}."
        )
        return replace(grid, response=replace(grid.response, name=name))

    def subjects(self, rows: Array, visits: Array, axes: Sequence[Axis], *, may_vary: bool) -> Subjects:
        terms = {each.name: read(rows) for each, read in self.variables.items()}
        has_trials = bool(self.arrangement.aggregate)
        return Subjects(
            self.reader, rows, visits, axes, self.ids, terms, may_vary=may_vary, trials=has_trials
        )

    def frame(
        self,
        rows: RowPlaces,
        responses: Array,
        terms: sides.Sides,
        within: tuple[Axis, ...] = (),
        response: Axis | None = None,
    ) -> ModelFrame:
        """`rows` has a row of the table for each row of the frame."""
        factors, covariates = factors_and_covariates(self.variables, rows, self.notes)
        with with_notes(self.notes):
            random = self.groupings.at(rows, covariates, not isinstance(self.responses, Outcomes))
        # Of g and C(g, Sum), the one that says more.
        spellings = sorted(self.formula.variables, key=lambda each: (bool(each.contrast), len(each.written)))
        return ModelFrame(
            self.formula.text,
            responses,
            self.responses.measure,
            within,
            response,
            factors,
            covariates,
            terms.terms,
            tuple(dict.fromkeys(self.notes)),
            terms.nuisance,
            self.weighted.weights_at(rows),
            self.weighted.clusters_at(rows),
            recipes={name: self.reader.recipes[name] for name in covariates if name in self.reader.recipes},
            location="mu" if self.reader.scale is None else "p",
            written={each.name: each.written for each in spellings},
            random=random,
        )

    def cautions(self, frame: ModelFrame, rows: RowPlaces, *, can_average: bool = True) -> tuple[str, ...]:
        """On the units of analysis, for a frame with a row for each subject."""
        used = {
            *self.taken,
            *self.responses.columns,
            *(name for each in self.offsets for name in each.columns),
        }
        return units.cautions(frame, self.reader.table, rows, used, self.arrangement if can_average else None)

    def check_cells(self, axes: Sequence[Axis]) -> None:
        with pointing_at(self.formula.terms.span):
            limits.CELLS.check(prod(map(len, axes)), "The design")


def prepare(
    formula: str,
    data: object,
    subject: str | None = None,
    within: str | Sequence[str] | None = None,
    aggregate: str | None = None,
    *,
    ordinal: bool = False,
    weighting: Weighting | None = None,
) -> ModelFrame:
    """A row for each complete subject. If `ordinal`, responses may be ordered levels, which count from 1."""
    table, arrangement = as_table(data), Arrangement.of(subject, within, aggregate)
    parsed = parse(formula, table.values)
    if ordinal or arrangement != Arrangement():
        _refuse_random(parsed, "the ranks option" if ordinal else "the subject and within options")
    if weighting and parsed.random:
        weighting.check_beside_random_terms(parsed.random[0].span)
    pipeline = _Pipeline(parsed, Reader(table, ordinal=ordinal), arrangement, weighting=weighting)
    reader, responses, ids, notes = pipeline.reader, pipeline.responses, pipeline.ids, pipeline.notes
    rows = used = pipeline.complete
    times, grid = pipeline.within_factors(rows), pipeline.columns()
    axes = tuple(factor.axis for factor in times)

    if pipeline.is_long or aggregate:
        rows = np.arange(reader.size)[rows]
        with with_notes(notes):
            subjects = pipeline.subjects(rows, _cells(times, len(rows)), axes, may_vary=False)
            pipeline.weighted.check_constant(rows, subjects.codes, ids)
            kept, has_dropouts = subjects.complete()
        used = rows[kept]
        values, first = trials.combine(
            responses.at(used), subjects.slots[kept], arrangement, responses.title, notes
        )
        rows = used[first[:: prod(map(len, axes))]]
        values = values.reshape(len(rows), -1)
    else:
        values, has_dropouts = responses.at(rows), responses.has_gaps and bool(arrangement.within)

    if has_dropouts:
        plain = {each.name: read(slice(None)) for each, read in pipeline.variables.items() if not each.source}
        groups = {name: levels for name, levels in plain.items() if isinstance(levels, Levels)}
        notes += dropouts.uneven(np.arange(reader.size) if ids is None else ids.codes, groups, used)
        if (
            arrangement.within
            and grid.response is None
            and not ordinal
            and not (weighting and weighting.columns)
        ):
            notes.append(dropouts.KEEP_THEM)
    terms = sides.for_fit(parsed, arrangement.within)
    frame = pipeline.frame(rows, values[:, grid.order], terms, (*axes, *grid.within), grid.response)
    pipeline.check_cells([factor.axis for factor in frame.factors.values()])
    return replace(frame, notes=frame.notes + pipeline.cautions(frame, rows))


def prepare_censored(formula: str, data: object, weighting: Weighting | None = None) -> ModelFrame:
    """For `Surv(time, status)`. The responses are the times, and 1 for an event or 0 for a censored time."""
    table = as_table(data)
    parsed = parse(formula, table.values)
    pipeline = _Pipeline(parsed, Reader(table), Arrangement(), CensoredTimes, weighting)
    rows, times = pipeline.complete, pipeline.responses
    assert isinstance(times, CensoredTimes)
    with with_notes(pipeline.notes):
        frame = replace(pipeline.frame(rows, times.checked(rows), sides.for_fit(parsed)), censored=True)
    pipeline.check_cells([factor.axis for factor in frame.factors.values()])
    return replace(frame, notes=frame.notes + pipeline.cautions(frame, rows, can_average=False))


def prepare_outcomes(formula: str, data: object, kind: Kind, weighting: Weighting) -> ModelFrame:
    """The frame of a model with a family, which takes responses of this kind."""
    table = as_table(data)
    parsed = parse(formula, table.values)
    if parsed.random:
        weighting.check_beside_random_terms(parsed.random[0].span)
    pipeline = _Pipeline(parsed, Reader(table), Arrangement(), partial(Outcomes, kind), weighting)
    outcomes = pipeline.responses
    assert isinstance(outcomes, Outcomes)
    with with_notes(pipeline.notes):
        rows, values, trials = outcomes.checked(pipeline.complete)
        offset = total_offset(pipeline.offsets, rows)
    frame = pipeline.frame(rows, values, sides.for_fit(parsed))
    pipeline.check_cells([factor.axis for factor in frame.factors.values()])
    frame = replace(frame, location="eta", offset=offset, trials=trials, event=outcomes.event)
    return replace(frame, notes=frame.notes + pipeline.cautions(frame, rows))


def prepare_observations(
    formula: str,
    data: object,
    subject: str | None = None,
    within: str | Sequence[str] | None = None,
    aggregate: str | None = None,
) -> Observations:
    """A row for each observed value, so that a subject may miss visits and any term may vary within one."""
    table, arrangement = as_table(data), Arrangement.of(subject, within, aggregate)
    parsed = parse(formula, table.values)
    _refuse_random(parsed, "the covariance option")
    pipeline = _Pipeline(parsed, Reader(table), arrangement, partial(Responses, keeps_gaps=True))
    reader, responses, notes = pipeline.reader, pipeline.responses, pipeline.notes
    grid = pipeline.columns()
    values = responses.at(pipeline.complete)[:, grid.order]
    places, columns = np.nonzero(~np.isnan(values))
    rows = np.arange(reader.size)[pipeline.complete][places]

    with with_notes(notes):
        if not len(rows):
            raise DataError(f"No row has a value of {responses.title}.", "Check the filter or the file.")
        times = pipeline.within_factors(rows)
        within_axes = (*(factor.axis for factor in times), *grid.within)
        axes = within_axes if grid.response is None else (*within_axes, grid.response)
        if prod(map(len, axes)) < 2:
            raise OptionError(
                "The covariance option needs several visits for a subject, and these data have one.",
                "For long data, give the subject and within options. For wide data, put several responses "
                "before the ~. Otherwise leave covariance out.",
            )
        visits = _cells(times, len(rows)) * values.shape[1] + columns
        subjects = pipeline.subjects(rows, visits, axes, may_vary=True)
    schedule = [
        each.name for each in pipeline.variables if {*reader.columns_of(each)} <= {*arrangement.within}
    ]
    changing = [*schedule, *subjects.varying(schedule)]
    values, kept = trials.combine(
        values[places, columns][:, None], subjects.slots, arrangement, responses.title, notes
    )

    frame = pipeline.frame(rows[kept], values, sides.for_visits(parsed, [axis.name for axis in axes], notes))
    pipeline.check_cells([*axes, *(factor.axis for factor in frame.factors.values())])
    levels = np.unravel_index(visits[kept], list(map(len, axes)))
    inner = {
        axis.name: coded(Factor(axis, codes), parsed.variables)
        for axis, codes in zip(axes, levels, strict=True)
    }
    first = firsts(subjects.codes[kept])
    between = _between(frame, changing, first)
    notes = [*frame.notes, *pipeline.cautions(between, rows[kept][first])]
    notes += units.numbered_groups(frame, [name for name in changing if name not in schedule])
    return Observations(
        replace(frame, factors={**frame.factors, **inner}, notes=tuple(notes)),
        within_axes,
        grid.response,
        subjects.codes[kept],
        visits[kept],
        groups=tuple(name for name in between.factors if name not in frame.adjusted),
        schedule=tuple(name for name in schedule if name in frame.covariates),
    )


def prepare_lsd(formula: str, data: object, *, search: bool = False) -> ModelFrame:
    """The frame of the LSD test, whose responses are never copied if they are plain numbers.

    Nor are they read here, unless they are to be searched for missing values.
    """
    table = as_table(data)
    parsed = parse(formula, table.values)
    _refuse_random(parsed, "the LSD test")
    terms = sides.for_lsd(parsed)

    def frame_of(search: bool) -> ModelFrame:
        read = partial(Responses, checked=False, searched=search)
        pipeline = _Pipeline(parsed, Reader(table), Arrangement(), read)
        rows, matrix = pipeline.complete, pipeline.responses.untouched()
        values = pipeline.responses.at(rows) if matrix is None else matrix
        frame = replace(
            pipeline.frame(rows, values, terms, response=pipeline.columns().response),
            rows=None if matrix is None or isinstance(rows, slice) else rows,
            labels=table.labels(pipeline.reader.size)[rows],
        )
        return replace(frame, notes=frame.notes + pipeline.cautions(frame, rows, can_average=False))

    if not search and any(getattr(each, "source", "") for each in (*parsed.responses, *parsed.variables)):
        # A transform may be undefined in a row that the search would drop.
        with suppress(DataError):
            return frame_of(search=False)
        search = True
    return frame_of(search)


def _refuse_random(formula: Formula, other: str) -> None:
    if formula.random:
        raise OptionError(
            f"Random terms do not go with {other}.",
            "A mixed model needs only its formula, and takes the rows as they are. For the other analysis, "
            "leave the random terms out, and name any repeated measures with the subject and within options.",
            formula.random[0].span,
        )


def _cells(factors: Sequence[Factor], size: int) -> Array:
    """Each row's cell of the factors, the last fastest."""
    cells = np.zeros(size, dtype=np.intp)
    for factor in factors:
        cells = cells * len(factor.axis) + factor.codes
    return cells


def _between(frame: ModelFrame, changing: Collection[str], first: Array) -> ModelFrame:
    """The `first` row of each subject, without the variables that change."""
    return replace(
        frame,
        responses=frame.responses[first],
        factors={
            name: replace(f, codes=f.codes[first])
            for name, f in frame.factors.items()
            if name not in changing
        },
        covariates={name: x[first] for name, x in frame.covariates.items() if name not in changing},
    )
