"""The left-spherical test of each of many sets of responses, all in one pass over the data.

Each set gets the very test that `lsd_test` gives for its responses alone. The null of a set is that none of
them is affected; it is not that the set stands out from the others. The weights of all sets form one sparse
matrix, so all scores are one product.

`max-t` is the single-step adjustment of Westfall and Young (1993): the share of permutations whose largest F,
over all sets, reaches that of the set. The same permutations serve every set, so their overlap is kept.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, special

from hypdsl.core import limits
from hypdsl.core.errors import with_notes
from hypdsl.core.numerics import CANCELLATION, RANK_TOLERANCE, Array, guarded, lengths, nonzero_or_one
from hypdsl.core.wording import choose
from hypdsl.inference.cautions import unused_sampling
from hypdsl.inference.distributions import f_tail
from hypdsl.inference.lsd import set_weights
from hypdsl.inference.lsd.membership import Membership, Sets, membership
from hypdsl.inference.lsd.model import LsdModel
from hypdsl.inference.lsd.run import LsdSettings, notes_on_spreads
from hypdsl.inference.lsd.score_test import TRACE_NOTE, ScoreStatistic
from hypdsl.inference.lsd.set_permutations import Permuted, permute_sets
from hypdsl.inference.lsd.variables import VariableTests
from hypdsl.inference.lsd.weights import NOISE
from hypdsl.inference.multiplicity import stepwise
from hypdsl.inference.outcome import Observed
from hypdsl.records.details import ResultDetails
from hypdsl.records.result import ReportRecord, ResultRecord
from hypdsl.records.sets import OnDemand, SetTests

_FROM_PVALUES = {"holm": stepwise.holm, "bonferroni": stepwise.bonferroni, "bh": stepwise.benjamini_hochberg}
SET_ADJUSTMENTS = ("none", *_FROM_PVALUES, "max-t")
_CANCELLED = 0.5  # of what a set's effects would add up to, if they all had one direction
_LEVEL = 0.05


def run_sets(model: LsdModel, sets: Sets, settings: LsdSettings, adjust: str) -> ReportRecord:
    adjust = choose(adjust, SET_ADJUSTMENTS, "adjustment for sets")
    with with_notes(model.frame.notes), guarded():
        members = membership(sets, model.names)
        limits.WORKING_ENTRIES.check(
            len(model.tested) * len(members.names) * settings.n_scores, "The table of subjects by sets"
        )
        members, weights = set_weights.of_sets(model, members, settings)
        statistic = ScoreStatistic.of(settings.statistic, model.tested.shape[1], len(weights), model.error_df)
        scores, testable = _scores(model, weights, statistic)
        members = members.without(~testable, "the score is constant or is fitted exactly")
        scores = scores[testable]
        observed = statistic.of_effects(model.tested.T @ scores)
        permuted = None
        if adjust == "max-t" or settings.method == "permutation":
            permuted = permute_sets(model, scores, statistic, observed, settings.sampling)
    pvalue = np.maximum(special.fdtrc(*statistic.df, observed), 5e-324)
    if permuted and settings.method == "permutation":
        pvalue = permuted.pvalue
    tests = SetTests(
        members.names,
        members.sizes,
        _directions(model, weights[0])[testable] if model.coefficient else None,
        model.coefficient[0] if model.coefficient else None,
        observed,
        statistic.df,
        pvalue,
        _adjusted(pvalue, permuted, adjust),
        settings.rule,
        permuted.count if permuted else None,
        permuted.seed if permuted else None,
    )
    notes = [*model.frame.notes, *members.notes, *notes_on_spreads(model, settings.rule)]
    notes += _cautions(tests, permuted, statistic, settings, adjust)
    if permuted is None:
        notes += unused_sampling(settings.sampling)
    shared: dict[str, Any] = {
        "statistic_name": settings.statistic,
        "method": settings.method,
        "n": len(model.tested),
        "model": model.frame.formula,
        "adjust": adjust,
    }
    if permuted and settings.method == "permutation":
        shared |= {"n_resamples": permuted.count, "seed": permuted.seed}
    else:
        shared["approximate"] = not statistic.is_exact
    return ReportRecord(
        results=OnDemand(len(tests.names), partial(_result, model, tests, members, shared)),
        model=model.frame.formula,
        notes=tuple(notes),
        adjust=adjust,
        sets=tests,
    )


def _scores(
    model: LsdModel, weights: list[sparse.csr_array], statistic: ScoreStatistic
) -> tuple[Array, Array]:
    """Sets × subjects × scores, scaled as the statistic needs them; and which sets can be tested."""
    responses = model.responses
    scores = np.stack(
        [responses.freed(responses.freed(responses.times_sparse(each))).T for each in weights], -1
    )
    noise = NOISE * np.stack([abs(each) @ model.spreads for each in weights], -1)
    sizes = lengths(scores, 1)
    testable = (sizes > noise).all(1)
    if statistic.is_ratio:
        scores /= nonzero_or_one(lengths(sizes, 1))[:, None, None]
        left = lengths((scores - model.tested @ (model.tested.T @ scores)).reshape(len(scores), -1), 1)
        return scores, testable & (left > CANCELLATION)
    scores, spread, _ = np.linalg.svd(scores / nonzero_or_one(sizes)[:, None], full_matrices=False)
    left = np.linalg.svd(scores - model.tested @ (model.tested.T @ scores), compute_uv=False)
    return scores, testable & (spread[:, -1] > RANK_TOLERANCE) & (left[:, -1] > CANCELLATION)


def _directions(model: LsdModel, weights: sparse.csr_array) -> Array:
    """Whether the coefficients of a set, weighted as in its first score, mostly lie above 0 or below."""
    assert model.coefficient
    effects = model.correlations * model.spreads * np.sign(model.coefficient[1])
    net, total = abs(weights) @ effects, abs(weights) @ np.abs(effects)
    return np.where(np.abs(net) <= _CANCELLED * total, "mixed", np.where(net > 0, "up", "down"))


def _adjusted(pvalue: Array, permuted: Permuted | None, adjust: str) -> Array | None:
    if adjust == "max-t":
        assert permuted
        return np.asarray(np.maximum(permuted.p_of_maximum, pvalue))
    return None if adjust == "none" else _FROM_PVALUES[adjust](pvalue)


def _cautions(
    tests: SetTests, permuted: Permuted | None, statistic: ScoreStatistic, settings: LsdSettings, adjust: str
) -> list[str]:
    notes = []
    if settings.method == "exact" and statistic.is_ratio and statistic.scores > 1:
        notes.append(TRACE_NOTE)
    if permuted is None:
        return notes
    floor = f"{permuted.least:.2g} is the least that {permuted.count:,} permutations can show"
    if adjust == "max-t" and permuted.p_of_maximum.min() <= permuted.least:
        notes.append(f"An adjusted p-value of {floor}.")
    if settings.method == "permutation" and permuted.pvalue.min() <= permuted.least:
        notes.append(f"A p-value of {floor}. The method exact has no such floor.")
    if (
        settings.method == "permutation"
        and adjust in _FROM_PVALUES
        and permuted.least * len(tests.names) > _LEVEL
    ):
        notes.append(
            "These permutations are too few for one set alone to pass the adjustment. "
            "Use the adjustment max-t, or the method exact."
        )
    return notes


def _result(
    model: LsdModel, tests: SetTests, members: Membership, shared: dict[str, Any], place: int
) -> ResultRecord:
    """One set's test as a result. `shared` has the fields that are the same for all."""
    tail = partial(f_tail, df1=tests.df[0], df2=tests.df[1])
    outcome = Observed("F", float(tests.statistic[place])).against(tail, tests.df)
    variables = partial(VariableTests.of(model), members.columns(place))
    return replace(outcome, pvalue=float(tests.pvalue[place])).as_result(
        (),
        hypothesis=model.null_text(int(tests.size[place])),
        label=tests.names[place],
        p_adjusted=None if tests.p_adjusted is None else float(tests.p_adjusted[place]),
        family_size=len(tests.names),
        details=ResultDetails(outcome.null, variables=variables, sets=tests),
        **shared,
    )
