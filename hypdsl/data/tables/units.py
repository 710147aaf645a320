"""Cautions on the units of a study: numbered groups taken for a slope, and clusters taken for subjects.

Either gives a wrong p-value that looks right. They are judged from the structure of the data, and change no
number.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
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
from hypdsl.data.tables.levels import combinations, firsts
from hypdsl.data.tables.reader import RowPlaces
from hypdsl.data.tables.table import Table

_FEW_VALUES = 10
_BALANCED = 0.75  # the share of groups that have the commonest size, in a planned layout with a few losses
_SMOOTH = 0.8  # the share of the variation between means that a cubic explains, if the numbers are amounts
_BY_CHANCE = 0.001
_NEAR_THE_ENDS = 20  # unused columns that are looked at on each side of a wide table
_GLIMPSE = 2_000  # rows that show whether the whole of a long column is worth reading


def cautions(
    frame: ModelFrame, table: Table, rows: RowPlaces, used: Collection[str], arrangement: Arrangement | None
) -> tuple[str, ...]:
    """The frame has a row for each of the table's `rows`. Without an `arrangement`, it is the LSD test's."""
    return (*numbered_groups(frame, frame.covariates), *_clusters(frame, table, rows, used, arrangement))


def numbered_groups(frame: ModelFrame, names: Iterable[str]) -> list[str]:
    """A caution for each plain covariate whose values may be the numbers of groups, blocks or subjects."""
    notes = []
    for name in names:
        if name not in frame.recipes or frame.recipes[name].source:
            continue
        values = frame.covariates[name][:, 0]
        if len(pd.unique(values[:100])) > _FEW_VALUES and (values[:100] % 1).any():
            continue
        size = len(pd.unique(values))
        if 1 < size <= min(_FEW_VALUES, len(values) // 2):
            notes.append(
                f"{name} is a numeric covariate, though it has only {size} different values. "
                f"If they name groups, write C({quoted(name)})."
            )
        elif size > _FEW_VALUES and _numbers_blocks(values, frame):
            notes.append(
                f"{name} is a numeric covariate with one slope, but its {size:,} values may number "
                f"blocks or subjects. If they do, the p-values are wrong: write C({quoted(name)})."
            )
    return notes


def _numbers_blocks(values: Array, frame: ModelFrame) -> bool:
    """Unlike doses, blocks are not evenly spread out; unlike time, they have no smooth effect."""
    codes, distinct = pd.factorize(values)
    if (distinct % 1).any() or np.gcd.reduce(np.diff(distinct).astype(np.int64)) > 1:
        return False
    if 2 * np.count_nonzero(np.bincount(codes) > 1) < len(distinct):
        return False
    ranks = _ranks(frame)
    cells = combinations(np.zeros_like(codes), (factor.codes for factor in frame.factors.values()))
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
    """Of the first response. They keep an outlier from deciding."""
    response = np.asarray(frame.responses[:, :1], dtype=float)[:, 0]
    return (
        pd.Series(response if frame.rows is None else response[frame.rows])
        .rank(na_option="bottom")
        .to_numpy()
    )


def _clusters(
    frame: ModelFrame, table: Table, rows: RowPlaces, used: Collection[str], arrangement: Arrangement | None
) -> list[str]:
    """A caution on the coarsest column that holds repeated ids, or clusters within a treatment."""
    variables = {name: factor.codes for name, factor in frame.factors.items()}
    for name, values in frame.covariates.items():
        if len(pd.unique(values[:100, 0])) <= _FEW_VALUES:
            variables[name] = pd.factorize(values[:, 0])[0]
    has_subjects = bool(arrangement and arrangement.subject) or any(map(is_named_like_a_subject, used))
    unused = [name for name in dict.fromkeys(table.annotations()) if name not in used]
    ids = [] if has_subjects else list(filter(is_named_like_a_subject, unused))
    columns = {name: factor.codes for name, factor in frame.factors.items() if name in used}
    for name in dict.fromkeys(
        [*ids, *unused[:_NEAR_THE_ENDS], *unused[-_NEAR_THE_ENDS:]] if variables else ids
    ):
        if (codes := _groups_of(name, name in ids, frame, table, rows, variables)) is not None:
            columns[name] = codes
    for name in sorted(columns, key=lambda name: columns[name].max()):
        codes, size = columns[name], int(columns[name].max()) + 1
        if size < 3 or 2 * np.count_nonzero(np.bincount(codes)[codes] > 1) < len(codes):
            continue
        coarser = {key: each for key, each in variables.items() if 2 * (each.max() + 1) <= size}
        treatments = [key for key in _constant_in(codes, coarser) if key not in frame.adjusted]
        others = {key: variables[key] for key in (*frame.factors, *coarser) if key != name}
        if (treatments or name in ids) and _is_finer(codes, others.values()):
            where = f", each within one level of {listing(treatments)}" if treatments else ""
            unit = "subject" if arrangement and arrangement.subject else "row"
            return [
                f"The {count(len(codes), unit)} count as independent, but the column {name} has only "
                f"{size:,} different values{where}. If {unit}s with the same {name} belong together, the "
                f"p-values are wrong: {_fix(name, codes, frame, arrangement)}"
            ]
    return []


def _groups_of(
    name: str, is_id: bool, frame: ModelFrame, table: Table, rows: RowPlaces, variables: Mapping[str, Array]
) -> Array | None:
    """A code for each row, if an unused column may name groups of them. A row without a value is alone."""
    try:
        if not table.has(name):
            return None
        size = len(next(iter(variables.values()), ()))
        if size > 10 * _GLIMPSE and not is_id:
            some = np.append(np.arange(_GLIMPSE), np.random.default_rng(0).integers(_GLIMPSE, size, _GLIMPSE))
            some = pd.unique(some)
            codes = _codes(table.glimpse(name, some if isinstance(rows, slice) else rows[some]))
            if codes.max() + 1 == len(codes) or not _constant_in(
                codes, {k: v[some] for k, v in variables.items()}
            ):
                return None
        column = table.column(name)
        column = column if isinstance(rows, slice) else column.iloc[rows]
        codes = _codes(column)
    except (DataError, TypeError, NotImplementedError):  # an unused column must not stop the analysis
        return None
    if is_id:
        return codes
    if codes.max() + 1 == len(codes) or not _constant_in(codes, variables):
        return None
    if column.dtype.kind not in "iuf":
        return codes
    # Ages lie within age groups too, but are neither listed together, nor equally common, nor erratic.
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    if not np.isfinite(numbers).all() or (numbers % 1).any():
        return None
    if np.count_nonzero(np.diff(codes)) == codes.max() or _is_balanced(codes):
        return codes
    is_erratic = codes.max() > 4 and _lack_of_fit(codes, pd.unique(numbers), _ranks(frame))[1] < _BY_CHANCE
    return codes if is_erratic else None


def _codes(column: pd.Series[Any]) -> Array:
    codes = pd.factorize(column.array)[0]
    missing = np.flatnonzero(codes < 0)
    codes[missing] = codes.max() + 1 + np.arange(len(missing))
    return codes


def _constant_in(codes: Array, variables: Mapping[str, Array]) -> list[str]:
    """The variables that vary, but never within a group."""
    first = firsts(codes)[codes]
    return [name for name, values in variables.items() if values.any() and (values == values[first]).all()]


def _is_finer(codes: Array, variables: Iterable[Array]) -> bool:
    """Otherwise the column only names cells of the model."""
    cells = combinations(np.zeros_like(codes), variables)
    return bool((codes != codes[firsts(cells)[cells]]).any())


def _fix(name: str, codes: Array, frame: ModelFrame, arrangement: Arrangement | None) -> str:
    """How to make the column the subject. Every factor that varies in it must become a within factor."""
    first = firsts(codes)[codes]
    crossed = [key for key, factor in frame.factors.items() if (factor.codes != factor.codes[first]).any()]
    varying = [key for key, values in frame.covariates.items() if (values != values[first]).any()]
    if arrangement is None:
        is_paired = any(set(term) & {*crossed, *varying} for term in frame.terms)
        paired = f", or for a comparison within each {name}, add C({quoted(name)}) after the |" * is_paired
        return f"average the rows of each {name} first{paired}."
    within = ", ".join(f'"{each}"' for each in (*arrangement.within, *crossed))
    options = f'subject="{name}", within=[{within}]' if within else f'subject="{name}"'
    fix = f'give the options {options} and aggregate="mean".'
    if name in frame.factors:
        fix = f"take it out of the formula, and {fix}"
    if varying:
        fix += f" Add {listing(varying)} to within if it is the time, or else use its mean for each {name}."
    return fix
