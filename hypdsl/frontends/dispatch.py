"""Carry out a call: find its data, prepare them once, and test."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

from patsy import DesignMatrix

from hypdsl import datasets
from hypdsl.api.coefficients import Coefficients, coefficients_record
from hypdsl.api.fitting import fit
from hypdsl.api.lsd import lsd_sets, lsd_test
from hypdsl.api.means import Means, means_record
from hypdsl.api.model import Model
from hypdsl.api.planning import Level, Power, planning_record
from hypdsl.api.report import Report, report_record
from hypdsl.api.result import Result, result_record
from hypdsl.api.saving import Saved, save
from hypdsl.core.bundled import DATA_SETS
from hypdsl.core.errors import DataError, LanguageError, OptionError, parts_of, pointing_at
from hypdsl.core.wording import listing, suggestion
from hypdsl.data.io.source import STANDARD_INPUT, Source
from hypdsl.data.tables.inputs import as_table
from hypdsl.data.tables.table import Table
from hypdsl.display import coefficients, json, means_view, planning
from hypdsl.frontends.arguments import Call
from hypdsl.frontends.options import FILE, FIT, MAGICS, SHAPE, unquoted
from hypdsl.frontends.summary_table import summary_model
from hypdsl.inference.lsd.weights import RULES
from hypdsl.records.result import ReportRecord, ResultRecord

Namespace = Mapping[str, Any]
Outcome: TypeAlias = Saved | DesignMatrix

_IN_THE_TABLE = "Give the file's path as --data, or make that change in the table and leave out --{option}."
_GUESSES = ("correlation", "cluster-size", "icc")


def carry_out(call: Call, namespace: Namespace) -> Outcome:
    return run(call, prepare(call, find_data(call, namespace), namespace), namespace)


def save_if_asked(call: Call, outcome: Any) -> None:
    if "save" in call.options:
        with pointing_at(call.options["save"].span):
            if not isinstance(outcome, Saved):
                raise OptionError("A matrix alone makes no document.", "Leave out --save.")
            save(call.get("save"), outcome)


def as_text(outcome: Outcome) -> str:
    return coefficients.matrix_as_text(outcome) if isinstance(outcome, DesignMatrix) else repr(outcome)


def as_json(outcome: Outcome) -> str:
    if isinstance(outcome, DesignMatrix):
        return coefficients.matrix_as_json(outcome)
    if isinstance(outcome, Coefficients):
        return coefficients.as_json(coefficients_record(outcome))
    if isinstance(outcome, Power | Level):
        return json.dumps(planning.as_json(planning_record(outcome)))
    return (
        means_view.as_json(means_record(outcome))
        if isinstance(outcome, Means)
        else json.render(record_of(outcome))
    )


def record_of(outcome: Outcome) -> ReportRecord | ResultRecord:
    assert isinstance(outcome, Report | Result)
    return report_record(outcome) if isinstance(outcome, Report) else result_record(outcome)


def find_data(call: Call, namespace: Namespace) -> Any:
    """A variable, a file or a bundled data set, in that order; without `--data`, the variables themselves."""
    name = call.get("data")
    if name is None or name in namespace:
        data = namespace if name is None else namespace[name]
        if isinstance(data, str | os.PathLike):
            return _source(call, data, namespace)
        _refuse_options(
            call, FILE, "This option is for reading a file, and --data names none.", _IN_THE_TABLE
        )
        return data
    if os.path.exists(path := os.path.expanduser(name)) or (name == STANDARD_INPUT and not namespace):
        return _source(call, path, namespace)
    if name.casefold() in DATA_SETS:
        _refuse_options(call, FILE, f"This option is for reading a file, and {name} is a bundled data set.")
        return datasets.load(name)
    tables = [key for key, value in namespace.items() if hasattr(type(value), "columns") and key[0] != "_"]
    fix = suggestion(name, [*tables, *DATA_SETS])
    if namespace and any(c in name for c in "[({$"):
        fix = "Assign the table to a variable, and give its bare name. "
    raise OptionError(
        f"There is no {'variable, ' if namespace else ''}file or bundled data set called {name!r}.",
        f"{fix}The bundled data sets are {listing(DATA_SETS, 20)}.",
        call.options["data"].span,
    )


def _source(call: Call, path: str | os.PathLike[str], namespace: Namespace) -> Source:
    options = {name: call.get(name) for name in FILE if name in call.options}
    if "join" in options:
        options["join"] = namespace.get(options["join"], options["join"])
    return Source(path, **options)


def prepare(call: Call, data: Any, namespace: Namespace) -> Model | Table:
    """All the work that no choice of test changes."""
    _refuse_options(call, SHAPE, "The formula or the model already gives the groups and the responses.")
    if not call.formula:
        raise OptionError("The formula is missing.", "Write it as RESPONSES ~ TERMS, before the options.")
    if namespace:
        data = as_table(data, namespace)
    if call.analysis == "lsd":
        return as_table(data)
    if call.get("summary"):
        _refuse_options(
            call, FIT.keys() - {"within", "ranks", "family", "link"}, "A table of summaries has no subjects."
        )
        guesses = {name.replace("-", "_"): call.get(name) for name in (*_GUESSES, "family", "link")}
        return summary_model(call.formula, data, call.get("within"), **guesses)
    _refuse_options(call, _GUESSES, "Only a table of summaries, with --summary, needs this guess.")
    if not (namespace and call.formula.isidentifier()):
        with _hinting_at_data(call, namespace):
            return fit(
                call.formula,
                data,
                **{name.replace("-", "_"): call.get(name) for name in FIT if name in call.options},
            )
    model = namespace.get(call.formula)
    if not isinstance(model, Model):
        models = [key for key, value in namespace.items() if type(value) is Model]
        raise OptionError(
            f"{call.formula} is neither a formula nor a variable that holds a model.",
            f"{suggestion(call.formula, models)}Write RESPONSES ~ TERMS, or make a model with hypdsl.fit, "
            "hypdsl.from_summary or hypdsl.from_estimate.",
            call.span,
        )
    fixed = {"data", *FIT} - ({"ranks"} if call.analysis in ("power", "level") else set())
    _refuse_options(
        call,
        fixed,
        f"The model {call.formula} already has its data.",
        f"Write a formula in place of {call.formula}, or give this to hypdsl.fit and leave out --{{option}}.",
    )
    return model


def run(call: Call, prepared: Model | Table, namespace: Namespace) -> Outcome:
    keywords = call.keywords()
    if isinstance(prepared, Table):
        if "weights" in keywords:
            keywords["weights"] = _weights(call, namespace)
        with _hinting_at_data(call, namespace):
            if "sets" in call.options:
                return lsd_sets(call.formula, prepared, _sets(call, namespace), **keywords)
            _refuse_options(call, ["adjust"], "Without --sets there is one test, and nothing to adjust.")
            return lsd_test(call.formula, prepared, **keywords)
    if call.analysis == "means":
        return prepared.means(values=namespace, **keywords)
    if call.analysis == "coefficients" and call.get("design"):
        _refuse_options(call, ["statistic", "method", "confidence"], "The design matrix involves no test.")
        return prepared.design_matrix()
    if call.analysis == "coefficients":
        return prepared.coefficients(**keywords)
    if call.analysis == "anova":
        return prepared.anova(**keywords)
    try:
        if call.analysis == "power":
            return prepared.power(call.body, values=namespace, ranks=call.get("ranks"), **keywords)
        if call.analysis == "level":
            return prepared.level(call.body, values=namespace, ranks=call.get("ranks"), **keywords)
        return prepared.report(call.body, values=namespace, **keywords)
    except LanguageError as error:
        span = parts_of(error).span
        if span and span.text in MAGICS[call.analysis] and span.source[: span.start].endswith("--"):
            cause = "An option cannot stand inside a hypothesis."
            raise OptionError(cause, "Put it after the formula.", span) from None
        raise


@contextmanager
def _hinting_at_data(call: Call, namespace: Namespace) -> Iterator[None]:
    """A name that is no variable of the notebook is most likely a column of a table that was not given."""
    try:
        yield
    except DataError as error:
        cause, fix, span = parts_of(error)
        if "data" in call.options or not span or unquoted(span.text) in namespace:
            raise
        hint = "Without --data, names are notebook variables. For the columns of a table, add --data NAME."
        raise DataError(cause, f"{fix}\n{hint}".strip(), span) from None


def _refuse_options(
    call: Call, names: Collection[str], cause: str, fix: str = "Leave out --{option}."
) -> None:
    for name, given in call.options.items():
        if name in names:
            raise OptionError(cause, fix.format(option=name), given.span)


def _sets(call: Call, namespace: Namespace) -> Any:
    name = call.get("sets")
    if name in namespace:
        return namespace[name]
    if os.path.exists(path := os.path.expanduser(name)):
        return path
    variable = ", or a variable with a mapping from each set's name to its variables" if namespace else ""
    raise OptionError(
        f"There is no {'variable or ' if namespace else ''}file called {name!r}.",
        f"Give a .gmt file{variable}.",
        call.options["sets"].span,
    )


def _weights(call: Call, namespace: Namespace) -> Any:
    """The name of a kind of weights always means that kind, whatever variables there are."""
    name = call.get("weights")
    if name.casefold() in RULES:
        return name.casefold()
    if name in namespace:
        return namespace[name]
    variable = ", or name a variable that holds an array or a function" if namespace else ""
    raise OptionError(
        f"There are no weights called {name!r}.",
        f"{suggestion(name, RULES)}Choose from {listing(RULES, joint='or')}{variable}.",
        call.options["weights"].span,
    )
