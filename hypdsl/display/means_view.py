"""A table of means, as a view, as LaTeX and as JSON."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from hypdsl.core.wording import count, listing, plural
from hypdsl.display import json, latex, numbers, plots, sentences, tables
from hypdsl.display.document import Table, View, clipped
from hypdsl.records.means_table import MeansRecord

_ROWS = 120


def view(means: MeansRecord) -> View:
    size = len(means.letters)
    shown = table(means, _ROWS)
    if size > _ROWS:
        shown = replace(shown, footer=f"… and {count(size - _ROWS, 'more mean')}. {shown.footer}")
    return View(
        heading(means),
        lines=sentences.joined(_setting(means), standing(means)),
        notes=means.notes,
        plot=partial(plots.picture_of_means, means),
        tables=[shown],
    )


def as_latex(means: MeansRecord) -> str:
    whole = table(means, len(means.letters))
    remarks = [heading(means), ", ".join(_setting(means)), *standing(means), whole.footer, *means.notes]
    return latex.tabular(whole, filter(None, remarks))


def as_json(means: MeansRecord) -> str:
    request, frame = means.request, means.to_frame()
    names = [axis.name for axis in (*request.by, *request.factors)]
    rows = [
        {"levels": dict(zip(names, (*mean.by_levels, *mean.levels), strict=True)), **row}
        for mean, row in zip(request.means, frame.to_dict("records"), strict=True)
    ]
    return json.dumps(
        {
            "model": means.model,
            "confidence": means.confidence,
            "averaged_over": request.averaged,
            "averaged_over_observed": request.observed,
            "at": {**request.fixed, **request.settings, **request.at_mean},
            "means": rows,
            "notes": means.notes,
        }
    )


def heading(means: MeansRecord) -> str:
    nouns = plural(means.leading_noun).capitalize()
    return nouns if means.measured in ("", means.noun) else f"{nouns} of {means.measured}"


def standing(means: MeansRecord) -> list[str]:
    """What was averaged over, and where the covariates stand."""
    request = means.request
    parts = [f"averaged over {listing(request.averaged)}, with equal weights"] if request.averaged else []
    parts += [f"averaged over the observed values of {listing(request.observed)}"] if request.observed else []
    at: Mapping[str, object] = {**request.fixed, **{k: f"{x:.12g}" for k, x in request.settings.items()}}
    parts += [f"at {name} = {value}" for name, value in at.items()]
    return parts + sentences.at_means(request.at_mean)


def _setting(means: MeansRecord) -> list[str]:
    parts = [clipped(means.model, 160), f"n = {means.n:,}" if means.n else "", means.setting, means.errors]
    return list(filter(None, parts))


def table(means: MeansRecord, most: int) -> Table:
    request, rows = means.request, means.estimates
    shown = range(min(most, len(request.means)))
    axes, footer = (*request.by, *request.factors), ""
    levels = [[clipped(level, 40) for level in (*m.by_levels, *m.levels)] for m in request.means[:most]]
    estimate, se, lower, upper = tables.measured(shown, rows, rows.se, rows.lower, rows.upper, digits=3)
    errors = {"SE": se, "df": [numbers.degrees([df]) for df in rows.df[:most]]}
    interval = tables.interval(means.confidence)
    extra: dict[str, Sequence[str]]
    if back := means.responses:
        first, lower, upper = tables.measured(shown, back, back.lower, back.upper, digits=3)
        extra = {back.title.capitalize(): first, interval: list(map(tables.span, lower, upper))}
        extra |= {f"On the {means.link.name} scale": estimate, **errors}
    else:
        extra = {means.noun.capitalize(): estimate, **errors, interval: list(map(tables.span, lower, upper))}
    if means.sizes is not None:
        extra["n"] = [f"{size:,}" for size in means.sizes]
    if any(means.letters):
        extra["Letters"] = list(means.letters)
        within = f" at one level of {listing([axis.name for axis in request.by])}" if request.by else ""
        footer = (
            f"Means{within} share a letter unless {means.letters_by} tells them apart at "
            f"{1 - means.confidence:.6g}. A shared letter does not show that they are equal."
        )
    body = [[*row, *(column[i] for column in extra.values())] for i, row in enumerate(levels)]
    return Table("", [*(axis.name for axis in axes), *extra], body, len(axes), footer)
