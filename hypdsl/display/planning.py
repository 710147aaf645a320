"""What to show of a power or a level: as a view, LaTeX, JSON or a figure."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from hypdsl.core.errors import OptionError
from hypdsl.core.printing import printable
from hypdsl.core.wording import count, listing
from hypdsl.display import latex, sentences
from hypdsl.display.document import Picture, Table, View, clipped
from hypdsl.display.plots import Options
from hypdsl.display.sample_sizes import sizes_text
from hypdsl.records.planning import LevelRecord, LevelRow, PowerRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_HEADING, _LABEL, _ROWS = 500, 80, 120
_TOLERATED = 0.5  # Bradley's (1978) liberal criterion: a level within half of α is good enough


def view(record: PowerRecord | LevelRecord) -> View:
    shown = _of_power(record) if isinstance(record, PowerRecord) else _of_level(record)
    return replace(shown, notes=record.notes, plot=partial(_picture, record))


def as_latex(record: PowerRecord | LevelRecord) -> str:
    shown = view(record)
    return latex.tabular(table(record), [shown.heading, *shown.lines, *shown.notes])


def table(record: PowerRecord | LevelRecord) -> Table:
    return _power_table(record, len(record.rows)) if isinstance(record, PowerRecord) else _level_table(record)


def as_json(record: PowerRecord | LevelRecord) -> dict[str, Any]:
    fields = {name: value for name, value in vars(record).items() if name not in ("rows", "curve", "notes")}
    if isinstance(record, LevelRecord):
        tests = record.frame().assign(is_default=[row.is_default for row in record.rows]).reset_index()
        return fields | {"tests": tests.to_dict("records"), "notes": record.notes}
    rows = record.frame().assign(is_true=[row.is_true for row in record.rows]).reset_index()
    curve = list(map(asdict, record.curve()))
    fields["sentence"] = sentence(record)
    return fields | {"hypotheses": rows.to_dict("records"), "curve": curve, "notes": record.notes}


def figure(record: PowerRecord | LevelRecord, ax: Axes | None, options: Options) -> Figure:
    from hypdsl.display.plots import finishing, planning

    if options.get("brackets"):
        raise OptionError("This plot has no means to compare.", "Leave brackets out.")
    return finishing.finished(partial(planning.draw, record), ax, options)


def _picture(record: PowerRecord | LevelRecord) -> Picture:
    from hypdsl.display.plots import canvas, planning

    is_power = isinstance(record, PowerRecord)
    words = "Power against sample size" if is_power else "The share of true nulls that each test rejects"
    return canvas.picture(partial(planning.draw, record), words)


def _share(value: float, error: float) -> str:
    """To the digits that its error warrants. No study is certain to reject, or not to."""
    digits = 3 if error > 0.0001 else 4
    unit = 10.0**-digits
    if not unit <= value <= 1 - unit:
        return f"< {unit:.{digits}f}" if value < 0.5 else f"> {1 - unit:.{digits}f}"
    return f"{value:.{digits}f}"


def _of_power(record: PowerRecord) -> View:
    first, several = record.rows[0], len(record.rows) > 1
    name = "least power" if several else "power"
    power = f"{name} {_share(record.power, record.mc_error)}"
    power += f" ± {record.mc_error:.2g}" if record.mc_error else ""
    with_sizes = sizes_text(record)
    outcome = f"{power} with {with_sizes}" if record.target is None else f"{with_sizes}: {power}"
    setting = [clipped(record.model, 160), f"α = {record.alpha:g}"]
    if record.target is not None:
        setting.append(f"the least sizes for a power of {record.target:g}")
    if record.effect != 1:
        setting.append(f"{record.effect:g} times the model's effect")
    tests = list(dict.fromkeys(f"{row.statistic} ({row.method})" for row in record.rows))
    tests += dict.fromkeys(f"{row.matrix} matrix" for row in record.rows if row.matrix != "canonical")
    return View(
        f"Power of {count(len(record.rows), 'test')}"
        if several
        else f"Power against {clipped(first.label, _HEADING)}",
        outcome=outcome[0].upper() + outcome[1:],
        lines=sentences.joined(setting, tests + sentences.adjustment(record.adjust) + _computed(record)),
        tables=[_power_table(record, _ROWS)] if several else [],
    )


def sentence(record: PowerRecord) -> str:
    """As a protocol states it."""
    false = [row for row in record.rows if not row.is_true]
    rows, percent = (
        false or record.rows,
        f"{100 * record.power:.1f}%" if record.power < 0.9995 else "over 99.9%",
    )
    what = clipped(rows[0].label, _HEADING)
    if len(rows) > 1:
        percent = percent if percent.startswith("over") else f"at least {percent}"
        what = f"each of {len(rows):,} hypotheses ({listing([row.label for row in rows], 4)})"
    tests = listing(dict.fromkeys(f"{sentences.test_name(r.statistic)} ({r.method})" for r in rows))
    how = [f"α = {record.alpha:g}", *sentences.adjustment(record.adjust)]
    if record.effect != 1:
        how.append(f"{record.effect:g} times the model's effect")
    if record.n_simulations and record.mc_error:
        simulated = count(record.n_simulations, "simulation")
        how.append(f"{simulated}, Monte Carlo error {100 * record.mc_error:.1f} percentage points")
    chance = "the power to reject" if false else "the chance of falsely rejecting"
    return printable(
        f"With {sizes_text(record, named=True)}, {chance} {what} by {tests} is {percent} ({'; '.join(how)})."
    )


def _computed(record: PowerRecord) -> list[str]:
    if record.n_simulations is None:
        return ["power by formula, for normal errors"]
    replicates = f" with {record.n_resamples:,} replicates each" if record.n_resamples else ""
    return [
        f"{count(record.n_simulations, 'simulated data set')}{replicates}, seed {record.seed}",
        "± is the Monte Carlo error",
    ]


def _power_table(record: PowerRecord, most: int) -> Table:
    def cells(value: float | None, error: float | None) -> list[str]:
        if value is None or error is None:
            return ["", ""]
        return [_share(value, error), f"{error:.2g}" if error else "exact"]

    adjusted = record.adjust != "none"
    rows = [
        [
            clipped(row.label, _LABEL) + (" (true)" if row.is_true else ""),
            *cells(row.power, row.mc_error),
            *(cells(row.adjusted, row.adjusted_error) if adjusted else []),
        ]
        for row in record.rows[:most]
    ]
    header = ["Null hypothesis", "Power", "MC error", *(["Adjusted", "MC error"] if adjusted else [])]
    hidden = len(record.rows) - len(rows)
    return Table(
        "", header, rows, footer=f"… and {hidden:,} more; .to_frame() has them all." if hidden else ""
    )


def _percent(share: float) -> str:
    return f"{share:.1%}" if share == 0 or share >= 0.01 else f"{100 * share:.2g}%"


def _of_level(record: LevelRecord) -> View:
    first = record.rows[0]
    name = f"{first.statistic}, {first.method}{' (the default)' if first.is_default else ''}"
    (_, own), *others = first.shares.items()
    simulated = (
        f"{count(record.n_simulations, 'simulated data set')}{' of each kind' if others else ''}, "
        f"{record.n_resamples:,} replicates where a method resamples, seed {record.seed}"
    )
    return View(
        f"Level of the tests of {clipped(record.hypothesis, _HEADING)}",
        outcome=f"{name} rejects {_percent(own)} of true nulls"
        + "".join(f", and {_percent(share)} with {errors} errors" for errors, share in others),
        lines=sentences.joined(
            [clipped(record.model, 160), sizes_text(record), f"α = {record.alpha:g}"], [simulated]
        ),
        tables=[_level_table(record)],
    )


def _level_table(record: LevelRecord) -> Table:
    rows = [
        [row.statistic, row.method, _verdict(record, row), *map(_percent, row.shares.values())]
        for row in record.rows
    ]
    low, high = map(_percent, record.band)
    footer = f"The nominal band: by chance, an exact test shows {low} to {high}."
    header = ["Statistic", "Method", "Rejects", *map(str.capitalize, record.rows[0].shares)]
    return Table("", header, rows, 3, footer)


def _verdict(record: LevelRecord, row: LevelRow) -> str:
    """A miss must be both beyond chance and large enough to matter."""
    low, high = record.band
    low, high = min(low, (1 - _TOLERATED) * record.alpha), max(high, (1 + _TOLERATED) * record.alpha)
    conditions = ["", *(f" if {errors}" for errors in list(row.shares)[1:])]
    shares = list(zip(conditions, row.shares.values(), strict=True))
    misses = [f"too often{condition}" for condition, share in shares if share > high]
    misses += [f"too rarely{condition}" for condition, share in shares if share < low]
    return misses[0] if misses else ""
