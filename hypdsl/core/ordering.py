"""Where the levels of a factor lie on a line, for trends, consecutive levels and serial correlation.

Levels that were only sorted as text have no such place: followup, post, pre is not the order of time.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from math import isfinite

from hypdsl.core.errors import DataError
from hypdsl.core.space import Axis
from hypdsl.core.wording import listing

_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_SIGNED_PART = re.compile(r"([+-]?(?:[0-9]+(?:\.[0-9]+)?|(?<![\w.])\.[0-9]+))")
_BROKEN_DECIMAL = re.compile(r"(?:[0-9][,/:]|(?<![0-9])0[_p])\Z")  # 0,25, 0_25 and 1/25 are not 25
_LISTED_LEVELS = 30


def level_values(axis: Axis) -> list[float] | None:
    """A number for each level, in the axis's own order, or None if the levels have no order.

    These are the levels if they are numbers; else the one signed number by which the labels differ, as in
    "Day -7" and "Day 14"; else the positions 1, 2, ... of a declared order.
    """
    numbers = label_numbers(axis.levels)
    if numbers is None and axis.declared:
        return [float(position) for position in range(1, len(axis) + 1)]
    return numbers


def required_values(axis: Axis, purpose: str) -> list[float]:
    """As `level_values`, or a refusal that begins with `purpose`, such as "A trend"."""
    values = level_values(axis)
    if values and axis.declared and values != sorted(values) and _may_be_versions(axis.levels):
        raise DataError(
            f"{purpose} cannot read {listing(axis.levels)} as decimals: they would be out of order.",
            "Use numbers as the levels.",
        )
    if values is None:
        raise DataError(
            f"{purpose} needs an order, and the levels of {axis.name} have none: {listing(axis.levels)}.",
            declaration_hint(axis),
        )
    return values


def _may_be_versions(labels: Sequence[str]) -> bool:
    """V1.10 may come after V1.9."""
    return not all(map(_NUMBER.fullmatch, labels)) and all(
        re.search(r"[0-9]\.[0-9]", text) for text in labels
    )


def declaration_hint(axis: Axis) -> str:
    """How to give the levels an order, with the one in which the data have them as a start."""
    places = axis.appearance or range(len(axis))
    levels = [repr(axis.levels[place]) for place in places[:_LISTED_LEVELS]]
    if len(axis) > _LISTED_LEVELS:
        levels.append("...")
    name = axis.name if axis.name.isidentifier() else f"`{axis.name}`"
    return f"Write C({name}, levels=[{', '.join(levels)}]) in the formula, with the levels in their order."


def label_numbers(labels: Sequence[str]) -> list[float] | None:
    """The numbers that the labels are, or by which alone they differ, if no two are the same."""
    texts = [label.replace("−", "-") for label in labels]
    written = texts if all(map(_NUMBER.fullmatch, texts)) else _differing_part(texts)
    if written is None:
        return None
    numbers = [float(text) for text in written]
    return numbers if len(set(numbers)) == len(numbers) and all(map(isfinite, numbers)) else None


def _differing_part(labels: Sequence[str]) -> Sequence[str] | None:
    pieces = [_SIGNED_PART.split(label) for label in labels]  # text and numbers by turns
    if len(set(map(len, pieces))) > 1:
        return None
    columns = list(zip(*pieces, strict=True))
    differing = [place for place, column in enumerate(columns) if len(set(column)) > 1]
    if len(differing) != 1 or differing[0] % 2 == 0:
        return None
    before, numbers = "".join(pieces[0][: differing[0]]), columns[differing[0]]
    if _BROKEN_DECIMAL.search(before):
        return None
    is_hyphen = before[-1:].isalnum() and all(number.startswith("-") for number in numbers)  # week-1, week-2
    return [number[1:] for number in numbers] if is_hyphen else numbers
