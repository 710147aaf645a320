"""Wide data, one column for each measurement: the within factors that the columns form.

One within factor has the columns as its levels. Several are read from the layers of a MultiIndex, or from the
last parts of names such as `y_left_2`. What is left of the names, if it varies, is the axis of the responses.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd

from hypdsl.core import limits
from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.space import Axis, cell_name
from hypdsl.core.wording import count, listing
from hypdsl.data.formula.parsing import Formula
from hypdsl.data.formula.variables import Variable
from hypdsl.data.labels import are_numbers, label
from hypdsl.data.tables.levels import Levels, as_written
from hypdsl.data.tables.responses import Responses

_SEPARATORS = "_. -:"
_MOST_NAMES = 1_000  # more names are not searched for a factor that the user did not mention
Layer = Sequence[str]  # a label for each column


@dataclass(frozen=True, eq=False)
class Grid:
    """The columns as a full grid.

    Attributes
    ----------
    order
        The columns in the order of the cells of `within` and then `response`, the last fastest.
    response
        The responses that each cell holds, if there are several.
    """

    order: Array | slice
    within: tuple[Axis, ...]
    response: Axis | None = None


def arrange(responses: Responses, within: Sequence[str], formula: Formula, notes: list[str]) -> Grid:
    for each in formula.responses:
        if isinstance(each, Variable) and re.search(r"(?<![.\w])(?<!\. )rank \(", each.source):
            raise DataError(
                "rank() would rank each column on its own, which erases the differences between them.",
                "Use ranks=True (--ranks) without rank(), or give the data in long form.",
                each.span,
            )
    names, layers = responses.names, responses.layers
    if layers is not None and _is_layered(layers, within):
        stems, parts = _from_layers(layers, within)
    elif len(within) > 1:
        stems, parts = _from_names(names, within)
    else:
        notes.extend(_doubts(names, within[0], formula))
        return Grid(slice(None), (responses.axis(within[0]),))

    factors = [
        as_written(_levels(part), name, formula.variables, limits.CELLS, notes)
        for name, part in zip(within, parts, strict=True)
    ]
    axes, rest = tuple(factor.axis for factor in factors), _levels(stems)
    response = Axis("response", tuple(rest.labels), are_numbers(rest.labels), declared=True)
    shape = [*map(len, axes), len(response)]
    limits.CELLS.check(prod(shape), "The grid of within factors")
    cells = np.ravel_multi_index([*(factor.codes for factor in factors), rest.codes], shape)
    shown = (*axes, response) if len(response) > 1 else axes
    read = "; ".join(f"{axis.name} has {listing(axis.levels)}" for axis in shown)
    sizes = np.bincount(cells, minlength=prod(shape))
    if (sizes != 1).any():
        cell = int((sizes != 1).argmax())
        raise DataError(
            f"There are {count(int(sizes[cell]), 'column')} for {cell_name(shown, cell)}. "
            f"By the names of the columns, {read}.",
            "Each combination of the within factors needs one column.",
            formula.left,
        )
    notes.append(f"By the names of the columns, {read}.")
    return Grid(np.argsort(cells), axes, response if len(response) > 1 else None)


def _levels(layer: Layer) -> Levels:
    codes, labels = pd.factorize(np.array(layer, dtype=object))
    return Levels(labels.tolist(), codes, has_order=True)


def _is_layered(layers: pd.MultiIndex, within: Sequence[str]) -> bool:
    """A single new name, or that of the only layer that varies, takes the columns as they are."""
    if len(within) > 1:
        return True
    return within[0] in layers.names and layers.unique(within[0]).size < len(layers)


def _from_layers(columns: pd.MultiIndex, within: Sequence[str]) -> tuple[Layer, list[Layer]]:
    """Layers are taken by name; if none has a name, the last ones are."""
    names = [None if name is None else label(name) for name in columns.names]
    layers = [list(map(label, columns.get_level_values(place))) for place in range(len(names))]
    if not any(names) and len(names) >= len(within):
        names[-len(within) :] = within
    if unknown := [name for name in within if name not in names]:
        raise DataError(
            f"The columns have no layer called {listing(unknown, joint='or')}.",
            f"Their layers are {listing([name or 'one without a name' for name in names])}. "
            "Give within those names, or set them with rename_axis(columns=[...]).",
        )
    others = [place for place, name in enumerate(names) if name not in within and len(set(layers[place])) > 1]
    if forgotten := [name for place in others if (name := names[place])]:
        raise DataError(
            f"The columns differ in {listing(forgotten)} as well as in {listing(within)}.",
            f"Give within all of {listing([*forgotten, *within])}, or select the columns of one level. "
            "A layer without a name is taken for several responses.",
        )
    stems = ["_".join(layers[place][column] for place in others) for column in range(len(columns))]
    return stems, [layers[names.index(name)] for name in within]


def _from_names(names: Sequence[str], within: Sequence[str]) -> tuple[Layer, list[Layer]]:
    for separator in _SEPARATORS:
        if layers := _split(names, separator, len(within)):
            return layers[0], layers[1:]
    example = "_".join(["y", *(f"<{name}>" for name in within)])
    raise DataError(
        f"The data have no column called {listing(within, joint='or')}, and the names of the responses "
        f"do not end in {len(within)} parts that vary: {listing(names, 4)}.",
        f"For wide data, name the columns {example}, with no _ inside a level, or give them a MultiIndex. "
        "For long data, name the columns with the subject and within options.",
    )


def _split(names: Sequence[str], separator: str, size: int) -> list[Layer]:
    """The stems of the names and their last `size` parts, or nothing unless each of those parts varies."""
    pieces = [(separator + name).rsplit(separator, size) for name in names]
    if any(len(parts) <= size or not all(parts[1:]) or parts[-1].endswith(")") for parts in pieces):
        return []
    stems, *layers = zip(*pieces, strict=True)
    if any(len(set(layer)) < 2 for layer in layers):
        return []
    return [[stem[1:] for stem in stems], *layers]


def _doubts(names: Sequence[str], within: str, formula: Formula) -> list[str]:
    """Notes for a single within factor whose levels are the columns."""
    notes = []
    if any(each.name == within and each.levels for each in formula.variables):
        notes.append(f"The levels of {within} are the responses, in their order; levels= was not used.")
    if len(names) <= _MOST_NAMES and (layers := _split(names, "_", 2)):
        stems, first, second = (dict.fromkeys(layer) for layer in layers)
        if len(stems) * len(first) * len(second) == len(names):
            notes.append(
                f"{within} has {len(names)} levels, one for each column, though the names cross "
                f"{listing(first, 4)} with {listing(second, 4)}. For two factors, give within two names."
            )
    return notes
