"""A file to read, with the options that overrule the guesses about it."""

from __future__ import annotations

import codecs
import os
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral, Real

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError, OptionError
from hypdsl.core.wording import listing
from hypdsl.data.labels import MISSING_MARKS, label, tidy

STANDARD_INPUT = "-"  # as a path


def setting(option: str) -> str:
    """How a note or a refusal names an option, for users of Python, the magics and the command alike."""
    return f"set {option}= in read_table, or --{option}"


@dataclass(frozen=True, eq=False)
class Source(os.PathLike[str]):
    """The arguments of `read_table`. It passes for a path, so it goes wherever data do."""

    path: str | os.PathLike[str]
    sheet: str | int | None = None
    header: int | None = None
    encoding: str | None = None
    decimal: str | None = None
    missing: Iterable[str | float] | str | float | None = None
    stack: bool = False
    transpose: bool = False
    join: pd.DataFrame | str | os.PathLike[str] | None = None
    skip: Collection[int] | None = None

    def __fspath__(self) -> str:
        return os.fsdecode(self.path)

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise DataError(f"A path is text, not {type(self.path).__name__}.", "Pass the name of a file.")
        checks = {
            "sheet": (isinstance(self.sheet, str) or _is_count(self.sheet), "its name, or its number from 1"),
            "header": (
                _is_count(self.header, 0),
                "the line of the column names, counting from 1, or 0 for none",
            ),
            "skip": (
                _are_lines(self.skip),
                "a list of the lines to leave out, counting from 1, such as [8, 9]",
            ),
            "encoding": (_is_encoding(self.encoding), "a name such as utf-8, cp1252, cp1250 or shift-jis"),
            "decimal": (isinstance(self.decimal, str) and self.decimal in (".", ","), '"." or ","'),
            "stack": (isinstance(self.stack, bool | np.bool_), "True or False"),
            "transpose": (isinstance(self.transpose, bool | np.bool_), "True or False"),
            "join": (isinstance(self.join, pd.DataFrame | str | os.PathLike), "a pandas frame or a path"),
        }
        for option, (is_valid, wanted) in checks.items():
            if (value := getattr(self, option)) is not None and not is_valid:
                raise OptionError(f"{option} cannot be {repr(value)[:60]}.", f"Give {wanted}.")

    @cached_property
    def marks(self) -> frozenset[str]:
        """The texts that mean missing, besides an empty cell."""
        if self.missing is None:
            return MISSING_MARKS
        is_list = isinstance(self.missing, Iterable) and not isinstance(self.missing, str | bytes | dict)
        marks = list(self.missing) if is_list else [self.missing]  # type: ignore[arg-type]
        if not all(isinstance(mark, str | Real) and not isinstance(mark, bool) for mark in marks):
            raise OptionError(
                f"missing cannot be {repr(self.missing)[:60]}.", 'Give a list of marks, such as ["NA", -99].'
            )
        return frozenset(tidy(label(mark)) for mark in marks) - {""}

    @cached_property
    def skipped(self) -> frozenset[int]:
        return frozenset(() if self.skip is None else map(int, self.skip))

    def refuse(self, kind: str, *options: str) -> None:
        """An option that would have no effect on this kind of file is a mistake."""
        if given := [option for option in options if getattr(self, option) is not None]:
            raise OptionError(
                f"{os.path.basename(self)} is {kind}, to which {listing(given)} cannot apply.",
                f"Leave out {listing(given)}.",
            )


def _is_count(value: object, least: int = 1) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _are_lines(lines: object) -> bool:
    return isinstance(lines, Collection) and not isinstance(lines, str | bytes) and all(map(_is_count, lines))


def _is_encoding(name: object) -> bool:
    try:
        return isinstance(name, str) and isinstance("a".encode(codecs.lookup(name).name), bytes)
    except (LookupError, ValueError):
        return False
