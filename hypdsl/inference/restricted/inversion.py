"""Confidence limits that invert a test: the nearest null values that it rejects, on either side.

The signed root of the statistic is close to a straight line in the null value, so the secant method needs few
fits. All limits of a table are found together.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from hypdsl.core.numerics import Array

_MOST_STEPS = 70
_MOST_FAILURES = 4
_TOLERANCE = 1e-7  # of the signed root


class Scale(NamedTuple):
    """log(x − least) − log(most − x), less any term whose bound is infinite. It opens a range to a line."""

    least: Array
    most: Array

    @property
    def is_plain(self) -> Array:
        return np.asarray(np.isinf(self.least) & np.isinf(self.most))

    def of(self, values: Array) -> Array:
        above, below = (np.log(np.where(np.isinf(bound), 1, np.abs(values - bound))) for bound in self)
        return np.where(self.is_plain, values, above - below)

    def slope(self, values: Array) -> Array:
        return np.where(self.is_plain, 1.0, 1 / (values - self.least) + 1 / (self.most - values))

    def back(self, opened: Array, places: Array | slice = slice(None)) -> Array:
        least, most = self.least[places], self.most[places]
        both = least + (most - least) * special.expit(opened)
        one = np.where(np.isinf(most), least + np.exp(opened), most - np.exp(-opened))
        return np.where(self.is_plain[places], opened, np.where(np.isinf(least) | np.isinf(most), one, both))


class Search(NamedTuple):
    """An entry for each limit, on a scale on which the quantity may take any value.

    Attributes
    ----------
    side
        −1 for a lower limit, +1 for an upper.
    estimate
        It may be infinite.
    centre, se
        A finite estimate and its standard error, which give the first guess.
    span
        A limit further than this from `centre` is infinite.
    tested, root
        A null value that has been tested, and the signed root there; NaN if there is none. The limit falls on
        the side of it that agrees with that test, even if the statistic does not rise steadily.
    """

    side: Array
    estimate: Array
    centre: Array
    se: Array
    span: Array
    tested: Array
    root: Array


def limits(root_at: Callable[[Array, Array], Array], search: Search, critical: float) -> Array:
    """`root_at` takes the places of some entries and a null value for each, and gives the signed roots.

    A root is positive if the estimate is above the null value, and NaN if no fit meets that null. A value
    without a fit is not rejected: if the search keeps meeting those, the interval takes them in.
    """
    side, size = search.side, len(search.side)

    def distance(values: Array) -> Array:
        """Outward from the centre, in standard errors."""
        return np.asarray(side * (values - search.centre) / search.se)

    # The limit lies between `inner` and `outer`, where the excess of the root over `critical` is 0.
    inner, tested, excess = distance(search.estimate), distance(search.tested), -side * search.root - critical
    last, last_excess = inner, np.full(size, -critical)
    furthest = np.fmax(
        np.maximum(search.span / search.se, 6 * critical), np.where(np.isnan(excess), 0, np.abs(tested))
    )
    outer = rejected = np.where((tested > inner) & (excess >= 0), tested, np.inf)
    inner = np.where((tested > inner) & (excess < 0), tested, inner)
    unsettled, failures = inner < np.inf, np.zeros(size, int)
    trial = np.where(unsettled, _inside(np.full(size, critical), inner, outer), np.inf)
    for steps in range(_MOST_STEPS):
        if not unsettled.any():
            break
        places, excess = np.flatnonzero(unsettled), np.zeros(size)
        values = (search.centre + side * search.se * trial)[places]
        excess[places] = -side[places] * root_at(places, values) - critical
        failures += np.isnan(excess)
        inner, outer = np.where(excess < 0, trial, inner), np.where(excess < 0, outer, trial)
        rejected = np.where(excess >= 0, trial, rejected)

        slope = np.where(np.isfinite(last), (excess - last_excess) / (trial - last), 1.0)
        secant = np.where(np.isfinite(slope) & (slope > 0), trial - excess / slope, np.nan)
        # The error of the secant's guess is about the product of those of the last two.
        error = np.abs(excess * (last_excess if steps else excess))
        is_close = (error < _TOLERANCE) & (np.abs(secant - trial) < 1e-3) & np.isfinite(last)
        is_exact = (np.abs(excess) < _TOLERANCE / 100) | (outer - inner < _TOLERANCE / 10)
        gives_up = (inner > furthest) | (failures >= _MOST_FAILURES)
        if steps > 8 and steps % 2:  # the secant method is creeping, so halve the range in between
            secant = np.where(is_close, secant, np.nan)
        last, last_excess = trial, excess
        following = np.select(
            [is_close, is_exact, gives_up], [secant, trial, rejected], _inside(secant, inner, outer)
        )
        trial = np.where(unsettled, following, trial)
        unsettled &= ~(is_close | is_exact | gives_up)
    return np.asarray(search.centre + side * search.se * trial)


def _inside(guess: Array, inner: Array, outer: Array) -> Array:
    """The guess, if it lies within what is known; else the middle, or with an open end twice as far out."""
    least = np.where(np.isfinite(inner), inner, np.minimum(outer, 0) - np.maximum(-outer, 2))
    most = np.where(np.isfinite(outer), outer, np.maximum(inner, 0) + np.maximum(inner, 4))
    instead = np.where(np.isinf(outer), most, np.where(np.isinf(inner), least, (inner + outer) / 2))
    return np.where((guess > least) & (guess < most), guess, instead)
