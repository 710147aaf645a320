"""Notes on responses that the user has probably overlooked. They change no number."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.core.wording import listing
from hypdsl.data.formula.parsing import quoted
from hypdsl.data.tables.table import ends

_WHO = (
    "subject|subj|sub|usubj|participant|person|patient|pat|individual|respondent|record|case|volunteer|"
    "proband|child|student|user|donor|sample|animal|mouse|rat|chick|dog|pig|cow|bird|fish"
)
_ID = re.compile(rf"[ps]?id|pp|ppt|vp|(?:{_WHO})s?[ _.]?(?:id|no|nr|num|number|code)?\.?", re.IGNORECASE)
_ROW_NUMBER = re.compile(r"Unnamed: 0|index|row|no\.?|nr\.?|.*[ _.]id", re.I)
_SUMMARY = re.compile(
    r"(?<![a-z])(?:total|tot|sum|mean|avg|average|median|overall|sd|change|chg|diff|delta|gain)(?![a-z])",
    re.IGNORECASE,
)
_MOST_NAMES = 200  # among more, one total hardly matters
_SAMPLED_ROWS = 50


def is_named_like_an_id(name: str) -> bool:
    return bool(_ID.fullmatch(name) or _ROW_NUMBER.fullmatch(name))


def is_named_like_a_subject(name: str) -> bool:
    return bool(_ID.fullmatch(name))


def ids_among(names: Sequence[str]) -> list[str]:
    """A note on the responses of a dot that are named like ids or row numbers."""
    suspects = [quoted(name) for name in ends(names) if is_named_like_an_id(name)]
    if not suspects:
        return []
    return [
        f"The dot takes in {listing(suspects)}. To leave that out, write . - {' - '.join(suspects)} ~ ..."
    ]


def summaries_among(pattern: str, names: Sequence[str], values: Array) -> list[str]:
    """A note on the columns of a pattern that look like summaries of the others, by name or by value."""
    if not 2 < len(names) <= _MOST_NAMES:
        return []
    words = [frozenset(word.lower() for word in _SUMMARY.findall(name)) for name in names]
    shared = frozenset.intersection(*words)
    suspects = np.array([bool(each - shared) for each in words])
    if 2 * suspects.sum() > len(names):
        suspects[:] = False
    suspects |= _is_sum_or_mean(np.asarray(values[:_SAMPLED_ROWS], dtype=float))
    if not suspects.any():
        return []
    others = [quoted(name) for name, suspect in zip(names, suspects, strict=True) if not suspect]
    shown = " + ".join(others if len(others) < 7 else [*others[:2], "...", others[-1]])
    taken = listing([names[place] for place in np.flatnonzero(suspects).tolist()])
    return [
        f"{pattern} takes in {taken}, which may be computed from the other columns. "
        f"If so, name the responses: {shown}."
    ]


def _is_sum_or_mean(values: Array) -> Array:
    """For each column, whether it alone is the sum or the mean of the others, and varies."""
    values = values[np.isfinite(values).all(1)]
    matches = np.zeros(values.shape[1], dtype=bool)
    if len(values) > 3:
        with np.errstate(all="ignore"):
            total = values.sum(1, keepdims=True)
            for share in (2, values.shape[1]):
                matches |= np.isclose(share * values, total, rtol=1e-9, atol=0).all(0)
        matches &= (values != values[0]).any(0)
    return matches if matches.sum() == 1 else np.zeros_like(matches)
