"""The two plots that check a model: for equal spread, and for normal errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from hypdsl.core.numerics import lengths, nonzero_or_one
from hypdsl.display.plots import canvas as c
from hypdsl.records.result import ResultRecord


def residuals(results: Sequence[ResultRecord]) -> c.Canvas:
    """Residuals that are not yet standardized are in units of their response's root mean square."""
    assert results[0].details.residuals
    pairs = results[0].details.residuals()
    seen = np.isfinite(pairs.residuals)
    counts = seen * (1 if pairs.frequencies is None else pairs.frequencies[:, None])
    spreads = lengths(np.where(seen, pairs.residuals, 0) * np.sqrt(counts), 0) / np.sqrt(
        np.maximum(counts.sum(0), 1)
    )
    scaled, fitted = (
        (pairs.residuals / (1 if pairs.name else nonzero_or_one(spreads)))[seen],
        pairs.fitted[seen],
    )
    figure, (spread, normal) = c.canvas(2, c.WIDTH + 1)
    kept, points = c.sampled(len(scaled))
    kept = np.union1d(kept, [scaled.argmin(), scaled.argmax()])  # the outliers are what one looks for
    weights = None if pairs.frequencies is None else counts[seen][kept]
    spread.axhline(0, color=c.COLOURS[1], linewidth=1)
    c.dots(spread, fitted[kept], scaled[kept], c.COLOURS[0], weights)
    spread.set(xlabel="fitted value", ylabel=pairs.name or "residual, in SDs")
    order, ranks = np.argsort(scaled), np.empty(len(scaled))
    ranks[order] = np.cumsum(counts[seen][order]) - counts[seen][order] / 2
    quantiles = special.ndtri(ranks[kept] / counts.sum())
    normal.axline((0, 0), slope=1, color=c.COLOURS[1], linewidth=1)
    c.dots(normal, quantiles, scaled[kept], c.COLOURS[0], weights)
    normal.set(xlabel="normal quantile")
    normal.sharey(spread)
    figure.suptitle(c.caption("Residuals: look for a curve, a funnel or outliers", points), wrap=True)
    return figure
