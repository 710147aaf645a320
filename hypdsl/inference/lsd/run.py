"""The left-spherical test: very many responses, summed into a few scores that get the classical test."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hypdsl.core.numerics import Array, guarded
from hypdsl.core.wording import choose, count, listing
from hypdsl.data.frame import ModelFrame
from hypdsl.inference.cautions import unused_sampling
from hypdsl.inference.lsd import variables
from hypdsl.inference.lsd.model import LsdModel
from hypdsl.inference.lsd.score_test import on_scores
from hypdsl.inference.lsd.weights import RULES, Weights, check_variation, weights_of
from hypdsl.inference.settings import Sampling, whole_number
from hypdsl.records.details import ResultDetails, Scores
from hypdsl.records.result import ResultRecord

LSD_STATISTICS = ("wilks", "trace")
LSD_METHODS = ("exact", "permutation")
_UNEVEN = 10  # the largest spread over the lower quartile, from which units may be at play


@dataclass(frozen=True, eq=False)
class LsdSettings:
    """The options of `lsd_test`, checked. `rule` names the kind of weights, and is "given" for the user's."""

    weights: Weights
    rule: str
    n_scores: int
    statistic: str
    method: str
    sampling: Sampling

    @classmethod
    def of(
        cls, weights: Weights, n_scores: int, statistic: str, method: str, sampling: Sampling
    ) -> LsdSettings:
        rule = choose(weights, RULES, "kind of weights") if isinstance(weights, str) else "given"
        return cls(
            rule if isinstance(weights, str) else weights,
            rule,
            whole_number(n_scores, "The number of scores", 1),
            choose(statistic, LSD_STATISTICS, "statistic"),
            choose(method, LSD_METHODS, "method"),
            sampling,
        )


def run_lsd(model: LsdModel, settings: LsdSettings) -> ResultRecord:
    frame, responses = model.frame, model.responses
    weights = weights_of(model, settings.weights, settings.n_scores)
    with guarded():
        anchored = responses.times(weights)
        scores = responses.freed(responses.freed(anchored))
        check_variation(scores, weights, model.spreads)
        order = np.argsort(scores[:, 0], kind="stable")  # a seed then means the same for any row order
        permutations = settings.sampling if settings.method == "permutation" else None
        outcome = on_scores(
            responses.nuisance[order], model.tested[order], scores[order], settings.statistic, permutations
        )
        raw = anchored + responses.anchor(weights)
        adjusted = scores + raw.mean(0) if () in frame.nuisance else scores
        notes = [*frame.notes, *notes_on_spreads(model, settings.rule)]
        if settings.rule in ("variance", "ss") and variables.cancel(model, weights[:, 0]):
            notes.append(
                "The variables move in both directions, so their effects cancel in the score, and this test "
                "can miss them. See each variable's own test, or let the signs differ with --weights pc."
            )
    if permutations is None:
        notes += unused_sampling(settings.sampling)
    text = model.null_text(len(weights))
    summary = Scores(
        settings.rule,
        model.names,
        frame.labels,
        weights,
        raw,
        adjusted,
        *_first_tested(frame),
        model.most_scores,
    )
    return outcome.as_result(
        notes,
        statistic_name=settings.statistic,
        method=settings.method,
        hypothesis=text,
        n=len(scores),
        label=text,
        model=frame.formula,
        details=ResultDetails(outcome.null, scores=summary, variables=variables.VariableTests.of(model)),
    )


def notes_on_spreads(model: LsdModel, rule: str) -> list[str]:
    notes = []
    constant = np.flatnonzero(model.spreads == 0)
    if len(constant):
        names = listing([model.names[place] for place in constant[:4]]) + (
            ", ..." if len(constant) > 4 else ""
        )
        notes.append(f"Weight 0 goes to {count(len(constant), 'constant variable')}: {names}.")
    if rule == "variance" and _are_uneven(model.spreads[model.spreads > 0]):
        notes.append(
            "The spreads of the variables differ widely, and the default weights favour the widest. "
            "If their units differ, use --weights ss or pc."
        )
    return notes


def _are_uneven(spreads: Array) -> bool:
    quartile = (len(spreads) - 1) // 4
    return bool(spreads.max() / _UNEVEN >= np.partition(spreads, quartile)[quartile])


def _first_tested(frame: ModelFrame) -> tuple[str, Array | None, Sequence[str] | None]:
    """The name, the values and the levels of the variable that the scores are plotted against."""
    name = next((name for term in frame.terms for name in term), None)
    if name is None:
        return "intercept", None, None
    if name in frame.factors:
        return name, frame.factors[name].codes, frame.factors[name].axis.levels
    return name, frame.covariates[name][:, 0], None
