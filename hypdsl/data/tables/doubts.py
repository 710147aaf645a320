"""Notes on columns that the user has probably overlooked. They change no number."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count, listing
from hypdsl.data.formula.parsing import quoted
from hypdsl.data.frame import Factor
from hypdsl.data.tables.access import Table, ends
from hypdsl.data.tables.levels import combinations
from hypdsl.data.tables.reader import RowPlaces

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
_SAMPLED_IDS = 20_000
_SAMPLED_ROWS = 50
_FEWEST_SUBJECTS = 3


def is_named_like_an_id(name: str) -> bool:
    return bool(_ID.fullmatch(name) or _ROW_NUMBER.fullmatch(name))


def repeated_ids(
    table: Table, taken: Collection[str], rows: RowPlaces, factors: Iterable[Factor], fix: str
) -> list[str]:
    """A note if a column is named like an id and most rows share their id. `fix` has {} for its name."""
    candidates = [name for name in table.annotations() if _ID.fullmatch(name)]
    if any(name in taken for name in candidates):
        return []
    codes = [factor.codes for factor in factors]
    for name in filter(table.has, candidates):
        try:
            column = table.column(name)
            if _seems_unique(column):
                continue
            ids = pd.factorize(column)[0][rows] + 1
        except (DataError, TypeError, NotImplementedError):  # an unused column must not stop the analysis
            continue
        sizes = np.bincount(ids)[1:]
        subjects = int(np.count_nonzero(sizes))
        if subjects < _FEWEST_SUBJECTS or 2 * sizes[sizes > 1].sum() < len(ids):
            continue
        cells = combinations(np.zeros_like(ids), codes)
        if combinations(cells, [ids]).max() > cells.max():  # else it only names the groups
            return [
                f"The {count(len(ids), 'row')} count as independent subjects, but the column {name} has only "
                f"{count(subjects, 'different value')}. If rows with the same {name} belong together, the "
                f"p-values are wrong: {fix.format(quoted(name))}"
            ]
    return []


def _seems_unique(ids: pd.Series[Any]) -> bool:
    """If each of a million rows shares its id with another, a random 20,000 hold about 200 such pairs."""
    return bool(
        (
            ids.sample(_SAMPLED_IDS, random_state=np.random.default_rng(0))
            if len(ids) > _SAMPLED_IDS
            else ids
        ).is_unique
    )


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
