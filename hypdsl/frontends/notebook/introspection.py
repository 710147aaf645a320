"""The names that completion offers, from a quick look at the data.

Nothing is fitted and no formula is evaluated. Variables are told apart by their exact type, so that no
property or method of the user's own can run.
"""

from __future__ import annotations

import fnmatch
import os
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from hypdsl import datasets
from hypdsl.api.model import Model, fitted_model
from hypdsl.core.bundled import DATA_SETS
from hypdsl.core.errors import HypdslError
from hypdsl.core.space import Axis, Variance
from hypdsl.data.formula.parsing import parse, quoted
from hypdsl.data.io.files import read_table
from hypdsl.data.labels import are_numbers, label, natural_order, tidy
from hypdsl.data.tables.inputs import as_table
from hypdsl.frontends import arguments
from hypdsl.frontends.options import QUOTED, unquoted

_ROWS = 50_000
_COLUMNS = 20_000
_FILE_BYTES = 2_000_000
_PLAIN = (str, int, float, bool, np.str_, np.int64, np.float64, np.bool_)
_VECTORS = (list, tuple, np.ndarray, pd.Series, pd.Categorical)
_FOREIGN = {"polars.dataframe.frame.DataFrame", "pyarrow.lib.Table"}
_VARIABLE = re.compile(r"(C\(\s*)?(`[^`]+`|[^\W\d][\w.]*)")


def models(namespace: Mapping[str, Any]) -> list[str]:
    return [name for name, value in namespace.items() if type(value) is Model and name[:1] != "_"]


def tables(namespace: Mapping[str, Any]) -> list[str]:
    return [name for name, value in namespace.items() if _is_frame(value) and name[:1] != "_"]


def columns(line: str, namespace: Mapping[str, Any]) -> list[str]:
    made = ["baseline"] if _value(line, "baseline") else []
    return [*map(quoted, _names(_data(line, namespace))), *made]


def parameters(line: str, namespace: Mapping[str, Any]) -> tuple[list[Axis], list[str], list[Variance]]:
    """The axes, the slopes and the variances that this line of a magic will give."""
    formula = line.partition(" --")[0].strip()
    model: Any = namespace.get(formula)
    if type(model) is Model:
        space = fitted_model(model).space
        slopes = [slope.name for slope in (space.coefficients or space).slopes]
        return [*space.between, *space.inner], slopes, list(space.variances)
    data = _data(line, namespace)
    names = dict.fromkeys(_names(data))
    left, _, right = formula.partition("~")
    fixed, variances = _without_random_terms(right)
    within = [unquoted(name) for name in _value(line, "within").split(",")]
    variables = {unquoted(name): bool(wrapped) for wrapped, name in _VARIABLE.findall(fixed)}
    axes, slopes = [], []
    for name, is_factor in (variables | dict.fromkeys(within, True)).items():
        if name in names and (column := _column(data, name)) is not None:
            if is_factor or column.dtype.kind not in "iuf":
                axes.append(_axis(name, column))
            else:
                slopes.append(quoted(name))
    slopes += ["baseline"] if "baseline" in variables and _value(line, "baseline") else []
    patterns = [unquoted(part.strip()).replace("[", "[[]") for part in left.split("+")]
    responses = [
        name for pattern in patterns for name in fnmatch.filter(names, pattern) if name not in variables
    ]
    if len(responses) > 1:
        axes.append(Axis(within[0] if within[0] and within[0] not in names else "response", responses))
    return axes, slopes, variances


def _without_random_terms(right: str) -> tuple[str, list[Variance]]:
    try:
        parts = parse(f"y ~ {right}").random
    except HypdslError:
        parts = ()
    variances = []
    for part in parts:
        right, group = right.replace(part.span.text, ""), ":".join(each.name for each in part.grouping)
        variances.append(Variance(group))
        variances += [Variance(group, term=tuple(v.name for v in term)) for term in part.effects.products]
    return right, variances


def _value(line: str, option: str) -> str:
    """An option's value in a line that may be unfinished, and wrong elsewhere."""
    words = " ".join(word.text for word in arguments.split(line))
    match = re.search(rf"(?:^|\s)--{option}[= ]((?:{QUOTED}|\S)+)", words)
    return unquoted(match[1]) if match else ""


def _reading(line: str) -> str:
    """The options that change the names of a file's columns."""
    words = {word.text for word in arguments.split(line)}
    values = [
        f'--{name} "{value}"'
        for name in ("sheet", "header", "skip", "encoding")
        if (value := _value(line, name))
    ]
    return " ".join(values + sorted(words & {"--stack", "--transpose"}))


def _is_frame(value: object) -> bool:
    kind = type(value)
    return kind is pd.DataFrame or f"{kind.__module__}.{kind.__name__}" in _FOREIGN


def _data(line: str, namespace: Mapping[str, Any]) -> Any:
    name = _value(line, "data")
    source: Any = namespace.get(name, name) if name else dict(namespace)
    if type(source) is dict:
        return {
            k: v
            for k, v in source.items()
            if type(k) is str and type(v) in _VECTORS and k[:1] != "_" and k != "In"
        }
    if type(source) is not str:
        return source if _is_frame(source) else {}
    if os.path.isfile(path := os.path.expanduser(source)):
        status = os.stat(path)
        return (
            _file(os.path.abspath(path), status.st_mtime_ns, _reading(line))
            if status.st_size <= _FILE_BYTES
            else {}
        )
    return datasets.load(source) if source.casefold() in DATA_SETS else {}


@lru_cache(maxsize=2)
def _file(path: str, modified: int, reading: str) -> Any:
    try:
        options = arguments.of_magic("anova", reading).options
        return read_table(path, **{name: given.value for name, given in options.items()})
    except HypdslError:
        return {}


def _names(data: Any) -> list[str]:
    if type(data) is dict:
        return list(data)
    if type(data) is pd.DataFrame:
        return [label(name) for name in data.columns[:_COLUMNS].tolist() if type(name) in _PLAIN]
    return list(getattr(data, "column_names", None) or data.columns)[:_COLUMNS]


def _column(data: Any, name: str) -> pd.Series[Any] | None:
    if type(data) is dict:
        values = data[name]
        if getattr(values, "ndim", 1) != 1:
            return None
        head = values.iloc[:_ROWS] if type(values) is pd.Series else values[:_ROWS]
        column = pd.Series(head, dtype=object if type(head) in (list, tuple) else None)
    elif type(data) is pd.DataFrame:
        names = data.columns[:_COLUMNS].tolist()
        place = next(i for i, each in enumerate(names) if type(each) in _PLAIN and label(each) == name)
        column = data.iloc[:_ROWS, place]
    else:
        column = pd.Series(as_table(data[:_ROWS]).get(name))
    if column.dtype == object:
        column = pd.Series([value for value in column if type(value) in _PLAIN])
    return column


def _axis(name: str, column: pd.Series[Any]) -> Axis:
    values = column.dropna().unique()[:_COLUMNS]
    levels = list(
        {tidy(label(value)) for value in values if type(value) in _PLAIN or isinstance(value, np.generic)}
        - {""}
    )
    return Axis(name, [levels[place] for place in natural_order(levels)], are_numbers(levels))
