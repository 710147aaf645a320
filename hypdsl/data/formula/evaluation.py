"""Run the Python inside a formula, on the data or at other values.

Every call in it goes through a `_Memory`. On the data, the memory keeps what each call learns: the knots of
a spline, or a summary such as `x.mean()`. At other values the same calls come in the same order, and get
what was kept. What a function of the user's learns cannot be seen, so it gets the data and the other values
together, and must leave its result for the data as it was.
"""

from __future__ import annotations

import warnings
from collections import deque
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError, HypdslError
from hypdsl.core.numerics import Array
from hypdsl.data.formula.functions import COUNTING, ELEMENTWISE, LEARNERS, Transform, stateful
from hypdsl.data.formula.repeating import is_row_by_row, on_repeated
from hypdsl.data.formula.transforms import compiled


def evaluate(
    source: str, arguments: Sequence[Any], functions: Sequence[Transform] = (), counts: Array | None = None
) -> Any:
    """The value of the source, in which argument i is called _i: an array, or a categorical Series.

    `counts` are the frequencies of the rows.
    """
    return _run(source, arguments, functions, _Memory(arguments, functions, counts).learn)


def evaluate_elsewhere(
    source: str,
    arguments: Sequence[Any],
    functions: Sequence[Transform],
    others: Sequence[Any],
    counts: Array | None,
) -> Any:
    """The value for `others`, with what is learnt from `arguments`."""
    memory = _Memory(arguments, functions, counts)
    _run(source, arguments, functions, memory.learn)
    return _run(source, others, functions, memory.recall)


class Unrepeatable(DataError):
    """A function of the user's gives a row a value that depends on the other rows."""


class _Memory:
    def __init__(
        self, arguments: Sequence[Any], functions: Sequence[Transform], counts: Array | None
    ) -> None:
        self._rows = next(len(argument) for argument in arguments if isinstance(argument, pd.Series))
        self._own, self._counts = functions, counts
        self._calls: deque[Transform | None] = deque()  # what stands in for each call, if anything

    def learn(self, function: Transform, /, *arguments: Any, **options: Any) -> Any:
        if hasattr(function, "__patsy_stateful_transform__"):
            learner = partial(stateful, function.__patsy_stateful_transform__)
            learnt: Transform = self._on_all_rows(learner, arguments, options).transform
        elif function in LEARNERS.values():
            learnt = partial(_on_columns, self._on_all_rows(function, arguments, options), function)
        else:
            return self._compute(function, arguments, options)
        self._calls.append(learnt)
        return learnt(*arguments, **options)

    def _on_all_rows(self, function: Transform, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
        if self._counts is None:
            return function(*arguments, **options)
        if function in COUNTING:
            return function(*arguments, **options, _counts=self._counts)
        return on_repeated(function, arguments, options, self._counts)

    def _compute(self, function: Transform, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
        is_own = any(function is each for each in self._own)
        if is_own:  # it may write into its arguments
            value = self._on_all_rows(function, deepcopy(arguments), deepcopy(options))
        elif is_row_by_row(function):
            value = function(*arguments, **options)
        else:
            value = self._on_all_rows(function, arguments, options)
        if np.shape(value)[:1] != (self._rows,):
            self._calls.append(lambda *_, **__: value)
        elif is_own:
            self._calls.append(partial(self._beside_the_data, function, value, arguments, options))
        elif getattr(function, "__name__", "") == "rank":  # the method of a Series
            self._calls.append(lambda *_, **__: np.full(self._rows, np.nan))
        else:
            self._calls.append(None)
        return value

    def recall(self, function: Transform, /, *arguments: Any, **options: Any) -> Any:
        return (self._calls.popleft() or function)(*arguments, **options)

    def _beside_the_data(
        self,
        function: Transform,
        value: Any,
        seen: Sequence[Any],
        named: dict[str, Any],
        /,
        *arguments: Any,
        **options: Any,
    ) -> Any:
        def joined(first: Any, second: Any) -> Any:
            if isinstance(first, pd.Series):
                return pd.concat([first, pd.Series(second)], ignore_index=True)
            return np.concatenate([first, second]) if np.shape(first)[:1] == (self._rows,) else first

        both = function(
            *map(joined, seen, arguments), **{key: joined(named[key], options[key]) for key in named}
        )
        before, after = np.split(np.asarray(both, dtype=float), 2)
        if not np.allclose(before, np.asarray(value, dtype=float), rtol=1e-10, atol=0):
            raise Unrepeatable(
                "A function in this term depends on the whole column, so it has no value at another point.",
                "Pass what it learns from the data, such as a mean or a knot, as a number; or make it a "
                "stateful transform of patsy.",
            )
        return pd.Series(after) if isinstance(value, pd.Series) else after


def _on_columns(transform: Transform, learner: Transform, /, *arguments: Any, **options: Any) -> Any:
    """Apply what was learnt to the data among the learner's arguments, as opposed to its settings."""
    return transform(*(arguments if learner is LEARNERS["te"] else arguments[:1] or [options["x"]]))


def _real(value: Any) -> Any:
    """Compute in floats: whole numbers wrap around, 9**9**9 takes forever, and booleans do not add."""
    return value.astype(float) if hasattr(value, "astype") else np.float64(value)


def _run(
    source: str, arguments: Sequence[Any], functions: Sequence[Transform], call: Callable[..., Any]
) -> Any:
    # NumPy's methods import their helpers through the builtins of the frame that calls them.
    names = {"__builtins__": {"__import__": __import__}, "np": np, "_real": _real, "_call": call}
    aliases = {f"_{place}": argument for place, argument in enumerate(arguments)}
    aliases |= {f"_own{place}": function for place, function in enumerate(functions)}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            value = eval(compiled(source), names | ELEMENTWISE | LEARNERS, aliases)
            is_categorical = isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)
            return pd.Series(value).reset_index(drop=True) if is_categorical else np.asarray(value)
    except HypdslError:
        raise
    except Exception as error:  # NumPy, pandas and patsy raise whatever suits the argument at fault
        said = str(error).strip().partition("\n")[0][:200].rstrip(".")
        raise DataError(
            f"This cannot be computed: {said or type(error).__name__}.",
            "Check its arguments, or compute it as a column of the table.",
        ) from error
