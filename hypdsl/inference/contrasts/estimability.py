"""What the data cannot say anything about."""

from __future__ import annotations

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.rows import compact_root
from hypdsl.basis.fit import Fit
from hypdsl.core.errors import NotEstimable
from hypdsl.core.numerics import Array, lengths, magnitude, nonzero_or_one, without_noise
from hypdsl.core.space import cell_name
from hypdsl.core.wording import listing
from hypdsl.inference.contrasts.contrast import Contrast, KroneckerContrast, from_centred, padded
from hypdsl.language.naming.cells import is_adjusted_factor

_TOLERANCE = 1e-8


def _exposure(rows: Array, fit: Fit) -> Array:
    """How far each row, taken at length 1, reaches into the directions that the data leave open."""
    layout = fit.layout
    return np.asarray(rows @ layout.nonestimable / nonzero_or_one(lengths(rows * layout.sizes))[:, None])


def unknown(rows: Array, fit: Fit) -> Array:
    """Which rows about θ are not estimable."""
    return np.asarray((np.abs(_exposure(rows, fit)) > _TOLERANCE).any(1))


def estimable_rows(rows: Array, fit: Fit) -> Array:
    """A basis of the estimable combinations of these rows."""
    sizes = fit.layout.sizes[: rows.shape[1]]
    root = compact_root(rows * sizes, weighted=False)[0]
    left, singular, _ = np.linalg.svd(_exposure(padded(root / sizes, fit), fit))
    kept = (
        without_noise(left[:, np.count_nonzero(singular > _TOLERANCE) :].T @ root, np.ones(()), 1e-12) / sizes
    )
    return np.asarray(kept / magnitude(kept, 1)[:, None])


def estimable_part(rows: Contrast) -> tuple[Block, str]:
    """Of rows with y = 0, those that can be estimated, and a note that says so."""
    kept = estimable_rows(rows.head.dense(), rows.fit) if isinstance(rows, KroneckerContrast) else ()
    if not (isinstance(rows, KroneckerContrast) and len(kept)):
        raise refusal(rows.between, rows.fit)
    note = f"Only the estimable part of the term is tested: {cause(rows.between, rows.fit)}."
    return from_centred(np.asarray(kept), rows.inner, rows.fit), note


def refusal(rows: Array, fit: Fit) -> NotEstimable:
    why = cause(rows, fit)
    if why == fit.layout.open_level:
        return NotEstimable(f"This is not estimable: {why}.", "Compare the levels, as with pairwise A.")
    return NotEstimable(
        f"This is not estimable: {why}.",
        "Compare only cells that have data (`at` fixes a level of another factor). You may instead leave "
        "out the term that the data cannot separate, but the test then assumes that it has no effect.",
    )


def cause(rows: Array, fit: Fit) -> str:
    space, layout = fit.space, fit.layout
    if (
        layout.open_level
        and (np.abs(rows[:, : fit.mean_rows].sum(1)) > _TOLERANCE * magnitude(rows, 1)).any()
    ):
        return layout.open_level
    needed = rows[unknown(rows, fit)].any(0)
    free = lengths(layout.nonestimable) > _TOLERANCE * layout.sizes
    starts = np.array(space.slope_starts) * space.row_length(fit.parameter) // len(fit.scales)
    runs = zip(space.slopes, starts, starts[1:], strict=False)
    slopes = [
        slope for slope, start, stop in runs if space.predicted(fit.parameter) or free[start:stop].any()
    ]
    sizes = fit.cell_sizes
    # A fit with one column has a row of θ for each response of each cell.
    axes = space.between if fit.mean_rows == space.cells else (*space.between, *space.inner)
    unseen = False if sizes is None else ~sizes.reshape(fit.mean_rows, -1).any(1)
    empty = np.flatnonzero((needed & free)[: fit.mean_rows] & unseen)
    if len(empty):
        names = [f"({cell_name(axes, cell)})" for cell in empty[:4]]
        more = f" and {len(empty) - 4:,} more" if len(empty) > 4 else ""
        return f"there are no observations in the cell{'s' * (len(empty) > 1)} {', '.join(names)}{more}"
    if blocks := [name for slope in slopes for name in slope.covariates if is_adjusted_factor(name, space)]:
        return (
            f"{blocks[0]} cannot be told apart from the other terms, as some of its levels lack a group. "
            f"If each level lies within one group, as a cage does, write (1 | {blocks[0]}) instead"
        )
    if slopes and fit.parameter in ("mu", "eta"):
        names = [slope.name for slope in slopes]
        return (
            f"{listing(names)} cannot be told apart from the other terms (collinear, or constant in a group)"
        )
    return "the factors are confounded with each other"
