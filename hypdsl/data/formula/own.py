"""The user's own functions and values, which a formula may name."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

Own = Mapping[str, Any]
NONE: Own = MappingProxyType({})
NO_VALUE: Any = object()


def look_up(name: str, values: Own) -> Any:
    """The value called `knot`, or `stats.norm.ppf`; else NO_VALUE. Private attributes stay out of reach."""
    if name in values:
        return values[name]
    root, *attributes = name.split(".")
    value = values.get(root, NO_VALUE)
    for attribute in attributes:
        value = NO_VALUE if attribute.startswith("_") else getattr(value, attribute, NO_VALUE)
    return value
