"""The arguments of C() after its column: a coding, and the order of the levels.

They are read as literals or looked up among the user's values. Their text is never run.
"""

from __future__ import annotations

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import patsy

from hypdsl.core.errors import DataError
from hypdsl.core.wording import count, listing, suggestion
from hypdsl.data.formula.own import NO_VALUE, Own, look_up
from hypdsl.data.labels import label

_CODINGS = {name: getattr(patsy, name) for name in ("Treatment", "Sum", "Poly", "Helmert", "Diff")}
_UNREADABLE = (SyntaxError, ValueError, TypeError, RecursionError, MemoryError)


def read_levels(text: str, values: Own) -> tuple[str, ...]:
    try:
        given = _value(ast.parse(text, mode="eval").body, values)
        levels = () if isinstance(given, str | set) else tuple(label(level).strip() for level in given)
    except _UNREADABLE:
        levels = ()
    if not levels or len(set(levels)) < len(levels):
        raise DataError(
            "levels= needs a list that names each level once.",
            'Write it out, as in levels=["low", "high"] or levels=[2, 1, 0.5].',
        )
    return levels


def read_coding(text: str, values: Own) -> Any:
    """An object that follows patsy's protocol for contrasts, or a matrix with a row for each level."""
    try:
        node = ast.parse(text, mode="eval").body
        call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
        coding = _CODINGS.get(ast.unparse(call.func)) or _value(call.func, values)
        if callable(coding):
            options = {str(each.arg): _value(each.value, values) for each in call.keywords}
            coding = coding(*(_value(each, values) for each in call.args), **options)
        is_ready = hasattr(coding, "code_without_intercept") or isinstance(coding, patsy.ContrastMatrix)
        return coding if is_ready else patsy.ContrastMatrix(*_matrix(coding))
    except _UNREADABLE:
        raise DataError(
            "After its column, C() takes only a coding and levels=.",
            f'A coding is {listing(_CODINGS, joint="or")}, as in C(g, Treatment("control")), or a matrix '
            'with a row for each level. To order the levels, write C(g, levels=["low", "high"]).',
        ) from None


def _matrix(given: Any) -> tuple[Any, list[str]]:
    """A matrix, and the names that patsy gives to its columns."""
    matrix = np.asarray(given, dtype=float)
    _, columns = matrix.shape
    return matrix, [f"[custom{k}]" for k in range(columns)]


def _value(node: ast.expr, values: Own) -> Any:
    if isinstance(node, ast.List | ast.Tuple):
        return [_value(each, values) for each in node.elts]
    value = (
        look_up(ast.unparse(node), values)
        if isinstance(node, ast.Name | ast.Attribute | ast.Subscript)
        else NO_VALUE
    )
    return ast.literal_eval(node) if value is NO_VALUE else value


def for_levels(coding: Any, name: str, levels: Sequence[str]) -> Any:
    """The coding, with the level that it singles out named by its label. It must tell all levels apart."""
    if type(coding) is patsy.Treatment and coding.reference is not None:
        coding = patsy.Treatment(_level(coding.reference, name, levels))
    elif type(coding) is patsy.Sum and coding.omit is not None:
        coding = patsy.Sum(_level(coding.omit, name, levels))
    if type(coding) in _CODINGS.values() and getattr(coding, "scores", None) is None:
        return _picklable(coding)
    size = len(levels)
    try:
        is_matrix = isinstance(coding, patsy.ContrastMatrix)
        matrix = (coding if is_matrix else coding.code_without_intercept(list(levels))).matrix
        rank = np.linalg.matrix_rank(np.column_stack([np.ones(size), matrix]))
        is_valid = matrix.shape == (size, size - 1) and rank == size
    except (patsy.PatsyError, *_UNREADABLE):
        is_valid = False
    if not is_valid:
        raise DataError(
            f"This coding does not fit the {count(size, 'level')} of {name}: {listing(levels)}.",
            f"Poly needs a different score for each level. A matrix needs a row for each level and "
            f"{count(size - 1, 'column')}, independent of each other and of a constant. To test a single "
            "contrast, write it as a hypothesis.",
        )
    return _picklable(coding)


def _picklable(coding: Any) -> Any:
    """patsy's own objects cannot be pickled, but it also takes a function that makes one."""
    if isinstance(coding, patsy.ContrastMatrix):
        return _Custom(coding.matrix, coding.column_suffixes)
    kind: Any = type(coding)
    return partial(kind, **vars(coding)) if kind in _CODINGS.values() else coding


@dataclass(frozen=True, eq=False)
class _Custom:
    """The user's matrix. patsy would use it even where a term needs every level, and lose a column."""

    matrix: Any
    suffixes: Sequence[str]

    def code_without_intercept(self, levels: Sequence[str]) -> patsy.ContrastMatrix:
        return patsy.ContrastMatrix(self.matrix, self.suffixes)

    def code_with_intercept(self, levels: Sequence[str]) -> patsy.ContrastMatrix:
        return patsy.Treatment().code_with_intercept(levels)


def _level(given: Any, name: str, levels: Sequence[str]) -> str:
    """As in patsy, a whole number that is no level is a position, counted from 0."""
    if label(given) in levels:
        return label(given)
    if isinstance(given, int) and -len(levels) <= given < len(levels):
        return levels[given]
    raise DataError(
        f"The coding names the level {label(given)}, which {name} does not have in the rows used.",
        f"{suggestion(label(given), levels)}Its levels are {listing(levels, 12)}.",
    )
