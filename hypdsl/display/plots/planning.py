"""The power curve, and the level of each test beside the nominal band."""

from __future__ import annotations

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from hypdsl.display.plots import canvas as c
from hypdsl.records.planning import LevelRecord, PowerRecord


def draw(record: PowerRecord | LevelRecord) -> c.Canvas:
    return _curve(record) if isinstance(record, PowerRecord) else _levels(record)


def _curve(record: PowerRecord) -> c.Canvas:
    points, smallest = record.curve_frame(), min(record.sizes)
    figure, (axes,) = c.canvas()
    n, power, error = (points[name].to_numpy() for name in ("n", "power", "mc_error"))
    if error.any():
        axes.fill_between(n, power - 2 * error, power + 2 * error, color=c.COLOURS[0], alpha=0.2, linewidth=0)
    axes.plot(n, power, ".-" if error.any() else "-", color=c.COLOURS[0], linewidth=1.6)
    if record.target is not None:
        axes.axhline(record.target, color=c.INK, linewidth=0.8, linestyle="--")
    axes.vlines(smallest, 0, record.power, colors=c.COLOURS[1], linewidth=0.8)
    axes.plot(smallest, record.power, "o", color=c.COLOURS[1], markersize=5.5, clip_on=False)
    axes.annotate(
        f"{smallest:,}",
        (smallest, 0 if record.power > 0.15 else record.power),
        (4, 4),
        textcoords="offset points",
        color=c.COLOURS[1],
    )
    group = f"of the {len(record.sizes):,} cells" if len(record.factors) > 1 else "group"
    where = f" in each {group}" if min(record.sizes) == max(record.sizes) else f" in the smallest {group}"
    axes.set(
        xlabel=f"{record.unit}s" + (where if len(record.sizes) > 1 else ""),
        ylabel="least power" if len(record.rows) > 1 else "power",
        xlim=(0, None),
        ylim=(0, 1.01),
    )
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    figure.suptitle(
        c.caption(f"Power at α = {record.alpha:g}", "± 2 Monte Carlo errors" if error.any() else "")
    )
    return figure


def _levels(record: LevelRecord) -> c.Canvas:
    rows = record.rows
    figure, (axes,) = c.canvas(width=c.WIDTH + 0.6, height=1.0 + 0.17 * max(len(rows), 4))
    y = np.arange(len(rows))
    table = record.frame().to_numpy()
    band = axes.axvspan(*record.band, color=c.INK, alpha=0.18, linewidth=0)
    axes.axvline(record.alpha, color=c.INK, linewidth=0.8)
    axes.hlines(y, table.min(1), table.max(1), colors=c.INK, linewidth=0.5)
    handles = [
        axes.plot(shares, y, marker, color=colour, markersize=4.5, clip_on=False)[0]
        for shares, marker, colour in zip(table.T, "o^s", c.COLOURS, strict=False)
    ]
    axes.set_yticks(y, [f"{row.statistic}, {row.method}" for row in rows])
    end = 1.05 * max(table.max(), 2 * record.alpha, record.band[1])
    axes.set(xlim=(0, end), ylim=(len(rows) - 0.5, -0.5), xlabel="true nulls rejected")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0 if end > 0.05 else None))
    c.legend(axes, "", [*handles, band], [*rows[0].shares, "nominal"])
    figure.suptitle(f"Level at α = {record.alpha:g}")
    return figure
