"""Whether a hypothesis that was made apart from a model speaks of that model's parameters."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate
from operator import mul

from hypdsl.core.errors import OptionError
from hypdsl.core.parameters import PARAMETERS, Parameter, is_matrix
from hypdsl.core.space import Axis, Space
from hypdsl.core.wording import count
from hypdsl.language.naming.axes import Numbered, all_axes


def check_width(columns: int, space: Space) -> None:
    """A plain matrix is about the means, with or without the slopes."""
    widths = sorted({space.cells * space.responses, space.slope_starts[-1] * space.responses} - {0})
    if columns not in widths:
        slopes = f", or {widths[-1]:,} with the slopes" if len(widths) > 1 else ""
        raise OptionError(
            f"H has {count(columns, 'column')}, but the model needs {widths[0]:,}{slopes}.",
            "Give one column for each parameter, with the last axis fastest. "
            "For covariances, test the text {H} @ vech(V) = {y}.",
        )


def check_same_parameters(made_for: Space, parameter: Parameter, columns: int, space: Space) -> None:
    if not is_matrix(parameter) and parameter != space.location and not space.predicted(parameter):
        raise OptionError(
            f"The hypothesis is about {PARAMETERS[parameter].noun}, "
            f"but the model has {PARAMETERS[space.location].noun}.",
            f"Write it with {space.location} in place of {parameter}.",
        )
    with_slopes = columns > made_for.cells * made_for.row_length(parameter)
    if not with_slopes and all(isinstance(axis.levels, Numbered) for axis in all_axes(made_for)):
        if not _sizes_fit(made_for, parameter, space):
            raise OptionError(
                f"The hypothesis was made for {_sizes(made_for)}, but the model has {_sizes(space)}.",
                "Pass its text to the model, or give parse() the model's groups= and responses=.",
            )
    elif _names(made_for, with_slopes) != _names(space, with_slopes) or (
        with_slopes and made_for.location != space.location
    ):
        raise OptionError(
            "The hypothesis was made for a model with other levels or terms.",
            "Pass its text instead: str(hypothesis).",
        )


def _sizes_fit(made_for: Space, parameter: Parameter, space: Space) -> bool:
    """One axis without names may stand for several of the model's, but never for a part of one."""
    is_plain_vector = not is_matrix(parameter) and made_for.responses == 1
    if not space.has_means:
        return is_plain_vector and made_for.cells == len(space.slopes)
    return (
        made_for.cells * made_for.responses == space.cells * space.responses
        and (is_plain_vector or made_for.responses == space.responses)
        and _bounds(made_for) <= _bounds(space)
    )


def _bounds(space: Space) -> set[int]:
    return set(accumulate(map(len, all_axes(space)), mul, initial=1))


def _names(space: Space, with_slopes: bool) -> list[object]:
    slopes = [(slope.name, _levels(slope.axes)) for slope in space.slopes if with_slopes]
    return [space.cells, _levels(all_axes(space)), slopes]


def _levels(axes: Sequence[Axis]) -> list[list[str]]:
    return [list(axis.levels) for axis in axes]


def _sizes(space: Space) -> str:
    if not space.has_means:
        return count(len(space.slopes), "coefficient")
    groups = " × ".join(f"{len(axis):,}" for axis in space.between) or "1"
    return f"{groups} group{'s' * (space.cells > 1)} and {count(space.responses, 'response')}"
