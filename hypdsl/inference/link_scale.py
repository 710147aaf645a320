"""What the rows of a hypothesis mean when the model is linear in log(y), or on the scale of a link."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.basis.fit import Fit
from hypdsl.core.link import IDENTITY, Link
from hypdsl.core.numerics import Array
from hypdsl.inference.outcome import Outcome
from hypdsl.language.expressions.tree import Call, Expression, Linear, Power, Product
from hypdsl.language.hypotheses.labelled import LabelledHypothesis, ratio_name
from hypdsl.language.hypotheses.nonlinear import NonlinearHypothesis, of_ratio
from hypdsl.language.hypotheses.printing import linear_text
from hypdsl.records.details import Estimates

_WHOLE = 1e-9
_MEASURES = {"probability": "risk", "rate": "rate"}


def _weights_on_means(fit: Fit, blocks: Sequence[Block]) -> tuple[Array, Array]:
    """For each row, the sum of its positive weights on the means, and that of its negative ones."""
    means, added, subtracted = fit.space.cells * fit.space.responses * (1 + len(fit.space.points)), [], []
    for block in blocks:
        if len(block.y) == 1:  # in a family, sparse matrices would cost more than the tests
            columns, weights = block.operator.row(0)
            rows = np.zeros(len(columns), int)
        else:
            entries = block.operator.sparse().tocoo()
            rows, columns, weights = entries.row, entries.col, entries.data
        weights = weights * (columns < means)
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
    if isinstance(hypothesis, NonlinearHypothesis):
        added, subtracted = _weights_on_means(fit, [hypothesis.leaf_rows])
        means = set(compress(hypothesis.leaves, np.abs(added - subtracted) > _WHOLE * added))
        in_proportion: object = any(_divides(quantity, means) for quantity in hypothesis.quantities)
    elif hypothesis.ratio:
        added, subtracted = _weights_on_means(fit, [hypothesis.ratio.numerator, hypothesis.ratio.denominator])
        in_proportion = (added + subtracted > 0).all()
    else:
        added, subtracted = _weights_on_means(fit, hypothesis.blocks)
        in_proportion = ((added * subtracted > 0) & (np.abs(added - subtracted) > _WHOLE * added)).any()
    if not in_proportion:
        return ""
    return "ratio of logarithms" if fit.link.name == "log" else f"ratio on the {fit.link.name} scale"


def _divides(x: Expression, means: set[Linear]) -> bool:
    """Whether it divides by one of these means or takes its log, before exp has undone the scale."""

    def is_bare(part: Expression) -> bool:
        is_undone = isinstance(part, Call) and part.name == "exp"
        return part in means or (not is_undone and any(map(is_bare, part.parts)))

    return any(
        is_bare(part)
        for part in x.walk()
        if (isinstance(part, Power) and part.exponent < 0) or (isinstance(part, Call) and part.name == "log")
    )


def _as_quotient(hypothesis: LabelledHypothesis) -> tuple[list[Linear], float] | None:
    """a, b and c, if it is about a / b and c, or about a and c b."""
    if hypothesis.rows > 1:
        return None
    hypothesis = of_ratio(hypothesis) if hypothesis.ratio else hypothesis
    if isinstance(hypothesis, NonlinearHypothesis):
        match hypothesis.quantities[0]:
            case Product(Linear() as top, Power(Linear() as bottom, -1)):
                return [top, bottom], hypothesis.null.item()
        return None
    if hypothesis.y.any() or hypothesis.region.margin:
        return None
    columns, weights = hypothesis.blocks[0].operator.row(0)
    return [Linear(tuple(columns[w > 0]), tuple(w[w > 0])) for w in (weights, -weights)], 1.0


def _line_to_paste(fit: Fit, hypothesis: LabelledHypothesis) -> str:
    """It says of the response what the hypothesis says of its logarithm. Failing that, it is an example."""
    base = "exp" if fit.link.log_base == 1 else f"{np.exp(fit.link.log_base):.12g}^"
    parts, null = _as_quotient(hypothesis) or ([], 0.0)
    means = fit.space.cells * fit.space.responses
    sizes = [np.dot(part.weights, np.less(part.columns, means)) for part in parts]
    if null <= 0 or min(sizes) <= 0:
        return f"{base}(mu[a] - mu[b]) = 1.25"
    top, bottom = (
        linear_text(
            hypothesis.space, hypothesis.parameter, np.array(part.columns), np.divide(part.weights, size)
        )
        for part, size in zip(parts, sizes, strict=True)
    )
    ratio = f"{base}({top} - {f'({bottom})' if ' + ' in bottom or ' - ' in bottom else bottom})"
    unit, region = sizes[1] / sizes[0], hypothesis.region
    if region.margin:
        return f"|{ratio} - {null * unit:.12g}| >= {region.margin * unit:.12g}"
    return f"{ratio} {region.relation} {null * unit:.12g}"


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
        fix = f"For the {link.ratio}, write {_line_to_paste(fit, hypothesis)}."
    else:
        fix = "For a ratio of the means of the response, fit the response on its own scale."
    note = f"This is a {name}, and not a ratio of the response's own means. {fix}"
    return outcome.plus(note, caveat=f"this tests a {name}")
