"""Cautions on the units of a study: numbered groups taken for a slope, and clusters taken for subjects.

Either gives a wrong p-value that looks right. They are judged from the structure of the data, and change no
number.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import compress
from math import isqrt
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hypdsl.core.errors import DataError
from hypdsl.core.numerics import Array
from hypdsl.core.wording import count, listing
from hypdsl.data.formula.parsing import quoted
from hypdsl.data.frame import ModelFrame
from hypdsl.data.tables.arrangement import Arrangement
from hypdsl.data.tables.doubts import is_named_like_a_subject
from hypdsl.data.tables.levels import combinations, is_constant_in
from hypdsl.data.tables.reader import RowPlaces
from hypdsl.data.tables.table import Table

_FEW_VALUES = 10
_BALANCED = 0.75  # the share of groups that have the commonest size, in a planned layout with a few losses
_SMOOTH = 0.8  # the share of the variation between means that a cubic explains, if the numbers are amounts
_BY_CHANCE = 0.001
_NEAR_THE_ENDS = 20  # unused columns that are looked at on each side of a wide table
_GLIMPSE = 60  # rows that show whether a column is worth reading
_MOST_ROWS = 10_000  # that the response is judged on


def cautions(
    frame: ModelFrame, table: Table, rows: RowPlaces, used: Collection[str], arrangement: Arrangement | None
) -> tuple[str, ...]:
    """The frame has a row for each of the table's `rows`. Without an `arrangement`, it is the LSD test's."""
    sloped = {name for term in frame.random for name in term.covariates}
    unsure = [name for name in frame.covariates if name not in sloped]
    return (*numbered_groups(frame, unsure), *_clusters(frame, table, rows, used, arrangement))


def numbered_groups(frame: ModelFrame, names: Iterable[str]) -> list[str]:
    """A caution for each plain covariate whose values may be the numbers of groups, blocks or subjects."""
    notes = []
    for name in names:
        if name not in frame.recipes or frame.recipes[name].source:
            continue
        values = frame.covariates[name][:, 0]
        head = pd.unique(values[:100])
        size = len(pd.unique(values)) if len(head) <= _FEW_VALUES else len(head)
        subjects = len(values) if frame.frequencies is None else frame.frequencies.sum()
        if 1 < size <= min(_FEW_VALUES, subjects // 2):
            notes.append(
                f"{name} is a numeric covariate, though it has only {size} different values. "
                f"If they name groups, write C({quoted(name)})."
            )
        elif not (head % 1).any() and _numbers_blocks(values[:_MOST_ROWS], frame):
            notes.append(
                f"{name} is a numeric covariate with one slope, but its values may number "
                f"blocks or subjects. If they do, the p-values are wrong: write C({quoted(name)}), or for a "
                f"random effect, add (1 | {quoted(name)}) with its brackets."
            )
    return notes


def _numbers_blocks(values: Array, frame: ModelFrame) -> bool:
    """Unlike doses, blocks are not evenly spread out; unlike time, they have no smooth effect."""
    codes, distinct = pd.factorize(values)
    if (
        len(distinct) <= _FEW_VALUES
        or (distinct % 1).any()
        or np.abs(distinct).max() > 2**53  # beyond this, every float is whole
        or np.gcd.reduce(np.diff(distinct).astype(np.int64)) > 1
    ):
        return False
    if 2 * np.count_nonzero(np.bincount(codes) > 1) < len(distinct):
        return False
    ranks = _ranks(frame)
    cells = combinations(
        np.zeros_like(codes), (factor.codes[:_MOST_ROWS] for factor in frame.factors.values())
    )
    share, chance = _lack_of_fit(
        codes, distinct, ranks - (np.bincount(cells, ranks) / np.bincount(cells))[cells]
    )
    return share > 1 - _SMOOTH and (_is_balanced(codes) or chance < _BY_CHANCE)


def _is_balanced(codes: Array) -> bool:
    return bool(np.bincount(np.bincount(codes))[2:].max(initial=0) >= _BALANCED * (codes.max() + 1))


def _lack_of_fit(codes: Array, distinct: Array, scores: Array) -> tuple[float, float]:
    """The share of the variation between the means at each value that a cubic leaves, and its F test's p."""
    sizes, scores = np.bincount(codes), scores - scores.mean()
    means, weights = np.bincount(codes, scores) / sizes, np.sqrt(sizes)
    curve = np.vander((distinct - distinct.mean()) / np.ptp(distinct), 4) * weights[:, None]
    left = means * weights - curve @ np.linalg.lstsq(curve, means * weights, rcond=None)[0]
    df = len(sizes) - 4, len(codes) - len(sizes)
    with np.errstate(all="ignore"):  # a constant response gives NaN, and no caution
        f = (left @ left / df[0]) / (((scores - means[codes]) ** 2).sum() / df[1])
        return float(left @ left / (sizes @ means**2)), float(special.fdtrc(*df, f))


def _ranks(frame: ModelFrame) -> Array:
    """Of the first response, in the first rows. They keep an outlier from deciding."""
    rows = slice(_MOST_ROWS) if frame.rows is None else frame.rows[:_MOST_ROWS]
    return (
        pd.Series(np.asarray(frame.responses[:, :1])[rows, 0], dtype=float)
        .rank(na_option="bottom")
        .to_numpy()
    )


def _clusters(
    frame: ModelFrame, table: Table, rows: RowPlaces, used: Collection[str], arrangement: Arrangement | None
) -> list[str]:
    """A caution on the coarsest column that holds repeated ids, or clusters within a treatment."""
    variables = {name: factor.codes for name, factor in frame.factors.items() if len(factor.axis) > 1}
    sizes = {name: len(frame.factors[name].axis) for name in variables}
    columns = {
        name: codes
        for name, codes in variables.items()
        if name in used and sizes[name] >= 2 * min(sizes.values())
    }
    for name, values in frame.covariates.items():
        if len(pd.unique(values[:100, 0])) <= _FEW_VALUES:
            variables[name], distinct = pd.factorize(values[:, 0])
            sizes[name] = len(distinct)
    has_subjects = bool(arrangement and arrangement.subject) or any(
        map(is_named_like_a_subject, [*variables, *frame.covariates])
    )
    unused = [name for name in dict.fromkeys(table.annotations()) if name not in used]
    ids = [] if has_subjects else list(filter(is_named_like_a_subject, unused))
    others = [
        name
        for name in dict.fromkeys([*unused[:_NEAR_THE_ENDS], *unused[-_NEAR_THE_ENDS:]])
        if name not in ids
    ]
    for name in [*ids, *_worth_reading(others, table, rows, variables)]:
        with suppress(
            DataError, TypeError, NotImplementedError
        ):  # an unused column must not stop the analysis
            if (
                table.has(name)
                and (codes := _groups_of(table.column(name), rows, frame, name in ids)) is not None
            ):
                columns[name] = codes

    for name in sorted(columns, key=lambda name: columns[name].max()):
        codes, size = columns[name], int(columns[name].max()) + 1
        if size < 3 or 2 * np.count_nonzero(np.bincount(codes) == 1) > len(codes):
            continue
        coarser = [key for key in variables if 1 < sizes[key] <= size / 2]
        treatments = [
            key for key in coarser if key not in frame.adjusted and is_constant_in(codes, variables[key])
        ]
        # A random term for these groups, or for larger ones, already allows for them.
        known = [term.group.codes for term in frame.random] + (
            [frame.clusters.codes] if frame.clusters else []
        )
        above = [groups for groups in known if is_constant_in(codes, groups)]
        if frame.clusters and above:  # CR2 allows for any dependence within a cluster
            continue
        treatments = [key for key in treatments if not any(is_constant_in(g, variables[key]) for g in above)]
        if (not treatments and name not in ids) or any(groups.max() + 1 == size for groups in above):
            continue
        kept = (variables[key] for key in variables if key != name and key in (*frame.factors, *coarser))
        if not is_constant_in(combinations(np.zeros_like(codes), kept), codes):  # else it only names cells
            where = f", each within one level of {listing(treatments)}" if treatments else ""
            unit = "subject" if arrangement and arrangement.subject else "row"
            claim = f"The {count(len(codes), unit)} count as independent"
            claim = "The random terms allow for other groups" if frame.random else claim
            claim = (
                f"The clusters of {frame.clusters.column} count as independent" if frame.clusters else claim
            )
            return [
                f"{claim}, but the column {name} has only "
                f"{size:,} different values{where}. If {unit}s with the same {name} belong together, the "
                f"p-values are wrong: {_fix(name, codes, frame, arrangement)}"
            ]
    return []


def _worth_reading(
    names: Sequence[str], table: Table, rows: RowPlaces, variables: Mapping[str, Array]
) -> list[str]:
    """The columns that, in a few of the rows, hold no fractions and lie within one of the variables."""
    if not names or not variables:
        return []
    size = len(next(iter(variables.values())))
    some = np.arange(0, size, size // _GLIMPSE + 1)
    if is_long := size > _MOST_ROWS:  # so many rows hold some pairs from the same cluster
        some = np.union1d(np.arange(_GLIMPSE), np.random.default_rng(0).integers(size, size=4 * isqrt(size)))
    treatments = [codes[some].tolist() for codes in variables.values()]
    chosen = []
    for name, values in table.glimpse(names, some if isinstance(rows, slice) else rows[some]).items():
        if isinstance(values[0], float) and any(
            value % 1 > 0 for value in values if isinstance(value, float)
        ):
            continue
        with suppress(TypeError):  # a cell may hold a list
            given = (~pd.isna(np.fromiter(values, object))).tolist()
            distinct = len(set(compress(values, given)))
            is_nested = any(
                len(set(compress(zip(values, each, strict=True), given))) == distinct for each in treatments
            )
            if is_nested and not (is_long and distinct == sum(given)):
                chosen.append(name)
    return chosen


def _groups_of(column: pd.Series[Any], rows: RowPlaces, frame: ModelFrame, is_id: bool) -> Array | None:
    """A code for each row, if the column may name groups of them. A row without a value is alone."""
    values = column.array[rows]
    codes: Array = values.factorize()[0]
    missing = np.flatnonzero(codes < 0)
    codes[missing] = codes.max() + 1 + np.arange(len(missing))
    if is_id or column.dtype.kind not in "iuf":
        return codes
    # Ages lie within age groups too, but are neither listed together, nor equally common, nor erratic.
    if np.count_nonzero(np.diff(codes)) == codes.max() or _is_balanced(codes):
        return codes
    head, distinct = pd.factorize(values[:_MOST_ROWS].to_numpy(dtype=float, na_value=np.nan))
    can_tell = not len(missing) and 4 < len(distinct) < len(head) and np.isfinite(distinct).all()
    return codes if can_tell and _lack_of_fit(head, distinct, _ranks(frame))[1] < _BY_CHANCE else None


def _fix(name: str, codes: Array, frame: ModelFrame, arrangement: Arrangement | None) -> str:
    """How to make the column the subject. Every factor that varies in it must become a within factor."""
    if frame.censored:
        return f"fit a Cox model with statsmodels, and give {name} to its fit as the groups."
    crossed = [key for key, factor in frame.factors.items() if not is_constant_in(codes, factor.codes)]
    varying = [key for key, values in frame.covariates.items() if not is_constant_in(codes, values)]
    if arrangement is None:
        is_paired = any(set(term) & {*crossed, *varying} for term in frame.terms)
        paired = f", or for a comparison within each {name}, add C({quoted(name)}) after the |" * is_paired
        return f"average the rows of each {name} first{paired}."
    moved, cluster = "take it out of the fixed terms, and " * (name in frame.factors), f'cluster="{name}"'
    if frame.location != "p" and (frame.weights or frame.clusters) and not frame.random:
        return f"{moved}give the option {cluster}."
    if arrangement == Arrangement() and frame.responses.shape[1] == 1 and frame.location != "p":
        robust = "" if frame.random else f", or give the option {cluster}"
        return f"{moved}add the random term (1 | {quoted(name)}){robust}."
    within = ", ".join(f'"{each}"' for each in (*arrangement.within, *crossed))
    options = f'subject="{name}", within=[{within}]' if within else f'subject="{name}"'
    fix = f'give the options {options} and aggregate="mean".'
    if name in frame.factors:
        fix = f"take it out of the formula, and {fix}"
    if varying:
        fix += f" Add {listing(varying)} to within if it is the time, or else use its mean for each {name}."
    return fix
