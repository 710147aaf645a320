"""Adjusted and marginal means: unweighted averages of the model's cell means, at fixed covariates.

Each is one row of H, so its standard error and interval are those of the test that the same options give.

References
----------
Searle, Speed and Milliken (1980), The American Statistician 34, 216–221.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, groupby

import numpy as np

from hypdsl.algebra.hypothesis import Block
from hypdsl.algebra.operators import from_sparse
from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Fit
from hypdsl.basis.influence import has_influence
from hypdsl.core.errors import InferenceError, parts_of, with_notes
from hypdsl.core.numerics import Array, guarded
from hypdsl.core.wording import count
from hypdsl.inference.contrasts.contrast import contrast_on, departure
from hypdsl.inference.contrasts.estimability import refusal, unknown
from hypdsl.inference.defaults import select
from hypdsl.inference.details import how_estimated, mean_noun
from hypdsl.inference.multiplicity.adjustments import ADJUSTMENTS
from hypdsl.inference.multiplicity.letters import letters
from hypdsl.inference.multiplicity.t_rows import stacked, tukey_pvalues
from hypdsl.inference.problem import TestProblem, problem_of
from hypdsl.inference.run import posed, run_problem
from hypdsl.inference.settings import Settings
from hypdsl.language.hypotheses.labelled import LabelledHypothesis, Member
from hypdsl.language.phrases.means_request import Mean, MeansRequest
from hypdsl.records.means_table import MeansRecord

_MOST_LETTERED = 60


def run_means(model: Basis, request: MeansRequest, settings: Settings) -> MeansRecord:
    means, first = request.means, request.means[0].hypothesis
    notes = [*model.notes, *request.notes]
    with with_notes(model.notes), guarded():
        fit = model.fit_of(first.parameter, first.space.points)
        rows = [contrast_on(mean.hypothesis.blocks[0], fit) for mean in means]
        lost = [bool(unknown(row.between, fit).any()) for row in rows]
        if all(lost):
            raise refusal(rows[0].between, fit)
        if any(lost):
            notes.append(f"{count(sum(lost), 'mean')} cannot be estimated, as some cells have no data.")
        known = [mean for mean, is_lost in zip(means, lost, strict=True) if not is_lost]
        procedure = select(problem_of(model, known[0].hypothesis, None), settings)
        every = LabelledHypothesis(fit.space, fit.parameter, [mean.hypothesis.blocks[0] for mean in means])
        estimates = procedure.statistic.estimates(fit, every, settings.confidence)
        if len(known) > 1:  # a difference may have another default test than a mean
            procedure = select(problem_of(model, _difference(known, (0, 1)), None), settings)
        lettered: dict[Mean, str] = {}
        pairs, place = {}, {mean: row for row, mean in enumerate(means)}
        for _, stratum in groupby(known, lambda mean: mean.stratum):
            compared = list(stratum)
            try:
                words, pvalues = _letters(model, fit, compared, settings)
                lettered |= zip(compared, words, strict=True)
                for a, b in combinations(range(len(compared)), 2):
                    pairs[place[compared[a]], place[compared[b]]] = float(pvalues[a, b])
            except InferenceError as error:
                notes.append(f"Letters are left out. {parts_of(error).cause}")
    return MeansRecord(
        request=request,
        model=model.name,
        setting=model.setting,
        response=model.response,
        noun=mean_noun(fit),
        n=fit.n,
        estimates=estimates,
        link=fit.link,
        sizes=None if fit.cell_sizes is None else np.array([fit.subjects_in(m.cells) for m in means]),
        letters=[lettered.get(mean, "") for mean in means],
        letters_by="Games and Howell's test" if procedure.method == "welch" else "Tukey's test",
        pvalues=pairs,
        errors=how_estimated(fit, procedure.statistic) if fit.parameter != "p" else "",
        confidence=settings.confidence,
        notes=tuple(dict.fromkeys(notes)),
    )


def _letters(model: Basis, fit: Fit, means: Sequence[Mean], settings: Settings) -> tuple[list[str], Array]:
    """And the p-values that they come from."""
    if len(means) == 1:
        return [""], np.ones((1, 1))
    if len(means) > _MOST_LETTERED:
        raise InferenceError(f"They would not be legible for {len(means):,} means.", "")
    pvalues = _tukey(model, fit, means, settings)
    if np.isnan(pvalues).any():
        why = ": a group needs 2 subjects whose values differ" * has_influence(fit)
        raise InferenceError(f"Some differences have no standard error{why}.", "")
    order = np.argsort([-_value(fit, mean) for mean in means], kind="stable")  # a is for the largest
    by_size = letters(pvalues[np.ix_(order, order)] < 1 - settings.confidence)
    if by_size is None:
        raise InferenceError("They would need more than two alphabets.", "")
    return [by_size[place] for place in np.argsort(order)], pvalues


def _value(fit: Fit, mean: Mean) -> float:
    return float(departure(contrast_on(mean.hypothesis.blocks[0], fit), 0.0).item())


def _tukey(model: Basis, fit: Fit, means: Sequence[Mean], settings: Settings) -> Array:
    """The p-values that `pairwise` gives these means with `adjust="tukey"`, as a symmetric matrix."""
    pairs = list(combinations(range(len(means)), 2))
    settings = replace(settings, family_size=len(pairs))
    procedure = select(problem_of(model, _difference(means, pairs[0]), None), settings)
    if procedure.method != "wild" and not (procedure.statistic.inverted or fit.regrouping):
        rows = stacked([contrast_on(mean.hypothesis.blocks[0], fit) for mean in means])
        return tukey_pvalues(rows, procedure.statistic.errors)
    problems = TestProblem.joined([posed(model, _difference(means, pair), settings) for pair in pairs])
    tests = [run_problem(problem, settings) for problem in problems]
    pvalues = np.ones((len(means), len(means)))
    for (first, second), result in zip(pairs, ADJUSTMENTS["tukey"].apply(tests, settings), strict=True):
        pvalues[first, second] = pvalues[second, first] = result.p_adjusted
    return pvalues


def _difference(means: Sequence[Mean], pair: tuple[int, int]) -> LabelledHypothesis:
    first, second = (means[place].hypothesis for place in pair)
    row = from_sparse(first.blocks[0].operator.sparse() - second.blocks[0].operator.sparse())
    member = Member("pairwise", means=len(means), pair=pair)
    return LabelledHypothesis(first.space, first.parameter, [Block(row, np.zeros(1))], member=member)
