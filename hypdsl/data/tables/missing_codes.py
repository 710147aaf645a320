"""A caution on whole numbers that may be codes for a missing value, such as 98 among ratings of 1 to 5."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from hypdsl.core.numerics import Array
from hypdsl.core.wording import listing
from hypdsl.data.labels import label

_MOST_CODES = 3  # refused, unknown and not applicable, say
_FEWEST_OTHERS = 4
_ENOUGH = 10  # values, to judge their spread
_MOST_DOSES = 5
_GLIMPSE = 200


def caution(values: Array, names: Sequence[str], row: Callable[[int], str]) -> list[str]:
    """One note for all the columns of `values`. `row` names a row by its place."""
    columns = {names[place]: values[:, place] for place in _with_a_wide_gap(values)}
    found = {name: codes for name, column in columns.items() if (codes := _suspects(column))}
    if not found:
        return []
    (name, codes), *others = found.items()
    place = int(np.isin(columns[name], codes).argmax())
    more = [f"{label(code)} in {name}" for code in codes if code != columns[name][place]]
    more += [f"{listing(list(map(label, each)))} in {other}" for other, each in others]
    also = f" The same goes for {listing(more)}." if more else ""
    return [
        f"{name} has the value {label(columns[name][place])} in {row(place)}, far from the others. "
        f"It was used as it is; if it is a code for missing, replace it.{also}"
    ]


def _with_a_wide_gap(values: Array) -> list[int]:
    """The few columns that are worth sorting: they end in a whole number, and some rows leave a gap."""
    extremes = np.array([np.fmin.reduce(values), np.fmax.reduce(values)], dtype=float)
    with np.errstate(all="ignore"):
        width = extremes[1] - extremes[0]
        places = np.flatnonzero((extremes % 1 == 0).any(0) & (width > 2) & np.isfinite(width))
    if not len(places):
        return []
    some = np.sort(np.vstack([values[:_GLIMPSE, places], extremes[:, places]]), axis=0)
    return list(places[np.fmax.reduce(np.diff(some, axis=0)) >= width[places] / 4].tolist())


def _suspects(values: Array) -> list[float]:
    """The few whole numbers at either end that a wide gap parts from the rest."""
    distinct, sizes = np.unique(values[~np.isnan(values)].astype(float), return_counts=True)
    if sizes.min() > 1 and sizes.max() <= 1.5 * sizes.min():  # planned values, such as doses
        return []
    ends = [(low, high) for low in range(_MOST_CODES + 1) for high in range(_MOST_CODES + 1) if low + high]
    for below, above in sorted(ends, key=sum, reverse=True):
        rest = slice(below, len(distinct) - above)
        if len(distinct) < below + above + 2 or sizes[rest].sum() < max(_FEWEST_OTHERS, sizes.sum() / 2):
            continue
        codes, others = np.delete(distinct, rest), distinct[rest]
        gaps = [(distinct[below - 1], others[0])] * bool(below) + [(distinct[-above], others[-1])] * bool(
            above
        )
        # Doses that are given at random are few, and each is about as common as the next.
        is_rare = len(others) > _MOST_DOSES or np.delete(sizes, rest).max() <= max(1, np.median(sizes) / 3)
        if not (codes % 1).any() and all(_is_far(*gap, others, sizes[rest], is_rare) for gap in gaps):
            return list(codes)
    return []


def _is_far(value: float, nearest: float, others: Array, sizes: Array, is_rare: bool) -> bool:
    """`others` are the distinct values that are left, and `sizes` their frequencies."""
    gap, width, middle = abs(value - nearest), others[-1] - others[0], np.median(others)
    is_scale = len(others) > 3 and np.array_equal(others, np.arange(1, len(others) + 1))
    if gap > 3 * width and (is_scale or re.fullmatch("-?99+", label(value))):
        return True
    if gap < 30 * width and not (is_rare and sizes.sum() >= _ENOUGH):
        return False
    if value < nearest:
        return bool(gap > (1 if value < 0 <= nearest else 5) * width)
    if is_scale:  # counts would thin out before such a gap
        return bool(gap > 3 and sizes[-1] > max(3, sizes.max() / 3))
    # Skewed data have large values too, so the gap must also be wide on the scale of logarithms.
    steps = np.diff(np.log1p(np.array([middle, nearest, value]) - min(others[0], 0)))
    return bool(gap > 3 * width and gap > 10 * (nearest - middle) and steps[1] > 2 * steps[0])
