"""What the rows of a hypothesis mean when the model is linear in log(y), or on the scale of a link."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.basis.fit import Fit
from hypdsl.core.link import IDENTITY, Link
from hypdsl.core.numerics import Array
from hypdsl.inference.outcome import Outcome
from hypdsl.language.hypotheses.labelled import LabelledHypothesis, ratio_name
from hypdsl.records.details import Estimates

_WHOLE = 1e-9
_MEASURES = {"probability": "risk", "rate": "rate"}


def _weights_on_means(fit: Fit, blocks: Sequence[Block]) -> tuple[Array, Array]:
    """For each row, the sum of its positive weights on the means, and that of its negative ones."""
    means, added, subtracted = fit.space.cells * fit.space.responses * (1 + len(fit.space.points)), [], []
    for block in blocks:
        entries = block.operator.sparse()
        rows = np.repeat(np.arange(len(block.y)), np.diff(entries.indptr))
        weights = entries.data * (entries.indices < means)
        added.append(np.bincount(rows, np.maximum(weights, 0), len(block.y)))
        subtracted.append(np.bincount(rows, np.maximum(-weights, 0), len(block.y)))
    return np.concatenate(added), np.concatenate(subtracted)


def with_ratios(estimates: Estimates, fit: Fit, blocks: Sequence[Block]) -> Estimates:
    """On a log or logit scale, contrasts and slopes are the logarithms of ratios."""
    if not fit.link.ratio:
        return estimates
    added, subtracted = _weights_on_means(fit, blocks)
    is_ratio = np.abs(added - subtracted) <= _WHOLE * added
    # Among the coefficients of an outside model, the intercept and the like compare nothing.
    if others := [place for place, slope in enumerate(fit.space.slopes) if not slope.is_effect]:
        is_ratio &= np.concatenate([~block.operator.dense()[:, others].any(1) for block in blocks])
    if not is_ratio.any():
        return estimates
    # exp(2 mu1 − mu2 − mu3) is the square of a ratio of means, and an interaction is a ratio of ratios.
    is_plain = (added == 0) | (np.abs(added - 1) < _WHOLE)
    title = fit.link.ratio if is_plain[is_ratio].all() else "back-transformed contrast"
    return replace(estimates, ratios=estimates.transformed(partial(_ratios, fit.link, is_ratio), title))


def with_names(estimates: Estimates, fit: Fit, hypothesis: LabelledHypothesis) -> Estimates:
    """For a model with a link: ratios of differences of eta, and the usual name of a comparison of mu."""
    if hypothesis.ratio:
        estimates = replace(estimates, name=partial(ratio_name, hypothesis))
    if not fit.space.predicted(fit.parameter):
        return estimates if hypothesis.ratio else with_ratios(estimates, fit, hypothesis.blocks)
    word = _MEASURES.get(fit.noun)
    if ratio := hypothesis.ratio:
        added, subtracted = _weights_on_means(fit, [ratio.numerator, ratio.denominator])
        is_plain = np.allclose(added, 1) and not (
            subtracted.any() or ratio.numerator.y or ratio.denominator.y
        )
        title = f"{word} ratio" if word else "ratio of means"
    else:
        is_plain = np.allclose(_weights_on_means(fit, hypothesis.blocks), 1)
        title = f"{word} difference" if word else "difference of means"
    return replace(estimates, title=title) if is_plain else estimates


def _ratios(link: Link, is_ratio: Array, differences: Array) -> Array:
    return np.where(is_ratio, link.ratios(differences), np.nan)


def _ratio_on_the_scale(fit: Fit, hypothesis: LabelledHypothesis) -> str:
    """What to call it if means are set in proportion on a scale that is not the response's; else nothing."""
    if fit.link == IDENTITY:
        return ""
    if hypothesis.ratio:
        added, subtracted = _weights_on_means(fit, [hypothesis.ratio.numerator, hypothesis.ratio.denominator])
        in_proportion = (added + subtracted > 0).all()
    else:
        added, subtracted = _weights_on_means(fit, hypothesis.blocks)
        in_proportion = ((added * subtracted > 0) & (np.abs(added - subtracted) > _WHOLE * added)).any()
    if not in_proportion:
        return ""
    return "ratio of logarithms" if fit.link.name == "log" else f"ratio on the {fit.link.name} scale"


def with_scale_caution(outcome: Outcome, fit: Fit, hypothesis: LabelledHypothesis) -> Outcome:
    """1.08 on the scale of log(y) looks as credible as 1.31 on that of y, so the sentence too says which."""
    if not (name := _ratio_on_the_scale(fit, hypothesis)):
        return outcome
    link = fit.link
    if fit.parameter == "eta":
        fix = "For that, write mu in place of eta." + f" A difference of eta gives the {link.ratio}." * bool(
            link.ratio
        )
    elif link.ratio:
        value = np.log(1.25) / link.log_base
        fix = (
            f"For the {link.ratio}, test a difference, and the result shows its ratio: mu[a] = mu[b] says "
            f"that the ratio is 1, and mu[a] - mu[b] = {value:.4f} that it is 1.25."
        )
    else:
        fix = "For a ratio of the means of the response, fit the response on its own scale."
    note = f"This is a {name}, and not a ratio of the response's own means. {fix}"
    return outcome.plus(note, caveat=f"this tests a {name}")
