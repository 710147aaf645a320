"""One column of any dtype as numbers or as levels, with what is wrong with it named."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum
from functools import cached_property
from numbers import Real
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count, listing
from hypdsl.data.formula.parsing import quoted
from hypdsl.data.labels import NUMBER, label, tidy
from hypdsl.data.tables.decimals import as_typed
from hypdsl.data.tables.levels import Levels

EXACT = 2**53  # up to here a float holds every whole number
_MOST_GROUPS = 20  # more different numbers than this are hardly the names of groups
_SHORT = 10  # characters: a number written with no more shows no rounding error
_INFINITE = re.compile(r"[+-]?inf(?:inity)?", re.IGNORECASE)
_LIKE_A_NUMBER = re.compile(r"[<>≤≥~$€£+−(\s-]*[.,]?[0-9][0-9.,'’\s]*(?:[eE][+-]?[0-9]+)?[\s%$€£*)-]*")
_PADDED = re.compile(r"0[0-9]")
_KINDS: dict[str, Any] = {
    "text": str | bytes | Enum | UUID | pd.Interval,
    "booleans": bool | np.bool_,
    "dates": (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period),
    "numbers": Real | Decimal,
}


@dataclass
class Column:
    """`row` turns a place into the words for that row in a message, and `notes` is the list to add to."""

    name: str
    values: pd.Series[Any]
    row: Callable[[int], str]
    notes: list[str]
    codes: Mapping[str, float] | None = None  # of the value labels, in a file of SPSS or Stata

    def __post_init__(self) -> None:
        dtype = self.values.dtype
        if isinstance(dtype, pd.SparseDtype):
            self.values = pd.Series(np.asarray(self.values))
        elif isinstance(dtype, pd.ArrowDtype) and dtype.name.startswith("dictionary"):
            self.values = from_dictionary(self.values.array.__arrow_array__())
        elif isinstance(dtype, np.dtype) and dtype.char in "eg":  # floats that pandas cannot hash
            with np.errstate(over="ignore"):
                self.values = self.values.astype(float)

    @cached_property
    def kind(self) -> str:
        """categories, text, booleans, dates or numbers."""
        dtype = self.values.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return "categories"
        if dtype.kind in "iufb":
            return "booleans" if dtype.kind == "b" else "numbers"
        if dtype.kind == "O" and pd.api.types.infer_dtype(self.values) == "floating":
            self.values = self.values.astype("Float64")  # spares a label for each value
            return "numbers"
        kinds = set(map(self._kind_of, dict.fromkeys(map(type, self._distinct[1])))) or {"numbers"}
        return kinds.pop() if len(kinds) == 1 else "text"

    def _kind_of(self, value_type: type) -> str:
        for kind, types in _KINDS.items():
            if issubclass(value_type, types):
                return kind
        raise self._unusable(value_type)

    @cached_property
    def _distinct(self) -> tuple[Array, Sequence[Any]]:
        if isinstance(self.values.dtype, pd.CategoricalDtype):
            return self.values.cat.codes.to_numpy(), _scalars(self.values.cat.categories)
        dtype: Any = self.values.dtype
        is_plain = isinstance(dtype, np.dtype) and dtype.kind not in "mM"
        try:  # of a Series, pandas would infer another type for the distinct values
            codes, values = pd.factorize(self.values.to_numpy() if is_plain else self.values.array)
        except (TypeError, NotImplementedError):
            nested = (type(value) for value in self.values if not pd.api.types.is_scalar(value))
            raise self._unusable(next(nested, object)) from None
        return codes, _scalars(values)

    def _unusable(self, culprit: type) -> DataError:
        place = next((place for place, value in enumerate(self.values) if type(value) is culprit), 0)
        return self._refusal(
            place,
            f"A value of type {culprit.__name__} is neither a real number nor a level.",
            "Give each cell one number or one word.",
        )

    def _refusal(self, place: int, cause: str, fix: str) -> DataError:
        value = self.values.iloc[place]
        shown = repr(str(value)) if isinstance(value, str) else label(value)
        return DataError(f"{self.name} has the value {shown[:80]} in {self.row(place)}. {cause}", fix)

    @cached_property
    def _levels(self) -> Levels:
        codes, values = self._distinct
        if self.values.dtype.kind in "iu":  # ids, of which there may be very many
            return Levels(list(map(str, values)), codes)
        labels = ["" if value != value else tidy(label(value)) for value in values]
        places = {text: place for place, text in enumerate(dict.fromkeys(filter(None, labels)))}
        if len(places) < len(labels):
            codes = np.array([*(places.get(text, -1) for text in labels), -1])[codes]
        if len(places) < len(labels) - labels.count("") and self.kind != "numbers":
            repeated = pd.Series(labels)[pd.Series(labels).duplicated()]
            self.notes.append(
                f"In {self.name}, values that differ only in padding, type or how accents are stored "
                f"count as one: {listing(list(filter(None, repeated.unique())))}."
            )
        return Levels(
            list(places), codes, self.kind == "categories", getattr(self.values.dtype, "ordered", False)
        )

    def identities(self) -> Array:
        """A number for each different value, and −1 where it is missing."""
        return self._distinct[0] if self.values.dtype.kind in "iuf" else self._levels.codes

    def levels(self) -> Levels:
        if self.kind == "numbers" and self.values.dtype.kind == "f":
            self.numbers()  # for its refusal of infinite values
        if self.kind == "dates":
            return self._levels.in_order(_chronological(self._distinct[1]))
        may_be_rounded = self.kind in ("numbers", "categories") and self.values.dtype.kind not in "iu"
        return self._without_rounding() if may_be_rounded else self._levels

    def _without_rounding(self) -> Levels:
        """The levels, with 0.1 + 0.2 and 0.3 as one."""
        levels = self._levels
        floats = {label(v): v for v in self._distinct[1] if isinstance(v, float) and not v.is_integer()}
        long = [text for text in floats if len(text) > _SHORT]
        if not long:
            return levels
        first: dict[str, str] = {}
        typed = as_typed(np.array([floats[text] for text in long])).tolist()
        names = {
            text: first.setdefault(f"{value:.15g}", label(value))
            for text, value in zip(long, typed, strict=True)
        }
        renamed = levels.renamed([names.get(text, text) for text in levels.labels])
        if len(renamed.labels) < len(levels.labels):
            pairs = [f"{text} as {name}" for text, name in names.items() if text != name]
            self.notes.append(
                f"In {self.name}, values that differ only by rounding are one level: {listing(pairs, 3)}."
            )
        return renamed

    def numbers(self) -> Array:
        """Floats, with NaN for what is missing. They may be the caller's own."""
        if self.kind == "dates":
            raise self._dates()
        dtype = self.values.dtype
        if dtype.kind in "iufb":
            numbers = self.values.to_numpy(dtype=float, na_value=np.nan)
        elif self.kind == "booleans":
            numbers = np.array([*self._distinct[1], np.nan], dtype=float)[self._distinct[0]]
        elif self.codes and self.kind == "categories" and set(self.codes) >= set(self._distinct[1]):
            numbers = self._decoded(self.codes)
        else:
            numbers = self._parsed()
        if np.isinf(numbers).any():
            raise self._refusal(
                int(np.isinf(numbers).argmax()),
                "An infinite value cannot be analysed.",
                "Correct it, or mark it as missing to leave the row out.",
            )
        if dtype.kind != "f" and (np.abs(numbers) >= EXACT).any():
            self._check_digits(numbers)
        return numbers

    def decimals(self) -> Array:
        """The numbers as they were typed, to be compared with a threshold."""
        dtype: Any = self.values.dtype
        return as_typed(self.numbers(), single=dtype.kind == "f" and dtype.itemsize == 4)

    def _check_digits(self, numbers: Array) -> None:
        places = np.flatnonzero(np.abs(numbers) >= EXACT)
        for place, value in zip(places, self.values.iloc[places].astype(object), strict=True):
            text = label(value).strip()
            if not isinstance(value, float) and text.lstrip("+-").isdigit() and Decimal(text) != float(text):
                raise self._refusal(
                    int(place),
                    "It has more digits than a floating-point number holds.",
                    "Subtract a common offset from the column, or convert it to float if its last digits "
                    "do not matter.",
                )

    def _decoded(self, codes: Mapping[str, float]) -> Array:
        places, texts = self._distinct
        named = listing([f"{label(codes[text])} = {text}" for text in texts], 12)
        self.notes.append(f"{self.name} counts by its codes: {named}.")
        return np.array([*(codes[text] for text in texts), np.nan], dtype=float)[places]

    def _parsed(self) -> Array:
        levels = self._levels
        numbers = np.array(
            [
                float(text) if NUMBER.fullmatch(text) or _INFINITE.fullmatch(text) else np.nan
                for text in levels.labels
            ]
        )
        if (np.isnan(numbers) & (levels.counts > 0)).any():
            raise self._stray(np.isnan(numbers), "")
        if self.kind != "numbers":
            self.notes.append(f"{self.name} holds numbers stored as {self.kind}; they were read as numbers.")
        return np.append(numbers, np.nan)[levels.codes]

    @cached_property
    def _words(self) -> Array:
        return np.array([not _LIKE_A_NUMBER.fullmatch(text) for text in self._levels.labels], dtype=bool)

    def _stray(self, faulty: Array, other_fix: str) -> DataError:
        """Blame a word, if there is one, before a number that is only spelled oddly."""
        words = faulty & self._words & (self._levels.counts > 0)
        place = int(np.append(words if words.any() else faulty, False)[self._levels.codes].argmax())
        if not words.any():
            fix = "Write numbers plainly, as in -1234.5."
            if "," in self._levels.labels[self._levels.codes[place]]:
                fix += " hypdsl.read_table reads decimal commas, if the whole column has them."
        elif self._words.all():
            fix = "Responses and transforms need numbers; a column of groups goes after the ~, as it is."
            if len(self._levels.labels) == 2:
                fix += ' For a response with two outcomes, give family="binomial".'
        else:
            fix = "Correct it, or mark it as missing to leave the row out."
        return self._refusal(place, "That is not a number.", fix + other_fix)

    def _dates(self) -> DataError:
        return DataError(
            f"{self.name} holds dates or times, which are neither numbers nor groups.",
            "Convert it to a number, such as days since the start, "
            f"or write C({quoted(self.name)}) for a factor.",
        )

    def as_term(self) -> Array | Levels:
        """A covariate or a factor, as the values say."""
        if self.kind in ("numbers", "dates"):
            return self.numbers()
        if self.kind == "text":
            self._check_not_numbers()
        return self.levels()

    def is_mostly_words(self) -> bool:
        counts, words = self._levels.counts, self._words
        return bool(words.all() or counts[words].sum() > counts[~words].sum())

    def is_meant_as_numbers(self) -> bool:
        """Whether it holds numbers, or would but for a few slips. Codes such as 007 are not numbers."""
        try:
            if self.kind != "text":
                return self.kind == "numbers" and bool(self.values.notna().any())
        except DataError:
            return False
        return not self.is_mostly_words() and not any(map(_PADDED.match, self._levels.labels))

    def _check_not_numbers(self) -> None:
        """One slip turns a column of numbers into text, which must not pass for a factor."""
        levels, words = self._levels, self._words
        if self.is_mostly_words():
            return
        name, size = quoted(self.name), len(levels.labels)
        like_groups = size <= _MOST_GROUPS and 2 * size <= levels.counts.sum()
        odd = np.array([not NUMBER.fullmatch(text) for text in levels.labels])
        if odd.any() and (not like_groups or (levels.counts[words] == 1).any()):
            raise self._stray(odd, f" If the values name groups, write C({name}).")
        if not like_groups:
            raise DataError(
                f"{self.name} holds {count(size, 'different number')} stored as text.",
                f"Write I({name}) to use them as numbers, or C({name}) to use them as groups.",
            )
        holds = "both numbers and words" if odd.any() else "numbers stored as text"
        other = "" if odd.any() else f" For a covariate, write I({name})."
        self.notes.append(f"{self.name} holds {holds}, so it is a factor with {count(size, 'level')}.{other}")


def from_dictionary(chunks: Any) -> pd.Series[Any]:
    """A column of Arrow's categories, in their order if someone chose it.

    Polars lists them as it first met them, and is known by its unsigned indices.
    """
    import pyarrow

    kind = chunks.type
    if not pyarrow.types.is_unsigned_integer(kind.index_type):
        return pd.Series(chunks.to_pandas())
    signed = chunks.cast(pyarrow.dictionary(pyarrow.int64(), kind.value_type, kind.ordered))
    values = pd.Series(signed.to_pandas())  # older versions of pyarrow convert no unsigned indices
    return values if kind.ordered else values.astype(object)


def _scalars(values: Any) -> Sequence[Any]:
    """As a Python float, the float32 0.1 would be 0.10000000149011612."""
    dtype = values.dtype
    return list(np.asarray(values, f"f{dtype.itemsize}") if dtype.kind == "f" else values.tolist())


def _chronological(dates: Sequence[Any]) -> list[str]:
    try:
        return list(dict.fromkeys(map(label, sorted(dates))))
    except TypeError:  # dates beside times of day, or with and without a time zone
        return sorted(set(map(label, dates)))
