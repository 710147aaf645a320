"""Levels, factors and numbers as they must be typed, so that what is printed parses back."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Final, Literal

from hypdsl.core.numerics import EPSILON
from hypdsl.core.space import Axis, Space, Variance
from hypdsl.language.naming.axes import Numbered

AVERAGE: Final = "."
KEEP: Final = ":"
Choice = int | Literal[".", ":"]  # what an index does with an axis; a number is a position from 0

NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]+)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_BRACKETED = r"\([\w .,*+/=-]*\)|\[[\w.]+\]"
_BARE_LEVEL = re.compile(rf"-?\w(?:[\w.+:/%-]|{_BRACKETED})*(?<!:)")
_BARE_FACTOR = re.compile(rf"\w(?:[\w.]|{_BRACKETED})*")


def _quoted(name: str, quote: str) -> str:
    return quote + name.replace(quote, 2 * quote) + quote


def level_text(axis: Axis, position: int) -> str:
    """A level as it must be typed in an index."""
    level = axis.levels[position]
    looks_like_a_position = NUMBER.fullmatch(level) and not axis.numeric and level != str(position + 1)
    if _BARE_LEVEL.fullmatch(level) and not looks_like_a_position:
        return level
    return _quoted(level, '"' if "'" in level else "'")


def factor_text(name: str) -> str:
    return name if _BARE_FACTOR.fullmatch(name) else _quoted(name, "`")


def formula_text(name: str, space: Space) -> str:
    """A variable as a formula must have it: without C(), levels that are numbers would become a slope."""
    is_numbered = any(axis.name == name and axis.numeric for axis in (*space.between, *space.within))
    return f"C({factor_text(name)})" if is_numbered else factor_text(name)


def variance_text(variance: Variance) -> str:
    names = [variance.group, *([variance.column] if variance.term else [])]
    return f"var[{', '.join(map(item_text, names))}]"


def item_text(name: str) -> str:
    return name if _BARE_LEVEL.fullmatch(name) else _quoted(name, "`")


def choice_text(axis: Axis, choice: Choice) -> str:
    return choice if isinstance(choice, str) else level_text(axis, choice)


def reference_text(symbol: str, axes: Sequence[Axis], choices: Sequence[Choice]) -> str:
    """`mu[OJ, .]`, or `mu3` where the levels have no names."""
    items = [choice_text(axis, choice) for axis, choice in zip(axes, choices, strict=False)]
    is_position = len(items) == 1 and isinstance(axes[0].levels, Numbered) and items[0].isdigit()
    if is_position and (len(axes) == 1 or len(items[0]) == 1):
        return symbol + items[0]
    return f"{symbol}[{', '.join(items)}]" if items else symbol


def short_number(value: float, tolerance: float) -> str | None:
    """A short decimal or a fraction within this relative tolerance, if there is one."""
    slack = tolerance * abs(value)
    decimal = float(f"{value:.6g}")
    if abs(decimal - value) <= slack:
        return exact_number(decimal)
    fraction = Fraction(value).limit_denominator(10_000)
    return str(fraction) if abs(value) < 1e4 and abs(fraction - Fraction(value)) <= slack else None


def exact_number(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def number_text(value: float, tolerance: float = 4 * EPSILON) -> str:
    return short_number(value, tolerance) or exact_number(value)
