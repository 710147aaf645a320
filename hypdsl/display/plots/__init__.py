"""Which plots suit which results. Matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, TypedDict

from hypdsl.core.errors import OptionError
from hypdsl.core.wording import listing, suggestion
from hypdsl.display.document import Picture
from hypdsl.display.excerpts import is_comparison
from hypdsl.display.plots import focus
from hypdsl.language.hypotheses.labelled import LabelledHypothesis
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis
from hypdsl.records.means_table import MeansRecord
from hypdsl.records.result import ResultRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Options(TypedDict, total=False):
    """Of every `plot()`. `Result.plot` describes them."""

    title: str | None
    xlabel: str | None
    ylabel: str | None
    size: tuple[float, float] | None
    grayscale: bool
    brackets: bool


DESCRIPTIONS = {
    "means": "Means with their confidence intervals",
    "profile": "Profiles of the means, with confidence intervals",
    "estimates": "Estimates of the written equations, with confidence intervals",
    "survival": "Kaplan–Meier curves, shaded up to the horizon, with the numbers at risk",
    "residuals": "The residuals against the fitted values, and against normal quantiles",
    "groups": "Each group's data with its fitted line",
    "random-effects": "The predicted random effects, with intervals",
    "null": "The null distribution and the observed value",
    "matrix": "The hypothesis matrix H beside its reduced matrix L, or the Jacobian",
    "covariance": "Heat maps of the covariance or correlation matrices",
    "scores": "The first score against the tested term",
    "weights": "The largest weights",
    "volcano": "Each variable's effect against its p-value",
    "sets": "The sets with the smallest p-values",
}


def kinds(results: Sequence[ResultRecord]) -> list[str]:
    """The plots that apply to one result or to those of a report, the default first."""
    first = results[0]
    details = first.details
    if isinstance(first.hypothesis, str):
        if details.sets:
            return ["sets"] if len(results) > 1 else ["volcano", "null"]
        return ["scores", "volcano", "weights", "null"]
    hypothesis = first.hypothesis
    space = hypothesis.space
    suited = ["covariance"] if details.covariances else []
    if details.means:
        crossed = len(focus.factor_sets(results)[0]) > 1 or bool(space.within) or space.responses > 4
        has_profile = len(space.between) > 1 or space.inner
        suited += ["profile", "means"] if crossed else ["means", "profile"] if has_profile else ["means"]
    if details.estimates:
        suited.insert(0 if _estimates_lead(results, hypothesis) else len(suited), "estimates")
    if details.random_effects:
        suited += ["random-effects", "groups"] if details.random_effects().lines else ["random-effects"]
    if details.residuals:
        suited.append("residuals")
    if details.curves:
        suited.insert(0, "survival")
    return suited + (["null", "matrix"] if len(results) == 1 else [])


def draw(results: Sequence[ResultRecord], kind: str | None, ax: Axes | None, options: Options) -> Figure:
    from hypdsl.display.plots import finishing, gallery

    brackets = bool(options.get("brackets"))
    if brackets and ("means" not in kinds(results) or _chosen(results, kind or "means") != "means"):
        raise OptionError('Brackets are drawn only in the plot "means".', "Choose it, or leave brackets out.")
    return finishing.finished(gallery.drawing(results, _chosen(results, kind), brackets), ax, options)


def picture(results: Sequence[ResultRecord], kind: str | None = None) -> Picture:
    from hypdsl.display.plots import canvas, gallery

    kind = _chosen(results, kind)
    return canvas.picture(gallery.drawing(results, kind), DESCRIPTIONS[kind])


def draw_means(means: MeansRecord, ax: Axes | None, options: Options) -> Figure:
    from hypdsl.display.plots import finishing, marginal

    return finishing.finished(partial(marginal.means, means, bool(options.get("brackets"))), ax, options)


def picture_of_means(means: MeansRecord) -> Picture:
    from hypdsl.display.plots import canvas, marginal

    return canvas.picture(partial(marginal.means, means), DESCRIPTIONS["means"])


def _chosen(results: Sequence[ResultRecord], kind: object) -> str:
    known = kinds(results)
    word = known[0] if kind is None else str(kind).strip().casefold()
    if word in known:
        return word
    choices = f"Choose from {listing(known, joint='or')}."
    if word in DESCRIPTIONS:
        raise OptionError(f"The plot {word!r} does not apply to this test.", choices)
    raise OptionError(f"There is no plot called {kind!r}.", suggestion(word, known) + choices)


def _estimates_lead(results: Sequence[ResultRecord], hypothesis: LabelledHypothesis) -> bool:
    """For families, equivalence, ratios, other functions and slopes, the means do not show what was asked."""
    if any(map(is_comparison, results)) or hypothesis.region.margin is not None or hypothesis.ratio:
        return True
    if isinstance(hypothesis, NonlinearHypothesis):
        return True
    columns, _ = hypothesis.blocks[0].operator.row(0)
    space = hypothesis.space
    return hypothesis.parameter == space.location != "p" and bool(
        (columns >= space.cells * space.responses).all()
    )
