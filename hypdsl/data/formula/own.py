"""The user's own functions and values, which a formula may name."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

Own = Mapping[str, Any]
NONE: Own = MappingProxyType({})
NO_VALUE: Any = object()


def look_up(name: str, values: Own) -> Any:
    """The value called `knot`, `knots[0]` or `stats.norm.ppf`, or else NO_VALUE."""
    path, bracket, key = name.removesuffix("]").partition("[")
    root, *attributes = path.split(".")
    value = values.get(root, NO_VALUE)
    for attribute in attributes:
        value = NO_VALUE if attribute.startswith("_") else getattr(value, attribute, NO_VALUE)
    try:
        return value[ast.literal_eval(key)] if bracket else value
    except (LookupError, SyntaxError, TypeError, ValueError):
        return NO_VALUE


def function_called(name: str, values: Own) -> Any:
    """The user's function of this name, or None. In `x.cumsum()`, x is a column, whatever the values are."""
    is_method = hasattr(type(values.get(name.partition(".")[0])), "__array__")
    function = look_up(name, values)
    return function if callable(function) and not is_method else None
