"""Unweighted relative effects: how the values of each cell tend to lie among those of all cells.

With a cells, their mid-distribution functions F_c and the plain mean G of these, the relative effect of cell
c is p_c = ∫ G dF_c: the chance that a value of c exceeds one from a cell picked at random, ties counting
half. It does not depend on the sizes of the groups, nor on any increasing transform of the response.

To first order p̂ − p is a sum over subjects. A value x in cell c adds G(x) to its subject's score for p_c, and
−F_l(x)/a to its score for each p_l. So every subject bears on every effect, and the fit holds θ as one row
with a column for each cell. From there on the scores are treated as residuals are for means. Subjects must be
independent.

References
----------
Brunner, Konietschke, Pauly and Puri (2017), Journal of the Royal Statistical Society B 79, 1463–1485.
Brunner and Munzel (2000), Biometrical Journal 42, 17–25.
"""

from __future__ import annotations

import json
from dataclasses import replace
from functools import partial
from math import exp, lgamma, prod

import numpy as np
from scipy import special

from hypdsl.basis.basis import Basis
from hypdsl.basis.fit import Layout, Value
from hypdsl.basis.influence import SubjectFit, columns_of
from hypdsl.basis.subjects import Subjects
from hypdsl.core import limits
from hypdsl.core.errors import DataError, OptionError, with_notes
from hypdsl.core.numerics import Array, magnitude
from hypdsl.core.space import Space, cell_name
from hypdsl.core.wording import MEASURE_LEVEL, count, listing
from hypdsl.data.frame import ModelFrame, all_terms
from hypdsl.design.groups import Groups
from hypdsl.design.matrix import Design
from hypdsl.models.frequencies import repeated_model
from hypdsl.models.populations.ranks import of_ranked_summaries, of_ranks
from hypdsl.models.robust import setting

_SMALL_GROUP = 8
_LEAST_CHANCE = 1e-100  # the t quantile is accurate this far out


def rank_model(frame: ModelFrame) -> Basis:
    between = tuple(factor.axis for factor in frame.factors.values())
    space = Space(between, frame.within, frame.response, terms=all_terms(list(frame.factors)), location="p")
    with with_notes(frame.notes):
        if frame.adjusted:
            blocks = f"{_for_blocks(frame, frame.adjusted[0])} " * (len(frame.adjusted) == 1)
            raise DataError(
                f"Relative effects cannot be adjusted for {listing(frame.adjusted)}.",
                f"{blocks}Join a factor with larger strata to the others with *, which averages over its "
                "levels with equal weights. To adjust for a covariate, fit without ranks.",
            )
        if frame.covariates:
            name = next(iter(frame.covariates))
            raise DataError(
                f"Relative effects compare groups, and take no covariate such as {name}.",
                f"If its values name groups, write C({name}). Otherwise leave it out, or fit without ranks.",
            )
        groups = Design(frame, [()]).groups
        _check_sizes(frame, space, groups)
    notes = list(frame.notes)
    if set(map(frozenset, space.terms or ())) - set(map(frozenset, [(), *frame.terms])):
        notes.append("Each cell has a relative effect of its own, so the model has every interaction.")
    if groups.sizes.min() < _SMALL_GROUP:
        notes.append(
            f"With only {count(int(groups.sizes.min()), 'subject')} in a group, "
            f"tests of relative effects can reject too often. {MEASURE_LEVEL}"
        )
    fit, separated, constant = _relative_effects(space, groups, frame.responses)
    repeated = None if frame.frequencies is None else partial(repeated_model, rank_model, frame)
    if repeated and (constant or separated):  # what stands in for their spread differs between equal subjects
        return repeated()
    if constant:
        notes.append(
            f"All values are tied in {listing(constant, 3)}, so the data cannot show their spread. "
            "That of the other cells stands in."
        )
    if separated:
        notes.append(
            f"There is no overlap at all {listing(separated, 3)}, so the data cannot show how uncertain "
            "that order is. A safe variance stands in: with it, two such groups get the p-value of the exact "
            "permutation test."
        )
    terms = all_terms([axis.name for axis in (*between, *frame.within) if len(axis) > 1])
    return Basis(
        f"{frame.formula}, by ranks",
        fit,
        tuple(notes),
        terms=terms,
        response="relative effect",
        setting=setting(frame),
        repeated=repeated,
        population=partial(of_ranks, frame, fit, rank_model),
    )


def by_ranks(model: Basis) -> Basis:
    """The model of summaries, for a study whose data will be fitted with `ranks=True`."""
    if model.fit.parameter == "p":
        return model
    if model.fit.has_data:
        raise OptionError("This model was fitted without ranks.", "Fit it again, with ranks=True.")
    population = partial(of_ranked_summaries, model, rank_model)
    fit = population().resized([10] * model.space.cells).exemplary.fit
    return Basis(f"{model.name}, by ranks", replace(fit, has_data=False), population=population)


def _for_blocks(frame: ModelFrame, block: str) -> str:
    """Friedman's design is one of repeated measures."""
    within = [*(axis.name for axis in frame.within), *(name for name in frame.factors if name != block)]
    return (
        f"If each {block} has every treatment once, as in Friedman's test, take {block} out of the formula, "
        f'and give the options subject="{block}" and within={json.dumps(within, ensure_ascii=False)}.'
    )


def _check_sizes(frame: ModelFrame, space: Space, groups: Groups) -> None:
    if space.cells * prod(map(len, space.within)) == 1:
        raise DataError(
            "Relative effects compare cells with each other, and there is only one.",
            "Add a factor to the formula, or name a within factor.",
        )
    sizes = np.zeros(space.cells, int)
    sizes[groups.cells] = groups.sizes
    if sizes.min() < 2:
        fix = "Leave out or merge its level; or join the factors into one column, whose levels are the cells."
        if sizes.max() == 1 and len(space.between) > 1:
            fix = _for_blocks(frame, max(space.between, key=len).name)
        raise DataError(
            f"Relative effects need at least 2 subjects in every cell, and "
            f"{cell_name(space.between, int(sizes.argmin()))} has {sizes.min()}.",
            fix,
        )


def _relative_effects(space: Space, groups: Groups, values: Array) -> tuple[SubjectFit, list[str], list[str]]:
    """The fit, where cells do not overlap, and which are constant. Each response is ranked on its own."""
    n, times = len(values), prod(map(len, space.within))
    limits.WORKING_ENTRIES.check(values.size * space.cells * times, "The table of values by cells")
    values = values.reshape(n, times, -1)
    positions = np.empty(values.shape)
    scores = np.empty((n, space.cells * times, values.shape[2]), order="F")
    separated, constant, axes = [], [], (*space.between, *space.within)
    for response in range(values.shape[2]):
        ranks = np.unique(values[:, :, response], return_inverse=True)[1].reshape(n, times)
        if not ranks.any():
            raise DataError(
                "A response is constant, so it has no ranks.", "Check that it is the right column."
            )
        positions[:, :, response] = _add_scores(scores[:, :, response], ranks, groups)
        tied = _lend_spread(scores[:, :, response], ranks, positions[:, :, response], groups)
        constant += [f"({cell_name(axes, cell)})" for cell in tied]
        for below, above in _add_safe_variance(scores[:, :, response], ranks, groups):
            separated.append(f"between ({cell_name(axes, below)}) and ({cell_name(axes, above)})")
    placed = positions.reshape(n, -1)
    residuals = groups.whitened(scores.reshape(n, -1))
    fit = SubjectFit(
        has_data=True,
        parameter="p",
        space=space,
        layout=Layout(groups.sizes[None] ** -0.5, np.ones(1), np.zeros((1, 0))),
        subjects=Subjects(groups),
        value=Value(groups.means(placed).reshape(1, -1)),
        residuals=partial(columns_of, residuals),
        scales=magnitude(residuals, 0),
        observations=placed,
        n=int(groups.sizes.sum()),
    )
    return fit, list(dict.fromkeys(separated)), list(dict.fromkeys(constant))


def _add_scores(scores: Array, ranks: Array, groups: Groups) -> Array:
    """Fill in the scores, subjects × cells, centred in each group. Returns G at each value.

    `ranks`, subjects × times, numbers the distinct values from 0, so each F is a cumulative count.
    """
    cells, times, distinct = scores.shape[1], ranks.shape[1], int(ranks.max()) + 1
    members = groups.members()
    positions = np.zeros(ranks.shape)
    for cell in range(cells):
        group, time = divmod(cell, times)
        frequencies = None if groups.frequencies is None else groups.frequencies[members[group]]
        counts = np.bincount(ranks[members[group], time], frequencies, distinct)
        share = ((np.cumsum(counts) - counts / 2) / (groups.sizes[group] * cells))[ranks]
        positions += share
        scores[:, cell] = -share.sum(1)
    for cell in range(cells):
        group, time = divmod(cell, times)
        scores[members[group], cell] += positions[members[group], time]
        column = scores[:, cell : cell + 1]
        column -= groups.spread(groups.means(column))
        column[np.abs(column) < 1e-12] = 0
    return positions


def _lend_spread(scores: Array, ranks: Array, positions: Array, groups: Groups) -> list[int]:
    """Give a constant cell that lies among others the scores it would have if all had one distribution.

    Twelve answers of "never" are common when 85% say so, and do not show that the chance is 100%.
    Returns those cells.
    """
    cells, times, members = scores.shape[1], ranks.shape[1], groups.members()
    rows = [(members[cell // times], cell % times) for cell in range(cells)]
    lowest, highest = np.array([(ranks[row].min(), ranks[row].max()) for row in rows]).T
    varies = lowest < highest
    tied = [
        cell
        for cell in np.flatnonzero(~varies).tolist()
        if (varies & (lowest <= lowest[cell]) & (lowest[cell] <= highest)).any()
    ]
    if tied:
        spread = np.mean([positions[rows[cell]].var(ddof=1) for cell in np.flatnonzero(varies)]) ** 0.5
    for cell in tied:
        # The subjects are alike here, so their order by all their values keeps the result free of row order.
        subjects = members[cell // times]
        pattern = np.argsort(np.lexsort(ranks[subjects].T)) - (len(subjects) - 1) / 2
        added = spread * pattern / pattern.std(ddof=1)
        scores[subjects] -= added[:, None] / cells
        scores[subjects, cell] += added
    return tied


def _add_safe_variance(scores: Array, ranks: Array, groups: Groups) -> list[tuple[int, int]]:
    """Where a gap in the values parts some cells from all others, give the pairs across it a variance.

    The order of such a pair is estimated as certain, which would make p zero.
    Returns the cells beside each gap.
    """
    cells, times, members = scores.shape[1], ranks.shape[1], groups.members()
    in_cell = [ranks[members[cell // times], cell % times] for cell in range(cells)]
    lowest, highest = np.array([(values.min(), values.max()) for values in in_cell]).T
    order = np.argsort(lowest, kind="stable")
    gaps = np.flatnonzero(np.maximum.accumulate(highest[order])[:-1] < lowest[order][1:])
    if not len(gaps):
        return []
    # Any pattern with mean 0 and variance 1 will do. One that rises with the values adds to the real scores.
    patterns = [np.argsort(np.argsort(values, kind="stable")) - (len(values) - 1) / 2 for values in in_cell]
    patterns = [pattern / pattern.std(ddof=1) for pattern in patterns]
    layers = np.searchsorted(gaps, np.argsort(order))
    for first, second in np.argwhere(layers[:, None] < layers):
        paired = first // times == second // times
        se = _safe_error(len(in_cell[first]), len(in_cell[second]), paired)
        sides = [(first, second)] if paired else [(first, second), (second, first)]
        for cell, other in sides:
            added = patterns[cell] * se * (len(in_cell[cell]) / len(sides)) ** 0.5 / cells
            scores[members[cell // times], cell] += added
            scores[members[cell // times], other] -= added
    return [(int(order[highest[order][: gap + 1].argmax()]), int(order[gap + 1])) for gap in gaps]


def _safe_error(m: int, n: int, paired: bool) -> float:
    """The standard error at which t = ½ / se has the chance of a complete separation in this direction.

    That chance is 1 / C(m + n, m) for two groups, and 2⁻ⁿ for two measurements of n subjects.
    """
    if paired:
        chance, df = 0.5**n, n - 1.0
    else:
        chance, df = exp(lgamma(m + 1) + lgamma(n + 1) - lgamma(m + n + 1)), 4 / (1 / (m - 1) + 1 / (n - 1))
    return float(-0.5 / special.stdtrit(df, max(chance, _LEAST_CHANCE)))
